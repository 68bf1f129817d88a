"""What a client may ask before it has a session."""

from asyncua import ua

from tankscada.opcua.transport.channel import Request
from tankscada.opcua.transport.endpoints import Endpoints, endpoint_url


class Discovery:
    def __init__(self, endpoints: Endpoints) -> None:
        self._endpoints = endpoints

    def get_endpoints(self, request: Request) -> ua.GetEndpointsResponse:
        url = endpoint_url(request.parameters().EndpointUrl, request.channel.sockname)
        return ua.GetEndpointsResponse(Endpoints=self._endpoints.at(url))

    def find_servers(self, request: Request) -> ua.FindServersResponse:
        asked = request.parameters()
        url = endpoint_url(asked.EndpointUrl, request.channel.sockname)
        server = self._endpoints.application(url)
        wanted = not asked.ServerUris or server.ApplicationUri in asked.ServerUris
        return ua.FindServersResponse(Servers=[server] * wanted)

    def for_new_session(
        self, request: Request, asked: ua.CreateSessionParameters
    ) -> list[ua.EndpointDescription]:
        return self._endpoints.at(endpoint_url(asked.EndpointUrl, request.channel.sockname))
