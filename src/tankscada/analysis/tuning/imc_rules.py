"""PID settings for a wanted closed-loop time constant, τf, on any kind of plant."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from tankscada.analysis.tuning.margins import ROBUST, ROBUST_TOGETHER, ModelledLoops, Proposal
from tankscada.control.imc.as_pid import imc_pid
from tankscada.control.linear.bandwidth import bandwidth
from tankscada.control.linear.stability import MOST_SENSITIVE, first_robust
from tankscada.control.linear.transfer import Transfer
from tankscada.core.errors import InputError

Rule = Callable[[float], Proposal | None]  # from τf

WELL_DAMPED = 0.7
_SLOWDOWNS = (1.2 ** np.arange(36)).tolist()


def by_imc(
    loops: ModelledLoops, names: Sequence[str], filter_time: float | None
) -> dict[str, Proposal]:
    """Unless it is given, τf is lengthened until the loops are robust, alone and together."""
    others = loops.neighbours(names)
    chosen = {name: _for_one_loop(loops, name, filter_time) for name in names}

    def slowed(factor: float) -> dict[str, Proposal]:
        """A rule that has nothing so slow keeps what it has."""
        found = {name: rule(time * factor) or rule(time) for name, (rule, time) in chosen.items()}
        return {name: proposal for name, proposal in found.items() if proposal}

    factors = [1.0] if filter_time else _SLOWDOWNS
    factor, peak = first_robust(
        factors, lambda factor: loops.sensitivity({**others, **slowed(factor)}), ROBUST_TOGETHER
    )
    if math.isinf(peak) or (peak > MOST_SENSITIVE and not filter_time):
        raise InputError(
            "together, the loops would be unstable or nearly so on the model; "
            + ("leave out --filter-time, or " if filter_time else "")
            + "check the pairing with `tankscada analyze`, or use mpc"
        )
    return slowed(factor)


def _for_one_loop(loops: ModelledLoops, name: str, filter_time: float | None) -> tuple[Rule, float]:
    def sensitivity(choice: tuple[Rule, float]) -> float:
        proposal = choice[0](choice[1])
        return loops.sensitivity({name: proposal}) if proposal else math.inf

    families, usual = _rules(loops, name)
    if filter_time:
        given = ((rule, filter_time) for family in families for rule in family)
        choice, peak = first_robust(given, sensitivity, MOST_SENSITIVE)
        if math.isfinite(peak):
            return choice
    ladder = (
        (rule, usual * factor) for family in families for factor in _SLOWDOWNS for rule in family
    )
    choice, peak = first_robust(ladder, sensitivity, ROBUST)
    if peak > MOST_SENSITIVE:
        raise InputError(
            f"{name}: the IMC rules find no PID that holds this model with a margin; "
            "shorten control.period or the input's filter, or use mpc"
        )
    if filter_time:
        raise InputError(
            f"{name}: a filter time of {filter_time:g} s gives no stable PID on the model; "
            f"try {choice[1]:.3g} s"
        )
    return choice


def _rules(loops: ModelledLoops, name: str) -> tuple[list[list[Rule]], float]:
    """Families of rules, the most apt first, and the usual τf."""
    element, sampled = loops.element(name), loops.sampled_element(name)
    period = loops.plant.period_of(name)
    placing: list[Rule] = [partial(_placed, sampled, terms) for terms in (2, 3)]
    swinging = [p for p in element.poles if p.imag > 0 and -p.real < WELL_DAMPED * abs(p)]
    if element.stable and not swinging:
        _, lag, delay = element.first_order()
        return [[partial(_reduced, element)], placing], max(lag / 8, delay, 2 * period)

    frequencies = np.geomspace(1e-7, 0.5, 400) / period
    gains = np.abs(element.response(frequencies)) * loops.span_ratio(name)
    usual = 2 / bandwidth(frequencies, gains, loops.rate_limit(name))
    usual = min([usual, *(1 / (3 * abs(pole)) for pole in element.poles if pole.real > 0)])
    usual = max(float(usual), sampled.delay, 4 * period)
    if not element.stable:
        return [placing], usual
    return [placing, [partial(_cancelling, sampled, min(swinging, key=abs))]], usual


def _reduced(element: Transfer, filter_time: float) -> Proposal:
    tuning, _ = imc_pid(*element.first_order(), filter_time)
    return Proposal(tuning.kc, tuning.ti, tuning.td)


def _placed(element: Transfer, terms: int, filter_time: float) -> Proposal | None:
    """PI or PID that puts two or three poles of the closed loop at −1/τf.

    This is IMC's design for plants whose own poles must not be cancelled.
    """
    poles = -np.linspace(0.99, 1.01, terms) / filter_time
    # There 1 + C·G = 0, with s·C = Ki + Kp·s + Kd·s².
    with np.errstate(all="ignore"):
        wanted = (-poles / element.at(poles)).real
    ki, kp, kd = np.append(np.linalg.solve(np.vander(poles, increasing=True), wanted), 0.0)[:3]
    if not (ki * kp > 0 and kd * kp >= 0):
        return None
    return Proposal(float(kp), float(kp / ki), abs(float(kd / kp)))


def _cancelling(element: Transfer, pole: complex, filter_time: float) -> Proposal:
    """PID whose zeros cancel a swinging pair of poles, where dead time leaves no way to damp it."""
    rest = [p for p in element.poles if not np.isclose(complex(p.real, abs(p.imag)), pole, 1e-9, 0)]
    lags = sum(abs((1 / root).real) for root in [*rest, *(z for z in element.zeros if z.real > 0)])
    ti, td = -2 * (1 / pole).real, -1 / (2 * pole.real)
    kc = ti / (element.gain * (filter_time + element.delay + lags))
    return Proposal(kc, ti, td, min(0.1, 0.1 / (abs(pole) * td)))
