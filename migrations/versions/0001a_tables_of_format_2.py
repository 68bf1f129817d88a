"""The tables of format 2, beside those of format 1, which take no more scans.

Between this revision and the next, tankscada.historian.format1 converts the samples.
"""

import sqlalchemy as sa
from alembic import op

from tankscada.historian.databases import sharing

revision = "0001a"
down_revision = "0001"

SCANS_A_ROW, TAGS_A_ROW = 15, 8
TABLES = ("scans", "changes", "recent", "periods", "totals", "gateways", "unconverted")
# A stamp as format 1 wrote its time. SQLite rounds a negative quotient up.
MICROSECONDS = "(stamp % 1000000 + 1000000) % 1000000"
SQLITE_TIME = f"""
    datetime((stamp - {MICROSECONDS}) / 1000000, 'unixepoch') || printf('.%06d', {MICROSECONDS})
"""
POSTGRES_TIME = """
    (timestamp 'epoch' + stamp / 1000000 * interval '1 second'
        + stamp % 1000000 * interval '1 microsecond') AT TIME ZONE 'UTC'
"""


def required(kind: type[sa.types.TypeEngine], *names: str) -> list[sa.Column]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def values(count: int) -> list[sa.Column]:
    # SQLite turns -0.0 into 0.0 in a column of numbers, and leaves a BLOB column's cells alone.
    exact = sa.Double().with_variant(sa.BLOB, "sqlite")
    return [sa.Column(f"v{i}", exact) for i in range(count)]


def clustered(name: str, key: tuple[str, ...], *parts: sa.schema.SchemaItem) -> None:
    op.create_table(name, *parts, sa.PrimaryKeyConstraint(*key), sqlite_with_rowid=False)


def upgrade() -> None:
    postgres = op.get_bind().dialect.name == "postgresql"
    if postgres:
        sharing.work_beside(op.get_bind(), "runs")
        sharing.refuse_if_bound(op.get_bind(), ("scans", "samples", "rollups"))
    refuse_more_scans(postgres)
    create_tables(postgres)
    create_rollups(postgres)
    op.execute("INSERT INTO stored_unconverted (run_id) SELECT id FROM runs")
    if postgres:
        for name in (*TABLES, "rollups"):
            sharing.share_like(op.get_bind(), f"stored_{name}", "samples")


def refuse_more_scans(postgres: bool) -> None:
    """An older gateway's scans then wait in its spool. None can slip in behind the conversion."""
    if postgres:
        op.execute("ALTER TABLE scans ADD CONSTRAINT upgraded_to_format_2 CHECK (false) NOT VALID")
    else:
        op.execute(
            "CREATE TRIGGER upgraded BEFORE INSERT ON scans "
            "BEGIN SELECT raise(ABORT, 'upgraded to format 2'); END"
        )


def create_tables(postgres: bool) -> None:
    time = sa.Computed(POSTGRES_TIME if postgres else SQLITE_TIME, persisted=postgres)
    clustered(
        "stored_scans",
        ("run_id", "sequence"),
        *required(sa.Integer, "run_id"),
        *required(sa.BigInteger, "sequence", "stamp"),
        *required(sa.Double, "elapsed"),
        sa.Column("time", sa.DateTime(timezone=True), time),
        sa.Index("stored_scans_by_stamp", "run_id", "stamp", unique=True),
        sa.Index("stored_scans_by_time", "run_id", "time", unique=True),
    )
    if postgres:  # its planner may begin with the scans, before it knows their runs
        op.create_index("stored_scans_by_time_alone", "stored_scans", ["time"])
    clustered(
        "stored_changes",
        ("run_id", "position", "sequence"),
        *required(sa.Integer, "run_id", "position"),
        *required(sa.BigInteger, "sequence"),
        *required(sa.SmallInteger, "quality"),
        *values(SCANS_A_ROW),
    )
    clustered(
        "stored_recent",
        ("run_id", "sequence", "position"),
        *required(sa.Integer, "run_id"),
        *required(sa.BigInteger, "sequence"),
        *required(sa.Integer, "position"),
        *required(sa.BigInteger, "qualities"),
        *values(TAGS_A_ROW),
    )
    clustered(
        "stored_periods",
        ("run_id", "seconds", "stamp"),
        *required(sa.Integer, "run_id", "seconds"),
        *required(sa.BigInteger, "stamp", "scans", "first_sequence", "last_sequence"),
    )
    clustered(
        "stored_totals",
        ("run_id", "seconds", "stamp", "position"),
        *required(sa.Integer, "run_id", "seconds"),
        *required(sa.BigInteger, "stamp"),
        *required(sa.Integer, "position"),
        *required(sa.BigInteger, "count"),
        *(sa.Column(name, sa.Double) for name in ("minimum", "maximum", "total")),
    )
    clustered(
        "stored_gateways",
        ("folder", "place", "asked"),
        *required(sa.Text, "folder", "place", "asked", "name"),
    )
    op.create_table(
        "stored_unconverted",
        sa.Column("run_id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("totals_from", sa.BigInteger),  # NULL until all its scans are converted
    )


def create_rollups(postgres: bool) -> None:
    """A tag with no totals for a period stood still in it, at the value of its first scan."""
    of_the_period = """
        m.run_id = p.run_id AND m.seconds = p.seconds AND m.stamp = p.stamp
        AND m.position = t.position
    """
    latest = """
        FROM stored_changes WHERE m.count IS NULL
        AND run_id = t.run_id AND position = t.position AND sequence <= p.first_sequence
        ORDER BY sequence DESC LIMIT 1
    """
    if postgres:
        joins = f"""
            LEFT JOIN LATERAL (SELECT * FROM stored_totals m WHERE {of_the_period} LIMIT 1) m
                ON true
            LEFT JOIN LATERAL (SELECT * {latest}) h ON true
        """
    else:
        joins = f"""
            LEFT JOIN stored_totals m ON {of_the_period}
            LEFT JOIN stored_changes h ON h.run_id = t.run_id AND h.position = t.position
                AND h.sequence = (SELECT sequence {latest})
        """
    steady = "coalesce({}, h.v0)".format(
        ", ".join(
            f"CASE WHEN p.first_sequence - h.sequence >= {i} THEN h.v{i} END"
            for i in range(SCANS_A_ROW - 1, 0, -1)
        )
    )
    op.execute(
        f"""
        CREATE VIEW stored_rollups AS
        SELECT t.run_id, p.seconds, t.position, p.stamp, coalesce(m.count, p.scans) AS count,
               coalesce(m.minimum, {steady}) AS minimum, coalesce(m.maximum, {steady}) AS maximum,
               coalesce(m.total, {steady} * p.scans) AS total
        FROM tags t CROSS JOIN stored_periods p {joins}
        WHERE p.run_id = t.run_id
          AND (m.count IS NOT NULL OR h.quality < 128 AND {steady} IS NOT NULL)
        """
    )
