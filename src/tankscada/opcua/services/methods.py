"""Call: finds the method and its object, and checks the arguments."""

from contextlib import suppress
from typing import Any

from asyncua import ua
from asyncua.ua import ObjectIds as Id

from tankscada.core.frames import Frame
from tankscada.opcua import limits
from tankscada.opcua.address_space.methods import ALARM_METHODS, ALIASES, METHODS, SHELF_METHODS
from tankscada.opcua.address_space.space import Space
from tankscada.opcua.alarms.events import condition_fields, is_retained
from tankscada.opcua.limits import operations, refuse
from tankscada.opcua.services.condition_methods import ConditionMethods
from tankscada.opcua.services.subscriptions import Subscriptions
from tankscada.opcua.sessions.session import Session
from tankscada.opcua.standard import family
from tankscada.opcua.values import node, status, variant


class Methods:
    """The Call service."""

    def __init__(self, space: Space, subscriptions: Subscriptions) -> None:
        self._space, self._live, self._subscriptions = space, space.live, subscriptions
        self._conditions = ConditionMethods(space.live)

    def take(self, frame: Frame) -> None:
        self._conditions.take(frame)

    async def call(self, session: Session, asked: Any) -> ua.CallResponse:
        results = []
        for call in operations(getattr(asked, "MethodsToCall", asked), limits.METHODS_PER_CALL):
            try:
                results.append(await self._call(session, call))
            except ua.UaStatusCodeError as error:
                results.append(ua.CallMethodResult(ua.StatusCode(error.code)))
        return ua.CallResponse(Results=results)

    async def _call(self, session: Session, call: ua.CallMethodRequest) -> ua.CallMethodResult:
        alarm = self._space.alarm_of(call.ObjectId)
        method = self._declaration(call.MethodId, alarm)
        of_an_alarm = method in ALARM_METHODS or method in SHELF_METHODS
        if of_an_alarm and not alarm:
            types = family(node(Id.ConditionType)) | {node(Id.ShelvedStateMachineType)}
            raise refuse("BadNodeIdInvalid" if call.ObjectId in types else "BadMethodInvalid")
        values = [argument.Value for argument in call.InputArguments or ()]
        if len(values) != len(kinds := METHODS[method].arguments):
            raise refuse(
                "BadArgumentsMissing" if len(values) < len(kinds) else "BadTooManyArguments"
            )
        if not all(fits := list(map(isinstance, values, kinds))):
            each = [status("Good" if fit else "BadTypeMismatch") for fit in fits]
            return ua.CallMethodResult(status("BadInvalidArgument"), each)
        if alarm and of_an_alarm:
            await self._conditions.call(session.user, alarm, method, values)
            return ua.CallMethodResult()
        return ua.CallMethodResult(OutputArguments=self._on_subscription(session, method, *values))

    def _declaration(self, method: ua.NodeId, alarm: str | None) -> int:
        """A client may name the type's method, or the alarm's own copy of it."""
        number: Any = method.Identifier
        if method.NamespaceIndex:
            number = None
            with suppress(ua.UaStatusCodeError):  # there is no such node
                if (copy := self._space.own(method)) and copy.id.partition("/")[0] == alarm:
                    number = copy.declaration
        if (declared := ALIASES.get(number, number)) not in METHODS:
            raise refuse("BadMethodInvalid")
        return int(declared)

    def _on_subscription(
        self, session: Session, method: int, number: int, only: int | None = None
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
        for alarm in filter(is_retained, self._live.alarms.values()):
            items.report(condition_fields(alarm), lost, only=only)
        items.report(notice("RefreshEnd"), lost, only=only, always=True)
        return []
