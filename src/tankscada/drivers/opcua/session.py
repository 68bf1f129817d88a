"""A session with an OPC UA server: security, login, namespaces, and requests within its limits."""

import asyncio
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

from asyncua import Client, ua
from asyncua.crypto import security_policies, uacrypto
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from tankscada.core.settings import SettingError
from tankscada.drivers.opcua.settings import OpcUaSettings, parse_node
from tankscada.drivers.points import Credentials, unreachable

T = TypeVar("T")

# asyncua logs each failed try, and there is one a second for as long as a server is off.
for _part in ("client", "crypto", "uaprotocol"):
    logging.getLogger(f"asyncua.{_part}").setLevel(logging.CRITICAL + 1)

SET_UP_TIMEOUT = 5.0  # s, of each request while connecting
SESSION_TIMEOUT = 30.0  # s; a PLC has few sessions, so one that was cut off should soon be freed
MOST_NODES_A_REQUEST = 500
GOODBYE_TIMEOUT = 0.5

_POLICIES = {  # the best first
    "Aes256_Sha256_RsaPss": security_policies.SecurityPolicyAes256Sha256RsaPss,
    "Aes128_Sha256_RsaOaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "Basic256Sha256": security_policies.SecurityPolicyBasic256Sha256,
}
_MODES = {
    "none": ua.MessageSecurityMode.None_,
    "sign": ua.MessageSecurityMode.Sign,
    "encrypt": ua.MessageSecurityMode.SignAndEncrypt,
}
_LIMITS = [
    ua.NodeId(getattr(ua.ObjectIds, f"Server_ServerCapabilities_OperationLimits_{name}"))
    for name in ("MaxNodesPerRead", "MaxNodesPerWrite", "MaxMonitoredItemsPerCall")
]
_REFUSED_CERTIFICATE = ("BadSecurityChecksFailed", "BadCertificate")
_REFUSED_LOGIN = ("BadUserAccessDenied", "BadIdentityToken")


def check_secrets(settings: OpcUaSettings) -> None:
    """Raises SettingError for a password or a file that is not to be had on this machine."""
    if settings.password_env and settings.password_env not in os.environ:
        problem = f"the environment variable {settings.password_env} is not set"
        raise SettingError("driver.password_env", problem)
    for prefix in ("", "user_"):
        for key, load in ((f"{prefix}certificate", _certificates), (f"{prefix}key", _key)):
            try:
                if path := getattr(settings, key):
                    load(Path(path))
            except OSError as error:
                raise SettingError(f"driver.{key}", f"{path}: {error.strerror}") from None
            except (ValueError, TypeError):
                problem = f"{path}: should be PEM or DER, with no password"
                raise SettingError(f"driver.{key}", problem) from None


