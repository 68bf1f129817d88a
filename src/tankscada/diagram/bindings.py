"""From a name in a drawing to the tag that it shows."""

from dataclasses import dataclass

from tankscada.config.diagram import NEVER_BOUND, VESSELS, DiagramSettings
from tankscada.config.plant import Plant
from tankscada.core.errors import InputError, spelled_as, unknown
from tankscada.core.settings import under
from tankscada.core.tags import DataType, Tag, TagTable

_NEED_A_TAG = ("readout", "switch", "meter", "valve")
_DRIVEN = ("valve", "hand-valve", "pump", "heater", "motor")


@dataclass(frozen=True)
class Binding:
    name: str  # as in "LT1": whose faceplate opens, and whose troubles show
    tag: Tag  # as in LT1.PV
    is_output: bool

    @property
    def is_digital(self) -> bool:
        return self.tag.type is DataType.BOOLEAN

    @property
    def is_analog(self) -> bool:
        return self.tag.type is DataType.DOUBLE

    def as_json(self) -> dict[str, str]:
        return {"name": self.name, "tag": self.tag.name}


class Bindable:
    """Every tag, and the instruments, outputs, loops, interlocks and sequences that own them."""

    def __init__(self, plant: Plant, tags: TagTable) -> None:
        self._tags, self.loops = tags, plant.loops
        self.tag_names = tags.positions.keys()
        self.instruments = [*plant.inputs, *plant.outputs]
        outputs = {name: f"{name}.{output.attribute}" for name, output in plant.outputs.items()}
        self._output_tags = set(outputs.values())
        self.main_tags = {
            **{name: f"{name}.PV" for name in (*plant.measurements, *plant.loops)},
            **outputs,
            **{name: f"{name}.Tripped" for name in plant.interlocks},
            **{name: f"{name}.State" for name in plant.sequences},
        }

    def find(self, name: str) -> Binding | None:
        tag = self.main_tags.get(name, name)
        if tag not in self._tags:
            return None
        owner = self._tags[tag].owner
        name = owner if self.main_tags.get(owner) == tag else tag
        return Binding(name, self._tags[tag], tag in self._output_tags)

    def require(self, name: str) -> Binding:
        if binding := self.find(name):
            return binding
        if "." in name:
            raise InputError(unknown("tag", name, self._tags.positions))
        raise InputError(unknown("instrument, output or loop", name, self.main_tags))


def bind_symbols(diagram: DiagramSettings, bindable: Bindable) -> dict[str, Binding]:
    bindings = {}
    for name, symbol in diagram.symbols.items():
        if symbol.kind in NEVER_BOUND or symbol.tag == "":
            continue
        with under(f"symbols.{name}.tag" if symbol.tag else f"symbols.{name}"):
            if symbol.tag:
                binding = bindable.require(symbol.tag)
            elif found := bindable.find(spelled_as(name, bindable.main_tags)):
                binding = found
            elif symbol.kind in _NEED_A_TAG:
                problem = unknown("instrument, output or loop", name, bindable.main_tags)
                raise InputError(f"{problem}; name the {symbol.kind} after one, or give it a `tag`")
            else:
                continue
            _check_sort(symbol.kind, binding, bindable)
        bindings[name] = binding
    return bindings


def _check_sort(kind: str, binding: Binding, bindable: Bindable) -> None:
    name = binding.name
    if kind in VESSELS:
        check_level(f"a {kind}", binding)
    elif kind == "switch" and not binding.is_digital:
        raise InputError(f'a switch shows on or off, and {name} does not; use kind = "readout"')
    elif kind in _DRIVEN and name in bindable.loops:
        raise InputError(f"{name} is a loop; bind the {kind} to the output that the loop moves")
    elif kind in _DRIVEN:
        check_state(f"a {kind}", binding)


def check_level(what: str, binding: Binding) -> None:
    if binding.is_output:
        raise InputError(f"{what} fills with a measured level, and {binding.name} is an output")
    if not binding.is_analog or not binding.tag.range:
        raise InputError(f"{what} fills with a level, and {binding.name} is no number with a range")


def check_state(what: str, binding: Binding) -> None:
    if not (binding.is_digital or binding.is_analog):
        raise InputError(f"{what} shows a number, or on and off, and {binding.name} is neither")
