"""Two-way analysis of variance with interaction, and Bonferroni contrasts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import stats

from tankscada.analysis import plots
from tankscada.analysis.results import Result, Section
from tankscada.core.arrays import FloatArray
from tankscada.core.errors import InputError
from tankscada.historian.tables.options import TableOptions
from tankscada.historian.tables.table import naming, read_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_CELLS = 1000


class Effect(NamedTuple):
    df: int
    ss: float
    f: float
    p: float


class Contrast(NamedTuple):
    """`first` less `second`, two levels of one factor, `at` one level of the other."""

    at: str
    first: str
    second: str
    difference: float
    low: float
    high: float
    significant: bool


@dataclass(frozen=True)
class Anova(Result):
    names: tuple[str, str, str]  # both factors, and the response
    cells: dict[tuple[str, str], FloatArray]
    effects: dict[str, Effect]
    residual_df: int
    residual_ss: float
    contrasts: list[Contrast]
    left_out: int = 0  # rows with an empty cell

    @property
    def balanced(self) -> bool:
        return len({len(values) for values in self.cells.values()}) == 1

    def as_json(self) -> dict[str, Any]:
        return {
            "effects": {name: effect._asdict() for name, effect in self.effects.items()},
            "residual": {"df": self.residual_df, "ss": self.residual_ss},
            "contrasts": [contrast._asdict() for contrast in self.contrasts],
            "balanced": self.balanced,
            "left_out": self.left_out,
        }

    def sections(self) -> list[Section]:
        rows = [(name, *effect) for name, effect in self.effects.items()]
        title = "Analysis of variance" + ("" if self.balanced else " (unbalanced: Type II sums)")
        contrasts = [(*each[:-1], "yes" if each.significant else "no") for each in self.contrasts]
        found = [
            Section(
                title,
                ("Source", "df", "SS", "F", "p"),
                [*rows, ("residual", self.residual_df, self.residual_ss, None, None)],
            ),
            Section(
                "Differences, with 95 % Bonferroni intervals over the whole table",
                (self.names[1], "First", "Second", "Difference", "From", "To", "Significant"),
                contrasts,
            ),
        ]
        return found + [Section(f"Rows left out for an empty cell: {self.left_out}")] * bool(
            self.left_out
        )

    def figure(self) -> Figure:
        return box_figure(self.cells, *self.names[1:])


def box_figure(cells: dict[tuple[str, str], FloatArray], across: str, up: str) -> Figure:
    firsts, seconds = (list(dict.fromkeys(levels)) for levels in zip(*cells, strict=True))
    figure, ((axes,),) = plots.grid(1, height=3.8)
    figure.set_figwidth(8.4)
    width = 0.8 / len(firsts)
    for number, first in enumerate(firsts):
        colour = plots.style(number)["color"]
        axes.boxplot(
            [cells[first, second] for second in seconds],
            positions=np.arange(len(seconds)) - 0.4 + width * (number + 0.5),
            widths=0.85 * width,
            patch_artist=True,
            label=plots.plain(first),
            boxprops={
                "facecolor": colour + "88",
                "hatch": ("", "////", "....", "xxx")[number % 4],
                "linewidth": 0.7,
            },
            medianprops={"color": "black"},
            flierprops={"marker": ".", "markersize": 3, "markeredgecolor": colour},
        )
    axes.set_xticks(range(len(seconds)), map(plots.plain, seconds))
    axes.set(xlabel=plots.plain(across), ylabel=plots.plain(up))
    axes.grid(False, axis="x")
    return plots.add_legend(figure)


def anova(
    path: str | Path, factors: Sequence[str], response: str, options: TableOptions | None = None
) -> Anova:
    if len(factors) != 2:
        raise InputError("give --factor exactly twice")
    table = read_table(path, options)
    with naming(table.path):
        columns = [table.column(name) for name in (*factors, response)]
        if len({column.name for column in columns}) < 3:
            raise InputError("the factors and the response should be three different columns")
        first, second = (table.labels(column) for column in columns[:2])
        return two_way((factors[0], factors[1], response), first, second, table.numbers(columns[2]))


def two_way(
    names: tuple[str, str, str], first: Sequence[str], second: Sequence[str], values: FloatArray
) -> Anova:
    """Type II sums of squares, which are the usual ones when the cells are of one size."""
    a, b = np.array(first), np.array(second)
    whole = np.isfinite(values) & (a != "") & (b != "")
    a, b, y = a[whole], b[whole], values[whole]
    firsts, seconds = _levels(a), _levels(b)
    if min(len(firsts), len(seconds)) < 2 or len(firsts) * len(seconds) > MOST_CELLS:
        raise InputError(
            f"each factor needs two levels or more, and both at most {MOST_CELLS:,} cells"
        )
    cells = {(i, j): y[(a == i) & (b == j)] for i in firsts for j in seconds}
    for (i, j), cell in cells.items():
        if not len(cell):
            raise InputError(f"no row has {names[0]} = {i} with {names[1]} = {j}")
    df, within = len(y) - len(cells), float(sum(len(cell) * cell.var() for cell in cells.values()))
    if not df or within <= 1e-24 * (y @ y):
        raise InputError("an interaction can only be judged against repeats that differ")

    # What a smaller model leaves, beyond `within`, is a weighted fit to the cells' means.
    counts, means = (np.array([f(cell) for cell in cells.values()], float) for f in (len, np.mean))
    by_first = np.repeat(np.eye(len(firsts)), len(seconds), axis=0)
    by_second = np.tile(np.eye(len(seconds)), (len(firsts), 1))

    def left(*terms: FloatArray) -> float:
        design, target = np.hstack(terms) * np.sqrt(counts)[:, None], means * np.sqrt(counts)
        return float(((design @ np.linalg.lstsq(design, target)[0] - target) ** 2).sum())

    def effect(freedom: int, ss: float) -> Effect:
        f = max(ss, 0.0) / freedom / (within / df)
        return Effect(freedom, max(ss, 0.0), f, float(stats.f.sf(f, freedom, df)))

    additive, df_a, df_b = left(by_first, by_second), len(firsts) - 1, len(seconds) - 1
    effects = {
        names[0]: effect(df_a, left(by_second) - additive),
        names[1]: effect(df_b, left(by_first) - additive),
        f"{names[0]}:{names[1]}": effect(df_a * df_b, additive),
    }
    pairs, contrasts = [(at, *pair) for at in seconds for pair in combinations(firsts, 2)], []
    critical = float(stats.t.ppf(1 - 0.025 / len(pairs), df))
    for at, one, other in pairs:
        gap = float(cells[one, at].mean() - cells[other, at].mean())
        margin = (
            critical * (within / df * (1 / len(cells[one, at]) + 1 / len(cells[other, at]))) ** 0.5
        )
        contrasts.append(
            Contrast(at, one, other, gap, gap - margin, gap + margin, abs(gap) > margin)
        )
    return Anova(names, cells, effects, df, within, contrasts, int((~whole).sum()))


def _levels(labels: Any) -> list[str]:
    levels = list(dict.fromkeys(labels.tolist()))
    try:
        return sorted(levels, key=float)
    except ValueError:
        return levels
