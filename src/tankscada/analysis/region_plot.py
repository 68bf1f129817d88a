"""A slice through an explicit MPC's table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tankscada.analysis import plots
from tankscada.control.mpc.explicit.law import ExplicitMpc

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STEPS = 161


def region_figure(law: ExplicitMpc) -> Figure:
    """Each next output over two set points, or over one and its loop's last output."""
    table, loops, at, plant = law.table(), law.design.loops[:2], law.linear, law.plant
    first = len(table.centre) - len(law.design.loops)
    axes_of = [
        (first + i, at.y0[plant.rows[i]], f"{loop.name} set point", loop.pv)
        for i, loop in enumerate(loops)
    ]
    axes_of.append(
        (
            first - len(at.u0) + plant.columns[0],
            at.u0[plant.columns[0]],
            f"Last {loops[0].valve}",
            loops[0].op,
        )
    )
    spans = []
    for place, *_ in axes_of[:2]:
        reach = table.reach[place] * (0.5 if place >= first else 2)
        low, high = (
            table.centre[place] - table.reach[place],
            table.centre[place] + table.reach[place],
        )
        spans.append(np.linspace(max(low, -reach), min(high, reach), STEPS))
    regions, outputs = (
        np.zeros((STEPS, STEPS), int),
        np.full((STEPS, STEPS, len(law.design.loops)), np.nan),
    )
    theta, hint = np.zeros(len(table.centre)), 0
    for j, i in np.ndindex(STEPS, STEPS):
        theta[[axes_of[0][0], axes_of[1][0]]] = spans[0][i], spans[1][j]
        if found := table.look_up(theta, hint):
            regions[j, i], outputs[j, i] = (hint := found[0]), found[1] + at.u0[plant.columns]

    figure, (row,) = plots.grid(1, len(loops), height=3.2)
    x, y = (span + origin for span, (_, origin, *_) in zip(spans, axes_of, strict=False))
    captions = [
        plots.plain(f"{name} ({tag.unit})".removesuffix(" ()")) for *_, name, tag in axes_of
    ]
    for number, (axes, loop) in enumerate(zip(row, loops, strict=True)):
        shading = axes.pcolormesh(x, y, outputs[..., number], cmap="cividis", rasterized=True)
        for region in np.unique(regions):
            axes.contour(x, y, regions == region, [0.5], colors="white", linewidths=0.5)
        figure.colorbar(
            shading, label=plots.plain(f"Next {loop.valve} ({loop.op.unit})".removesuffix(" ()"))
        )
        axes.set(xlabel=captions[0], ylabel=captions[1])
        axes.grid(False)
    figure.suptitle(
        f"{len(np.unique(regions))} of {len(table)} regions, with the plant at its operating point",
        fontsize="medium",
    )
    return figure
