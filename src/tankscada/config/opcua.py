"""The table [opcua]."""

from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator

from tankscada.core.hosts import is_loopback
from tankscada.core.settings import Settings

MOST_REVERSE_CLIENTS = 16
_EXAMPLE = '"opc.tcp://192.0.2.20:4843"'


def _client_url(text: str) -> str:
    if "@" in text:
        raise ValueError("should hold no login: it is the client that logs in")
    try:
        parts = urlsplit(text.strip())
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise ValueError(f"has a bad host or port; it should be like {_EXAMPLE}") from None
    if parts.scheme != "opc.tcp" or host.split() != [host]:
        raise ValueError(f"should be like {_EXAMPLE}")
    if not port:
        raise ValueError(f"needs the port at which the client listens, as in {_EXAMPLE}")
    if host in ("0.0.0.0", "::"):
        raise ValueError(f"needs the address of the client's machine, not {host}")
    return f"opc.tcp://{parts.netloc.lower()}"


def _listed(urls: object) -> object:
    return [urls] if isinstance(urls, str) else urls


def _few_and_distinct(urls: tuple[str, ...]) -> tuple[str, ...]:
    if len(urls) > MOST_REVERSE_CLIENTS:
        raise ValueError(f"takes at most {MOST_REVERSE_CLIENTS} clients, not {len(urls)}")
    if twice := [url for url in urls if urls.count(url) > 1]:
        raise ValueError(f"names {twice[0]} twice; once serves any number of its sessions")
    return urls


ClientUrls = Annotated[
    tuple[Annotated[str, AfterValidator(_client_url)], ...],
    BeforeValidator(_listed),
    AfterValidator(_few_and_distinct),
]


class OpcUaSettings(Settings):
    """How the OPC UA server is reached."""

    allow_unsecured: bool | None = None  # unless given: on loopback only
    host_names: tuple[str, ...] = ()  # more names and addresses for the server's certificate
    require_crl: bool = False  # refuse a certificate whose CA has no current revocation list
    reverse_connect: ClientUrls = ()  # clients that the gateway calls, since they cannot call it

    @property
    def calls_other_machines(self) -> bool:
        """If so, the gateway is on the network, although it may listen on loopback alone."""
        return not all(is_loopback(urlsplit(url).hostname or "") for url in self.reverse_connect)
