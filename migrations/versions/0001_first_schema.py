"""Runs, their tags, scans, samples, rollups and events, and the view `history`."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def required(name: str, kind: type[sa.types.TypeEngine] | sa.types.TypeEngine) -> sa.Column:
    return sa.Column(name, kind, nullable=False)


def upgrade() -> None:
    moment = sa.DateTime(timezone=True)
    op.create_table(
        "runs",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("key", sa.Text, nullable=False, unique=True),
        *(required(n, sa.Text) for n in ("gateway", "name", "plant", "kind", "note", "plant_file")),
        required("started", moment),
        sa.Column("ended", moment),
        required("interrupted", sa.Boolean),
        *(required(name, sa.BigInteger) for name in ("samples", "next_sequence")),
        *(sa.Column(name, sa.BigInteger) for name in ("first_stamp", "last_stamp", "rolled_until")),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "tags",
        *(required(name, sa.Integer) for name in ("run_id", "position")),
        *(required(name, sa.Text) for name in ("name", "type", "unit", "description", "states")),
        *(sa.Column(name, sa.Double) for name in ("low", "high")),
        sa.PrimaryKeyConstraint("run_id", "position"),
        sa.UniqueConstraint("name", "run_id"),
    )
    op.create_table(
        "scans",
        required("run_id", sa.Integer),
        *(required(name, sa.BigInteger) for name in ("stamp", "sequence")),
        required("time", moment),
        required("elapsed", sa.Double),
        sa.PrimaryKeyConstraint("run_id", "stamp"),
        sa.Index("scans_by_sequence", "run_id", "sequence"),
        sa.Index("scans_by_time", "run_id", "time"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "samples",
        required("stamp", sa.BigInteger),
        sa.Column("value", sa.Double),
        *(required(name, sa.Integer) for name in ("run_id", "position")),
        required("quality", sa.SmallInteger),
        sa.PrimaryKeyConstraint("run_id", "stamp", "position"),
        sqlite_with_rowid=False,
        postgresql_partition_by="RANGE (stamp)",
    )
    op.create_table(
        "rollups",
        *(required(name, sa.Integer) for name in ("run_id", "seconds", "position")),
        *(required(name, sa.BigInteger) for name in ("stamp", "count")),
        *(required(name, sa.Double) for name in ("minimum", "maximum", "total")),
        sa.PrimaryKeyConstraint("run_id", "seconds", "position", "stamp"),
        sqlite_with_rowid=False,
    )
    texts = ("kind", "source", "message", "user_name", "via", "old", "new", "status", "comment")
    op.create_table(
        "events",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("key", sa.Text, nullable=False, unique=True),
        required("run_id", sa.Integer),
        required("time", moment),
        required("severity", sa.Integer),
        *(required(name, sa.Text) for name in texts),
        sa.Column("alarm", sa.Text),
        sa.Index("events_by_time", "time"),
        sa.Index("events_by_run", "run_id", "time"),
    )
    # SQLite takes CROSS JOIN as the order to work in; PostgreSQL plans as it sees fit.
    op.execute(
        """
        CREATE VIEW history AS
        SELECT r.gateway, r.id AS run, t.name AS tag, c.time,
               CASE WHEN s.quality < 128 THEN s.value END AS value, s.quality
        FROM runs r CROSS JOIN tags t CROSS JOIN scans c CROSS JOIN samples s
        WHERE t.run_id = r.id AND c.run_id = r.id
          AND s.run_id = r.id AND s.stamp = c.stamp AND s.position = t.position
        """
    )
