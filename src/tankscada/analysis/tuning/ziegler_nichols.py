"""The Ziegler–Nichols rule, from the gain and the period at the edge of stability."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tankscada.analysis.tuning.margins import ROBUST_TOGETHER, ModelledLoops, Proposal
from tankscada.control.linear.stability import MOST_SENSITIVE, first_robust
from tankscada.control.linear.transfer import Transfer
from tankscada.core.errors import InputError

# Kc over Ku, and Ti and Td over Pu.
ZIEGLER_NICHOLS = {"p": (0.5, 0.0, 0.0), "pi": (0.45, 1 / 1.2, 0.0), "pid": (0.6, 0.5, 0.125)}
_DETUNINGS = (1.25, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0)

Cycles = Mapping[str, tuple[float, float]]  # each loop's Ku and Pu


def by_ziegler_nichols(cycles: Cycles, terms: str, detuning: float = 1.0) -> dict[str, Proposal]:
    kc, ti, td = ZIEGLER_NICHOLS[terms]
    return {
        name: Proposal(kc * ku / detuning, ti * pu * detuning, td * pu)
        for name, (ku, pu) in cycles.items()
    }


def needed_detuning(loops: ModelledLoops, cycles: Cycles, terms: str) -> float:
    """The rule takes one loop at a time. Where they interact too much, all are slowed alike."""
    others = loops.neighbours(list(cycles))

    def together(detuning: float) -> float:
        return loops.sensitivity(others | by_ziegler_nichols(cycles, terms, detuning))

    if together(1.0) <= MOST_SENSITIVE:
        return 1.0
    proposals = by_ziegler_nichols(cycles, terms).items()
    if all(loops.sensitivity({name: each}) <= MOST_SENSITIVE for name, each in proposals):
        detuning, peak = first_robust(_DETUNINGS, together, ROBUST_TOGETHER)
        if peak <= MOST_SENSITIVE:
            return detuning
    raise InputError(
        "Ziegler–Nichols gives settings that are unstable or nearly so on the model; "
        "use --method imc"
    )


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
