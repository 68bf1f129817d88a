"""Read and Write."""

from typing import Any

from asyncua import ua

from tankscada.core.commands import Answer, Command, Status
from tankscada.core.tags import DataType
from tankscada.engine.gate import brief
from tankscada.opcua import limits
from tankscada.opcua.address_space.space import Space
from tankscada.opcua.limits import operations, refuse
from tankscada.opcua.services import each
from tankscada.opcua.sessions.session import Session
from tankscada.opcua.values import status, wanted_times

VIA = "opcua"
MOST_REFUSALS_JOURNALED = 100  # of one request, among the writes that are not for the gate


class Attributes:
    def __init__(self, space: Space) -> None:
        self._space = space

    def read(self, session: Session, asked: ua.ReadParameters) -> ua.ReadResponse:
        if asked.MaxAge < 0:
            raise refuse("BadMaxAgeInvalid")
        times = wanted_times(asked.TimestampsToReturn)
        results = each(
            operations(asked.NodesToRead, limits.NODES_PER_READ),
            lambda target: self._space.read(target, session.user.role, times),
            lambda code: ua.DataValue(StatusCode=code),
        )
        return ua.ReadResponse(Results=results)

    async def write(self, session: Session, asked: ua.WriteParameters) -> ua.WriteResponse:
        writes = operations(asked.NodesToWrite, limits.NODES_PER_WRITE)
        planned = each(writes, lambda write: self._command(session, write), lambda code: code)
        refused = [
            (write, plan)
            for write, plan in zip(writes, planned, strict=True)
            if not isinstance(plan, Command)
        ]
        self._space.live.journal_refusals(
            [_refusal(session, write, code) for write, code in refused[:MOST_REFUSALS_JOURNALED]]
        )
        commands = [plan for plan in planned if isinstance(plan, Command)]
        answers = iter(await self._space.live.submit(commands))
        results = [
            status(next(answers).status.value) if isinstance(plan, Command) else plan
            for plan in planned
        ]
        return ua.WriteResponse(Results=results)

    def _command(self, session: Session, write: ua.WriteValue) -> Command:
        """The client's timestamps are ignored: a value is stamped when it takes effect."""
        position = self._space.position(write.NodeId)
        if position is None or write.AttributeId != ua.AttributeIds.Value:
            self._space.own(write.NodeId)
            raise refuse("BadNotWritable")
        if write.IndexRange or (write.Value.StatusCode and not write.Value.StatusCode.is_good()):
            raise refuse("BadWriteNotSupported")
        tag = self._space.live.tags[position]
        value: Any = write.Value.Value and write.Value.Value.Value
        if isinstance(value, str) and tag.type is not DataType.STRING:
            value = repr(value)  # the gate would take "Auto" for a Mode; OPC UA's types do not
        return Command(tag.name, value, session.user, VIA)


def _refusal(session: Session, write: ua.WriteValue, code: Any) -> tuple[Command, Answer]:
    """For the audit trail, which knows the gate's statuses only. The reason has the exact one."""
    identifier = write.NodeId.Identifier
    target = identifier if isinstance(identifier, str) else write.NodeId.to_string()
    value = write.Value.Value and write.Value.Value.Value
    nearest = Status.UNKNOWN_TAG if code.name == Status.UNKNOWN_TAG else Status.NOT_WRITABLE
    return Command(target, value, session.user, VIA), Answer(nearest, code.name, new=brief(value))
