"""What a case reports. A case is a module with `run() -> list[Result]`."""

from dataclasses import dataclass
from importlib import import_module


@dataclass(frozen=True)
class Result:
    case: str
    measured: str  # "6.2 × plain asyncua"
    target: str = ""  # "at least 5 ×"; empty for a figure that is only reported
    met: bool | None = None
    detail: str = ""  # the absolute figures behind the ratio


def run_case(name: str) -> list[Result]:
    results: list[Result] = import_module(f"benchmarks.{name}").run()
    return results


class WrongResult(Exception):
    """The work was done wrongly, so its speed means nothing."""


def require(condition: bool, problem: str) -> None:
    if not condition:
        raise WrongResult(problem)
