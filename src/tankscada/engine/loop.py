"""One loop: its mode, set point and output. The law that moves it is elsewhere."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from tankscada.config.plant import Plant
from tankscada.control.law import LoopSpec
from tankscada.core.commands import Command, Mode, Refused
from tankscada.core.events import AlarmKind, AlarmState, Priority
from tankscada.core.quality import BAD, MISSED, Quality
from tankscada.core.tags import DataType, Tag
from tankscada.core.users import Role
from tankscada.engine.alarms import Alarm, AlarmPanel
from tankscada.engine.channels import Outputs

_CLOSED = (Mode.AUTO, Mode.CASCADE)


class Loop:
    """A cascade's primary is a loop like any other, whose output is its secondary's set point."""

    def __init__(
        self, name: str, plant: Plant, panel: AlarmPanel, outputs: Outputs, secondary: "Loop | None"
    ) -> None:
        self.name = name
        self.settings = settings = plant.loops[name]
        self._board = board = panel.board
        self._outputs = outputs
        self.secondary = secondary
        self.primary: Loop | None = None
        self.mode = Mode.MANUAL
        self.tracking = settings.setpoint_tracking  # whether the set point follows the PV now
        self.needs: Sequence[int] = ()  # other tags that its law reads
        self.on_transfer: Callable[[Loop], None] = lambda _: None
        self._remote_deadline = 0.0
        self._remote_writer = False  # whether a program may be writing OP, unaware of any shed

        self._source = board.tags.positions[f"{settings.measurement}.PV"]
        if secondary:
            secondary.primary = self
            self._target: int = secondary.sp_tag
        else:
            self._target = outputs.positions[settings.valve or ""]
        source, target = board.tags[self._source], board.tags[self._target]
        assert source.range
        assert target.range
        pv = replace(source, name=f"{name}.PV", description=settings.description)
        self._sp_limits = settings.setpoint_limits or source.range
        self._op_limits = settings.output_limits or target.range
        sp = self._tag("SP", "Set point", unit=pv.unit, range=self._sp_limits)
        op = self._tag("OP", "Output", unit=target.unit, range=self._op_limits)
        modes = tuple(str(mode) for mode in Mode)
        self.spec = LoopSpec(
            name,
            settings.measurement,
            target.owner,
            pv,
            replace(op, range=target.range),
            self._sp_limits,
            self._op_limits,
            settings.rate_limit or math.inf,
            settings,
        )

        self._awaits_setpoint = settings.setpoint is None
        self.working_setpoint = (
            self._sp_limits[0] if settings.setpoint is None else settings.setpoint
        )
        self._pv_tag = board.add(pv, math.nan, quality=Quality.BAD_WAITING)
        self.sp_tag: int = board.add(
            sp, self.working_setpoint, self._write_sp, on_repeat=self._repeat_sp, retained=True
        )
        self._op_tag = board.add(
            op, self.output, self._write_op, on_repeat=self._repeat_op, quality=Quality.BAD_WAITING
        )
        mode = self._tag("Mode", "Mode", type=DataType.UINT32, states=modes)
        self._mode_tag = board.add(mode, 0, self._write_mode, on_repeat=self._repeat_mode)
        if settings.setpoint_ramp:
            ramped = replace(sp, name=f"{name}.WorkingSP", description="Ramped", writer=None)
            self._working_tag = board.add(ramped, self.working_setpoint)

        self._shed_alarm = panel.fault(f"{name}.ShedAlarm", pv, Priority.HIGH)
        if deviation := settings.deviation:
            kind, alarm = AlarmKind.DEVIATION, f"{name}.DeviationAlarm"
            self._deviation = Alarm(panel, alarm, kind, pv, deviation.priority, deviation.delay)

    def _tag(self, attribute: str, description: str, **details: object) -> Tag:
        area = self._board.tags[self._source].area
        tag = Tag(f"{self.name}.{attribute}", description, area=area, writer=Role.OPERATOR)
        return replace(tag, **details)  # type: ignore[arg-type]

    @property
    def pv(self) -> float:
        return self._board.trusted(self._source)

    @property
    def output(self) -> float:
        return self._board.values.item(self._target)

    @property
    def active(self) -> bool:
        """Whether its law is in charge of the output."""
        return self.mode in _CLOSED and (not self.secondary or self.secondary.mode is Mode.CASCADE)

    @property
    def frozen(self) -> bool:
        """Whether it is riding through a missed value, with its output and integral held."""
        quality = self._board.qualities.item
        if quality(self._source) == MISSED or quality(self._target) == MISSED:
            return True
        if self.needs and any(quality(position) == MISSED for position in self.needs):
            return True
        return self.secondary is not None and self.secondary.frozen

    def bounds(self, dt: float) -> tuple[float, float]:
        """Where the law may put the output next. One left outside its limits may only move in."""
        output, (low, high) = self.output, self._op_limits
        reach = self.spec.rate_limit * dt
        return max(min(low, output), output - reach), min(max(high, output), output + reach)

    def drive(self, output: float) -> None:
        self._board.values[self._target] = output
        if self.secondary:
            self.secondary.ramp(0.0)

    def scan(self, dt: float) -> None:
        """Before the law runs: leave automatic control if need be, and move the set point."""
        self.supervise()
        if (self.tracking or self._awaits_setpoint) and not math.isnan(pv := self.pv):
            self._board.values[self.sp_tag] = self._limited_setpoint(pv)
            self._awaits_setpoint = False
        self.ramp(dt)

    def supervise(self) -> None:
        if self.mode is Mode.MANUAL:
            return
        if obstacle := self._obstacle():
            self.shed(obstacle)
        elif self.mode is Mode.REMOTE and self._board.clock.monotonic() > self._remote_deadline:
            self._remote_writer = True
            self.shed(f"no remote write for {self.settings.remote_timeout:g} s")

    def ramp(self, dt: float) -> None:
        target, rate = self._board.values.item(self.sp_tag), self.settings.setpoint_ramp
        if not rate:
            self.working_setpoint = target
        elif self.mode in _CLOSED:
            gap = target - self.working_setpoint
            self.working_setpoint += math.copysign(min(abs(gap), rate * dt), gap)
        elif not math.isnan(self.pv):
            self.working_setpoint = self._limited_setpoint(self.pv)

    def shed(self, reason: str) -> None:
        """Go to Manual with the output held. The set point is kept, for the way back."""
        self.mode = Mode.MANUAL
        self._shed_alarm.report("Fault", f"{self.name} went to Manual: {reason}")

    def enter(self, mode: Mode) -> None:
        self.mode = mode
        self._outputs.surprises.pop(self.spec.valve, None)
        self.tracking = self.settings.setpoint_tracking and mode not in _CLOSED
        self._remote_deadline = self._board.clock.monotonic() + self.settings.remote_timeout
        self._shed_alarm.report("")

    def publish(self) -> None:
        values, qualities = self._board.values, self._board.qualities
        values[self._pv_tag], qualities[self._pv_tag] = (
            values[self._source],
            qualities[self._source],
        )
        values[self._op_tag], qualities[self._op_tag] = (
            values[self._target],
            qualities[self._target],
        )
        values[self._mode_tag] = int(self.mode)
        if self.settings.setpoint_ramp:
            values[self._working_tag] = self.working_setpoint

    def watch_deviation(self) -> None:
        if not (settings := self.settings.deviation):
            return
        error = abs(self.pv - self.working_setpoint)
        limit = settings.limit - (settings.deadband if self._deviation.condition else 0.0)
        if self.active and error >= limit:
            message = f"{self.name} is {error:.3g} {self.spec.pv.unit} off its set point"
            self._deviation.report("Deviation", message)
        else:
            self._deviation.report("")

    def _limited_setpoint(self, value: float) -> float:
        return min(max(value, self._sp_limits[0]), self._sp_limits[1])

    def _obstacle(self) -> str:
        """Why the loop can only be in Manual, if so."""
        if interlock := self._outputs.locked_by.get(self.spec.valve):
            return f"interlock {interlock} is tripped"
        for position in (self._source, self._target, *self.needs):
            if self._board.qualities.item(position) >= BAD:
                return f"{self._board.tags[position].name} is bad"
        return ""

    def _write_mode(self, number: float, _: Command) -> None:
        mode, before = Mode(int(number)), self.mode
        if mode is not Mode.MANUAL and (obstacle := self._obstacle()):
            raise Refused(f"{self.name} must stay in Manual while {obstacle}")
        if mode is Mode.CASCADE and not self.primary:
            raise Refused(f"{self.name} has no primary loop to take its set point from")
        self._remote_writer = False
        if mode in _CLOSED:
            self.scan(0.0)  # so the set point is where tracking would have it now
        self.enter(mode)
        if before not in _CLOSED:
            self.on_transfer(self)
        if self.primary and mode is Mode.CASCADE:
            self.primary.on_transfer(self.primary)

    def _repeat_mode(self) -> bool:
        """Choosing the present mode deals with a shed that locks OP, or that someone has seen."""
        locks_op = self._remote_writer and self.mode is Mode.MANUAL
        if not locks_op and self._shed_alarm.state is not AlarmState.ACKNOWLEDGED:
            return False
        if locks_op:
            self._remote_writer = False
        self._shed_alarm.report("")
        return True

    def _write_sp(self, setpoint: float, _: Command) -> None:
        self._require_free_sp()
        # Tracking would overwrite it within a scan; whoever enters one means to use it.
        self.tracking = self._awaits_setpoint = False
        self._board.values[self.sp_tag] = setpoint

    def _repeat_sp(self) -> bool:
        self._require_free_sp()
        return False

    def _require_free_sp(self) -> None:
        if self.mode is Mode.CASCADE and self.primary:
            raise Refused(f"in Cascade, {self.primary.name} writes this set point")

    def _write_op(self, output: float, _: Command) -> None:
        self._require_free_op()
        if self.secondary:
            self._take_over()
        else:
            self._outputs.take_in_hand(self.spec.valve, then=self._take_over)
        self.drive(output)
        self._renew_lease()

    def _repeat_op(self) -> bool:
        self._require_free_op()
        changed = not self.secondary and self._outputs.hold(self.spec.valve)
        self._renew_lease()
        return changed

    def _require_free_op(self) -> None:
        if self.mode in _CLOSED:
            raise Refused(f"{self.name} is in {self.mode}; OP is writable in Manual and Remote")
        if self._remote_writer and self.mode is Mode.MANUAL:
            raise Refused(f"{self.name} was shed from Remote; choose its mode before writing OP")
        if self.secondary and self.secondary.mode is not Mode.CASCADE:
            raise Refused(f"{self.secondary.name} is not in Cascade")

    def _renew_lease(self) -> None:
        if self.mode is Mode.REMOTE:
            self._remote_writer = True
            self._remote_deadline = self._board.clock.monotonic() + self.settings.remote_timeout

    def _take_over(self) -> None:
        """An operator who moves the output of a shed loop has dealt with the shed."""
        if self._shed_alarm.condition and not self._remote_writer:
            self.enter(Mode.MANUAL)
