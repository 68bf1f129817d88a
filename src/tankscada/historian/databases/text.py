r"""Any text in any database. A character that it cannot hold is stored as in \u{2192}."""

import re
from weakref import WeakKeyDictionary

import sqlalchemy as sa

# The Python codec of each PostgreSQL database, noted as it is connected to.
ENCODINGS: WeakKeyDictionary[sa.Dialect, str] = WeakKeyDictionary()
_SUSPECT = re.compile(r"[^\x01-\x7f]|\\(?=u\{)")
_ESCAPE = re.compile(r"\\u\{((?:10|[0-9a-f])?[0-9a-f]{1,4})\}")


class Text(sa.TypeDecorator[str]):
    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: sa.Dialect) -> str | None:
        def escaped(found: re.Match[str]) -> str:
            return found[0] if _fits(found[0], dialect) else f"\\u{{{ord(found[0]):x}}}"

        return value and _SUSPECT.sub(escaped, value)

    def process_result_value(self, value: str | None, dialect: sa.Dialect) -> str | None:
        def restored(found: re.Match[str]) -> str:
            character = chr(int(found[1], 16))
            return found[0] if _fits(character, dialect) else character

        return value and _ESCAPE.sub(restored, value)


def _fits(character: str, dialect: sa.Dialect) -> bool:
    if character == "\\" or (character == "\0" and dialect.name == "postgresql"):
        return False
    codec = ENCODINGS.get(dialect, "utf-8")
    return character.encode(codec, "ignore").decode(codec) == character
