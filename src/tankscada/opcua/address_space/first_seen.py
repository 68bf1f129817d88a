"""SourceTimestamps for the variables that are no tags, whose values are made when asked for."""

from collections import OrderedDict
from datetime import datetime

from asyncua import ua

MOST_REMEMBERED = 20_000


class FirstSeen:
    def __init__(self) -> None:
        self._seen: OrderedDict[ua.NodeId, tuple[ua.Variant, datetime]] = OrderedDict()

    def since(self, node_id: ua.NodeId, value: ua.Variant, now: datetime) -> datetime:
        """When this variable was first found with the value that it has now."""
        seen = self._seen.pop(node_id, None)
        self._seen[node_id] = seen = seen if seen and seen[0] == value else (value, now)
        if len(self._seen) > MOST_REMEMBERED:
            self._seen.popitem(last=False)
        return seen[1]
