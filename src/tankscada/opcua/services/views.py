"""Browse, and paths to NodeIds."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from asyncua import ua

from tankscada.opcua import limits
from tankscada.opcua.address_space.space import Space
from tankscada.opcua.limits import operations, refuse
from tankscada.opcua.services import each
from tankscada.opcua.services.browse_pages import Unread, fill_pages
from tankscada.opcua.sessions.session import Session
from tankscada.opcua.standard import family
from tankscada.opcua.values import node

References = Iterator[ua.ReferenceDescription]
_WHOLE_PATH = 0xFFFF_FFFF
_BLANKS: dict[str, Any] = {  # in the order of the bits of a ResultMask
    "ReferenceTypeId": ua.NodeId(),
    "IsForward": False,
    "NodeClass": ua.NodeClass.Unspecified,
    "BrowseName": ua.QualifiedName(),
    "DisplayName": ua.LocalizedText(),
    "TypeDefinition": ua.NodeId(),
}


class Views:
    """The View service set."""

    def __init__(self, space: Space) -> None:
        self._space = space

    def browse(self, session: Session, asked: ua.BrowseParameters) -> ua.BrowseResponse:
        nodes = operations(asked.NodesToBrowse, limits.NODES_PER_BROWSE)
        if not asked.View.ViewId.is_null():
            raise refuse("BadViewIdUnknown")
        most = min(limits.REFERENCES_PER_NODE, max(limits.REFERENCES_PER_BROWSE // len(nodes), 100))
        most = min(asked.RequestedMaxReferencesPerNode or most, most)

        def begin(wanted: ua.BrowseDescription) -> Unread:
            direction = wanted.BrowseDirection
            if direction > ua.BrowseDirection.Both:
                raise refuse("BadBrowseDirectionInvalid")
            found = (
                _masked(reference, wanted.ResultMask)
                for reference in _of_type(self._space.references(wanted.NodeId), wanted)
                if direction != int(reference.IsForward)  # Forward is 0, Inverse 1
                and (not wanted.NodeClassMask or wanted.NodeClassMask & reference.NodeClass)
            )
            return Unread(found, most)

        return ua.BrowseResponse(Results=_pages(session, each(nodes, begin, lambda code: code)))

    def browse_next(
        self, session: Session, asked: ua.BrowseNextParameters
    ) -> ua.BrowseNextResponse:
        def resume(name: bytes) -> Any:
            unread = session.browsing.take(name)
            return ua.StatusCode() if asked.ReleaseContinuationPoints else unread

        names = operations(asked.ContinuationPoints, limits.NODES_PER_BROWSE)
        results = _pages(session, each(names, resume, lambda code: code))
        return ua.BrowseNextResponse(Parameters=ua.BrowseNextResult(results))

    def translate(self, _: Session, asked: Any) -> ua.TranslateBrowsePathsToNodeIdsResponse:
        paths = operations(asked.BrowsePaths, limits.NODES_PER_BROWSE)
        results = each(paths, self._follow, ua.BrowsePathResult)
        return ua.TranslateBrowsePathsToNodeIdsResponse(Results=results)

    def _follow(self, path: ua.BrowsePath) -> ua.BrowsePathResult:
        reached = [path.StartingNode]
        for step in operations(path.RelativePath.Elements, 32):
            if not step.TargetName.Name:
                raise refuse("BadBrowseNameInvalid")
            targets = (target for start in reached for target in self._step(start, step))
            if not (reached := list(dict.fromkeys(targets))):
                raise refuse("BadNoMatch")
        return ua.BrowsePathResult(Targets=[ua.BrowsePathTarget(n, _WHOLE_PATH) for n in reached])

    def _step(self, start: ua.NodeId, step: ua.RelativePathElement) -> list[ua.NodeId]:
        """Twins count as one node: a path may go on from either, and ends at the original."""
        for twin in reversed(self._space.with_twin(start)):  # a condition is the slower to make
            references = _of_type(self._space.references(twin, step.TargetName.Name), step)
            if targets := [
                self._space.with_twin(found.NodeId)[0]
                for found in references
                if found.BrowseName == step.TargetName and found.IsForward != step.IsInverse
            ]:
                return targets
        return []

    def register(self, _: Session, asked: ua.RegisterNodesParameters) -> ua.RegisterNodesResponse:
        """A tag's own NodeId is already the quickest."""
        nodes = list(operations(asked.NodesToRegister, limits.NODES_PER_READ))
        return ua.RegisterNodesResponse(Parameters=ua.RegisterNodesResult(nodes))

    def unregister(
        self, _: Session, asked: ua.UnregisterNodesParameters
    ) -> ua.UnregisterNodesResponse:
        operations(asked.NodesToUnregister, limits.NODES_PER_READ)
        return ua.UnregisterNodesResponse()


def _of_type(references: References, wanted: Any) -> References:
    kind = wanted.ReferenceTypeId
    if kind.is_null():
        return references
    if kind not in family(node(ua.ObjectIds.References)):
        raise refuse("BadReferenceTypeIdInvalid")
    kinds = family(kind) if wanted.IncludeSubtypes else {kind}
    return (found for found in references if found.ReferenceTypeId in kinds)


def _masked(reference: ua.ReferenceDescription, mask: int) -> ua.ReferenceDescription:
    """Without the fields not asked for. Scripts often leave the mask at 0, and mean them all."""
    blanks = {
        name: blank for bit, (name, blank) in enumerate(_BLANKS.items()) if not mask >> bit & 1
    }
    return replace(reference, **blanks) if mask and blanks else reference


def _pages(session: Session, nodes: list[Unread | ua.StatusCode]) -> list[ua.BrowseResult]:
    return fill_pages(nodes, session.most_bytes, session.browsing)
