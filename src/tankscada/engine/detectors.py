"""What raises the instruments' alarms. Arrays decide; only a change costs a call."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from tankscada.config.instruments import InputSettings, LevelAlarmSettings
from tankscada.config.plant import Plant
from tankscada.core.commands import Command, Refused, Status
from tankscada.core.events import AlarmKind
from tankscada.core.quality import Quality
from tankscada.core.tags import Tag
from tankscada.core.users import Role
from tankscada.engine.alarm_states import LIMITS
from tankscada.engine.alarms import Alarm, AlarmPanel
from tankscada.engine.channels import Inputs, Outputs

CONDITIONS = ("", *LIMITS)
LOLO, LO, HI, HIHI = 1, 2, 3, 4  # places in CONDITIONS
_SIDES = np.array([[-1.0], [-1.0], [1.0], [1.0]])
_FAULTS = {
    Quality.BAD: "the device says that it is bad",
    Quality.BAD_SENSOR: "the signal is outside its working range",
    Quality.BAD_DEVICE: "the device reports an error",
}


class LevelDetector:
    """HiHi, Hi, Lo and LoLo. While a value is bad, its alarm stays as it is."""

    def __init__(self, panel: AlarmPanel, inputs: Mapping[str, InputSettings]) -> None:
        self._board = board = panel.board
        watched = {name: each.alarm for name, each in inputs.items() if each.alarm}
        self._settings = list(watched.values())
        self._positions = np.array([board.tags.positions[f"{name}.PV"] for name in watched], int)
        self._deadbands = np.array([settings.deadband for settings in self._settings])
        self._limits = np.full((len(LIMITS), len(watched)), math.nan)  # NaN is never reached
        self._alarms = [
            self._add(panel, i, name, settings)
            for i, (name, settings) in enumerate(watched.items())
        ]
        self._reached = np.zeros(self._limits.shape, bool)
        self._unsettled = set(range(len(watched)))  # to look at even if no limit is crossed
        self._thresholds = _SIDES * self._limits

    def _add(self, panel: AlarmPanel, i: int, name: str, settings: LevelAlarmSettings) -> Alarm:
        pv = self._board.tags[f"{name}.PV"]
        for limit, value in settings.limits.items():
            self._limits[LIMITS.index(limit), i] = value
            tag = Tag(
                f"{name}.Alarm.{limit}",
                f"{limit} alarm limit",
                unit=pv.unit,
                range=pv.range,
                area=pv.area,
                writer=Role.ENGINEER,
            )
            self._board.add(tag, value, partial(self._move, i, limit), retained=True)
        kind, priority, delay = AlarmKind.LEVEL, settings.priority, settings.delay
        return Alarm(panel, f"{name}.Alarm", kind, pv, priority, delay, limits=settings.limits)

    def _move(self, i: int, limit: str, value: float, command: Command) -> None:
        limits = self._limits[:, i].copy()
        limits[LIMITS.index(limit)] = value
        if (np.diff(limits[~np.isnan(limits)]) <= 0).any():
            raise Refused("the limits must keep the order LoLo, Lo, Hi, HiHi", Status.OUT_OF_RANGE)
        self._limits[:, i] = limits
        self._alarms[i].limits[limit] = value
        self._board.values[self._board.tags.positions[command.tag]] = value
        self._unsettled.add(i)

    def scan(self) -> None:
        values = self._board.values[self._positions]
        reached = _SIDES * values >= self._thresholds
        changed = reached != self._reached
        if np.count_nonzero(changed):
            self._unsettled.update(np.flatnonzero(changed.any(axis=0)).tolist())
            self._reached = reached
        if self._unsettled:
            self._unsettled = {i for i in sorted(self._unsettled) if not self._settle(i, values[i])}

    def _settle(self, i: int, value: float) -> bool:
        """Bring one alarm up to date. False if it needs another look next scan."""
        alarm, settings = self._alarms[i], self._settings[i]
        before = alarm.condition
        if math.isnan(value):
            alarm.report(before)
            return False
        # A limit in alarm lets go only once the value is a deadband clear of it.
        held = np.array([before.startswith(limit) for limit in LIMITS])
        self._thresholds[:, i] = _SIDES[:, 0] * self._limits[:, i] - held * self._deadbands[i]
        self._reached[:, i] = reached = _SIDES[:, 0] * value >= self._thresholds[:, i]
        level = next((level for level in (HIHI, LOLO, HI, LO) if reached[level - 1]), 0)
        pv = self._board.tags[int(self._positions[i])]
        alarm.report(
            CONDITIONS[level],
            f"{pv.description or pv.owner} is {CONDITIONS[level]}: {value:.4g} {pv.unit}".strip(),
            settings.outer_priority if level in (HIHI, LOLO) else settings.priority,
        )
        return before == alarm.condition == CONDITIONS[level]


class FaultDetector:
    """A bad sensor or output. A lost link raises its device's alarm instead of a flood of these."""

    def __init__(self, panel: AlarmPanel, plant: Plant, inputs: Inputs, outputs: Outputs) -> None:
        self._board = board = panel.board
        self._outputs = outputs
        self._watched: list[tuple[Inputs | Outputs, int, str]] = [
            (side, place, name)
            for side, instruments in ((inputs, plant.inputs), (outputs, plant.outputs))
            for place, name in enumerate(instruments)
            if instruments[name].fault_alarm
        ]
        tags = [side.tags[name] for side, _, name in self._watched]
        self._positions = np.array([board.tags.positions[tag.name] for tag in tags], int)
        self._alarms = [panel.fault(f"{tag.owner}.FaultAlarm", tag) for tag in tags]
        self._numbers = {name: i for i, (_, _, name) in enumerate(self._watched)}
        self._seen = np.full(len(tags), Quality.BAD_WAITING, np.uint8)
        self._surprises: dict[str, str] = {}

    def scan(self) -> None:
        qualities, surprises = self._board.qualities[self._positions], self._outputs.surprises
        if qualities.tobytes() == self._seen.tobytes() and surprises == self._surprises:
            return
        changed = set(np.flatnonzero(qualities != self._seen).tolist())
        for name in (surprises.keys() ^ self._surprises.keys()) & self._numbers.keys():
            changed.add(self._numbers[name])
        for i in sorted(changed):
            (side, place, name), quality = self._watched[i], Quality(int(qualities[i]))
            moved = ("moved",) if name in surprises else ()
            if quality in _FAULTS:
                cause = side.problems.get(place) or _FAULTS[quality]
                self._alarms[i].report("Fault", f"{name}: {cause}", details=(quality.name, *moved))
            elif moved:
                self._alarms[i].report("Fault", surprises[name], details=moved)
            elif quality < Quality.BAD:
                self._alarms[i].report("")
        self._seen, self._surprises = qualities, dict(surprises)
