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
_STRAY = re.compile("[\udc80-\udcff]")
# Consonants, each with the vowels and marks that stand around it; or signs and digits.
_THAI_WORD = re.compile("(?:[เ-ไ]{0,2}[ก-ฮ][ะ-ฺๅ็-์]{0,3}|[ฯๆ฿\u0e50-\u0e59“”–…])+")
_FORMULA = re.compile(r"'* *[=+\-@\t\r]")


def decode(content: bytes, encoding: str | None = None) -> str:
    """Lines end in "\\n". Raises InputError for what is not text, or could be several texts."""
    try:
        text = content.decode(encoding) if encoding else _decoded(content)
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


def _decoded(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    head = content[:2000]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(head) / 4:
            return content.decode(encoding)
    text = content.decode(errors="surrogateescape")
    strays = sum(1 for _ in _STRAY.finditer(text, 0, 2**20))
    if (
        not strays
        or len(content[: 2**20]) - len(content[: 2**20].decode(errors="replace")) > 2 * strays
    ):
        # UTF-8, with perhaps a byte or two pasted in from a Western code page.
        return _STRAY.sub(
            lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text
        )
    return content.decode(_code_page(content[: 2**20]))


def _code_page(content: bytes) -> str:
    """Western text has accents here and there; Thai has whole words, spelt by its rules."""
    words = re.findall(rb"[\x80-\xff]{3,}", content)
    if not words or b"\0" in content:
        return "cp1252"
    korean = all(re.fullmatch(rb"(?:[\xb0-\xc8][\xa1-\xfe])+", word) for word in words)
    if not korean and all(_THAI_WORD.fullmatch(word.decode("cp874", "replace")) for word in words):
        return "cp874"
    from charset_normalizer import from_bytes

    guess = from_bytes(content).best()
    perhaps = f" (perhaps {guess.encoding})" if guess else ""
    raise InputError(f"its encoding is unclear{perhaps}: save it as UTF-8")


def spreadsheet_safe(text: str) -> str:
    """Text for a CSV cell that no spreadsheet will take for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def from_spreadsheet_safe(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
