"""An expression bound to tags, with the quality of what it reads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import isfinite, isnan, nan

from tankscada.core.errors import InputError, spelled_as, unknown
from tankscada.core.quality import BAD, MISSED, Quality
from tankscada.core.tags import TagTable
from tankscada.expressions.evaluators import (
    Evaluator,
    Function,
    applying,
    as_evaluator,
    choosing,
    combining,
    comparing,
)
from tankscada.expressions.functions import COMPARISONS, PURE, interpolate
from tankscada.expressions.memories import MEMORIES, Memory, Timer, Total
from tankscada.expressions.parsing import seconds_in
from tankscada.expressions.tree import (
    Call,
    Column,
    Comparison,
    Expression,
    Node,
    Number,
    TagName,
    Text,
)

_WAITING = int(Quality.BAD_WAITING)
_TOO_EARLY = "a function with too few samples yet"


@dataclass(frozen=True)
class Scope:
    """The tags that a formula may read."""

    tags: TagTable
    values: Sequence[float]  # live views, by position
    qualities: Sequence[int]
    find: Callable[[str], int | None]  # the position to read for a name
    # For a tag that is bad for being past an end of its range, a value at that extreme; else NaN.
    extreme: Callable[[int], float] = lambda _: nan


class Formula:
    """`advance` once a scan; `evaluate` at will, since it changes nothing."""

    __slots__ = ("_culprit", "_extremes", "_memories", "_scope", "_value", "_worst")

    def __init__(self, expression: Expression, scope: Scope) -> None:
        """Raises InputError for a tag or a state that does not exist."""
        self._scope = scope
        self._memories: list[_Remembered] = []
        self._worst = 0
        self._culprit: int | str = ""  # the position of the worst tag, or what went wrong
        self._extremes = False
        match expression.plain:
            case Comparison(_, (TagName(name), _)) as plain if name in scope.tags:
                self._value = self._bind(plain)
            case _:
                self._value = self._bind(expression.tree)

    def evaluate(self) -> tuple[float, int]:
        """The value, and the worst quality of what was read.

        A value may be known although its quality is bad, as "bad or true" is.
        """
        self._worst = 0
        return self._value(), self._worst

    def at_extremes(self) -> float:
        """The value with each tag that is past an end of its range taken to be far past it."""
        self._worst, self._extremes = 0, True
        value = self._value()
        self._extremes = False
        return value

    @property
    def bad_tag(self) -> int | None:
        """The position of the tag with the worst quality, if a tag has that."""
        self.evaluate()
        return self._culprit if self._worst and isinstance(self._culprit, int) else None

    def why_bad(self) -> str:
        """Such as "LT1.PV is bad"; empty while the quality is good."""
        if (position := self.bad_tag) is None:
            return str(self._culprit) if self._worst else ""
        word = "bad" if self._worst >= BAD else "overdue" if self._worst == MISSED else "uncertain"
        return f"{self._scope.tags[position].name} is {word}"

    @property
    def remembers(self) -> bool:
        return bool(self._memories)

    def advance(self, dt: float) -> None:
        """Give each function with memory its sample, also in a branch that is not taken."""
        for remembered in self._memories:
            remembered.advance(dt)

    def forget(self) -> None:
        for remembered in self._memories:
            remembered.forget()

    @property
    def totals(self) -> list[Total]:
        """From left to right."""
        found = []
        for remembered in self._memories:
            found += remembered.operand.totals
            if isinstance(remembered.memory, Total):
                found.append(remembered.memory)
        return found

    def _blame(self, quality: int, culprit: int | str) -> None:
        if quality > self._worst:
            self._worst, self._culprit = quality, culprit

    def _bind(self, node: Node) -> Evaluator:
        return as_evaluator(self._operand(node))

    def _operand(self, node: Node) -> Evaluator | float:
        """A number, if that is all it can ever be."""
        match node:
            case Number(value):
                return value
            case TagName(name):
                return self._read(self._position(name))
            case Comparison():
                return self._compare(node)
            case Call("and" | "or" as name, operands):
                return combining(name == "or", [self._bind(each) for each in operands])
            case Call("if", operands):
                return choosing(*map(self._bind, operands))
            case Call("bad", (operand,)):
                return self._is_bad(self._bind(operand))
            case Call("lookup", (operand, Column(inputs), Column(outputs))):
                return self._apply("lookup", partial(interpolate, inputs, outputs), [operand])
            case Call(name, (operand, *time)) if name in MEMORIES:
                return self._recall(MEMORIES[name](*map(seconds_in, time)), operand)
            case Call(name, operands):
                return self._apply(name, PURE[name], operands)
        raise AssertionError(f"parse() lets no {node} stand here")

    def _position(self, name: str) -> int:
        position, names = self._scope.find(name), self._scope.tags.positions
        if position is None:
            if (measured := spelled_as(f"{name}.PV", names)) in names:
                raise InputError(f'no tag named "{name}" (did you mean "{measured}"?)')
            raise InputError(unknown("tag", name, names))
        return position

    def _read(self, position: int) -> Evaluator:
        values, qualities = self._scope.values, self._scope.qualities

        def read() -> float:
            if quality := qualities[position]:
                self._blame(quality, position)
                if quality >= BAD:
                    return self._scope.extreme(position) if self._extremes else nan
            value = values[position]
            if isfinite(value):
                return value
            self._blame(BAD, position)
            return nan

        return read

    def _apply(self, name: str, function: Function, nodes: Sequence[Node]) -> Evaluator | float:
        def fail(*given: float) -> float:
            self._blame(BAD, _failure(name, given))
            return nan

        operands = [self._operand(node) for node in nodes]
        apply = applying(function, operands, fail)
        is_fixed = not any(map(callable, operands))
        return value if is_fixed and isfinite(value := apply()) else apply

    def _compare(self, node: Comparison) -> Evaluator:
        sides: list[Evaluator | float]
        match node.operands:
            case (TagName(name), Text(state)):
                sides = [self._operand(TagName(name)), self._state(name, state)]
            case (Text(state), TagName(name)):
                sides = [self._state(name, state), self._operand(TagName(name))]
            case operands:
                sides = [self._operand(each) for each in operands]
        return comparing([COMPARISONS[each] for each in node.operators], sides)

    def _state(self, name: str, written: str) -> float:
        tag = self._scope.tags[self._position(name)]
        if not tag.states:
            raise InputError(f"{tag.name} has no named states to compare with text")
        if (state := spelled_as(written, tag.states)) not in tag.states:
            raise InputError(unknown(f"state of {tag.name}", written, tag.states))
        return float(tag.states.index(state))

    def _is_bad(self, operand: Evaluator) -> Evaluator:
        def is_bad() -> float:
            before = self._worst, self._culprit
            self._worst = 0
            operand()
            result = float(self._worst >= BAD)
            self._worst, self._culprit = before
            return result

        return is_bad

    def _recall(self, memory: Memory, operand: Node) -> Evaluator:
        remembered = _Remembered(memory, Formula(Expression("", operand), self._scope))
        self._memories.append(remembered)

        def recall() -> float:
            if remembered.quality:
                self._blame(remembered.quality, remembered.culprit)
                if self._extremes and isnan(remembered.value):
                    return remembered.memory.at_extreme(remembered.operand.at_extremes())
            return remembered.value

        return recall


class _Remembered:
    """A function with memory, and what it came to at the last scan."""

    __slots__ = ("_missed_for", "culprit", "memory", "operand", "quality", "value")
    value: float
    quality: int
    culprit: int | str

    def __init__(self, memory: Memory, operand: Formula) -> None:
        self.memory, self.operand = memory, operand
        self.forget()

    def forget(self) -> None:
        self.memory.forget()
        self.operand.forget()
        self._missed_for = 0.0
        self._have_no_value(_WAITING, _TOO_EARLY)

    def advance(self, dt: float) -> None:
        operand = self.operand
        if operand._memories:
            operand.advance(dt)
        sample, quality = operand.evaluate()
        self.quality, self.culprit = quality, operand._culprit
        if quality >= MISSED:
            if isinstance(self.memory, Timer):
                sample = 1.0 if isnan(sample) and abs(operand.at_extremes()) > 0 else sample
            elif quality >= BAD:
                sample = nan
            elif not isnan(self.value):  # hold, and bridge the gap with the next sample
                self._missed_for += dt
                return
        self.value = value = self.memory.take(sample, dt + self._missed_for)
        self._missed_for = 0.0
        if not isfinite(value) and quality < BAD:
            too_large = (BAD, "a result that is too large")
            self._have_no_value(*((_WAITING, _TOO_EARLY) if isnan(value) else too_large))

    def _have_no_value(self, quality: int, culprit: int | str) -> None:
        self.value, self.quality, self.culprit = nan, quality, culprit


def _failure(name: str, given: Sequence[float]) -> str:
    if name in ("/", "%") and given[1] == 0:
        return "a division by zero"
    shown = [f"{each:.4g}" for each in given]
    call = f"{name}({', '.join(shown)})" if name[0].isalpha() else f" {name} ".join(shown)
    return f"{call} has no finite value"
