"""Telling apart gateways that share a database and have the same `gateway.name`.

The second to come is stored as `NAME-2`, for good. A name that the user chose passes to a new data
folder, as when a computer is replaced, unless its holder is recording. The default name does not.
"""

import logging
import socket
from collections.abc import Collection
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Self
from uuid import NAMESPACE_URL, uuid4, uuid5

import sqlalchemy as sa

from tankscada.config.plant import GatewaySettings
from tankscada.core.files import save_atomically
from tankscada.core.stamps import SECOND, to_stamp
from tankscada.historian import schema
from tankscada.historian.records import RunKind

log = logging.getLogger(__name__)

ID_FILE = "gateway.id"
LATELY = 60 * SECOND  # an open run with a scan this recent is being recorded


@dataclass(frozen=True)
class Origin:
    """A data folder. Its id goes with it when it is moved or copied, and its place does not."""

    folder: str
    place: str

    @classmethod
    def of(cls, data_dir: Path) -> Self:
        path, place = data_dir / ID_FILE, f"{socket.gethostname()}:{data_dir.resolve()}"
        with suppress(OSError):
            if not path.exists():
                save_atomically(path, uuid4().hex.encode())
            if folder := path.read_text("ascii", "replace").strip()[:32]:
                return cls(folder, place)
        return cls(uuid5(NAMESPACE_URL, ascii(place)).hex, place)

    @property
    def writer(self) -> str:
        """How its transactions show in pg_stat_activity."""
        return f"tankscada {uuid5(NAMESPACE_URL, ascii(self)).hex}"


def being_recorded(now: int) -> sa.ColumnElement[bool]:
    runs = schema.runs.c
    lately = runs.last_stamp.between(now - LATELY, now + LATELY)
    return (runs.kind == RunKind.LIVE) & runs.ended.is_(None) & lately


def recording_gateways(connection: sa.Connection) -> list[str]:
    recording = being_recorded(to_stamp(datetime.now(UTC)))
    return sorted(set(connection.scalars(sa.select(schema.runs.c.gateway).where(recording))))


def name_for(
    connection: sa.Connection, origin: Origin, asked: str, own_runs: Collection[str], now: int
) -> str:
    """`own_runs` are the keys of the runs in the folder's spool."""
    claims, runs = connection.execute(sa.select(schema.gateways)).all(), schema.runs.c
    own = {c.place: c.name for c in claims if (c.folder, c.asked) == (origin.folder, asked)}
    if origin.place in own:
        return str(own[origin.place])
    name: str = min(own.values(), default=asked)
    claimed = {claim.name for claim in claims}
    in_use = sa.select(runs.id).where(
        runs.gateway == name, being_recorded(now), runs.key.not_in(list(own_runs))
    )
    held = not own and name in claimed and asked == GatewaySettings().name
    if not held and not connection.execute(in_use).first():
        return name
    taken = claimed | set(connection.scalars(sa.select(runs.gateway).distinct()))
    return next(free for number in count(2) if (free := f"{asked}-{number}") not in taken)


def has_claimed(connection: sa.Connection, origin: Origin, asked: str) -> bool:
    claims = sa.select(schema.gateways).filter_by(**asdict(origin), asked=asked)
    return connection.execute(claims).first() is not None


def claim(connection: sa.Connection, origin: Origin, asked: str, name: str) -> None:
    if not has_claimed(connection, origin, asked):
        row = asdict(origin) | {"asked": asked, "name": name}
        connection.execute(sa.insert(schema.gateways), row)
    if name != asked:
        log.warning(
            'Another gateway named "%s" writes to this database, so this one is stored as "%s". '
            "Set gateway.name to choose",
            asked,
            name,
        )
