"""Call: acknowledging, shelving and refreshing alarms. Each change goes through the gate."""

from collections import defaultdict, deque
from typing import Any, NoReturn

from asyncua import ua
from asyncua.ua import ObjectIds as Id

from tankscada.core.commands import Answer, Command, Status
from tankscada.core.events import AlarmState, AlarmStatus
from tankscada.core.frames import Frame
from tankscada.engine.alarm_memory import LONGEST_SHELVING
from tankscada.engine.gate import brief
from tankscada.opcua import limits
from tankscada.opcua.address_space.methods import METHOD_ROLES
from tankscada.opcua.address_space.space import Space
from tankscada.opcua.alarms.events import condition_fields
from tankscada.opcua.limits import operations, refuse
from tankscada.opcua.services.attributes import VIA
from tankscada.opcua.services.subscriptions import Subscriptions
from tankscada.opcua.sessions.session import Session
from tankscada.opcua.values import variant

_ARGUMENTS: dict[Any, tuple[Any, ...]] = {
    Id.AcknowledgeableConditionType_Acknowledge: (bytes, ua.LocalizedText | None),
    Id.ShelvedStateMachineType_TimedShelve: (int | float,),
    Id.ShelvedStateMachineType_Unshelve: (),
    Id.ConditionType_ConditionRefresh: (int,),
    Id.ConditionType_ConditionRefresh2: (int, int),
    Id.Server_GetMonitoredItems: (int,),
    Id.Server_ResendData: (int,),
}
_ALIASES: dict[Any, int] = {
    Id.AlarmConditionType_ShelvingState_TimedShelve: Id.ShelvedStateMachineType_TimedShelve,
    Id.AlarmConditionType_ShelvingState_Unshelve: Id.ShelvedStateMachineType_Unshelve,
}


def _command(
    session: Session, alarm: AlarmStatus, part: str, value: float, comment: str | None = None
) -> Command:
    tag = f"{alarm.name}.{part}"
    return Command(tag, value, session.user, VIA, comment or "", shown=alarm.raised_as)


class Methods:
    def __init__(self, space: Space, subscriptions: Subscriptions) -> None:
        self._space, self._live, self._subscriptions = space, space.live, subscriptions
        # The events by which a client may know each alarm's present occurrence.
        self._event_ids: dict[str, deque[bytes]] = defaultdict(lambda: deque(maxlen=8))

    def take(self, frame: Frame) -> None:
        for event in frame.events:
            if event.alarm:
                if event.alarm.state is AlarmState.UNACKNOWLEDGED:
                    self._event_ids[event.alarm.name].clear()
                self._event_ids[event.alarm.name].append(event.id.bytes)

    async def call(self, session: Session, asked: Any) -> ua.CallResponse:
        results = []
        for call in operations(getattr(asked, "MethodsToCall", asked), limits.METHODS_PER_CALL):
            try:
                results.append(ua.CallMethodResult(OutputArguments=await self._call(session, call)))
            except ua.UaStatusCodeError as error:
                results.append(ua.CallMethodResult(ua.StatusCode(error.code)))
        return ua.CallResponse(Results=results)

    async def _call(self, session: Session, call: ua.CallMethodRequest) -> list[ua.Variant]:
        target = self._space.own(call.ObjectId)
        method = _ALIASES.get(call.MethodId.Identifier, call.MethodId.Identifier)
        if call.MethodId.NamespaceIndex or method not in METHOD_ROLES:
            raise refuse("BadMethodInvalid")
        values = [argument.Value for argument in call.InputArguments or ()]
        if len(values) != len(kinds := _ARGUMENTS[method]):
            raise refuse(
                "BadArgumentsMissing" if len(values) < len(kinds) else "BadTooManyArguments"
            )
        if not all(map(isinstance, values, kinds)):
            raise refuse("BadInvalidArgument")
        if not METHOD_ROLES[method]:
            return self._on_subscription(session, method, *values)
        alarm = target and self._live.alarms.get(target.id.removesuffix("/ShelvingState"))
        if not alarm:
            raise refuse("BadMethodInvalid")
        if method == Id.AcknowledgeableConditionType_Acknowledge:
            event_id, comment = values
            command = _command(session, alarm, "Acked", True, comment and comment.Text)
            if event_id not in (alarm.event_id.bytes, *self._event_ids.get(alarm.name, ())):
                self._refuse(command, Status.INVALID_STATE, "BadEventIdUnknown")
            await self._write(command, "BadConditionBranchAlreadyAcked")
        elif values:
            command = _command(session, alarm, "Shelve", values[0] / 1000)
            if not 0 < values[0] / 1000 <= LONGEST_SHELVING:
                self._refuse(command, Status.OUT_OF_RANGE, "BadShelvingTimeOutOfRange")
            if alarm.state is AlarmState.SHELVED:
                self._refuse(command, Status.INVALID_STATE, "BadConditionAlreadyShelved")
            await self._write(command, "BadConditionAlreadyShelved")
        else:
            await self._write(_command(session, alarm, "Shelve", 0), "BadConditionNotShelved")
        return []

    def _refuse(self, command: Command, nearest: Status, code: str) -> NoReturn:
        self._live.journal_refusals([(command, Answer(nearest, code, new=brief(command.value)))])
        raise refuse(code)

    async def _write(self, command: Command, if_nothing_to_do: str) -> None:
        (answer,) = await self._live.submit([command])
        if answer.unchanged:  # unlike a Write, a method that finds nothing to do has failed
            raise refuse(if_nothing_to_do)
        if not answer.accepted:
            raise refuse(answer.status.value)

    def _on_subscription(
        self, session: Session, method: Any, number: int, only: int | None = None
    ) -> list[ua.Variant]:
        items, notice = self._subscriptions.of(session, number).items, self._subscriptions.notice
        if method == Id.Server_GetMonitoredItems:
            ids = list(items.by_id)
            return [variant(ids, "UInt32"), variant(list(map(items.handle, ids)), "UInt32")]
        if method == Id.Server_ResendData:
            items.resend()
            return []
        if only is not None:
            items.find(only)
        lost = notice("EventQueueOverflow")
        items.report(notice("RefreshStart"), lost, only=only, always=True)
        for alarm in self._live.alarms.values():
            if alarm.state is not AlarmState.NORMAL:
                items.report(condition_fields(alarm, self._live), lost, only=only)
        items.report(notice("RefreshEnd"), lost, only=only, always=True)
        return []
