"""A linear model in discrete time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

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


def held_response(a: FloatArray, duration: float, terms: int = 13) -> tuple[FloatArray, FloatArray]:
    """exp(a·t), and its integral, by scaling and squaring.

    scipy's `expm` starts threads even for tiny matrices, which takes milliseconds on a busy
    machine, and this runs within the scan.
    """
    n = len(a)
    halvings = max(math.frexp(2 * duration * math.sqrt(np.vdot(a, a)))[1], 0)
    blank, factors = _series(n, terms)
    powers = blank.copy()
    first = power = powers[1]
    first[:n, :n] = a
    first *= duration / 2**halvings
    for following in powers[2:]:
        power = power.dot(first, following)
    whole = factors.dot(powers.reshape(terms, -1)).reshape(2 * n, 2 * n)
    for _ in range(halvings):
        whole = whole.dot(whole)
    return whole[:n, :n], whole[:n, n:]


@lru_cache(maxsize=8)
def _series(n: int, terms: int) -> tuple[FloatArray, FloatArray]:
    """Room for the powers of [[a, I], [0, 0]], and their factors in the exponential."""
    blank = np.zeros((terms, 2 * n, 2 * n))
    blank[0], blank[1] = np.eye(2 * n), np.eye(2 * n, k=n)
    return blank, 1 / np.array([math.factorial(k) for k in range(terms)], float)


def effects_by_age(
    model: LinearModel, column: int, period: float, whole: FloatArray
) -> Iterator[tuple[int, FloatArray]]:
    """What one input, held for a period that many periods ago, adds to the next state.

    `whole` is the integral that `held_response` gives for one period.
    """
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
    both[:n, :n], whole = held_response(model.a, period)
    for j, first in enumerate(firsts):
        ago = [size + j, *range(first, first + memory[j])]  # where u_j of each age is
        both[ago[1:], ago[:-1]] = 1.0
        for age, effect in effects_by_age(model, j, period, whole):
            both[:n, ago[min(age, memory[j])]] += effect
    c = np.pad(model.c, ((0, 0), (0, size - n)))
    return Sampled(both[:, :size], both[:, size:], c, np.zeros((size, 0)))
