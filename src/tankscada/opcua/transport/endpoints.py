"""How the gateway describes itself, and the ways to reach it."""

from dataclasses import replace
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256, SecurityPolicyNone
from asyncua.ua.ua_binary import struct_to_binary

from tankscada.opcua.transport.security import Security
from tankscada.opcua.values import NAMESPACE_URI

TRANSPORT = "http://opcfoundation.org/UA-Profile/Transport/uatcp-uasc-uabinary"
LONGEST_URL = 4096
_Mode = ua.MessageSecurityMode


class Endpoints:
    """One for each policy and mode that is offered, weakest first."""

    def __init__(self, security: Security, gateway_name: str) -> None:
        self._security, self._name = security, f"tankscada {gateway_name}"

    def application(self, url: str) -> ua.ApplicationDescription:
        name = ua.LocalizedText(self._name)
        kind = ua.ApplicationType.Server
        return ua.ApplicationDescription(
            self._security.identity.uri, NAMESPACE_URI, name, kind, DiscoveryUrls=[url]
        )

    def in_brief(self, url: str) -> list[ua.EndpointDescription]:
        """Only the fields that a client compares with what discovery told it."""
        security, endpoint = self._security, ua.EndpointDescription
        server = ua.ApplicationDescription(security.identity.uri)
        offered = [(each.cls.URI, each.mode) for each in security.policies]
        if security.unsecured:
            offered.insert(0, (SecurityPolicyNone.URI, _Mode.None_))
        found = []
        for level, (uri, mode) in enumerate(offered, not security.unsecured):
            tokens = security.token_policies(None if mode == _Mode.None_ else uri)
            found.append(endpoint(url, server, None, mode, uri, tokens, TRANSPORT, level))
        return found

    def in_full(self, url: str, room: int) -> list[ua.EndpointDescription]:
        """Each repeats the certificate, which `room` bytes may not hold.

        The issuers go first, and then the certificate of the endpoints least likely to be chosen.
        No endpoint goes: a client that already has the certificate can use them all.
        """
        identity, server = self._security.identity, self.application(url)
        found = [replace(each, Server=server) for each in self.in_brief(url)]
        room -= sum(len(struct_to_binary(each)) for each in found)
        certificate = identity.chain if len(found) * len(identity.chain) <= room else identity.der
        for endpoint in sorted(found, key=_popularity)[::-1][: max(room, 0) // len(certificate)]:
            endpoint.ServerCertificate = certificate
        return found


def _popularity(endpoint: ua.EndpointDescription) -> tuple[bool, bool, int]:
    known_to_all = endpoint.SecurityPolicyUri == SecurityPolicyBasic256Sha256.URI
    unsecured = endpoint.SecurityMode == _Mode.None_  # its passwords need the certificate
    return endpoint.SecurityMode != _Mode.Sign, known_to_all or unsecured, endpoint.SecurityLevel


def endpoint_url(asked: str | None, otherwise: str) -> str:
    """The address as the client knows it, which holds behind NAT and in a container."""
    try:
        parts = urlsplit(asked or "")
    except ValueError:
        return otherwise
    usable = parts.hostname and parts.scheme == "opc.tcp"
    return asked if asked and usable and len(asked) <= LONGEST_URL else otherwise


def url_of(host: str, port: int) -> str:
    return f"opc.tcp://[{host}]:{port}" if ":" in host else f"opc.tcp://{host}:{port}"
