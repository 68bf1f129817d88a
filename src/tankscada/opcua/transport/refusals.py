"""Turning a client away."""

from asyncua import ua


class Refused(ua.UaStatusCodeError):  # type: ignore[misc]
    """The client is told the status. Only the gateway's own people are told why.

    `cause` is the exact status, where the client is told a vaguer one.
    """

    def __new__(cls, status: str, why: str, cause: str = "") -> "Refused":
        return Exception.__new__(cls)  # asyncua's would take the first argument for a number

    def __init__(self, status: str, why: str, cause: str = "") -> None:
        super().__init__(getattr(ua.StatusCodes, status))
        self.status, self.why, self.cause = status, why, cause or status
