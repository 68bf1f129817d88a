"""MPC solved beforehand, so that each step is a look-up."""

import logging
import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from typing import Annotated

import numpy as np
from pydantic import Field

from tankscada.control.law import Design, Situation
from tankscada.control.mpc.explicit.cache import cached_table
from tankscada.control.mpc.explicit.regions import RegionTable, solve_for_box
from tankscada.control.mpc.law import LinearPredictive
from tankscada.control.mpc.tuning import PredictiveOptions
from tankscada.core.arrays import BoolArray, FloatArray
from tankscada.core.errors import InputError
from tankscada.core.tags import DataType, Tag

log = logging.getLogger(__name__)


class Source(IntEnum):
    """Of the latest move. All but the first mean the online solver."""

    TABLE = 0
    BUILDING = 1
    OUTSIDE = 2
    PARTIAL = 3
    REFUSED = 4


_SOURCES = ("Table", "Online: building", "Online: outside", "Online: partial", "Online: no table")


class ExplicitMpcOptions(PredictiveOptions):
    max_regions: Annotated[int, Field(ge=1, le=200_000)] = 10_000


class ExplicitMpc(LinearPredictive):
    Options = ExplicitMpcOptions
    usual_moves = 4  # each one more multiplies the regions
    tags = (
        Tag(
            "Control.Solver", "Source of the move", DataType.UINT32, states=_SOURCES, area="Control"
        ),
        Tag("Control.Region", "The table's region in use", DataType.UINT32, area="Control"),
    )

    def __init__(self, design: Design, options: ExplicitMpcOptions) -> None:
        super().__init__(design, options)
        self._table: RegionTable | None = None
        self._source, self._waiting_as, self._region = Source.BUILDING, Source.BUILDING, 0
        self._builder: threading.Thread | None = None
        self._closing = False

    def box(self) -> tuple[FloatArray, FloatArray]:
        """The range of θ: the instruments' ranges, and disturbances as strong as half a valve."""
        plant, model, at = self.plant, self.sampled, self.linear
        tags = [self.design.outputs.get(name) for name in plant.model.manipulated]
        ranges = [tag.range if tag else (u - 1, u + 1) for tag, u in zip(tags, at.u0, strict=True)]
        inputs = np.array(ranges).T - at.u0
        readings = np.array([tag.range for tag in plant.sensors]).T - at.y0[plant.sensed]
        spans, sensing = np.ptp(inputs, axis=0), model.c[plant.sensed]
        if np.array_equal(sensing.round(6), np.eye(len(model.a))):
            states = readings
        else:
            settled = np.abs(np.linalg.pinv(np.eye(len(model.a)) - model.a) @ model.b) @ spans
            states = np.outer(
                [-1, 1], settled + np.abs(np.linalg.pinv(sensing)) @ np.ptp(readings, axis=0)
            )
        pushes = np.abs(np.linalg.pinv(model.e) @ model.b) @ spans / 2
        pushes += np.ptp(readings, axis=0)[: len(pushes)] / 100
        setpoints = (
            np.array([loop.setpoint_limits for loop in self.design.loops]).T - at.y0[plant.rows]
        )
        low, high = np.hstack([states, np.outer([-1, 1], pushes), inputs, setpoints])
        return low, high

    def table(self) -> RegionTable:
        program, box = replace(self.program(self.every)), self.box()  # a solver of its own
        most = self.options.max_regions
        return cached_table(
            program.digest(*box, np.array(most)),
            self.design.cache_dir,
            lambda: solve_for_box(program, *box, most, lambda: self._closing),
        )

    def prepare(self) -> None:
        if not self.design.live:
            self._table = self._table or self.table()
        elif not self._builder:
            self._builder = threading.Thread(target=self._build, name="regions", daemon=True)
            self._builder.start()

    def _build(self) -> None:
        try:
            self._table = self.table()
        except (InputError, np.linalg.LinAlgError) as error:
            self._waiting_as = Source.REFUSED
            if not self._closing:
                log.warning("Explicit MPC stays on the online solver: %s", error)

    def move(self, now: Situation, u: FloatArray, trusted: BoolArray) -> FloatArray:
        if not self._table:
            self._source = self._waiting_as
        elif not (now.active.all() and trusted.all()):
            self._source = Source.PARTIAL
        elif found := self._table.look_up(self.theta(now, u), self._region):
            self._source, (self._region, outputs) = Source.TABLE, found
            return np.asarray(outputs + self.linear.u0[self.plant.columns])
        else:
            self._source = Source.OUTSIDE
        return super().move(now, u, trusted)

    def values(self) -> Sequence[float]:
        return self._source, self._region if self._source is Source.TABLE else math.nan

    def close(self) -> None:
        self._closing = True
        if self._builder:
            self._builder.join()
