"""The service sets. The server says which method answers which request."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from asyncua import ua

T = TypeVar("T")


def each(
    operations: Iterable[T],
    work: Callable[[T], Any],
    failed: Callable[[ua.StatusCode], Any] | None = None,
) -> list[Any]:
    """A result an operation. Without `failed`, the results are status codes."""
    results = []
    for operation in operations:
        try:
            result = work(operation)
            results.append(result if failed else ua.StatusCode())
        except ua.UaStatusCodeError as error:
            code = ua.StatusCode(error.code)
            results.append(failed(code) if failed else code)
    return results
