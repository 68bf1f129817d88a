"""Shares the room in one Browse or BrowseNext response among its nodes."""

from collections.abc import Iterator, Sequence

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from tankscada.opcua import limits
from tankscada.opcua.sessions.session import Continuations
from tankscada.opcua.values import status

_RESPONSE_BYTES = 64  # less its results
_RESULT_BYTES = 12  # less its references and its continuation point
_POINT_BYTES = 16


class Unread:
    """The references of one node that a client has yet to get, at most `most` at a time."""

    def __init__(self, references: Iterator[ua.ReferenceDescription], most: int) -> None:
        self._rest, self.most = references, most
        self.next = next(references, None)

    def advance(self) -> None:
        self.next = next(self._rest, None)


def fill_pages(
    nodes: Sequence[Unread | ua.StatusCode], room: int, continuations: Continuations
) -> list[ua.BrowseResult]:
    """A result for each node or status, in `room` bytes all told."""
    results = [
        ua.BrowseResult() if isinstance(each, Unread) else ua.BrowseResult(each) for each in nodes
    ]
    pages = [pair for pair in zip(nodes, results, strict=True) if isinstance(pair[0], Unread)]
    points = min(len(pages), limits.CONTINUATION_POINTS)
    room -= _RESPONSE_BYTES + len(nodes) * _RESULT_BYTES + points * _POINT_BYTES
    is_first = True  # which goes whether it fits or not: an error is better than pages without end

    def fill(unread: Unread, result: ua.BrowseResult, most: int) -> None:
        nonlocal room, is_first
        while unread.next and len(result.References) < most:
            size = len(struct_to_binary(unread.next))
            if size > room and not is_first:
                return
            room, is_first = room - size, False
            result.References.append(unread.next)
            unread.advance()

    for unread, result in pages[:points]:  # some clients take an empty page for the last
        fill(unread, result, 1)
    for unread, result in pages:
        fill(unread, result, unread.most)
        if unread.next and points:
            result.ContinuationPoint, points = continuations.keep(unread), points - 1
        elif unread.next:
            result.StatusCode, result.References = status("BadNoContinuationPoints"), []
    return results
