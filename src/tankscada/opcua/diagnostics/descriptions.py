"""One session, as the structures of Part 5 describe it, and as the page does."""

from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import Primitives, nodeid_to_binary, pack_uatype_array

from tankscada.access.clients import Client
from tankscada.opcua.diagnostics.counts import COUNTED_SERVICES
from tankscada.opcua.sessions.session import Session
from tankscada.opcua.transport.channel import Channel
from tankscada.opcua.values import extension_object, wrapped


def security_in_words(channel: Channel) -> str:
    if not channel.secured:
        return "None"
    return f"{channel.policy.URI.rpartition('#')[2]} {channel.policy.Mode.name}"


def _monitored_items(session: Session) -> int:
    return sum(len(each.items.by_id) for each in session.publisher.subscriptions.values())


def for_the_page(session: Session) -> Client:
    return Client(
        application=session.client.name,
        application_uri=session.client.uri,
        session=session.client.session_name,
        user=session.user.name,
        role=str(session.user.role) if session.activated else "",
        address=session.channel.address,
        since=session.created,
        last_heard=session.last_contact,
        security=security_in_words(session.channel),
        subscriptions=len(session.publisher.subscriptions),
        monitored_items=_monitored_items(session),
        connected=session.connected,
    )


def session_diagnostics(session: Session) -> ua.SessionDiagnosticsDataType:
    def counter(requests: int, errors: int) -> ua.ServiceCounterDataType:
        return ua.ServiceCounterDataType(wrapped(requests), wrapped(errors))

    client = session.client
    fields: dict[str, Any] = {
        "SessionId": session.id,
        "SessionName": client.session_name,
        "ClientDescription": ua.ApplicationDescription(
            client.uri, client.product_uri, ua.LocalizedText(client.name), client.kind
        ),
        "ServerUri": client.server_uri,
        "EndpointUrl": client.endpoint_url,
        "LocaleIds": session.locales,
        "ActualSessionTimeout": 1000 * session.timeout,
        "MaxResponseMessageSize": client.most_bytes,
        "ClientConnectionTime": session.created,
        "ClientLastContactTime": session.last_contact,
        "CurrentSubscriptionsCount": len(session.publisher.subscriptions),
        "CurrentMonitoredItemsCount": _monitored_items(session),
        "CurrentPublishRequestsInQueue": len(session.publisher.requests),
        "TotalRequestCount": counter(session.requests.total(), session.errors.total()),
        "UnauthorizedRequestCount": wrapped(session.unauthorized),
    }
    for service in COUNTED_SERVICES:
        fields[f"{service}Count"] = counter(session.requests[service], session.errors[service])
    return ua.SessionDiagnosticsDataType(**fields)


def security_diagnostics(session: Session) -> ua.ExtensionObject:
    """Encoded here, since asyncua takes the String named Encoding for a byte of flags."""
    policy, string = session.channel.policy, Primitives.String.pack
    body = (
        nodeid_to_binary(session.id),
        string(session.first_user),
        pack_uatype_array(ua.VariantType.String, list(session.user_history)),
        string(session.login),
        string("UA Binary"),
        string("opc.tcp"),
        Primitives.Int32.pack(policy.Mode),
        string(policy.URI),
        Primitives.ByteString.pack(policy.peer_certificate if session.channel.secured else None),
    )
    return extension_object("SessionSecurityDiagnosticsDataType", b"".join(body))
