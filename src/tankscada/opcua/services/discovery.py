"""What a client may ask before it has a session."""

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from tankscada.opcua.transport.channel import Request
from tankscada.opcua.transport.endpoints import TRANSPORT, Endpoints, endpoint_url


class Discovery:
    """The gateway knows of one server, which has one transport and speaks one language."""

    def __init__(self, endpoints: Endpoints) -> None:
        self._endpoints = endpoints

    def get_endpoints(self, request: Request) -> ua.GetEndpointsResponse:
        asked, response = request.parameters(), ua.GetEndpointsResponse()
        profiles = [(uri or "").partition("?")[0] for uri in asked.ProfileUris or ()]
        if not profiles or TRANSPORT in profiles:
            url = endpoint_url(asked.EndpointUrl, request.channel.url)
            room = request.most_bytes - len(struct_to_binary(response))
            response.Endpoints = self._endpoints.in_full(url, room)
        return response

    def find_servers(self, request: Request) -> ua.FindServersResponse:
        asked = request.parameters()
        server = self._endpoints.application(endpoint_url(asked.EndpointUrl, request.channel.url))
        wanted = not asked.ServerUris or server.ApplicationUri in asked.ServerUris
        return ua.FindServersResponse(Servers=[server] * wanted)

    def for_new_session(
        self, request: Request, asked: ua.CreateSessionParameters
    ) -> list[ua.EndpointDescription]:
        return self._endpoints.in_brief(endpoint_url(asked.EndpointUrl, request.channel.url))
