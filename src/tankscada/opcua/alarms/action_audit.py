"""The audit events of the methods that write no tag."""

from asyncua import ua
from asyncua.ua import ObjectIds as Id

from tankscada.core.commands import Action
from tankscada.core.events import Event, EventKind
from tankscada.opcua.alarms.fields import Fields
from tankscada.opcua.values import node, text

# The type of the event, and the method.
_AUDITED_AS: dict[str, tuple[int, int]] = {
    Action.COMMENT: (Id.AuditConditionCommentEventType, Id.ConditionType_AddComment),
    Action.DISABLE: (Id.AuditConditionEnableEventType, Id.ConditionType_Disable),
    Action.ENABLE: (Id.AuditConditionEnableEventType, Id.ConditionType_Enable),
    Action.SHELVE_ONCE: (
        Id.AuditConditionShelvingEventType,
        Id.ShelvedStateMachineType_OneShotShelve,
    ),
}
_OF_A_WRITE = ("AttributeId", "OldValue", "NewValue")


def is_action(event: Event) -> bool:
    """A write's message has its old value or an equals sign where an action's has its name."""
    is_named = event.message.startswith(f"{event.source}: {event.new}") and not event.old
    return event.kind is EventKind.COMMAND and event.new in _AUDITED_AS and is_named


def action_fields(event: Event, as_a_write: Fields) -> Fields:
    event_type, method = _AUDITED_AS[event.new]
    return {path: value for path, value in as_a_write.items() if path not in _OF_A_WRITE} | {
        "EventType": ua.Variant(node(event_type)),
        "MethodId": ua.Variant(node(method)),
        "Comment": text(event.comment),
    }
