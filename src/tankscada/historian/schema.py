"""The tables, as the latest migration leaves them. docs/storage.md explains the `stored_` ones."""

from typing import Any

import sqlalchemy as sa

from tankscada.historian.databases.text import Text

REVISION = "0002"
SCANS_A_ROW = 15  # of `changes`
TAGS_A_ROW = 8  # of `recent`

metadata = sa.MetaData()
_MOMENT = sa.DateTime(timezone=True)


def _columns(kind: type[sa.types.TypeEngine[Any]], *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name in names]


def _values(count: int) -> list[sa.Column[Any]]:
    return _columns(sa.Double, *(f"v{i}" for i in range(count)))


runs = sa.Table(
    "runs",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    *_columns(Text, "key", "gateway", "name", "plant", "kind", "note", "plant_file"),
    sa.Column("started", _MOMENT),
    sa.Column("ended", _MOMENT),
    sa.Column("interrupted", sa.Boolean),
    *_columns(sa.BigInteger, "samples", "next_sequence"),
    *_columns(sa.BigInteger, "first_stamp", "last_stamp", "rolled_until"),
)
tags = sa.Table(
    "tags",
    metadata,
    *_columns(sa.Integer, "run_id", "position"),
    *_columns(Text, "name", "type", "unit", "description", "states"),
    *_columns(sa.Double, "low", "high"),
)
events = sa.Table(
    "events",
    metadata,
    sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
    sa.Column("key", Text),
    sa.Column("run_id", sa.Integer),
    sa.Column("time", _MOMENT),
    sa.Column("severity", sa.Integer),
    *_columns(Text, "kind", "source", "message", "user_name", "via", "old", "new"),
    *_columns(Text, "status", "comment", "alarm"),
)
gateways = sa.Table(
    "stored_gateways", metadata, *_columns(Text, "folder", "place", "asked", "name")
)
# It also has `time`, which the database works out from the stamp.
scans = sa.Table(
    "stored_scans",
    metadata,
    sa.Column("run_id", sa.Integer),
    *_columns(sa.BigInteger, "sequence", "stamp"),
    sa.Column("elapsed", sa.Double),
)
changes = sa.Table(
    "stored_changes",
    metadata,
    *_columns(sa.Integer, "run_id", "position"),
    sa.Column("sequence", sa.BigInteger),
    sa.Column("quality", sa.SmallInteger),
    *_values(SCANS_A_ROW),
)
recent = sa.Table(
    "stored_recent",
    metadata,
    sa.Column("run_id", sa.Integer),
    sa.Column("sequence", sa.BigInteger),
    sa.Column("position", sa.Integer),
    sa.Column("qualities", sa.BigInteger),
    *_values(TAGS_A_ROW),
)
periods = sa.Table(
    "stored_periods",
    metadata,
    *_columns(sa.Integer, "run_id", "seconds"),
    *_columns(sa.BigInteger, "stamp", "scans", "first_sequence", "last_sequence"),
)
totals = sa.Table(
    "stored_totals",
    metadata,
    *_columns(sa.Integer, "run_id", "seconds"),
    sa.Column("stamp", sa.BigInteger),
    sa.Column("position", sa.Integer),
    sa.Column("count", sa.BigInteger),
    *_columns(sa.Double, "minimum", "maximum", "total"),
)
BULK = (scans, changes, recent, periods, totals)  # numbers only, and nearly all of the space
