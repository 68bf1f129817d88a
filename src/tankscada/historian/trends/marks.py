"""The events to mark on a trend: few enough to draw, with no kind or time crowding out another."""

import math
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from tankscada.core.events import AlarmState, Event, EventKind
from tankscada.core.stamps import SECOND, in_utc, to_time
from tankscada.historian import schema
from tankscada.historian.queries import History
from tankscada.historian.records import event_from

MARKED = (EventKind.COMMAND, EventKind.ALARM, EventKind.INTERLOCK)
_ABOVE_ANY_ID = 2**48


@dataclass(frozen=True)
class Mark:
    """The events of one kind in one slot of time."""

    event: Event  # the first of the most severe
    count: int
    last: datetime


def read_marks(history: History, start: int, end: int, slots: int) -> list[Mark]:
    """Oldest first. Slots are whole seconds long, and lie on multiples of their length."""
    events = schema.events.c
    seconds = max(math.ceil((end - start) / SECOND / slots), 1)
    # Written into the statement, so that PostgreSQL can group by it.
    slot_length = sa.literal(seconds, sa.BigInteger, literal_execute=True)
    slot = sa.cast(sa.extract("epoch", events.time), sa.BigInteger) // slot_length
    # An alarm's return or acknowledgement has its severity, but must not hide one that is raised.
    is_raised = events.new.in_(("", str(AlarmState.UNACKNOWLEDGED)))
    weight = sa.case(((events.kind != EventKind.ALARM) | is_raised, events.severity), else_=0)
    # One number orders by weight and then by id, and gives the id back as its remainder.
    rank = events.id - sa.cast(weight, sa.BigInteger) * sa.literal(_ABOVE_ANY_ID, sa.BigInteger)
    groups = (
        sa.select(sa.func.min(rank), sa.func.count(), sa.func.max(events.time))
        .join_from(schema.events, schema.runs, schema.runs.c.id == events.run_id)
        .where(*history.scope(), events.kind.in_(MARKED))
        .where(events.time >= to_time(start), events.time < to_time(end))
        .group_by(events.kind, slot)
    )
    with history.database.reading() as connection:
        found = {
            best % _ABOVE_ANY_ID: (count, in_utc(last))
            for best, count, last in connection.execute(groups)
        }
        chosen = sa.select(schema.events).where(events.id.in_(found))
        rows = connection.execute(chosen.order_by(events.time, events.id))
        return [Mark(event_from(row), *found[row.id]) for row in rows]
