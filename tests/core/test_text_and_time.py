from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tankscada.core.errors import InputError
from tankscada.core.stamps import parse_time, to_stamp, to_time
from tankscada.core.text import decode, from_spreadsheet_safe, spreadsheet_safe


@pytest.mark.parametrize(
    ("text", "encoding"),
    [("ระดับน้ำในถังที่ 1 (ซม.)", "cp874"), ("Température à 20 °C, 5 µm", "cp1252"), ("水位", "utf-16")],
)
def test_code_pages_are_told_apart(text, encoding):
    assert decode(text.encode(encoding)) == text


@pytest.mark.parametrize(("text", "encoding"), [("수위 측정", "cp949"), ("Уровень воды", "cp1251")])
def test_other_code_pages_are_not_taken_for_thai(text, encoding):
    with pytest.raises(InputError, match="unclear"):
        decode(text.encode(encoding))


@given(st.text("'=+-@ a\t"))
def test_text_is_never_a_formula_and_comes_back_whole(text):
    safe = spreadsheet_safe(text)
    assert not safe.lstrip(" ").startswith(("=", "+", "-", "@"))
    assert from_spreadsheet_safe(safe) == text


@pytest.mark.parametrize(
    "text", ["2026-03-01 07:30", "2026-03-01T14:30+07:00", "2026-03-01 07:30 UTC"]
)
def test_times_are_read_into_utc(text):
    assert to_time(to_stamp(parse_time(text))) == datetime(2026, 3, 1, 7, 30, tzinfo=UTC)