class Session:
    def __init__(self, settings: OpcUaSettings, credentials: Credentials | None) -> None:
        self._settings, self._credentials = settings, credentials
        client = Client(settings.url, SET_UP_TIMEOUT, watchdog_intervall=SESSION_TIMEOUT / 3)
        client.name = client.description = "tankscada"
        client.application_uri = client.product_uri = "urn:tankscada:client"
        client.session_timeout = int(1000 * SESSION_TIMEOUT)
        self._client, self.services = client, client.uaclient
        self._own_certificate: Path | None = None
        self.namespaces: list[str] = []
        self._resolved: dict[str, ua.NodeId] = {}
        self._most = MOST_NODES_A_REQUEST

    async def open(self) -> None:
        """Raises ConnectionError, with what to do about it."""
        try:
            await self._secure()
        except (OSError, ua.UaError) as error:
            raise ConnectionError(self._explained(error)) from None
        self._log_in()
        try:
            await self._client.connect()
        # asyncua fails an assertion when a server refuses the secure channel in a certain way.
        except (OSError, ua.UaError, AssertionError) as error:
            raise ConnectionError(self._explained(error, self._own_certificate)) from None
        await self.read_namespaces()
        limits = (each.Value and each.Value.Value for each in await self.read(_LIMITS))
        self._most = min([self._most, *filter(None, limits)])

    async def close(self) -> None:
        try:
            with suppress(Exception):
                async with asyncio.timeout(GOODBYE_TIMEOUT):
                    await self._client.disconnect()
        finally:
            self._client.disconnect_socket()

    async def read_namespaces(self) -> None:
        self.namespaces, self._resolved = list(await self._client.get_namespace_array()), {}

    def resolve(self, node: str) -> ua.NodeId:
        """Raises LookupError if the server does not have its namespace."""
        if node not in self._resolved:
            namespace, identifier = parse_node(node)
            if isinstance(namespace, str):
                if namespace not in self.namespaces:
                    raise LookupError(f"the server has no namespace {namespace}")
                namespace = self.namespaces.index(namespace)
            self._resolved[node] = ua.NodeId.from_string(f"ns={namespace};{identifier}")
        return self._resolved[node]

    async def read(
        self, nodes: Sequence[ua.NodeId], attribute: int = ua.AttributeIds.Value
    ) -> list[ua.DataValue]:
        found = []
        for part in self.in_parts(nodes):
            found += await self.services.read_attributes(part, attribute)
        return _one_each(found, nodes)

    async def write(self, values: Sequence[tuple[ua.NodeId, ua.Variant]]) -> list[ua.StatusCode]:
        found = []
        for part in self.in_parts(values):
            # Many PLCs refuse a write that comes with a status or a time.
            bare = [ua.DataValue(variant, StatusCode=None) for _, variant in part]
            found += await self.services.write_attributes([node for node, _ in part], bare)
        return _one_each(found, values)

    def in_parts(self, items: Sequence[T]) -> Iterator[list[T]]:
        return (list(items[i : i + self._most]) for i in range(0, len(items), self._most))

    async def _secure(self) -> None:
        settings, client = self._settings, self._client
        endpoints = await client.connect_and_get_server_endpoints()
        wanted = [settings.policy] if settings.policy else list(_POLICIES)
        offers = {(e.SecurityMode, e.SecurityPolicyUri.rpartition("#")[2]): e for e in endpoints}
        mode = _MODES[settings.security]
        names = ["None"] if settings.security == "none" else wanted
        policy = next((name for name in names if (mode, name) in offers), None)
        if policy is None:
            words = {code: word for word, code in _MODES.items()}
            offered = ", ".join(f'"{words.get(code)}" with {name}' for code, name in offers)
            raise ConnectionError(f'security = "{settings.security}" is not among: {offered}')
        if settings.security == "none":
            return

        der = serialization.Encoding.DER
        theirs = offers[mode, policy].ServerCertificate or b""  # perhaps with its issuers
        if not self._credentials:
            raise ConnectionError("security needs the gateway's data folder")
        if settings.certificate and settings.key:
            self._own_certificate, key = Path(settings.certificate), Path(settings.key)
        else:
            self._own_certificate, key = self._credentials.files()
        if objection := self._credentials.objection(theirs, urlsplit(settings.url).hostname or ""):
            raise ConnectionError(f"the server's certificate {objection}")
        ours, *issuers = _certificates(self._own_certificate)
        with suppress(x509.ExtensionNotFound, IndexError):
            names_in = ours.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            client.application_uri = names_in.get_values_for_type(x509.UniformResourceIdentifier)[0]
        plain = (der, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        await client.set_security(
            _POLICIES[policy],
            ours.public_bytes(der),
            _key(key).private_bytes(*plain),
            server_certificate=uacrypto.x509_from_der(theirs).public_bytes(der),
            mode=mode,
            certificate_chain=[each.public_bytes(der) for each in issuers],
        )

    def _log_in(self) -> None:
        settings, client = self._settings, self._client
        if settings.user:
            client.set_user(settings.user)
            client.set_password(os.environ.get(settings.password_env or "", ""))
        elif settings.user_certificate and settings.user_key:
            client.user_certificate = _certificates(Path(settings.user_certificate))[0]
            client.user_private_key = _key(Path(settings.user_key))

    def _explained(self, error: Exception, presented: Path | None = None) -> str:
        """`presented` is our certificate, if the server has seen it."""
        if isinstance(error, ua.UaStatusCodeError):
            name: str = ua.StatusCode(error.code).name
            if name.startswith(_REFUSED_LOGIN):
                return f"the server refuses the login ({name})"
            if presented and name.startswith(_REFUSED_CERTIFICATE):
                return f"the server should trust {presented} ({name})"
            return name
        if presented and not isinstance(error, TimeoutError):
            return f"the server refuses a secure channel; does it trust {presented}?"
        if isinstance(error, TimeoutError) or getattr(error, "errno", None):
            return unreachable(self._settings.url, error)
        return str(error)


def _one_each(results: list[T], asked: Sequence[object]) -> list[T]:
    if len(results) != len(asked):
        raise ConnectionError("the server's answer does not fit the request")
    return results


def _certificates(path: Path) -> list[x509.Certificate]:
    """A PEM file may go on with the issuers."""
    content = path.read_bytes()
    if b"-----BEGIN" in content:
        return x509.load_pem_x509_certificates(content)
    return [x509.load_der_x509_certificate(content)]


def _key(path: Path) -> Any:
    content = path.read_bytes()
    pem = b"-----BEGIN" in content
    load = serialization.load_pem_private_key if pem else serialization.load_der_private_key
    return load(content, None)
