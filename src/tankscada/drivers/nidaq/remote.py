"""The channel to an NI gRPC Device Server."""

from collections.abc import Callable
from typing import Any

import grpc

SET_UP_TIMEOUT = 5.0  # s, of a call that builds or clears a task
_OPTIONS = [
    ("grpc.enable_http_proxy", 0),
    ("grpc.use_local_subchannel_pool", 1),
    # Left alone, its pause between tries grows to two minutes.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
]


class _Deadlines(grpc.UnaryUnaryClientInterceptor):  # type: ignore[misc]
    """nidaqmx sets none, so a call to a server that hangs would never return."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout

    def intercept_unary_unary(self, call: Callable[..., Any], details: Any, request: Any) -> Any:
        routine = details.method.rpartition("/")[2].startswith(
            ("Read", "Write", "GetWatchdog", "ControlWatchdog")
        )
        timeout = self._timeout if routine else max(self._timeout, SET_UP_TIMEOUT)
        return call(details._replace(timeout=timeout), request)


def open_channel(address: str, timeout: float) -> Any:
    """It connects, and connects again, by itself."""
    return grpc.intercept_channel(grpc.insecure_channel(address, _OPTIONS), _Deadlines(timeout))
