"""Call: acknowledging, shelving and refreshing alarms. Each change goes through the gate."""

from collections import defaultdict, deque
from typing import Any

from asyncua import ua
from asyncua.ua import ObjectIds as Id

from tankscada.core.commands import Command, Status
from tankscada.core.events import AlarmState, AlarmStatus
from tankscada.core.frames import Frame
from tankscada.opcua import limits
from tankscada.opcua.events import condition_fields
from tankscada.opcua.limits import operations, refuse
from tankscada.opcua.services.attributes import VIA
from tankscada.opcua.services.subscriptions import Subscriptions
from tankscada.opcua.session import Session
from tankscada.opcua.space import METHOD_ROLES, Space
from tankscada.opcua.values import status, variant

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
            if event_id not in (alarm.event_id.bytes, *self._event_ids.get(alarm.name, ())):
                raise refuse("BadEventIdUnknown")
            refusals = {Status.INVALID_STATE: "BadConditionBranchAlreadyAcked"}
            await self._write(session, alarm, "Acked", True, refusals, comment and comment.Text)
        elif values and not values[0] > 0:
            raise refuse("BadShelvingTimeOutOfRange")
        elif values and alarm.state is AlarmState.SHELVED:
            raise refuse("BadConditionAlreadyShelved")
        else:
            refusals = {
                Status.INVALID_STATE: "BadConditionNotShelved",
                Status.OUT_OF_RANGE: "BadShelvingTimeOutOfRange",
            }
            await self._write(session, alarm, "Shelve", values[0] / 1000 if values else 0, refusals)
        return []

    async def _write(
        self,
        session: Session,
        alarm: AlarmStatus,
        part: str,
        value: float,
        refusals: dict[Status, str],
        comment: str | None = None,
    ) -> None:
        command = Command(f"{alarm.name}.{part}", value, session.user, VIA, comment or "")
        (answer,) = await self._live.submit([command])
        # Unlike a Write, a method that finds nothing to do has failed.
        outcome = Status.INVALID_STATE if answer.unchanged else answer.status
        if outcome is not Status.GOOD:
            raise ua.UaStatusCodeError(status(refusals.get(outcome, outcome)).value)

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
