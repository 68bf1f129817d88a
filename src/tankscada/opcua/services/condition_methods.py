"""Part 9's methods of one alarm, as commands for the gate, with Part 9's status codes."""

from collections import deque
from collections.abc import Sequence
from typing import Any

from asyncua import ua

from tankscada.core.commands import Action, Answer, Command, Status
from tankscada.core.events import AlarmState, AlarmStatus
from tankscada.core.frames import Frame
from tankscada.core.users import User
from tankscada.engine.alarm_memory import LONGEST_SHELVING
from tankscada.engine.gate import LONGEST_COMMENT, brief
from tankscada.opcua.address_space.methods import METHOD_ROLES, method_name
from tankscada.opcua.limits import refuse
from tankscada.opcua.services.attributes import VIA
from tankscada.runtime.live import LivePlant

LATER_EVENTS_KEPT = 32  # of an alarm, besides its annunciation

# The methods that write one of the alarm's tags. The others are actions of the same name.
_WRITES = {
    "Acknowledge": ("Acked", True),
    "TimedShelve": ("Shelve", None),
    "Unshelve": ("Shelve", 0),
    "RemoveFromService": ("OutOfService", True),
    "PlaceInService": ("OutOfService", False),
}
# Unlike a Write, these fail if they find nothing to do.
_IF_NOTHING_TO_DO = {
    "Acknowledge": "BadConditionBranchAlreadyAcked",
    "TimedShelve": "BadConditionAlreadyShelved",
    "Unshelve": "BadConditionNotShelved",
}


class Occurrence:
    """The events by which a client may know an alarm since it was last annunciated."""

    def __init__(self, alarm: AlarmStatus) -> None:
        self.raised, self._first = alarm.raised, alarm.event_id.bytes
        self.later: deque[bytes] = deque(maxlen=LATER_EVENTS_KEPT)

    def __contains__(self, event_id: object) -> bool:
        return event_id == self._first or event_id in self.later


class ConditionMethods:
    """Carries out a call whose object and arguments have been checked."""

    def __init__(self, live: LivePlant) -> None:
        self._live = live
        self._occurrences = {name: Occurrence(alarm) for name, alarm in live.alarms.items()}

    def take(self, frame: Frame) -> None:
        journaled = (event.alarm for event in frame.events if event.alarm)
        for alarm in (*journaled, *self._live.requalified):
            if alarm.raised == self._occurrences[alarm.name].raised:
                self._occurrences[alarm.name].later.append(alarm.event_id.bytes)
            else:
                self._occurrences[alarm.name] = Occurrence(alarm)

    async def call(self, user: User, name: str, method: int, arguments: Sequence[Any]) -> None:
        alarm, verb = self._live.alarms[name], method_name(method).removesuffix("2")
        command = _command(user, alarm, verb, arguments)
        # One who may not call it hears just that, from the gate.
        may_call = user.role >= METHOD_ROLES[method]
        if may_call and (code := self._objection(alarm, verb, command, arguments)):
            nearest = Status.OUT_OF_RANGE if code.endswith("Range") else Status.INVALID_STATE
            answer = Answer(nearest, code, new=brief(command.value))
            self._live.journal_refusals([(command, answer)])
            raise refuse(code)
        (answer,) = await self._live.submit([command])
        if answer.unchanged and verb in _IF_NOTHING_TO_DO:
            raise refuse(_IF_NOTHING_TO_DO[verb])
        if not answer.accepted:
            raise refuse(answer.status.value)

    def _objection(
        self, alarm: AlarmStatus, verb: str, command: Command, arguments: Sequence[Any]
    ) -> str:
        """The status code for a call that Part 9 refuses, or ""."""
        if verb == "Enable":
            return "" if alarm.disabled else "BadConditionAlreadyEnabled"
        if alarm.disabled:
            return "BadConditionAlreadyDisabled" if verb == "Disable" else "BadConditionDisabled"
        has_event = verb in ("Acknowledge", "AddComment")
        if has_event and arguments[0] not in self._occurrences[alarm.name]:
            return "BadEventIdUnknown"
        is_missing = verb == "AddComment" and not (command.comment or command.clears_comment)
        if is_missing or command.comment != brief(command.comment, LONGEST_COMMENT):
            return "BadInvalidArgument"
        if verb == "TimedShelve" and not 0 < arguments[0] / 1000 <= LONGEST_SHELVING:
            return "BadShelvingTimeOutOfRange"
        shelved_by = "OneShotShelve" if alarm.one_shot else "TimedShelve"
        if alarm.state is AlarmState.SHELVED and verb == shelved_by:
            return "BadConditionAlreadyShelved"
        return ""


def _command(user: User, alarm: AlarmStatus, verb: str, arguments: Sequence[Any]) -> Command:
    value: object
    if verb in _WRITES:
        part, value = _WRITES[verb]
        tag, value = f"{alarm.name}.{part}", arguments[0] / 1000 if value is None else value
    else:
        tag, value = alarm.name, Action(verb)
    texts = (each for each in arguments if isinstance(each, ua.LocalizedText))
    comment = next(texts, ua.LocalizedText())
    # A null comment leaves the present one. An empty one with a locale takes its place.
    words, clears = comment.Text or "", bool(comment.Locale)
    return Command(tag, value, user, VIA, words, shown=alarm.raised_as, clears_comment=clears)
