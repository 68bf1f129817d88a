"""The table [calculated], and the order in which to work it out."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from tankscada.config.instruments import ExpressionText, InputSettings
from tankscada.core.settings import SettingError

MOST_CALCULATED = 20_000
_MOST_SHOWN_OF_A_CIRCLE = 8


class CalculatedSettings(InputSettings):
    expression: ExpressionText


def calculated_reads(
    calculated: Mapping[str, CalculatedSettings], measurements: Mapping[str, str]
) -> dict[str, list[str]]:
    """The others that each one reads. `measurements` has each loop's, which is its PV."""
    owners = {name: name for name in calculated} | dict(measurements)
    by_tag = {f"{name}.PV".casefold(): of for name, of in owners.items() if of in calculated}
    return {
        name: [by_tag[tag] for tag in map(str.casefold, each.expression.tags) if tag in by_tag]
        for name, each in calculated.items()
    }


def calculation_order(reads: Mapping[str, list[str]]) -> list[str]:
    """Each comes after those that it reads. Raises SettingError for a circle."""
    try:
        return list(TopologicalSorter(reads).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
    first = circle[0]
    if len(circle) > _MOST_SHOWN_OF_A_CIRCLE:
        circle[_MOST_SHOWN_OF_A_CIRCLE - 2 : -1] = ["…"]
    raise SettingError(
        f"calculated.{first}.expression",
        f"runs in a circle: {' → '.join(circle)}. Take one of them out of it; "
        "to build on earlier values, use total, average or rate",
    )
