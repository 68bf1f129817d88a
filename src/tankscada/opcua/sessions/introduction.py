"""What a client says of itself. It is the client's own text, so it is cut short and cleaned."""

from dataclasses import dataclass

from asyncua import ua

from tankscada.access.clients import printable

LONGEST_URI = 256


@dataclass(frozen=True, slots=True)
class Introduction:
    """Empty for a client that has not got as far as CreateSession."""

    name: str = ""
    uri: str = ""
    product_uri: str = ""
    kind: ua.ApplicationType = ua.ApplicationType.Client
    session_name: str = ""
    server_uri: str = ""
    endpoint_url: str = ""
    most_bytes: int = 0

    @classmethod
    def of(cls, asked: ua.CreateSessionParameters) -> "Introduction":
        client = asked.ClientDescription
        return cls(
            name=printable(client.ApplicationName.Text or client.ApplicationUri),
            uri=printable(client.ApplicationUri, LONGEST_URI),
            product_uri=printable(client.ProductUri, LONGEST_URI),
            kind=client.ApplicationType,
            session_name=printable(asked.SessionName),
            server_uri=printable(asked.ServerUri, LONGEST_URI),
            endpoint_url=printable(asked.EndpointUrl, LONGEST_URI),
            most_bytes=asked.MaxResponseMessageSize,
        )

    def at(self, address: str) -> str:
        """The client, as the log and the journal name it."""
        name = self.name.replace('"', "'")  # so that it is plain where the client's words end
        return f'OPC UA client "{name}" at {address}' if name else f"OPC UA client at {address}"
