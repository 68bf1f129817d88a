"""The journal's entries that are not alarms, as OPC UA events."""

from asyncua import ua
from asyncua.ua import ObjectIds as Id

from tankscada.access.login_trail import SOURCE as LOGIN
from tankscada.core.events import Event, EventKind
from tankscada.opcua.alarms.fields import Fields, base_fields
from tankscada.opcua.alarms.session_audit import Details, session_fields
from tankscada.opcua.values import variant
from tankscada.runtime.live import LivePlant

SERVER = "Server"  # the source of a change of the server's state, which is in `new`


def audit_fields(event: Event, live: LivePlant) -> Fields:
    if event.kind is EventKind.COMMAND:
        return _of_a_command(event, live)
    if details := Details.of(event):
        common = base_fields(event, Id.AuditEventType) | _of_every_audit(event, live)
        return common | session_fields(event, details)
    if event.source == SERVER and event.new:
        state = variant(ua.ServerState[event.new], "Int32")
        return base_fields(event, Id.SystemStatusChangeEventType) | {"SystemState": state}
    if event.source == LOGIN and event.via:  # no node has that name
        return base_fields(event, Id.SystemEventType) | {"SourceName": ua.Variant(LOGIN)}
    return base_fields(event, Id.SystemEventType, event.source)


def _of_every_audit(event: Event, live: LivePlant) -> Fields:
    return {
        "ActionTimeStamp": ua.Variant(event.time),
        "Status": ua.Variant(event.status == "Good"),
        "ServerId": ua.Variant(live.plant.gateway.name),
        "ClientAuditEntryId": ua.Variant(event.via),
        "ClientUserId": ua.Variant(event.user),
    }


def _of_a_command(event: Event, live: LivePlant) -> Fields:
    """Part 5 wants the SourceName "Attribute/Write", but clients rely on the tag's name there."""
    return {
        **base_fields(event, Id.AuditWriteUpdateEventType, event.source),
        **_of_every_audit(event, live),
        "AttributeId": variant(ua.AttributeIds.Value, "UInt32"),
        "IndexRange": variant(None, "String"),
        "OldValue": ua.Variant(event.old),
        "NewValue": ua.Variant(event.new),
    }
