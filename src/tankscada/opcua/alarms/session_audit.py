"""The journal's entries about clients as the audit events of Part 5, live or from history."""

import hashlib
import json
from base64 import b64decode
from dataclasses import dataclass, fields
from enum import StrEnum

from asyncua import ua
from asyncua.ua import ObjectIds as Id

from tankscada.core.events import Event
from tankscada.opcua.alarms.fields import Fields
from tankscada.opcua.values import node, status, variant


class Action(StrEnum):
    """Each is its events' SourceName."""

    CREATE = "Session/CreateSession"
    ACTIVATE = "Session/ActivateSession"
    CLOSE = "Session/CloseSession"
    TIME_OUT = "Session/Timeout"
    TERMINATE = "Session/Terminated"
    OPEN_CHANNEL = "SecureChannel/OpenSecureChannel"
    CLOSE_CHANNEL = "SecureChannel/CloseSecureChannel"
    CHECK_CERTIFICATE = "Security/Certificate"


_TYPES = {
    Action.CREATE: Id.AuditCreateSessionEventType,
    Action.ACTIVATE: Id.AuditActivateSessionEventType,
    Action.CLOSE: Id.AuditSessionEventType,
    Action.TIME_OUT: Id.AuditSessionEventType,
    Action.TERMINATE: Id.AuditSessionEventType,
    Action.OPEN_CHANNEL: Id.AuditOpenSecureChannelEventType,
    Action.CLOSE_CHANNEL: Id.AuditChannelEventType,
    Action.CHECK_CERTIFICATE: Id.AuditCertificateInvalidEventType,
}
_CERTIFICATE_TYPES = {
    "BadCertificateUriInvalid": Id.AuditCertificateDataMismatchEventType,
    "BadCertificateTimeInvalid": Id.AuditCertificateExpiredEventType,
    "BadCertificateIssuerTimeInvalid": Id.AuditCertificateExpiredEventType,
    "BadCertificateUntrusted": Id.AuditCertificateUntrustedEventType,
    "BadCertificateRevoked": Id.AuditCertificateRevokedEventType,
    "BadCertificateIssuerRevoked": Id.AuditCertificateRevokedEventType,
    "BadCertificateRevocationUnknown": Id.AuditCertificateRevokedEventType,
    "BadCertificateIssuerRevocationUnknown": Id.AuditCertificateRevokedEventType,
    "BadCertificateUseNotAllowed": Id.AuditCertificateMismatchEventType,
    "BadCertificateIssuerUseNotAllowed": Id.AuditCertificateMismatchEventType,
}


@dataclass(frozen=True, slots=True)
class Details:
    """What an audit event needs beside its journal entry, which keeps this as JSON in `new`."""

    action: str
    status: str = "Good"
    entry_id: str = ""  # the client's AuditEntryId
    application_uri: str = ""
    channel: int = 0
    session: str = ""
    timeout: float = 0.0  # ms: of a session, or the lifetime asked for a channel
    policy: str = ""  # of a channel or of a user's token
    mode: int = 0
    login: str = ""  # the kind of token, as UserTokenType names it
    certificate: str = ""  # DER in base 64: a user's at activation, and else the client's

    def to_json(self) -> str:
        given = {each.name: getattr(self, each.name) for each in fields(self)}
        return json.dumps({name: value for name, value in given.items() if value})

    @classmethod
    def of(cls, event: Event) -> "Details | None":
        """None for an entry that is about something else."""
        return cls(**json.loads(event.new)) if event.new.startswith('{"action": ') else None


def session_fields(event: Event, details: Details) -> Fields:
    """Those that differ from, or go beyond, the fields of every audit event."""
    action = Action(details.action)
    event_type = _TYPES[action]
    if action is Action.CHECK_CERTIFICATE:
        event_type = _CERTIFICATE_TYPES.get(details.status, event_type)
    has_user = event.user or action is Action.ACTIVATE
    found = {
        "EventType": ua.Variant(node(event_type)),
        "SourceName": ua.Variant(action.value),
        "Status": ua.Variant(details.status == "Good"),
        "StatusCodeId": ua.Variant(status(details.status)),
        "ClientAuditEntryId": ua.Variant(details.entry_id),
        "ClientApplicationUri": ua.Variant(details.application_uri),
        "ClientUserId": ua.Variant(event.user if has_user else f"System/{action.split('/')[1]}"),
    }
    if action.startswith("Session/"):
        session = ua.NodeId.from_string(details.session) if details.session else ua.NodeId()
        found["SessionId"] = ua.Variant(session)
    return found | _of_its_type(action, event.user, details)


def _of_its_type(action: Action, user: str, details: Details) -> Fields:
    certificate = b64decode(details.certificate) or None
    thumbprint = certificate and hashlib.sha1(certificate, usedforsecurity=False).hexdigest()
    channel = {"SecureChannelId": ua.Variant(str(details.channel))}
    client = channel | {
        "ClientCertificate": variant(certificate, "ByteString"),
        "ClientCertificateThumbprint": ua.Variant(thumbprint or ""),
    }
    match action:
        case Action.CREATE:
            return client | {"RevisedSessionTimeout": variant(details.timeout, "Double")}
        case Action.ACTIVATE:
            return channel | {
                "ClientSoftwareCertificates": variant([], "ExtensionObject"),
                "UserIdentityToken": ua.Variant(_token(user, details, certificate)),
            }
        case Action.OPEN_CHANNEL:
            return client | {
                "RequestType": variant(ua.SecurityTokenRequestType.Issue, "Int32"),
                "SecurityPolicyUri": ua.Variant(details.policy),
                "SecurityMode": variant(details.mode, "Int32"),
                "RequestedLifetime": variant(details.timeout, "Double"),
            }
        case Action.CLOSE_CHANNEL:
            return channel
        case Action.CHECK_CERTIFICATE:
            found = {"Certificate": variant(certificate, "ByteString")}
            if details.status == "BadCertificateUriInvalid":
                found["InvalidUri"] = ua.Variant(details.application_uri)
                found["InvalidHostname"] = variant(None, "String")
            return found
    return {}


def _token(user: str, details: Details, certificate: bytes | None) -> object:
    """Made anew, so that it can hold no secret."""
    match details.login:
        case "UserName":
            return ua.UserNameIdentityToken(details.policy, user)
        case "Certificate":
            return ua.X509IdentityToken(details.policy, certificate)
        case "IssuedToken":
            return ua.IssuedIdentityToken(details.policy)
    return ua.AnonymousIdentityToken(details.policy)
