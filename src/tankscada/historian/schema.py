"""The tables, as the latest migration leaves them."""

import sqlalchemy as sa

REVISION = "0001"

metadata = sa.MetaData()
_MOMENT = sa.DateTime(timezone=True)


def _columns(kind: type[sa.types.TypeEngine], *names: str) -> list[sa.Column]:  # type: ignore[type-arg]
    return [sa.Column(name, kind) for name in names]


runs = sa.Table(
    "runs",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    *_columns(sa.Text, "key", "gateway", "name", "plant", "kind", "note", "plant_file"),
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
    *_columns(sa.Text, "name", "type", "unit", "description", "states"),
    *_columns(sa.Double, "low", "high"),
)
scans = sa.Table(
    "scans",
    metadata,
    sa.Column("run_id", sa.Integer),
    *_columns(sa.BigInteger, "stamp", "sequence"),
    sa.Column("time", _MOMENT),
    sa.Column("elapsed", sa.Double),
)
# Ordered by time and then by tag, so that a scan of any width is one append.
samples = sa.Table(
    "samples",
    metadata,
    sa.Column("stamp", sa.BigInteger),
    sa.Column("value", sa.Double),
    *_columns(sa.Integer, "run_id", "position"),
    sa.Column("quality", sa.SmallInteger),
)
rollups = sa.Table(
    "rollups",
    metadata,
    *_columns(sa.Integer, "run_id", "seconds", "position"),
    *_columns(sa.BigInteger, "stamp", "count"),
    *_columns(sa.Double, "minimum", "maximum", "total"),
)
events = sa.Table(
    "events",
    metadata,
    sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
    sa.Column("key", sa.Text),
    sa.Column("run_id", sa.Integer),
    sa.Column("time", _MOMENT),
    sa.Column("severity", sa.Integer),
    *_columns(sa.Text, "kind", "source", "message", "user_name", "via", "old", "new"),
    *_columns(sa.Text, "status", "comment", "alarm"),
)
