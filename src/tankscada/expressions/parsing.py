"""Reads an expression, and refuses all that can be found wrong without knowing the tags."""

import math
import re
from itertools import accumulate, pairwise

from tankscada.core.errors import InputError, unknown
from tankscada.core.units import parse_duration
from tankscada.expressions.functions import PURE, SIGNATURES
from tankscada.expressions.memories import MEMORIES, Timer
from tankscada.expressions.tree import (
    Call,
    Column,
    Comparison,
    Expression,
    Node,
    Number,
    TagName,
    Text,
    walk,
)

LONGEST = 2000  # characters
DEEPEST = 100  # operators, functions or brackets inside one another

_PLAIN = re.compile(r"([\w.-]+) ?(>=|<=|==|>|<) ?([-+]?\d*\.?\d+)")
_SURELY_A_TAG = re.compile(r"[A-Za-z][\w-]*(\.[A-Za-z]\w*)+")
_AS_TYPESET = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
    | dict.fromkeys("“”", '"')
    | dict.fromkeys("\N{LEFT SINGLE QUOTATION MARK}’", "'")
)
_BRACKET_OR_OR = re.compile(r"""["'][^"']*["']|[()]|(?<![\w.-])or(?![\w.-])|\|\|""", re.IGNORECASE)
_OPERATORS = {*PURE, "and", "or"} - set(SIGNATURES)


def parse(text: str) -> Expression:
    """Raises InputError, with the place and the cause."""
    if len(text) > LONGEST:
        raise InputError(f"is longer than the limit of {LONGEST:,} characters")
    text = " ".join(text.translate(_AS_TYPESET).split())
    if not text:
        raise InputError('is empty; an expression looks like "LT1.PV - LT2.PV" or "LT1.PV > 78"')
    plain = None
    if parts := _PLAIN.fullmatch(text):
        plain = Comparison((parts[2],), (TagName(parts[1]), Number(float(parts[3]))))
        if _SURELY_A_TAG.fullmatch(parts[1]):
            _check(plain)
            return Expression(f"{parts[1]} {parts[2]} {parts[3]}", plain)
    brackets = accumulate((each == "(") - (each == ")") for each in text)
    _check_depth(max(brackets))

    from tankscada.expressions.grammar import tree_of  # most plants never need the parser

    try:
        tree = tree_of(text)
    except InputError:
        if not (plain and parts and parts[1][0].isalpha() and "." in parts[1]):
            raise
        tree = plain
    _check(tree)
    return Expression(text, tree, _alternatives(text, tree), plain)


def seconds_in(node: Node) -> float:
    """A function's time: 90, 1min30s or "90 seconds". NaN for anything else."""
    if isinstance(node, Text):
        return parse_duration(node.value)
    return node.value if isinstance(node, Number) else math.nan


def _check_depth(depth: int) -> None:
    if depth > DEEPEST:
        raise InputError(f"is nested deeper than the limit of {DEEPEST}")


def _check(tree: Node) -> None:
    _require_value(tree)
    for node, depth in walk(tree):
        _check_depth(depth)
        match node:
            case Number(value) if not math.isfinite(value):
                raise InputError("holds a number that is too large")
            case Call():
                _check_call(node)
            case Comparison(_, (TagName(), Text()) | (Text(), TagName())):
                pass
            case Comparison(_, operands):
                for operand in operands:
                    _require_value(operand)


def _require_value(node: Node) -> None:
    if isinstance(node, Text):
        raise InputError('text can only be compared with a tag, as in LIC1.Mode == "Auto"')
    if isinstance(node, Column):
        raise InputError(f"a list belongs in lookup({SIGNATURES['lookup'].example})")


def _check_call(call: Call) -> None:
    name, values = call.name, call.operands
    if name in SIGNATURES:
        fewest, most, example = SIGNATURES[name]
        usage = f"write it as {name}({example})"
        if not fewest <= len(values) <= most:
            raise InputError(f"{name} has the wrong number of operands: {usage}")
        if name == "lookup":
            _check_table(*values[1:], usage=usage)
            values = values[:1]
        elif name in MEMORIES:
            if len(values) > 1:
                _check_time(name, seconds_in(values[1]), usage)
            values = values[:1]
    elif name == "log":
        raise InputError("log is base 10 to a PLC and base e to a programmer: write log10 or ln")
    elif name not in _OPERATORS or (name == "negative" and len(values) != 1):
        raise InputError(unknown("function", name, SIGNATURES))
    for value in values:
        _require_value(value)


def _check_time(function: str, seconds: float, usage: str) -> None:
    shortest = 0.0 if issubclass(MEMORIES[function], Timer) else 0.001
    if not seconds >= shortest:
        raise InputError(f"{function} takes a fixed time of {shortest:g} s or more: {usage}")


def _check_table(inputs: Node, outputs: Node, *, usage: str) -> None:
    if not (isinstance(inputs, Column) and isinstance(outputs, Column)):
        raise InputError(f"lookup takes two lists: {usage}")
    if len(inputs.values) != len(outputs.values) or len(inputs.values) < 2:
        lengths = f"{len(inputs.values)} and {len(outputs.values)}"
        raise InputError(f"lookup's lists should be equally long, and 2 or more, not {lengths}")
    if not all(map(math.isfinite, inputs.values + outputs.values)):
        raise InputError("holds a number that is too large")
    for before, after in pairwise(inputs.values):
        if after <= before:
            raise InputError(f"lookup's first list should rise, but {after:g} follows {before:g}")


def _alternatives(text: str, tree: Node) -> tuple[Expression, ...]:
    if not (isinstance(tree, Call) and tree.name == "or"):
        return ()
    parts, start, depth = [], 0, 0
    for found in _BRACKET_OR_OR.finditer(text):
        depth += (found[0] == "(") - (found[0] == ")")
        if depth == 0 and found[0].lower() in ("or", "||"):
            parts.append(text[start : found.start()].strip())
            start = found.end()
    parts.append(text[start:].strip())
    if len(parts) != len(tree.operands):  # brackets round the whole
        return ()
    return tuple(map(Expression, parts, tree.operands))
