"""The Ziegler–Nichols rule, from the gain and the period at the edge of stability."""

from dataclasses import replace

import numpy as np

from tankscada.analysis.tuning.margins import ModelledLoops, Proposal
from tankscada.control.linear.transfer import Transfer
from tankscada.core.errors import InputError

# Kc over Ku, and Ti and Td over Pu.
ZIEGLER_NICHOLS = {"p": (0.5, 0.0, 0.0), "pi": (0.45, 1 / 1.2, 0.0), "pid": (0.6, 0.5, 0.125)}


def by_ziegler_nichols(terms: str, ku: float, pu: float) -> Proposal:
    kc, ti, td = ZIEGLER_NICHOLS[terms]
    return Proposal(kc * ku, ti * pu, td * pu)


def modelled_cycle(loops: ModelledLoops, name: str) -> tuple[float, float]:
    element = loops.sampled_element(name)
    if element.order < -1 or not replace(element, order=0).stable:
        raise InputError(
            f"{name}: this rule needs a plant that is stable under a small gain; use --method imc"
        )
    return ultimate_cycle(element)


def ultimate_cycle(element: Transfer) -> tuple[float, float]:
    """Ku, with the sign of the gain, and Pu. The element has dead time."""
    frequencies = np.geomspace(1e-4, 10, 20_000) / element.delay
    response = element.response(frequencies) / element.gain
    lag = np.maximum.accumulate(-np.unwrap(np.angle(response)))
    crossing = np.array([np.interp(np.pi, lag, frequencies)])
    return float(np.sign(element.gain) / abs(element.response(crossing)[0])), float(
        2 * np.pi / crossing[0]
    )
