"""One loop: its mode, set point and output. Its law, and what it drives, are elsewhere."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from tankscada.config.loops import LoopSettings
from tankscada.control.law import LoopSpec
from tankscada.core.commands import Command, Mode, Refused
from tankscada.core.events import SEVERITY, AlarmKind, AlarmState, EventKind, Priority
from tankscada.core.quality import BAD, MISSED, Quality
from tankscada.core.tags import DataType, Tag
from tankscada.core.users import Role
from tankscada.engine.alarm_states import TOO_HIGH, TOO_LOW
from tankscada.engine.alarms import Alarm, AlarmPanel
from tankscada.engine.destinations import Destination, Override, Secondary
from tankscada.engine.ratio import RatioStation
from tankscada.engine.selector import Selector

_CLOSED = (Mode.AUTO, Mode.CASCADE)


class Loop:
    """A cascade's primary is a loop like any other, whose output is its secondary's set point.

    So is a constraint loop, whose output is a limit on that of its main loop.
    """

    def __init__(
        self, name: str, settings: LoopSettings, panel: AlarmPanel, destination: Destination
    ) -> None:
        self.name = name
        self.settings = settings
        self._board = board = panel.board
        self.destination = destination
        self.secondary = destination.loop if isinstance(destination, Secondary) else None
        self.main = destination.main if isinstance(destination, Override) else None
        self.primary: Loop | None = None
        self.selector: Selector | None = None  # if other loops override this one
        self.mode = Mode.MANUAL
        self._may_track = settings.setpoint_tracking and not self.main
        self.tracking = self._may_track  # whether the set point follows the PV now
        self.needs: Sequence[int] = ()  # other tags that its law reads
        self.on_transfer: Callable[[Loop], None] = lambda _: None
        self._remote_deadline = 0.0
        self._remote_writer = False  # whether a program may be writing OP, unaware of any shed

        self._source = board.tags.positions[f"{settings.measurement}.PV"]
        source, target = board.tags[self._source], destination.tag
        assert source.range
        assert target.range
        pv = replace(source, name=f"{name}.PV", description=settings.description)
        self._sp_limits = settings.setpoint_limits or source.range
        self._op_limits: tuple[float, float] = settings.output_limits or target.range
        if self.main and not settings.output_limits:
            self._op_limits = self.main.spec.output_limits
        sp = self._tag("SP", "Set point", unit=pv.unit, range=self._sp_limits)
        op = self._tag("OP", "Output", type=target.type, unit=target.unit, range=self._op_limits)
        modes = tuple(str(mode) for mode in Mode)
        self.spec: LoopSpec = LoopSpec(
            name,
            settings.measurement,
            destination.name,
            pv,
            replace(op, range=target.range),
            self._sp_limits,
            self._op_limits,
            settings.rate_limit or math.inf,
            settings,
            settings.select,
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
            op, 0.0, self._write_op, on_repeat=self._repeat_op, quality=Quality.BAD_WAITING
        )
        destination.attach(self._op_tag)
        self._target: int = destination.position
        board.values[self._op_tag] = self.output
        mode = self._tag("Mode", "Mode", type=DataType.UINT32, states=modes)
        self._mode_tag = board.add(mode, 0, self._write_mode, on_repeat=self._repeat_mode)
        if settings.setpoint_ramp:
            ramped = replace(sp, name=f"{name}.WorkingSP", description="Ramped", writer=None)
            self._working_tag = board.add(ramped, self.working_setpoint)
        self._ratio = self._add_ratio()
        if self.secondary:
            self.secondary.primary = self
        if self.main:
            self.main.add_constraint(self)
            meaning = f"Whether it is overriding {self.main.name}"
            selected = self._tag("Selected", meaning, type=DataType.BOOLEAN, writer=None)
            self._selected_tag = board.add(selected)

        self._shed_alarm = panel.incident(f"{name}.ShedAlarm", pv, Priority.HIGH)
        self._shed_alarm.input = self._source  # a shed comes before `pv` shows its cause
        if deviation := settings.deviation:
            self._deviation = Alarm(
                panel,
                f"{name}.DeviationAlarm",
                AlarmKind.DEVIATION,
                pv,
                deviation.priority,
                deviation.delay,
                limits={"Lo": -deviation.limit, "Hi": deviation.limit},
                setpoint=f"{name}.WorkingSP" if settings.setpoint_ramp else sp.name,
            )

    def _tag(self, attribute: str, description: str, **details: object) -> Tag:
        area = self._board.tags[self._source].area
        tag = Tag(f"{self.name}.{attribute}", description, area=area, writer=Role.OPERATOR)
        return replace(tag, **details)  # type: ignore[arg-type]

    def _add_ratio(self) -> RatioStation | None:
        if not (ratio := self.settings.ratio):
            return None
        tag = self._tag("Ratio", f"Set point over {ratio.measurement}", range=ratio.allowed)
        return RatioStation(self._board, ratio, tag)

    def add_constraint(self, loop: "Loop") -> None:
        self.selector = self.selector or Selector(self._op_limits[1] - self._op_limits[0])
        self.selector.constraints.append(loop)

    @property
    def pv(self) -> float:
        return self._board.trusted(self._source)

    @property
    def output(self) -> float:
        return self._board.values.item(self._target)

    @property
    def closed(self) -> bool:
        return self.mode in _CLOSED

    @property
    def active(self) -> bool:
        """Whether its law is in charge of the output."""
        return self.mode in _CLOSED and self.destination.listening

    @property
    def overridden(self) -> bool:
        return self.selector is not None and self.selector.selected is not None and self.active

    @property
    def selected(self) -> bool:
        """Whether it is overriding its main loop."""
        selector = self.main and self.main.selector
        return selector is not None and selector.selected is self and self.active

    @property
    def frozen(self) -> bool:
        """Whether it is riding through a missed value, with its output and integral held."""
        if self._misses_a_value() or self.destination.frozen:
            return True
        return self.selector is not None and any(
            loop.closed and loop._misses_a_value() for loop in self.selector.constraints
        )

    def _misses_a_value(self) -> bool:
        quality = self._board.qualities.item
        if quality(self._source) == MISSED or quality(self._target) == MISSED:
            return True
        if self._ratio and self.mode is Mode.CASCADE and quality(self._ratio.wild_flow) == MISSED:
            return True
        return bool(self.needs) and any(quality(position) == MISSED for position in self.needs)

    def bounds(self, dt: float) -> tuple[float, float]:
        """Where the law may put the output next. One left outside its limits may only move in."""
        output, (low, high) = self.output, self._op_limits
        reach = self.spec.rate_limit * dt
        low, high = self.destination.narrow(
            max(min(low, output), output - reach), min(max(high, output), output + reach)
        )
        return self.selector.narrow(low, high) if self.selector else (low, high)

    def achieved(self) -> float:
        """What the plant got in place of the law's last output, if that was overruled; else NaN."""
        achieved = self.destination.achieved()
        if self.selected and math.isclose(achieved, self.output):
            return math.nan
        return self.output if math.isnan(achieved) and self.overridden else achieved

    def drive(self, output: float) -> None:
        self.destination.drive(output)
        if self.selector:
            self.selector.note(output, self._op_limits)

    def scan(self, dt: float) -> None:
        """Before the law runs: leave automatic control if need be, and move the set point."""
        self.destination.scan(dt if self.mode in _CLOSED else 0.0)
        self.supervise()
        if self._ratio and self.mode is Mode.CASCADE:
            self._board.values[self.sp_tag] = self._limited_setpoint(self._ratio.setpoint)
            self._awaits_setpoint = False
        elif (self.tracking or self._awaits_setpoint) and not math.isnan(pv := self.pv):
            self._board.values[self.sp_tag] = self._limited_setpoint(pv)
            self._awaits_setpoint = False
        self.ramp(dt)
        if self.main:
            self._stand_by()

    def _stand_by(self) -> None:
        """A constraint that is not at work shows its main loop's output."""
        if self.main and not self.active:
            self._board.values[self._op_tag] = self.main.output

    def supervise(self) -> None:
        if self.mode is Mode.MANUAL:
            return
        if obstacle := self.obstacle(self.mode):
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
        self.destination.on_shed(reason)

    def keep_in_manual(self, reason: str) -> None:
        """Say why it is not in the mode that it should have. In Manual, nothing moves."""
        if self.mode is Mode.MANUAL:
            self._shed_alarm.report("Fault", f"{self.name} is in Manual: {reason}")
        else:
            self.shed(reason)

    def enter(self, mode: Mode) -> None:
        closes, was_selected = mode in _CLOSED and not self.closed, self.selected
        self.mode = mode
        self.destination.on_mode()
        self.tracking = self._may_track and mode not in _CLOSED
        self._remote_deadline = self._board.clock.monotonic() + self.settings.remote_timeout
        self._shed_alarm.report("")
        if self.main and was_selected and not self.closed:
            self.main.realign()  # or it would jump to what it has been asking for
        for loop in self.selector.constraints if self.selector and closes else ():
            if not loop.closed:
                message = f"{self.name} is in {mode} with no override: {loop.name} is in Manual"
                self._board.note(EventKind.SYSTEM, self.name, message, SEVERITY[Priority.LOW])

    def realign(self) -> None:
        """Have its law, and those that override it, carry on from the present output."""
        self.on_transfer(self)
        if self.selector:
            self.selector.selected = None
            for loop in self.selector.constraints:
                loop.destination.drive(self.output)
                loop.on_transfer(loop)

    def publish(self) -> None:
        self.destination.refresh()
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
        if self.main:
            self._stand_by()
            values[self._selected_tag] = self.selected

    def watch_deviation(self) -> None:
        if not (settings := self.settings.deviation):
            return
        error = abs(self.pv - self.working_setpoint)
        side = TOO_HIGH if self.pv > self.working_setpoint else TOO_LOW
        stands = self._deviation.condition and side in self._deviation.causes
        limit = settings.limit - (settings.deadband if stands else 0.0)
        if (self.selected if self.main else self.active) and error >= limit:
            message = f"{self.name} is {error:.3g} {self.spec.pv.unit} off its set point: {side}"
            self._deviation.report("Deviation", message, details=(side,))
        else:
            self._deviation.report("")

    def _limited_setpoint(self, value: float) -> float:
        return min(max(value, self._sp_limits[0]), self._sp_limits[1])

    def obstacle(self, mode: Mode = Mode.AUTO) -> str:
        """Why the loop cannot be in this mode, or any but Manual, if so."""
        if interlock := self.destination.tripped():
            return f"interlock {interlock} is tripped"
        watched = [self._source, *self.destination.watched, *self.needs]
        if self._ratio and mode is Mode.CASCADE:
            watched.append(self._ratio.wild_flow)
        for position in watched:
            if self._board.qualities.item(position) >= BAD:
                return f"{self._board.tags[position].name} is bad"
        return ""

    def _write_mode(self, number: float, _: Command) -> None:
        mode, was_closed = Mode(int(number)), self.closed
        self._require_possible(mode)
        self._remote_writer = False
        if mode in _CLOSED:
            self.scan(0.0)  # so the set point is where tracking would have it now
        self.enter(mode)
        takes_ratio = self._ratio is not None and mode is Mode.CASCADE
        if takes_ratio:
            self.scan(0.0)
        if takes_ratio or not was_closed:
            self.realign()
        if self.primary and mode is Mode.CASCADE:
            self.primary.realign()

    def _require_possible(self, mode: Mode) -> None:
        if mode is not Mode.MANUAL and (obstacle := self.obstacle()):
            raise Refused(f"{self.name} must stay in Manual while {obstacle}")
        if mode is Mode.CASCADE and not (self.primary or self._ratio):
            raise Refused(f"{self.name} has no primary loop to take its set point from")
        if mode is Mode.CASCADE and (obstacle := self.obstacle(mode)):
            raise Refused(f"{self.name} cannot follow its ratio while {obstacle}")
        if mode is Mode.REMOTE and self.main:
            raise Refused(f"{self.name} only limits {self.main.name}, so it has no Remote")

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
        if self.mode is Mode.CASCADE and self._ratio:
            raise Refused(f"in Cascade, this set point follows {self.name}.Ratio")

    def _write_op(self, output: float, _: Command) -> None:
        self._require_free_op()
        self.destination.write(output, when_taken=self._take_over)
        self._renew_lease()

    def _repeat_op(self) -> bool:
        self._require_free_op()
        changed = self.destination.hold()
        self._renew_lease()
        return changed

    def _require_free_op(self) -> None:
        if self.mode in _CLOSED:
            raise Refused(f"{self.name} is in {self.mode}; OP is writable in Manual and Remote")
        if self._remote_writer and self.mode is Mode.MANUAL:
            raise Refused(f"{self.name} was shed from Remote; choose its mode before writing OP")
        self.destination.require_free()

    def _renew_lease(self) -> None:
        if self.mode is Mode.REMOTE:
            self._remote_writer = True
            self._remote_deadline = self._board.clock.monotonic() + self.settings.remote_timeout

    def _take_over(self) -> None:
        """An operator who moves the output of a shed loop has dealt with the shed."""
        if self._shed_alarm.condition and not self._remote_writer:
            self.enter(Mode.MANUAL)
