"""What every event has."""

from asyncua import ua
from asyncua.ua import ObjectIds as Id

from tankscada.core.events import Event
from tankscada.opcua.values import node, plant_id, text, variant

Fields = dict[str, ua.Variant]  # the empty path is the ConditionId


def base_fields(event: Event, event_type: int, source: str | None = None) -> Fields:
    return {
        "EventId": variant(event.id.bytes, "ByteString"),
        "EventType": ua.Variant(node(event_type)),
        "SourceNode": ua.Variant(plant_id(source) if source else node(Id.Server)),
        "SourceName": ua.Variant(source or "Server"),
        "Time": ua.Variant(event.time),
        "ReceiveTime": ua.Variant(event.time),
        "Message": text(event.message),
        "Severity": variant(event.severity, "UInt16"),
    }
