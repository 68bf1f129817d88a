"""What the server allows. Its capability nodes show these, and the services enforce them."""

from collections.abc import Sequence
from typing import TypeVar

from asyncua import ua

CONNECTIONS = 200
CONNECTIONS_PER_REVERSE_CLIENT = 25
TOKEN_LIFETIME = (1.0, 3600.0)  # s, of a channel's keys; a client that asks for 0 gets the longest
SESSIONS = 100
SESSION_TIMEOUT = (5.0, 3600.0)  # s
SECONDS_TO_ACTIVATE = 30.0
REQUEST_BYTES = 4 * 2**20
UNSENT_BYTES = 2**20  # a client that leaves this much unread is sent nothing more

NODES_PER_READ = 10_000
NODES_PER_WRITE = 1_000
NODES_PER_BROWSE = 1_000
NODES_PER_HISTORY_READ = 100
METHODS_PER_CALL = 100
ITEMS_PER_CALL = 10_000
REFERENCES_PER_NODE = 1_000
REFERENCES_PER_BROWSE = 20_000
CONTINUATION_POINTS = 100  # a session, for browsing and for history each
HISTORY_VALUES = 10_000  # a node, a response
HISTORY_VALUES_PER_RESPONSE = 100_000
HISTORY_EVENTS = 1_000

SUBSCRIPTIONS = 500
SUBSCRIPTIONS_PER_SESSION = 50
ITEMS = 200_000
ITEMS_PER_SUBSCRIPTION = 100_000
PUBLISHING_INTERVAL = (0.01, 3600.0)  # s
LONGEST_LIFETIME = 3600.0  # s, or three keep-alives if those are longer
PUBLISH_REQUESTS = 100
NOTIFICATIONS_PER_PUBLISH = 20_000
QUEUE_SIZE = 10_000
QUEUED_IN_ALL = 5_000_000  # the sum of all queue sizes; beyond it, new queues hold one value
ATTRIBUTE_QUEUE_SIZE = 100  # for what is neither a tag nor events: one value may be 100 kB
EVENT_QUEUE_SIZE = 1_000  # for a client that leaves the choice to the server
UNACKNOWLEDGED_MESSAGES = 2 * PUBLISH_REQUESTS
UNACKNOWLEDGED_BYTES = 4 * 2**20  # a subscription
SELECT_CLAUSES = 500
WHERE_CLAUSES = 100

T = TypeVar("T")


def refuse(status: str) -> ua.UaStatusCodeError:
    """An error to raise. It fails one operation, or the request if nothing catches it."""
    return ua.UaStatusCodeError(getattr(ua.StatusCodes, status))


def operations(asked: Sequence[T] | None, most: int) -> Sequence[T]:
    if not asked:
        raise refuse("BadNothingToDo")
    if len(asked) > most:
        raise refuse("BadTooManyOperations")
    return asked
