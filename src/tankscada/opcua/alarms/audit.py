"""The journal's entries that are not alarms, as OPC UA events."""

from asyncua import ua
from asyncua.ua import ObjectIds as Id

from tankscada.core.events import Event, EventKind
from tankscada.opcua.alarms.fields import Fields, base_fields
from tankscada.opcua.values import variant
from tankscada.runtime.live import LivePlant


def audit_fields(event: Event, live: LivePlant) -> Fields:
    if event.kind is not EventKind.COMMAND:
        return base_fields(event, Id.SystemEventType, event.source)
    return base_fields(event, Id.AuditWriteUpdateEventType, event.source) | {
        "ActionTimeStamp": ua.Variant(event.time),
        "Status": ua.Variant(event.status == "Good"),
        "ServerId": ua.Variant(live.plant.gateway.name),
        "ClientAuditEntryId": ua.Variant(event.via),
        "ClientUserId": ua.Variant(event.user),
        "AttributeId": variant(ua.AttributeIds.Value, "UInt32"),
        "OldValue": ua.Variant(event.old),
        "NewValue": ua.Variant(event.new),
    }
