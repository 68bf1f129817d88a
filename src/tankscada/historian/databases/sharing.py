"""For migrations on PostgreSQL: other people's rights and views outlive a change of tables."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from tankscada.historian.databases.errors import DatabaseError

_DEPENDENTS = sa.text("""
    SELECT DISTINCT c.oid::regclass::text AS name, c.relkind::text AS kind,
           pg_get_viewdef(c.oid) AS query, array_to_string(c.reloptions, ', ') AS options
    FROM pg_depend d JOIN pg_rewrite w ON w.oid = d.objid JOIN pg_class c ON c.oid = w.ev_class
    WHERE d.classid = 'pg_rewrite'::regclass AND d.refobjid = ANY (CAST(:tables AS regclass[]))
      AND c.oid <> 'history'::regclass
""")
_OWNER = sa.text("SELECT relowner::regrole::text FROM pg_class WHERE oid = CAST(:of AS regclass)")
_RIGHTS = sa.text("""
    SELECT privilege_type, coalesce(nullif(grantee, 0)::regrole::text, 'PUBLIC')
    FROM pg_class, aclexplode(relacl) WHERE oid = CAST(:of AS regclass)
""")
_SCHEMA_FIRST = sa.text("""
    SELECT set_config('search_path', relnamespace::regnamespace::text, true)
    FROM pg_class WHERE oid = CAST(:of AS regclass)
""")


def execute(connection: sa.Connection, statement: str) -> None:
    """With no parameters, so that a colon or a percent sign in a name or a view stays as it is."""
    connection.exec_driver_sql(statement, execution_options={"no_parameters": True})


def work_beside(connection: sa.Connection, table: str) -> None:
    """New tables go to this one's schema, which need not be the first of the search path."""
    connection.execute(_SCHEMA_FIRST, {"of": table})


def share_like(connection: sa.Connection, table: str, model: str) -> None:
    """Give a table or a view the owner and the grants of another."""
    owner = connection.scalar(_OWNER, {"of": model})
    execute(connection, f"ALTER TABLE {table} OWNER TO {owner}")
    for right, role in connection.execute(_RIGHTS, {"of": model}).all():
        execute(connection, f"GRANT {right} ON {table} TO {role}")


def views_of(connection: sa.Connection, tables: Sequence[str]) -> dict[str, str]:
    """The query of each view that users made of these tables, under its name and options."""
    return {
        f"{view.name} WITH ({view.options})" if view.options else view.name: view.query
        for view in _dependents(connection, tables)
    }


def refuse_copies_of(connection: sa.Connection, tables: Sequence[str]) -> None:
    """A materialized view cannot be pointed at other tables, and is not ours to drop."""
    if names := [view.name for view in _dependents(connection, tables) if view.kind != "v"]:
        raise DatabaseError(
            f"the upgrade replaces {', '.join(tables)}: drop {', '.join(names)} first, "
            "and make it again afterwards"
        )


def _dependents(connection: sa.Connection, tables: Sequence[str]) -> Sequence[Any]:
    return connection.execute(_DEPENDENTS, {"tables": list(tables)}).all()
