"""How the gateway describes itself, and the ways to reach it."""

from typing import Any
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicyNone

from tankscada.opcua.transport.security import Security
from tankscada.opcua.values import NAMESPACE_URI

_Mode = ua.MessageSecurityMode
_TRANSPORT = "http://opcfoundation.org/UA-Profile/Transport/uatcp-uasc-uabinary"


class Endpoints:
    def __init__(self, security: Security, gateway_name: str) -> None:
        self._security, self._name = security, f"tankscada {gateway_name}"

    def application(self, url: str) -> ua.ApplicationDescription:
        name = ua.LocalizedText(self._name)
        kind = ua.ApplicationType.Server
        return ua.ApplicationDescription(
            self._security.identity.uri, NAMESPACE_URI, name, kind, DiscoveryUrls=[url]
        )

    def at(self, url: str) -> list[ua.EndpointDescription]:
        security, endpoint = self._security, ua.EndpointDescription
        offered = [(each.cls.URI, each.mode) for each in security.policies]
        if security.unsecured:
            offered.insert(0, (SecurityPolicyNone.URI, _Mode.None_))
        found = []
        for level, (uri, mode) in enumerate(offered, not security.unsecured):
            tokens = security.token_policies(None if mode == _Mode.None_ else uri)
            server, certificate = self.application(url), security.identity.der
            found.append(endpoint(url, server, certificate, mode, uri, tokens, _TRANSPORT, level))
        return found


def endpoint_url(asked: str | None, sockname: tuple[Any, ...]) -> str:
    """The address as the client knows it, which holds behind NAT and in a container."""
    try:
        if (parts := urlsplit(asked or "")).hostname and parts.scheme == "opc.tcp":
            return str(asked)
    except ValueError:
        pass
    host = f"[{sockname[0]}]" if ":" in sockname[0] else sockname[0]
    return f"opc.tcp://{host}:{sockname[1]}"
