import math

import numpy as np
import pytest

from tankscada.core.errors import InputError
from tankscada.core.quality import BAD, MISSED, Quality
from tests.expressions.bench import Tags

NAN = math.nan


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("LT-101.PV-A.PV-1", 7),
        ("LT-101.PV-A.PV > 7", 1),
        ("V1.Pos-1 > 6", 1),
        ("-2^2 + 2^3^2", 508),
        ("2 × A.PV − 1 ≥ 3", 1),
        ("NOT OR-2.PV > 0 AND true", 1),
        ("IF(A.PV > 1, 1h30min, 500ms)", 5400),
        ('LIC1.Mode == "auto"', 1),
        ("“Manual” <> LIC1.Mode", 1),
        ("pi-1", math.pi - 1),
        ("round(2.5) + round(-0.125, 2)", 2.87),
        ("clamp(LT-101.PV, 0, 4) + mean(1, 2, 6) + sum(1, 2)", 10),
        ("lookup(A.PV, [-2, 0, 4], [9, 10, 30])", 20),
        ("lookup(99, [0, 1], [5, 6]) + lookup(-1, [0, 1], [5, 6])", 11),
    ],
)
def test_what_it_comes_to(text, expected):
    assert Tags().formula(text).evaluate() == (pytest.approx(expected), Quality.GOOD)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("LT-110.PV + 1", 'no tag named "LT-110.PV" (did you mean "LT-101.PV"?)'),
        ("LT-101 * 2", 'no tag named "LT-101" (did you mean "LT-101.PV"?)'),
        ("sqr(4)", 'no function named "sqr" (did you mean "sqrt"?)'),
        ("log(100)", "write log10 or ln"),
        ("A.PV = 3", 'did not expect "=" at character 6, after "A.PV": to compare, write =='),
        ("A.PV * 0,5", "a decimal takes a point"),
        ("(A.PV + 1", 'a ")" is missing'),
        ("average(A.PV)", "write it as average(x, 30s)"),
        ("average(A.PV, A.PV)", "takes a fixed time"),
        ("lookup(1, [2, 1], [0, 0])", "should rise, but 1 follows 2"),
        ("lookup(1, [1, 2], [0])", "equally long"),
        ('LIC1.Mode == "Atuo"', 'did you mean "Auto"'),
        ('A.PV + "1"', "text can only be compared"),
        ("__import__('os').system('true')", "did not expect"),
        ("1+" * 1000 + "1", "limit of 2,000 characters"),
        ("(" * 900 + "1" + ")" * 900, "deeper than the limit of 100"),
        ("-" * 1500 + "A.PV", "deeper than the limit of 100"),
        (" ", "is empty"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(InputError) as refusal:
        Tags().formula(text)
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 / if_1.SP", "a division by zero"),
        ("sqrt(OR-2.PV)", "sqrt(-3) has no finite value"),
        ("9^9^9 > 1", "9 ^ 3.874e+08 has no finite value"),
        ("max(A.PV, 1) * 0", "A.PV is bad"),
    ],
)
def test_a_bad_result_says_why(text, cause):
    tags = Tags()
    tags.set("A.PV", NAN)
    formula = tags.formula(text)
    assert formula.evaluate()[1] >= BAD
    assert formula.why_bad() == cause


def test_bad_lets_a_spare_sensor_stand_in():
    tags = Tags()
    tags.set("A.PV", NAN)
    assert tags.formula("if(bad(A.PV), LT-101.PV, A.PV)").evaluate() == (10, Quality.GOOD)


def trace(text, samples, dt=1.0):
    """A sample of None is a missed one."""
    tags, results = Tags(), []
    formula = tags.formula(text)
    for number, sample in enumerate(samples):
        tags.set("A.PV", *((tags.values[0], MISSED) if sample is None else (sample,)))
        formula.advance(dt if number else 0.0)
        value, quality = formula.evaluate()
        results.append(value if quality < BAD else NAN)
    return results


@pytest.mark.parametrize(
    ("text", "samples", "expected"),
    [
        ("total(A.PV, 1min)", [60, 60, 120, NAN, 60, 60], [0, 1, 2.5, NAN, 2.5, 3.5]),
        ("total(A.PV)", [1, None, None, 3], [0, 0, 0, 6]),
        ("rate(A.PV)", [0, 2, None, 8, NAN, 1, 1], [NAN, 2, 2, 3, NAN, NAN, 0]),
        ("rate(A.PV, 2s)", [0, 2, 2, 8], [NAN, 2, 1, 3]),
        ("average(A.PV, 2s)", [1, 1e30, 3, 5, NAN, 7], [1, 1e30, 5e29, 4, NAN, 7]),
        ("on_delay(A.PV, 2s)", [1, 1, 0, 1, NAN, 1, 0], [0, 0, 0, 0, NAN, 1, 0]),
        ("off_delay(A.PV, '2 s')", [0, 1, 0, 0, 0, 1], [0, 1, 1, 1, 0, 1]),
        ("if(A.PV > 1, total(A.PV), -1)", [1, 1, 3], [-1, -1, 3]),
    ],
)
def test_memory(text, samples, expected):
    assert trace(text, samples) == pytest.approx(expected, nan_ok=True)


def test_long_windows_agree_with_numpy():
    signal = 50 + 10 * np.sin(np.arange(3000) / 200)
    means = np.convolve(signal, np.full(1000, 1e-3), "valid")
    assert trace("average(A.PV, 100s)", signal, 0.1)[1000:] == pytest.approx(means[1:], abs=2e-3)
    assert trace("total(A.PV)", signal, 0.1)[-1] == pytest.approx(np.trapezoid(signal, dx=0.1))
