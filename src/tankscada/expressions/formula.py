"""An expression bound to tags, with the quality of what it reads."""

from collections.abc import Sequence
from functools import partial
from math import isfinite, isnan, nan

from tankscada.core.errors import InputError, spelled_as, unknown
from tankscada.core.quality import BAD, MISSED, Quality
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
from tankscada.expressions.scope import Culprit, Scope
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


class Formula:
    """`advance` once a scan; `evaluate` at will, since it changes nothing."""

    __slots__ = ("_memories", "_scope", "_value")

    def __init__(self, expression: Expression, scope: Scope) -> None:
        """Raises InputError for a tag or a state that does not exist."""
        self._scope = scope
        self._memories: list[_Remembered] = []
        match expression.plain:
            case Comparison(_, (TagName(name), _)) as plain if name in scope.tags:
                self._value = self._bind(plain)
            case _:
                self._value = self._bind(expression.tree)

    def evaluate(self) -> tuple[float, int]:
        """The value, and the worst quality of what was read.

        A value may be known although its quality is bad, as "bad or true" is.
        """
        scope = self._scope
        scope.worst = 0
        return self._value(), scope.worst

    def at_extremes(self) -> float:
        """The value with each tag that is past an end of its range taken to be far past it."""
        scope = self._scope
        before, scope.at_extremes = (scope.worst, scope.culprit, scope.at_extremes), True
        value = self._value()
        scope.worst, scope.culprit, scope.at_extremes = before
        return value

    @property
    def bad_tag(self) -> int | None:
        """The position of the tag with the worst quality, if a tag has that."""
        (_, quality), culprit = self.evaluate(), self._scope.culprit
        return culprit if quality and isinstance(culprit, int) else None

    def why_bad(self) -> str:
        """Such as "LT1.PV is bad"; empty while the quality is good."""
        (_, quality), culprit = self.evaluate(), self._scope.culprit
        if not quality or isinstance(culprit, str):
            return str(culprit) if quality else ""
        word = "bad" if quality >= BAD else "overdue" if quality == MISSED else "uncertain"
        return f"{self._scope.tags[culprit].name} is {word}"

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

    def _bind(self, node: Node) -> Evaluator:
        return as_evaluator(self._operand(node))

    def _operand(self, node: Node) -> Evaluator | float:
        """A number, if that is all it can ever be."""
        match node:
            case Number(value):
                return value
            case TagName(name):
                return self._scope.reader(self._scope.position(name))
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

    def _apply(self, name: str, function: Function, nodes: Sequence[Node]) -> Evaluator | float:
        operands = [self._operand(node) for node in nodes]
        apply = applying(function, operands, self._scope.failure(name))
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
        tag = self._scope.tags[self._scope.position(name)]
        if not tag.states:
            raise InputError(f"{tag.name} has no named states to compare with text")
        if (state := spelled_as(written, tag.states)) not in tag.states:
            raise InputError(unknown(f"state of {tag.name}", written, tag.states))
        return float(tag.states.index(state))

    def _is_bad(self, operand: Evaluator) -> Evaluator:
        scope = self._scope

        def is_bad() -> float:
            before, scope.worst = (scope.worst, scope.culprit), 0
            operand()
            result = float(scope.worst >= BAD)
            scope.worst, scope.culprit = before
            return result

        return is_bad

    def _recall(self, memory: Memory, operand: Node) -> Evaluator:
        remembered = _Remembered(memory, Formula(Expression("", operand), self._scope))
        self._memories.append(remembered)
        return remembered.recall


class _Remembered:
    """A function with memory, and what it came to at the last scan."""

    __slots__ = ("_missed_for", "culprit", "memory", "operand", "quality", "value")
    value: float
    quality: int
    culprit: Culprit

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
        self.quality, self.culprit = quality, operand._scope.culprit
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

    def recall(self) -> float:
        if self.quality:
            scope = self.operand._scope
            scope.blame(self.quality, self.culprit)
            if scope.at_extremes and isnan(self.value):
                return self.memory.at_extreme(self.operand.at_extremes())
        return self.value

    def _have_no_value(self, quality: int, culprit: Culprit) -> None:
        self.value, self.quality, self.culprit = nan, quality, culprit
