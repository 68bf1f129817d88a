"""What becomes of the loops that were closed before a restart: Manual, unless asked otherwise."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from tankscada.core.commands import Command, Mode
from tankscada.core.quality import MISSED, Quality
from tankscada.core.users import Role, User
from tankscada.engine.loop import Loop
from tankscada.engine.scan import Engine

RESTARTER = User("warm restart", Role.OPERATOR)
SAME_PLACE = 0.02  # of an output's range
QUICKEST_SAVING, SLOWEST_SAVING = 1.0, 10.0  # s


class WarmRestart:
    """Loops that are joined by a cascade or an override return together, or not at all."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._board, self._plant = engine, engine.board, engine.plant
        # A simulated plant starts anew, in its configured modes.
        self._longest = 0.0 if self._plant.simulated else self._plant.gateway.warm_restart
        self._before: dict[str, Any] = {}  # the snapshot from before the restart
        self._waiting: list[list[Loop]] = []
        self._left_switching: list[Loop] = []
        self._saved_outputs: dict[str, float] = {}

    def snapshot(self) -> dict[str, Any] | None:
        if self._waiting:
            return self._before
        # Not those in Remote: a program that wants that must ask for it again.
        closed = [loop for loop in self._engine.loops if loop.closed and self._longest]
        valves = (valve for loop in closed for valve in loop.settings.valves)
        self._saved_outputs = {valve: self._value_of(valve) for valve in valves}
        if not closed:
            return None
        return {
            "time": self._board.clock.now().isoformat(),
            "modes": {loop.name: loop.mode.name for loop in closed},
            "wiring": {loop.name: _wiring(loop) for loop in closed},
            "outputs": self._saved_outputs,
        }

    def outdated(self, waited: float) -> bool:
        """Whether a snapshot that is `waited` seconds old could mislead after a crash."""
        if not self._saved_outputs or waited < QUICKEST_SAVING:
            return False
        moves = (self._distance(name, left) for name, left in self._saved_outputs.items())
        return waited >= min(SLOWEST_SAVING, self._longest / 10) or max(moves) > SAME_PLACE / 2

    def switching(self) -> list[str]:
        """The on-off loops whose relays a crash would leave as they happen to be."""
        waiting = [
            loop for group in self._waiting for loop in group if loop in self._left_switching
        ]
        closed = [loop for loop in self._engine.loops if loop.settings.hysteresis and loop.closed]
        return [] if self._engine.stopped else [loop.name for loop in waiting + closed]

    def restore(self, saved: Mapping[str, Any]) -> None:
        """From the whole of the plant's saved state."""
        loops, sequences = self._engine.loops, self._engine.sequences
        self._interrupted = [each for each in sequences if each.name in saved.get("sequences", ())]
        if not self._plant.simulated:
            relays = (loop for loop in loops if loop.settings.hysteresis)
            self._left_switching = [r for r in relays if r.name in saved.get("switching", ())]
        if self._longest and "running" in saved:
            self._before = saved["running"]
            self._waiting = _groups([loop for loop in loops if loop.name in self._before["modes"]])
        for loop in self._left_switching:
            if [loop] not in self._waiting:
                loop.shed("the gateway ended without a stop")

    def attempt(self) -> None:
        """After each scan, until every device has had its first say."""
        if self._waiting:
            self._waiting = [group for group in self._waiting if not self._settle(group)]

    def _settle(self, group: Sequence[Loop]) -> bool:
        then = datetime.fromisoformat(self._before["time"])
        outage = (self._board.clock.now() - then).total_seconds()
        if outage < 0:
            obstacle = "the clock has gone back, so the outage's length is not known"
        elif outage > self._longest:
            obstacle = f"the outage of {outage:.0f} s was longer than {self._longest:g} s"
        elif any(loop.mode is not Mode.MANUAL for loop in group):
            return True  # someone has been quicker
        elif Quality.BAD_WAITING in self._qualities(group).values():
            return False
        else:
            obstacle = self._obstacle(group) or self._resume(group)
        for loop in group if obstacle else ():
            leave = loop.shed if loop in self._left_switching else loop.keep_in_manual
            leave(f"no warm restart: {obstacle}")
            loop.publish()
        return True

    def _qualities(self, group: Sequence[Loop]) -> dict[str, int]:
        tags, outputs = self._board.tags, self._engine.outputs
        positions = [tags.positions[f"{loop.settings.measurement}.PV"] for loop in group]
        positions += [position for loop in group for position in loop.needs]
        positions += [outputs.positions[name] for loop in group for name in loop.settings.valves]
        return {tags[at].name: self._board.qualities.item(at) for at in positions}

    def _obstacle(self, group: Sequence[Loop]) -> str:
        for tag, quality in self._qualities(group).items():
            if quality >= MISSED:
                return f"{tag} is not good"
        for loop in group:
            if _wiring(loop) != self._before["wiring"][loop.name]:
                return f"{loop.name} has changed in the plant file"
            for sequence in self._interrupted:  # nothing would end what it had begun
                if loop.name in sequence.claimed_loops:
                    return f"sequence {sequence.name} was in charge of {loop.name}"
            for valve in loop.settings.valves:
                left, output = self._before["outputs"][valve], self._plant.outputs[valve]
                if surprise := self._engine.outputs.surprises.get(valve):
                    return surprise
                if not output.pulsed and self._distance(valve, left) > SAME_PLACE:
                    return f"{valve} was left at {left:.4g}, and is at {self._value_of(valve):.4g}"
        return ""

    def _resume(self, group: Sequence[Loop]) -> str:
        """Returns why not, or ""."""
        values, positions = self._board.values, self._engine.outputs.drive_positions
        valves = [valve for loop in group for valve in loop.settings.valves]
        found = {name: self._value_of(name) for name in valves if self._plant.outputs[name].pulsed}
        for name in found:  # no device remembers a duty
            values[positions[name]] = self._before["outputs"][name]
        # Limits first, then from the valve up, so that each primary finds its secondary ready.
        upwards = group[::-1]
        for loop in sorted(upwards, key=lambda loop: not loop.settings.overrides):
            mode = Mode[self._before["modes"][loop.name]]
            answer = self._engine.execute(
                Command(f"{loop.name}.Mode", str(mode), RESTARTER, "gateway")
            )
            if not answer.accepted:
                for name, duty in found.items():
                    values[positions[name]] = duty
                return answer.reason
        return ""

    def _value_of(self, output: str) -> float:
        return self._board.values.item(self._engine.outputs.drive_positions[output])

    def _distance(self, output: str, value: float) -> float:
        low, high = self._plant.outputs[output].drive_range
        return abs(self._value_of(output) - value) / (high - low)


def _wiring(loop: Loop) -> list[str]:
    settings = loop.settings
    return [settings.measurement, *settings.valves, settings.below or ""]


def _groups(loops: Sequence[Loop]) -> list[list[Loop]]:
    """By the loop at the bottom of each chain, in the order of `loops`."""
    by_name = {loop.name: loop for loop in loops}
    groups: dict[str, list[Loop]] = {}
    for loop in loops:
        bottom = loop
        while (below := bottom.settings.below) in by_name:
            bottom = by_name[below]
        groups.setdefault(bottom.name, []).append(loop)
    return list(groups.values())
