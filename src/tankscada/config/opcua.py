"""The table [opcua]."""

from tankscada.core.settings import Settings


class OpcUaSettings(Settings):
    allow_unsecured: bool | None = None  # unless given: on loopback only
