"""Which runs have samples of a tag."""

from collections.abc import Iterable
from typing import NamedTuple

import sqlalchemy as sa

from tankscada.historian import schema


class Holder(NamedTuple):
    """A run, and the tag's place in it."""

    id: int
    first_stamp: int
    last_stamp: int
    rolled_until: int
    position: int


def holding(
    connection: sa.Connection,
    tag: str,
    scope: Iterable[sa.ColumnElement[bool]],
    start: int,
    end: int,
) -> list[Holder]:
    """The runs with samples of a tag in a span, earliest first."""
    runs, tags = schema.runs.c, schema.tags.c
    query = (
        sa.select(runs.id, runs.first_stamp, runs.last_stamp, runs.rolled_until, tags.position)
        .where(tags.run_id == runs.id, tags.name == tag, *scope)
        .where(runs.last_stamp >= start, runs.first_stamp < end)
        .order_by(runs.first_stamp, runs.id)
    )
    return [Holder(*row) for row in connection.execute(query)]
