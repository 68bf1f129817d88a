"""A time-proportioned output: one pulse a cycle, as long as its duty asks."""

from tankscada.config.instruments import OutputSettings
from tankscada.core.board import Board
from tankscada.core.clock import TIME_TOLERANCE
from tankscada.core.quality import BAD
from tankscada.engine.channels import Outputs


class Pulser:
    """A pulse or a pause too short to give is owed to the next cycle, so the mean is the duty."""

    def __init__(self, name: str, output: OutputSettings, board: Board, outputs: Outputs) -> None:
        assert output.cycle
        self._name, self._board, self._outputs = name, board, outputs
        self._cycle, self._min_on, self._min_off = output.cycle, output.min_on, output.min_off
        self._switch, self._duty = outputs.positions[name], outputs.drive_positions[name]
        self._safe = bool(output.safe_value)
        self._on = False
        self._unchanged_for = 0.0  # nothing is known of the time before the start
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._phase = self._asked = self._given = self._owed = 0.0

    def scan(self, dt: float) -> None:
        """Decides for the coming `dt`."""
        values, outputs = self._board.values, self._outputs
        self._note(bool(values.item(self._switch)))  # a trip or the device may have switched it
        duty = values.item(self._duty) / 100
        if (
            self._name in outputs.locked_by
            or self._board.qualities.item(self._switch) >= BAD
            or outputs.held_back(self._name)
        ):
            self._start_afresh()
        elif self._unchanged_for >= self._cycle and not outputs.permitted(self._name):
            self._switch_to(self._safe)  # at full duty too, each cycle is a start
        elif 0 < duty < 1:
            self._switch_to(self._wanted(duty, dt))
            self._account(duty, dt)
        else:
            self._switch_to(duty >= 1)
            self._start_afresh()
        self._unchanged_for += dt

    def _wanted(self, duty: float, dt: float) -> bool:
        pulse = duty * self._cycle + self._owed
        if not self._on:
            return not self._given and pulse >= max(self._min_on, dt / 2) - TIME_TOLERANCE
        pause = self._cycle - self._phase
        return self._given < pulse - dt / 2 or pause < self._min_off - TIME_TOLERANCE

    def _switch_to(self, on: bool) -> None:
        shortest = self._min_on if self._on else self._min_off
        if on != self._on and self._unchanged_for >= shortest - TIME_TOLERANCE:
            self._board.values[self._switch] = on
            self._note(on)

    def _note(self, on: bool) -> None:
        if on != self._on:
            self._on, self._unchanged_for = on, 0.0

    def _account(self, duty: float, dt: float) -> None:
        self._phase += dt
        self._asked += duty * dt
        self._given += self._on * dt
        if self._phase >= self._cycle - TIME_TOLERANCE:
            # Only what rounding can explain; a duty that changed in mid-cycle is not made up for.
            most = self._min_on + self._min_off + dt
            owed = min(max(self._owed + self._asked - self._given, -most), most)
            self._start_afresh()
            self._owed = owed
