"""One step: set, ramp, until, wait and ask, in that order."""

from collections.abc import Callable

from tankscada.config.sequences import StepSettings
from tankscada.core.board import Board
from tankscada.core.clock import TIME_TOLERANCE
from tankscada.core.quality import BAD, MISSED, Quality
from tankscada.core.settings import SettingError, under
from tankscada.core.tags import DataType
from tankscada.engine.formulas import Formulas
from tankscada.engine.sequences.states import Fault
from tankscada.engine.sequences.writes import Writer, compile_writes, formulas_in
from tankscada.expressions import Formula


class Step:
    """Its methods raise Fault when it cannot go on. It then stays where it is, for a Resume."""

    def __init__(
        self, name: str, settings: StepSettings, board: Board, formulas: Formulas, writer: Writer
    ) -> None:
        self.name, self.settings = name, settings
        self._board, self._writer = board, writer
        sequence = writer.user.name
        self._sets = compile_writes("set", settings.set, sequence, board, formulas)
        self._ramps = compile_writes("ramp", settings.ramp, sequence, board, formulas)
        for ramp in self._ramps:
            if board.tags[ramp.tag].type is not DataType.DOUBLE:
                raise SettingError(f"ramp.{ramp.tag}", "is not an analogue value; use set")
        self.writes = [*self._sets, *self._ramps]
        with under("until"):
            self._until = formulas.compile(settings.until) if settings.until else None
        self._formulas = formulas_in(self.writes) + ([self._until] if self._until else [])

        self._parts: list[Callable[[], bool]] = []  # those left; each says whether it is done
        self.time = self._part_time = 0.0
        self._unsent: dict[str, object] = {}
        self._slopes: dict[str, tuple[float, float]] = {}  # where each ramp starts and ends
        self._ramp_is_journaled = self._confirmed = False

    def begin(self) -> None:
        settings = self.settings
        self.time = self._part_time = 0.0
        self._unsent = {}
        self._ramp_is_journaled = self._confirmed = False
        for formula in self._formulas:
            formula.forget()
            formula.advance(0.0)
        self._parts = [self._set] if self._sets else []
        self._parts += [self._aim_ramps, self._ramp] if self._ramps else []
        self._parts += [self._meets_condition] if self._until else []
        self._parts += [self._has_waited] if settings.wait else []
        self._parts += [self._is_confirmed] if settings.ask else []
        # The rest waits for the next scan, in which the plant has had these writes.
        while self._is_at(self._set, self._aim_ramps) and self._parts[0]():
            del self._parts[0]

    def observe(self, dt: float) -> None:
        """Also while Held: a total must not miss what flows meanwhile."""
        for formula in self._formulas:
            formula.advance(dt)

    def advance(self, dt: float) -> bool:
        """Returns whether the step is done."""
        self.time = round(self.time + dt, 9)
        self._part_time = round(self._part_time + dt, 9)
        while self._parts and self._parts[0]():
            del self._parts[0]
            self._part_time = 0.0
        return not self._parts

    @property
    def asking(self) -> bool:
        return self._is_at(self._is_confirmed) and not self._confirmed

    @property
    def refused_tags(self) -> list[str]:
        """The tag whose write was refused, if there is one."""
        return list(self._unsent)[:1]

    def confirm(self) -> None:
        self._confirmed = True

    def require_good_values(self) -> None:
        """Whether what the present part reads is fit to go on with."""
        if self._is_at(self._meets_condition):
            self._condition_holds()
        elif self._is_at(self._set, self._aim_ramps) and not self._unsent:
            for write in self._sets if self._is_at(self._set) else self._ramps:
                write.value()

    def resume(self) -> None:
        """Make the write that was refused, and those after it. The timeout starts again."""
        if self._unsent:
            for tag, value in self._unsent.items():  # all stay due if one fails: they are undone
                self._writer.write(tag, value)
            self._unsent = {}
            if self._is_at(self._set):
                del self._parts[0]
                self._part_time = 0.0
        if self._is_at(self._meets_condition, self._is_confirmed):
            self._part_time = 0.0

    def _is_at(self, *parts: Callable[[], bool]) -> bool:
        return bool(self._parts) and self._parts[0] in parts

    def _set(self) -> bool:
        if any(map(_is_not_ready, formulas_in(self._sets))):
            return False
        self._unsent = {write.tag: write.value() for write in self._sets}
        self._send()
        return True

    def _send(self, *, journal: bool = True) -> None:
        for tag, value in list(self._unsent.items()):
            self._writer.write(tag, value, journal=journal)
            del self._unsent[tag]

    def _aim_ramps(self) -> bool:
        if any(map(_is_not_ready, formulas_in(self._ramps))):
            return False
        board = self._board
        for ramp in self._ramps:
            position, end = board.tags.positions[ramp.tag], ramp.value()
            if board.qualities.item(position) >= BAD:
                raise Fault(f"{ramp.tag} is bad, so its ramp has no start")
            assert isinstance(end, int | float)
            start = board.values.item(position)
            low, high = board.tags[position].range or (min(start, end), max(start, end))
            if not low <= end <= high:
                raise Fault(f"{ramp.tag} takes {low:g} to {high:g}, so it cannot ramp to {end:g}")
            self._slopes[ramp.tag] = min(max(start, low), high), end
        return True

    def _ramp(self) -> bool:
        assert self.settings.over
        done, share = self._has_lasted(self.settings.over), self._part_time / self.settings.over
        self._unsent = {
            tag: end if done else start + share * (end - start)
            for tag, (start, end) in self._slopes.items()
        }
        self._send(journal=done or not self._ramp_is_journaled)
        self._ramp_is_journaled = True
        return done

    def _meets_condition(self) -> bool:
        assert self.settings.until
        return self._condition_holds() or self._keep_waiting(self.settings.until.text)

    def _condition_holds(self) -> bool:
        assert self._until
        if _is_not_ready(self._until):
            return False
        value, quality = self._until.evaluate()
        if quality >= BAD:
            raise Fault(f"its until cannot be judged: {self._until.why_bad()}")
        return bool(value)

    def _has_waited(self) -> bool:
        return self._has_lasted(self.settings.wait or 0.0)

    def _is_confirmed(self) -> bool:
        return self._confirmed or self._keep_waiting("the operator's confirmation")

    def _keep_waiting(self, awaited: str) -> bool:
        if (timeout := self.settings.timeout) and self._has_lasted(timeout):
            raise Fault(f"timeout after {timeout:g} s of waiting for {awaited}")
        return False

    def _has_lasted(self, seconds: float) -> bool:
        return self._part_time >= seconds - TIME_TOLERANCE


def _is_not_ready(formula: Formula) -> bool:
    """It reads a silent device, or a function such as `rate` has too few samples yet."""
    _, quality = formula.evaluate()
    return quality == MISSED or (quality == Quality.BAD_WAITING and formula.bad_tag is None)
