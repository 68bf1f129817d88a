"""One look for all figures. Lines differ in dashes too, so that they print in grey."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tankscada.core.arrays import FloatArray
from tankscada.core.recording import Recording
from tankscada.core.tags import Tag

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")  # Okabe–Ito
DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (2, 1)))
_ABOVE: Any = "outside upper center"
MEASURED: dict[str, Any] = {"color": "#8a8a8a", "marker": ".", "markersize": 2.5, "linestyle": ""}


def style(number: int) -> dict[str, Any]:
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": DASHES[number % len(DASHES)]}


def grid(
    rows: int, columns: int = 1, *, shared: bool = True, height: float = 2.3
) -> tuple[Figure, Any]:
    from matplotlib.figure import Figure

    figure = Figure((max(6.4, 4.2 * columns), 0.9 + height * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, sharex="col" if shared else False)
    for each in axes.flat:
        each.grid(color="#e3e3e3")
        each.set_axisbelow(True)
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def plain(words: str) -> str:
    """So that matplotlib takes none of it for mathematics."""
    return words.replace("$", r"\$")


def label(tag: Tag) -> str:
    return plain(f"{tag.name} ({tag.unit})" if tag.unit else tag.name)


def time_axis(longest: float) -> tuple[float, str]:
    """The seconds in a fitting unit, and the axis's label."""
    seconds, unit = (
        (3600.0, "h") if longest > 5 * 3600 else (60.0, "min") if longest > 300 else (1.0, "s")
    )
    return seconds, f"Time ({unit})"


def add_legend(figure: Figure) -> Figure:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, names = axes.get_legend_handles_labels()
        entries.update(zip(names, handles, strict=True))
    columns = min(len(entries), 2 if max(map(len, entries)) > 18 else 4)
    figure.legend(list(entries.values()), list(entries), loc=_ABOVE, ncols=columns, frameon=False)
    return figure


def fit_figure(fits: Sequence[tuple[Recording, Mapping[str, FloatArray]]]) -> Figure:
    """Measured and modelled: a row a measurement, a column a recording."""
    names = list(dict.fromkeys(name for _, modelled in fits for name in modelled))
    figure, axes = grid(len(names), len(fits), height=3.2 if len(names) == 1 else 1.9)
    for column, (recording, modelled) in zip(axes.T, fits, strict=True):
        unit, caption = time_axis(recording.elapsed[-1])
        for name, values in modelled.items():
            each = column[names.index(name)]
            each.plot(recording.elapsed / unit, recording[name], label="Measured", **MEASURED)
            each.plot(recording.elapsed / unit, values, label="Model", **style(0))
            each.set_ylabel(label(recording.tag(name)))
        column[0].set_title(plain(recording.title), fontsize="medium")
        column[-1].set_xlabel(caption)
    return add_legend(figure)


def overlay_figure(recordings: Mapping[str, Recording], panels: Sequence[Sequence[str]]) -> Figure:
    """`panels` is rows of tags. A loop's PV is drawn with its set point."""
    figure, axes = grid(len(panels), max(map(len, panels)))
    unit, caption = time_axis(max(each.elapsed[-1] for each in recordings.values()))
    for row, names in zip(axes, panels, strict=True):
        for each, name in zip(row, names, strict=False):
            for number, (title, recording) in enumerate(recordings.items()):
                if name not in recording.tags:
                    continue
                time, stepped = recording.elapsed / unit, name.endswith(".OP")
                each.plot(
                    time,
                    recording[name],
                    label=plain(title),
                    linewidth=1.3,
                    **style(number),
                    drawstyle="steps-post" if stepped else "default",
                )
                each.set_ylabel(label(recording.tags[name]))
                if (setpoint := name.replace(".PV", ".SP")) != name and setpoint in recording.tags:
                    each.step(
                        time,
                        recording[setpoint],
                        "k:",
                        where="post",
                        linewidth=1,
                        label="Set point",
                    )
    for each in np.ravel(axes[-1]):
        each.set_xlabel(caption)
    return add_legend(figure)
