"""For migrations on PostgreSQL: other people's rights and views outlive a change of tables."""

from collections.abc import Sequence

import sqlalchemy as sa

from tankscada.historian.databases.errors import DatabaseError

_VIEWS = sa.text("""
    SELECT DISTINCT c.oid::regclass::text AS name,
           pg_get_viewdef(c.oid) AS query, array_to_string(c.reloptions, ', ') AS options
    FROM pg_depend d JOIN pg_rewrite w ON w.oid = d.objid JOIN pg_class c ON c.oid = w.ev_class
    WHERE d.classid = 'pg_rewrite'::regclass AND d.refobjid = ANY (CAST(:tables AS regclass[]))
      AND c.oid <> 'history'::regclass
""")
_BOUND = sa.text("""
    SELECT DISTINCT coalesce(c.oid::regclass::text, pg_describe_object(d.classid, d.objid, 0))
    FROM pg_depend d
    LEFT JOIN pg_rewrite w ON d.classid = 'pg_rewrite'::regclass AND w.oid = d.objid
    LEFT JOIN pg_class c ON c.oid = w.ev_class
    LEFT JOIN pg_constraint k ON d.classid = 'pg_constraint'::regclass AND k.oid = d.objid
    WHERE d.refobjid = ANY (CAST(:tables AS regclass[])) AND d.deptype = 'n'
      AND (c.relkind <> 'v' OR k.contype = 'f' OR d.classid = 'pg_proc'::regclass)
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
        for view in connection.execute(_VIEWS, {"tables": list(tables)})
    }


def refuse_if_bound(connection: sa.Connection, tables: Sequence[str]) -> None:
    """Unlike a view, these things cannot be pointed at other tables, and are not ours to drop."""
    if names := connection.scalars(_BOUND, {"tables": list(tables)}).all():
        raise DatabaseError(
            f"the upgrade replaces {', '.join(tables)}: drop {', '.join(names)} first, "
            "and make it again afterwards"
        )
