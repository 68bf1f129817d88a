"""Bytes to text, for files that people save with whatever program they have."""

import codecs
import re

from tankscada.core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FORMULA = re.compile(r"'* *[=+\-@\t\r]")


def decode(content: bytes, encoding: str | None = None) -> str:
    """Lines end in "\\n". Raises InputError for what is not text, or could be several texts."""
    try:
        text = content.decode(encoding or _encoding_of(content))
    except LookupError:
        raise InputError(f'there is no encoding named "{encoding}"') from None
    except UnicodeError:
        raise InputError(f"is not {encoding or 'a'} text file") from None
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if "\0" in text:
        raise InputError("is not a text file")
    return (
        text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )


def _encoding_of(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(head) / 4:
            return encoding
    try:
        content.decode()
    except UnicodeDecodeError:
        return _code_page(content)
    return "utf-8"


def _code_page(content: bytes) -> str:
    """Western text has accents here and there; Thai has whole words, mostly of consonants."""
    words = b"".join(re.findall(rb"[\x80-\xff]{3,}", content[: 2**20]))
    if not words or b"\0" in content:
        return "cp1252"
    consonants = sum(0xA1 <= byte <= 0xCE for byte in words)
    if all(0xA1 <= byte <= 0xF9 for byte in words) and consonants >= 0.45 * len(words):
        return "cp874"
    from charset_normalizer import from_bytes

    guess = from_bytes(content[: 2**20]).best()
    perhaps = f" (perhaps {guess.encoding})" if guess else ""
    raise InputError(f"its encoding is unclear{perhaps}: save it as UTF-8")


def spreadsheet_safe(text: str) -> str:
    """Text for a CSV cell that no spreadsheet will take for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def from_spreadsheet_safe(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
