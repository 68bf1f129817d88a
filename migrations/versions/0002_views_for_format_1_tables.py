"""`scans`, `samples` and `rollups` become views of the converted tables, with the same rows."""

from alembic import op

from tankscada.historian.databases import sharing

revision = "0002"
down_revision = "0001a"

SCANS_A_ROW, TAGS_A_ROW = 15, 8
REPLACED = ("scans", "samples", "rollups")


def upgrade() -> None:
    connection = op.get_bind()
    postgres = connection.dialect.name == "postgresql"
    views = definitions(postgres)
    if postgres:
        sharing.work_beside(connection, "runs")
        users_views = sharing.views_of(connection, REPLACED)
        for name in REPLACED:
            op.execute(f"ALTER TABLE {name} RENAME TO {name}_of_format_1")
            op.execute(f"CREATE VIEW {name} AS {views[name]}")
            sharing.share_like(connection, name, f"{name}_of_format_1")
        for name, query in (users_views | {"history": views["history"]}).items():
            sharing.execute(connection, f"CREATE OR REPLACE VIEW {name} AS {query}")
        op.execute(f"DROP TABLE {', '.join(f'{name}_of_format_1' for name in REPLACED)}")
        op.execute(
            "ANALYZE runs, tags, stored_scans, stored_changes, stored_periods, stored_totals"
        )
    else:
        op.execute("DROP VIEW history")
        for name in REPLACED:
            op.drop_table(name)
        for name, query in views.items():
            op.execute(f"CREATE VIEW {name} AS {query}")
    op.drop_table("stored_unconverted")


def definitions(postgres: bool) -> dict[str, str]:
    """Of tag `t` at scan `c`: `n` is its row in the recent scans, and `h` its latest change."""
    place = f"t.position % {TAGS_A_ROW}"
    recent = (
        f"n.run_id = t.run_id AND n.sequence = c.sequence AND n.position = t.position - {place}"
    )
    latest = """
        FROM stored_changes WHERE run_id = t.run_id AND position = t.position
        AND sequence <= c.sequence ORDER BY sequence DESC LIMIT 1
    """
    if postgres:
        joins = f"""
            LEFT JOIN LATERAL (SELECT * FROM stored_recent n WHERE {recent} LIMIT 1) n ON true
            LEFT JOIN LATERAL (SELECT * {latest}) h ON true
        """
    else:
        joins = f"""
            LEFT JOIN stored_recent n ON {recent}
            LEFT JOIN stored_changes h ON h.run_id = t.run_id AND h.position = t.position
                AND h.sequence = (SELECT sequence {latest})
        """
    changed = ", ".join(
        f"CASE WHEN c.sequence - h.sequence >= {i} THEN h.v{i} END"
        for i in range(SCANS_A_ROW - 1, 0, -1)
    )
    whole = " ".join(f"WHEN {i} THEN n.v{i}" for i in range(TAGS_A_ROW))
    value = f"""
        CASE WHEN n.run_id IS NULL THEN coalesce({changed}, h.v0) ELSE CASE {place} {whole} END END
    """
    # The tables hold NaN as NULL. Only PostgreSQL can give it back.
    value = f"coalesce({value}, 'NaN')" if postgres else f"CAST({value} AS DOUBLE)"
    quality = f"CAST(coalesce((n.qualities >> (8 * ({place}))) & 255, h.quality) AS SMALLINT)"
    # SQLite takes CROSS JOIN as the order to work in; PostgreSQL plans as it sees fit.
    return {
        "scans": "SELECT run_id, stamp, sequence, time, elapsed FROM stored_scans",
        "samples": f"""
            SELECT c.stamp, {value} AS value, t.run_id, t.position, {quality} AS quality
            FROM tags t CROSS JOIN stored_scans c {joins} WHERE c.run_id = t.run_id
        """,
        "rollups": """
            SELECT u.* FROM runs r CROSS JOIN stored_rollups u WHERE u.run_id = r.id
            AND u.stamp + CAST(u.seconds AS BIGINT) * 1000000 <= r.rolled_until
        """,
        "history": f"""
            SELECT r.gateway, r.id AS run, t.name AS tag, c.time,
                   CASE WHEN {quality} < 128 THEN {value} END AS value, {quality} AS quality
            FROM runs r CROSS JOIN tags t CROSS JOIN stored_scans c {joins}
            WHERE t.run_id = r.id AND c.run_id = r.id
        """,
    }
