"""The table [opcua]."""

from tankscada.core.settings import Settings


class OpcUaSettings(Settings):
    allow_unsecured: bool | None = None  # unless given: on loopback only
    host_names: tuple[str, ...] = ()  # more names and addresses for the server's certificate
