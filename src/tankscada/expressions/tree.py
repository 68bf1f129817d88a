"""An expression, parsed."""

from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Text:
    """The name of a state, to compare a tag with."""

    value: str


@dataclass(frozen=True, slots=True)
class Column:
    """One side of a look-up table."""

    values: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class TagName:
    name: str  # as it was written


@dataclass(frozen=True, slots=True)
class Call:
    """An operator or a function, with its operands."""

    name: str
    operands: tuple["Node", ...]


@dataclass(frozen=True, slots=True)
class Comparison:
    """One or a chain, as in 1 < x <= 2."""

    operators: tuple[str, ...]
    operands: tuple["Node", ...]


Node = Number | Text | Column | TagName | Call | Comparison


def walk(tree: Node) -> Iterator[tuple[Node, int]]:
    """Each node from left to right, and its depth. No recursion, so that any depth is safe."""
    waiting = [(tree, 1)]
    while waiting:
        node, depth = waiting.pop()
        yield node, depth
        if isinstance(node, Call | Comparison):
            waiting += [(operand, depth + 1) for operand in reversed(node.operands)]


@dataclass(frozen=True, slots=True)
class Expression:
    text: str
    tree: Node
    # The parts that `or` joins at the top, if it does.
    alternatives: tuple["Expression", ...] = ()
    # The whole text as one tag against one number. A tag's last part may hold a hyphen, which
    # the grammar takes for a minus; where such a tag exists, this reading is the one meant.
    plain: Comparison | None = None

    @property
    def tags(self) -> list[str]:
        return [node.name for node, _ in walk(self.tree) if isinstance(node, TagName)]

    def calls(self, function: str) -> bool:
        return any(isinstance(node, Call) and node.name == function for node, _ in walk(self.tree))
