"""A linear model in discrete time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tankscada.core.arrays import FloatArray
from tankscada.core.errors import InputError
from tankscada.plants.model import LinearModel

MOST_STATES = 500


@dataclass(frozen=True)
class Sampled:
    """x⁺ = a·x + b·u + e·d and y = c·x, in deviations. Dead time adds past inputs to x."""

    a: FloatArray
    b: FloatArray
    c: FloatArray
    e: FloatArray


def held_response(a: FloatArray, duration: float, terms: int = 12) -> tuple[FloatArray, FloatArray]:
    """exp(a·t), and its integral, by scaling and squaring.

    scipy's `expm` starts threads even for tiny matrices, which takes milliseconds on a busy
    machine, and this runs within the scan.
    """
    halvings = max(math.frexp(2 * duration * np.abs(a).sum(axis=1).max(initial=0.0))[1], 0)
    step, identity = duration / 2**halvings, np.eye(len(a))
    integral: FloatArray = identity
    for k in range(terms, 1, -1):
        integral = identity + (a * (step / k)) @ integral
    integral = integral * step
    grown = identity + a @ integral
    for _ in range(halvings):
        grown, integral = grown @ grown, integral + grown @ integral
    return grown, integral


def effects_by_age(
    model: LinearModel, column: int, period: float
) -> Iterator[tuple[int, FloatArray]]:
    """What one input, held for a period that many periods ago, adds to the next state."""
    whole = held_response(model.a, period)[1]
    if model.delays is None:
        yield 0, whole @ model.b[:, column]
        return
    delays = model.delays[:, column]
    for delay in np.unique(delays):
        age, entries = math.floor(delay / period + 1e-9), model.b[:, column] * (delays == delay)
        newer = held_response(model.a, (age + 1) * period - delay)[1] @ entries
        yield age, newer
        yield age + 1, whole @ entries - newer


def sample(model: LinearModel, period: float) -> Sampled:
    """With no disturbances."""
    n, inputs = model.b.shape
    delays = np.zeros((n, inputs)) if model.delays is None else model.delays
    memory = np.ceil(delays.max(axis=0) / period - 1e-9).astype(int)
    size, firsts = n + memory.sum(), n + np.cumsum(memory) - memory
    if size > MOST_STATES:
        raise InputError(f"the dead times span over {MOST_STATES} periods; lengthen control.period")
    both = np.zeros((size, size + inputs))  # [a b]
    both[:n, :n] = held_response(model.a, period)[0]
    for j, first in enumerate(firsts):
        ago = [size + j, *range(first, first + memory[j])]  # where u_j of each age is
        both[ago[1:], ago[:-1]] = 1.0
        for age, effect in effects_by_age(model, j, period):
            both[:n, ago[min(age, memory[j])]] += effect
    c = np.pad(model.c, ((0, 0), (0, size - n)))
    return Sampled(both[:, :size], both[:, size:], c, np.zeros((size, 0)))
