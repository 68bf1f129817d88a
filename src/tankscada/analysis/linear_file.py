"""A whole plant from identified elements."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tankscada.analysis.pairing import best_pairs
from tankscada.config.plant import Plant
from tankscada.core.errors import InputError
from tankscada.core.tags import Tag
from tankscada.runtime.rig import dry_engine

_PERIODS = (0.01, 0.05, 0.1, 0.5, 1, 2, 5, 10, 30, 60, 300)


def linear_plant(
    elements: Sequence[Any], tags: Mapping[str, Tag], at_rest: Mapping[str, float]
) -> Plant:
    """Loops are paired by the relative gains, and tuned by Skogestad's rule."""
    valves = list(dict.fromkeys(element.input for element in elements))
    sensors = list(dict.fromkeys(element.output for element in elements))
    names = _names([*sensors, *valves])
    gains, lags, delays = (
        np.array([float(f"{getattr(e, key):.6g}") for e in elements]).reshape(len(sensors), -1)
        for key in ("gain", "time_constant", "dead_time")
    )
    rest = {name: float(f"{value:.6g}") for name, value in at_rest.items()}
    ranges = {name: tags[name].range or _valve_range(tags[name], rest[name]) for name in valves}
    reach = np.abs(gains) @ [np.ptp(ranges[name]) for name in valves]
    for name, size in zip(sensors, reach.tolist(), strict=True):
        ranges[name] = tags[name].range or (
            math.floor(rest[name] - size - 1),
            math.ceil(rest[name] + size + 1),
        )

    pairs = best_pairs(gains)
    period = max(p for p in _PERIODS if p <= max(min(lags[i, j] for i, j in pairs) / 15, 0.01))
    loops, filters = {}, {}
    for i, j in pairs:
        loop = re.sub(r"^([A-Z])T(\d+)$", r"\1IC\2", names[sensors[i]])
        loop = loop + "C" if loop in names.values() else loop
        delay = delays[i, j] + period
        filters[loop] = quick = float(f"{max(lags[i, j] / 4, 2 * delay):.3g}")
        loops[loop] = {
            "measurement": names[sensors[i]],
            "valve": names[valves[j]],
            "kc": float(f"{lags[i, j] / gains[i, j] / (quick + delay):.3g}"),
            "ti": float(f"{min(lags[i, j], 4 * (quick + delay)):.3g}"),
        }
    longest = max(delays[i, j] + lags[i, j] for i, j in pairs)
    move_weights = {
        loop: float(f"{gains[pair] ** 2 / 10:.3g}") for loop, pair in zip(loops, pairs, strict=True)
    }
    offered = {
        "imc": {"filter_time": filters},
        "mpc": {
            "horizon": min(math.ceil((longest + delays.max()) / period), 500),
            "move_weight": move_weights,
        },
    }

    def instruments(which: list[str]) -> dict[str, Any]:
        return {names[n]: {"unit": tags[n].unit, "range": list(ranges[n])} for n in which}

    document = {
        "name": "identified",
        "description": "A linear model from recorded data",
        "gateway": {"scan_period": min(period, 1)},
        "process": {
            "model": "linear",
            "measured": [names[name] for name in sensors],
            "manipulated": [names[name] for name in valves],
            "nominal_measured": [rest[name] for name in sensors],
            "nominal_manipulated": [rest[name] for name in valves],
            "gains": gains.tolist(),
            "time_constants": lags.tolist(),
            "dead_times": delays.tolist(),
        },
        "inputs": instruments(sensors),
        "outputs": instruments(valves),
        "loops": loops,
        "control": {"strategy": "pid", "period": period},
    }
    plant = Plant.from_document(document, (("the identified plant", document),))
    for strategy, options in offered.items():
        try:
            dry_engine(richer := plant.changed({f"control.{strategy}": options}))
            plant = richer
        except InputError:
            continue  # such as MPC on a singular gain matrix
    return plant


def _valve_range(tag: Tag, rest: float) -> tuple[float, float]:
    if tag.unit in ("%", "") and 1 < rest <= 100:
        return 0, 100
    return min(0, 2 * rest) if rest else -100, max(0, 2 * rest) if rest else 100


def _names(columns: Sequence[str]) -> dict[str, str]:
    names: dict[str, str] = {}
    for number, column in enumerate(columns, 1):
        name = re.sub(r"[^A-Za-z0-9_-]", "", re.sub(r"\.(PV|Position)$", "", column))[:36]
        usable = name[:1].isalpha() and name not in names.values()
        names[column] = name if usable else f"X{number}{name}"
    return names
