"""Browse, and paths to NodeIds."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from asyncua import ua

from tankscada.opcua import limits
from tankscada.opcua.address_space.space import Space
from tankscada.opcua.limits import operations, refuse
from tankscada.opcua.services import each
from tankscada.opcua.sessions.session import Session
from tankscada.opcua.standard import family
from tankscada.opcua.values import node

References = Iterator[ua.ReferenceDescription]
_WHOLE_PATH = 0xFFFF_FFFF


class Views:
    def __init__(self, space: Space) -> None:
        self._space = space

    def browse(self, session: Session, asked: ua.BrowseParameters) -> ua.BrowseResponse:
        nodes = operations(asked.NodesToBrowse, limits.NODES_PER_BROWSE)
        if not asked.View.ViewId.is_null():
            raise refuse("BadViewIdUnknown")
        most = min(limits.REFERENCES_PER_NODE, max(limits.REFERENCES_PER_BROWSE // len(nodes), 100))
        most = min(asked.RequestedMaxReferencesPerNode or most, most)
        kept = 0

        def first_page(wanted: ua.BrowseDescription) -> ua.BrowseResult:
            nonlocal kept
            if wanted.BrowseDirection > ua.BrowseDirection.Both:
                raise refuse("BadBrowseDirectionInvalid")
            found = (
                reference
                for reference in self._of_type(wanted.NodeId, wanted)
                if wanted.BrowseDirection != int(reference.IsForward)  # Forward is 0, Inverse 1
                and (not wanted.NodeClassMask or wanted.NodeClassMask & reference.NodeClass)
            )
            page = self._page(session, found, most, kept < limits.CONTINUATION_POINTS)
            kept += bool(page.ContinuationPoint)
            return page

        return ua.BrowseResponse(Results=each(nodes, first_page, ua.BrowseResult))

    def browse_next(
        self, session: Session, asked: ua.BrowseNextParameters
    ) -> ua.BrowseNextResponse:
        def next_page(name: bytes) -> ua.BrowseResult:
            rest, most = session.browsing.take(name)
            return (
                ua.BrowseResult()
                if asked.ReleaseContinuationPoints
                else self._page(session, rest, most)
            )

        names = operations(asked.ContinuationPoints, limits.NODES_PER_BROWSE)
        return ua.BrowseNextResponse(
            Parameters=ua.BrowseNextResult(each(names, next_page, ua.BrowseResult))
        )

    def _page(
        self, session: Session, found: References, most: int, room: bool = True
    ) -> ua.BrowseResult:
        page = ua.BrowseResult(References=list(islice(found, most)))
        if following := next(found, None):
            if not room:
                raise refuse("BadNoContinuationPoints")
            page.ContinuationPoint = session.browsing.keep((chain([following], found), most))
        return page

    def _of_type(self, node_id: ua.NodeId, wanted: Any) -> References:
        kind = wanted.ReferenceTypeId
        if kind.is_null():
            return self._space.references(node_id)
        if kind not in family(node(ua.ObjectIds.References)):
            raise refuse("BadReferenceTypeIdInvalid")
        kinds = family(kind) if wanted.IncludeSubtypes else {kind}
        return (
            found for found in self._space.references(node_id) if found.ReferenceTypeId in kinds
        )

    def translate(self, _: Session, asked: Any) -> ua.TranslateBrowsePathsToNodeIdsResponse:
        paths = operations(asked.BrowsePaths, limits.NODES_PER_BROWSE)
        results = each(paths, self._follow, ua.BrowsePathResult)
        return ua.TranslateBrowsePathsToNodeIdsResponse(Results=results)

    def _follow(self, path: ua.BrowsePath) -> ua.BrowsePathResult:
        reached: list[Any] = [path.StartingNode]
        for step in operations(path.RelativePath.Elements, 32):
            if not step.TargetName.Name:
                raise refuse("BadBrowseNameInvalid")
            targets = (
                found.NodeId
                for start in reached
                for found in self._of_type(start, step)
                if found.BrowseName == step.TargetName and found.IsForward != step.IsInverse
            )
            if not (reached := list(dict.fromkeys(targets))):
                raise refuse("BadNoMatch")
        return ua.BrowsePathResult(Targets=[ua.BrowsePathTarget(n, _WHOLE_PATH) for n in reached])

    def register(self, _: Session, asked: ua.RegisterNodesParameters) -> ua.RegisterNodesResponse:
        """A tag's own NodeId is already the quickest."""
        nodes = list(operations(asked.NodesToRegister, limits.NODES_PER_READ))
        return ua.RegisterNodesResponse(Parameters=ua.RegisterNodesResult(nodes))

    def unregister(
        self, _: Session, asked: ua.UnregisterNodesParameters
    ) -> ua.UnregisterNodesResponse:
        operations(asked.NodesToUnregister, limits.NODES_PER_READ)
        return ua.UnregisterNodesResponse()
