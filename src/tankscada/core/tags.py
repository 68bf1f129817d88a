"""What a tag is, apart from its present value."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum

from tankscada.core.users import Role

Value = float | int | bool | str


class DataType(StrEnum):
    """Every value travels as a float; the type says how to show it."""

    DOUBLE = "Double"
    BOOLEAN = "Boolean"
    UINT32 = "UInt32"  # a count, or an index into `states`
    STRING = "String"  # an index into `states`; with no states, the name of the run


@dataclass(frozen=True, slots=True)
class Tag:
    name: str
    description: str = ""
    type: DataType = DataType.DOUBLE
    unit: str = ""
    range: tuple[float, float] | None = None
    states: tuple[str, ...] = ()
    area: str = "Plant"
    writer: Role | None = None  # the least role that may write it; None for read-only

    @property
    def owner(self) -> str:
        """The instrument or loop: "LT1" for "LT1.PV"."""
        return self.name.partition(".")[0]

    def decode(self, number: float, run_name: str = "") -> Value:
        """The value that `number` stands for. Only a Double may be NaN."""
        match self.type:
            case DataType.DOUBLE:
                return float(number)
            case DataType.BOOLEAN:
                return bool(number)
            case DataType.UINT32:
                return int(number)
            case DataType.STRING:
                return self.states[int(number)] if self.states else run_name

    def show(self, value: Value) -> str:
        """A value as the audit trail words it."""
        if self.type is DataType.UINT32 and self.states:
            return self.states[int(value)]
        return f"{value:.10g}" if isinstance(value, float) else str(value)


class TagTable:
    """Tags in the order of a frame's arrays."""

    def __init__(self, tags: Iterable[Tag] = ()) -> None:
        self._tags: list[Tag] = []
        self.positions: dict[str, int] = {}
        for tag in tags:
            self.append(tag)

    def append(self, tag: Tag) -> int:
        if tag.name in self.positions:
            raise ValueError(f"two tags are named {tag.name}")
        self.positions[tag.name] = len(self._tags)
        self._tags.append(tag)
        return len(self._tags) - 1

    def __getitem__(self, key: int | str) -> Tag:
        return self._tags[self.positions[key] if isinstance(key, str) else key]

    def __contains__(self, name: object) -> bool:
        return name in self.positions

    def __iter__(self) -> Iterator[Tag]:
        return iter(self._tags)

    def __len__(self) -> int:
        return len(self._tags)
