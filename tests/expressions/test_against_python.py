"""Random expressions, which Python's own parser and arithmetic work out a second time."""

import ast
import math
import random
import re

import numpy as np
import pytest

from tankscada.core.errors import InputError
from tankscada.core.quality import BAD
from tests.expressions.bench import NAMES, Tags

OPERATORS = ["+", "-", "*", "/"] * 2 + ["%", "**", "<", "<=", ">", ">=", "==", "!="]
FUNCTIONS = {
    "abs": (1, np.abs),
    "sqrt": (1, np.sqrt),
    "exp": (1, math.exp),
    "ln": (1, math.log),
    "floor": (1, np.floor),
    "sign": (1, np.sign),
    "min": (3, lambda *values: np.min(values)),
    "max": (2, np.maximum),
    "median": (3, lambda *values: np.median(values)),
}


def draw(rng, depth):
    """Mostly without brackets, so that precedence is put to the test."""

    def operand():
        kind = rng.random() if depth else 0.5 + rng.random() / 2
        if kind < 0.2:
            return f"({draw(rng, depth - 1)})"
        if kind < 0.35:
            name = rng.choice(list(FUNCTIONS))
            return f"{name}({', '.join(draw(rng, depth - 1) for _ in range(FUNCTIONS[name][0]))})"
        leaf = rng.choice(NAMES) if kind < 0.8 else rng.choice(["0", "1", "2", "0.5", "3.", "1e2"])
        return rng.choice(["", "", "", "-"]) + leaf

    def term():
        space = rng.choice(["", " "])
        more = (space + rng.choice(OPERATORS) + space + operand() for _ in range(rng.randrange(4)))
        return rng.choice(["", "", "", "", "not "]) + operand() + "".join(more)

    text = term()
    while rng.random() < 0.2:
        text += rng.choice([" and ", " or "]) + term()
    return f"{text} if {term()} else {term()}" if rng.random() < 0.1 else text


class AsTheManualSays(ast.NodeTransformer):
    """Logic gives 0 or 1, and each result is a finite float or an error."""

    def generic_visit(self, node):
        node = super().generic_visit(node)
        if isinstance(node, ast.BoolOp):
            node.values = [self.through("bool", value) for value in node.values]
        computed = ast.BinOp | ast.Call | ast.Constant | ast.Compare | ast.UnaryOp | ast.BoolOp
        return self.through("finite", node) if isinstance(node, computed) else node

    def through(self, function, node):
        return ast.Call(ast.Name(function, ast.Load()), [node], [])


def by_python(text, tags):
    qualities = [0]

    def read(number):
        qualities.append(tags.qualities[int(number)])
        if qualities[-1] >= BAD:
            raise ValueError
        return tags.values[int(number)]

    def finite(value):
        if isinstance(value, complex) or not math.isfinite(value):
            raise ValueError
        return float(value)

    source = re.sub("|".join(map(re.escape, NAMES)), lambda m: f"read({NAMES.index(m[0])})", text)
    tree = ast.fix_missing_locations(AsTheManualSays().visit(ast.parse(source, mode="eval")))
    names = {name: each[1] for name, each in FUNCTIONS.items()} | {"read": read, "finite": finite}
    try:
        with np.errstate(all="ignore"):
            return eval(compile(tree, "drawn", "eval"), names), max(qualities)
    except (ArithmeticError, ValueError):
        return None, BAD


def test_random_expressions_come_out_as_python_has_them():
    rng, good, bad = random.Random(15), 0, 0
    while good + bad < 1200:
        if len(text := draw(rng, 2)) > 600:
            continue
        tags = Tags([rng.choice([0.0, 1.0, 2.0, rng.uniform(-9, 9)]) for _ in NAMES])
        tags.qualities[: len(NAMES)] = rng.choices([0, 65, 67, 129], [20, 2, 2, 1], k=len(NAMES))
        value, quality = tags.formula(text).evaluate()
        expected, expected_quality = by_python(text, tags)
        if expected is None:
            bad += 1
            assert quality >= BAD, text
        else:
            good += 1
            assert (value, quality) == (pytest.approx(expected, rel=1e-12), expected_quality), text
    assert min(good, bad) > 300


PIECES = [
    *NAMES,
    *OPERATORS,
    *"()()[],,.\"'^!=&|_ \n\0é²٣\U0001d7d9İK\ud800",
    *("and", "or", "not", "if", "else", "if(", "lookup(", "total(", "rate(", "average(", "bad("),
    *("on_delay(", "round(", "clamp(", "negative(", "[1,2]", "5min", "1e999", "1e308", "0", "-1"),
    *("LIC1.Mode", '"Auto"', "__import__", "lambda", "pi", "true", "LT-101", "1e400s"),
]


def test_random_text_gets_a_refusal_or_a_result():
    rng, tags, results = random.Random(15), Tags(), 0
    for number in range(6000):
        if number % 4:
            text = rng.choice(["", " "]).join(rng.choices(PIECES, k=rng.randrange(7)))
        else:  # a sound one, with one slip
            text = draw(rng, 1)
            place = rng.randrange(len(text))
            text = text[:place] + rng.choice(PIECES) + text[place + rng.randrange(3) :]
        try:
            formula = tags.formula(text)
        except InputError as error:
            refusal = str(error)
        else:
            results += 1
            formula.advance(1.0)
            value, quality = formula.evaluate()
            assert math.isfinite(value) or (quality >= BAD and formula.why_bad()), text
            continue
        assert 10 < len(refusal) < 400, text
        assert refusal.isprintable(), ascii(text)
    assert results > 100
