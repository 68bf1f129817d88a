"""A whole plant file, checked."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from functools import cached_property
from typing import Annotated, Any

import tomli_w
from pydantic import Field, PrivateAttr, field_validator, model_validator

from tankscada.config.calculated import MOST_CALCULATED, CalculatedSettings, calculated_reads
from tankscada.config.devices import MOST_DEVICES, SIMULATOR, DeviceEntry, find_devices, lay_over
from tankscada.config.diagram import DiagramSettings
from tankscada.config.diagram_inheritance import fit_preset_diagram, make_way_for_diagram
from tankscada.config.documents import Table, flattened, nested
from tankscada.config.historian import HistorianSettings
from tankscada.config.instruments import InputSettings, Name, OutputSettings
from tankscada.config.interlocks import InterlockSettings
from tankscada.config.loops import ControlSettings, LoopSettings
from tankscada.config.notify import NotifySettings
from tankscada.config.opcua import OpcUaSettings
from tankscada.config.references import check_references
from tankscada.config.sequences import SequenceSettings
from tankscada.config.simulator import SimulatorSettings
from tankscada.config.web import WebSettings
from tankscada.core.errors import InputError, spelled_as
from tankscada.core.settings import Duration, Period, SettingError, Settings, under, validate
from tankscada.plants import MODELS
from tankscada.plants.model import ProcessModel

PRESET = "preset "  # begins the name of a preset's layer
Layer = tuple[str, Table]  # a file or "--set", and what it says
Label = Annotated[str, Field(min_length=1, max_length=100)]


class GatewaySettings(Settings):
    name: Label = "gateway"  # tells the gateways in one database apart
    scan_period: Annotated[Period, Field(ge=0.01, le=3600)] = 1.0
    anonymous_read: bool | None = None  # unless given: on loopback only
    warm_restart: Duration = 0.0  # the longest outage after which loops return to their modes

    @model_validator(mode="before")
    @classmethod
    def _warm_restart_takes_a_time(cls, table: Any) -> Any:
        if isinstance(table, Mapping) and table.get("warm_restart") is True:
            raise SettingError("warm_restart", 'give the longest outage to bridge, such as "2min"')
        return table


class Plant(Settings):
    """Made by `load_plant`."""

    name: Label
    description: str = ""
    gateway: GatewaySettings = Field(default_factory=GatewaySettings)
    driver: Table = Field(default_factory=dict)  # checked by the driver that `type` names
    devices: dict[Name, Table] = Field(default_factory=dict, max_length=MOST_DEVICES)
    process: Table | None = None  # checked by the model that `model` names
    simulator: SimulatorSettings = Field(default_factory=SimulatorSettings)
    inputs: dict[Name, InputSettings] = Field(min_length=1)
    calculated: dict[Name, CalculatedSettings] = Field(
        default_factory=dict, max_length=MOST_CALCULATED
    )
    outputs: dict[Name, OutputSettings] = Field(default_factory=dict)
    loops: dict[Name, LoopSettings] = Field(default_factory=dict)
    control: ControlSettings = Field(default_factory=ControlSettings)
    interlocks: dict[Name, InterlockSettings] = Field(default_factory=dict)
    sequences: dict[Name, SequenceSettings] = Field(default_factory=dict)
    diagram: DiagramSettings | None = None
    historian: HistorianSettings = Field(default_factory=HistorianSettings)
    opcua: OpcUaSettings = Field(default_factory=OpcUaSettings)
    web: WebSettings = Field(default_factory=WebSettings)
    notify: NotifySettings | None = None

    _document: Table = PrivateAttr()
    _layers: tuple[Layer, ...] = PrivateAttr()
    _device_entries: list[DeviceEntry] = PrivateAttr()

    @field_validator("driver", "process")
    @classmethod
    def _kind_in_any_case(cls, table: Table | None) -> Table | None:
        return table and {spelled_as(key, ("type", "model")): value for key, value in table.items()}

    @field_validator("devices")
    @classmethod
    def _types_in_any_case(cls, devices: dict[str, Table]) -> dict[str, Table | None]:
        return {name: cls._kind_in_any_case(table) for name, table in devices.items()}

    @classmethod
    def from_document(cls, document: Table, layers: tuple[Layer, ...]) -> "Plant":
        with _naming_the_file(layers):
            plant = validate(cls, document)
            plant._document, plant._layers = document, layers
            if outdated := plant._outdated_limits():
                for key in outdated:
                    lay_over(document, nested(key, None))
                return cls.from_document(document, layers)
            if plant._drop_outdated_symbols():
                return cls.from_document(document, layers)
            plant._device_entries = find_devices(
                plant.driver, plant.devices, plant.inputs, plant.outputs
            )
            check_references(plant)
        return plant

    def _outdated_limits(self) -> list[str]:
        """A preset's set point limits hold for its own process, and yield to the user's file."""
        keys = []
        for name, loop in self.loops.items():
            key = f"loops.{name}.setpoint_limits"
            if not loop.setpoint_limits or self.sets(key):
                continue
            low, high = loop.setpoint_limits
            premises = ("process", f"inputs.{loop.measurement}.range", f"loops.{name}.measurement")
            outside = loop.setpoint is not None and not low <= loop.setpoint <= high
            if outside or any(map(self.sets, premises)):
                keys.append(key)
        return keys

    def _drop_outdated_symbols(self) -> bool:
        """A preset's drawing shows its own rig, and also yields to the user's file."""
        instruments = (self.measurements, self.outputs)
        return self.diagram is not None and fit_preset_diagram(
            self._document, self.diagram, instruments, self.preset_layers, self._own_layers
        )

    def changed(self, changes: Mapping[str, Any]) -> "Plant":
        """A copy with dotted keys set, as `--set` does it."""
        return Plant.from_document(*overridden(deepcopy(self._document), self._layers, changes))

    def to_toml(self) -> str:
        """The plant as one file that extends nothing."""
        return tomli_w.dumps(self._document)

    def sets(self, key: str) -> bool:
        """Whether the user's own files or flags set a part of `key`, and not only a preset."""
        leaves = (leaf for table in self._own_layers for leaf, _ in flattened(table))
        return any(f"{leaf}.".casefold().startswith(f"{key}.".casefold()) for leaf in leaves)

    @contextmanager
    def naming_the_file(self) -> Iterator[None]:
        """Add to a SettingError raised inside the file that its key came from."""
        with _naming_the_file(self._layers):
            yield

    @cached_property
    def measurements(self) -> dict[str, InputSettings]:
        """The inputs, and then the calculated tags."""
        return {**self.inputs, **self.calculated}

    def calculated_reads(self) -> dict[str, list[str]]:
        measured = {name: loop.measurement for name, loop in self.loops.items()}
        return calculated_reads(self.calculated, measured)

    @property
    def document(self) -> Table:
        """What `to_toml` writes. It is not to be changed."""
        return self._document

    @property
    def _own_layers(self) -> list[Table]:
        return [table for name, table in self._layers if not name.startswith(PRESET)]

    @property
    def preset_layers(self) -> list[Table]:
        """What each preset that it extends says."""
        return [table for name, table in self._layers if name.startswith(PRESET)]

    @property
    def device_entries(self) -> list[DeviceEntry]:
        return self._device_entries

    @property
    def driver_type(self) -> str:
        """Such as "modbus", or "modbus and opcua"."""
        return " and ".join(dict.fromkeys(entry.type for entry in self._device_entries))

    @property
    def simulated(self) -> bool:
        return self.driver_type == SIMULATOR

    def period_of(self, loop: str) -> float:
        """How often a loop's law acts."""
        return self.loops[loop].period or self.control.period or self.gateway.scan_period

    def model(self) -> ProcessModel | None:
        if self.process is None:
            return None
        parameters = dict(self.process)
        with under("process.model"):
            if "model" not in parameters:
                raise InputError("is missing")
            model = MODELS[str(parameters.pop("model"))]
        with under("process"):
            return model(validate(model.Parameters, parameters))


def overridden(
    document: Table, layers: tuple[Layer, ...], changes: Mapping[str, Any]
) -> tuple[Table, tuple[Layer, ...]]:
    for key, value in changes.items():
        change = nested(key, value)
        make_way_for_diagram(document, change)
        lay_over(document, change)
        layers = (*layers, ("--set", change))
    return document, layers


@contextmanager
def _naming_the_file(layers: tuple[Layer, ...]) -> Iterator[None]:
    try:
        yield
    except SettingError as error:
        raise InputError(f"{_origin(error.key, layers)}: {error}") from None


def _origin(key: str, layers: tuple[Layer, ...]) -> str:
    """The user's last layer that sets `key` or a part of it. The presets are sound."""
    own = [layer for layer in layers if not layer[0].startswith(PRESET)] or layers[-1:]
    wanted = f"{key}.".casefold()
    for name, table in reversed(own):
        leaves = (f"{leaf}.".casefold() for leaf, _ in flattened(table))
        if any(leaf.startswith(wanted) or wanted.startswith(leaf) for leaf in leaves):
            return name
    return next((name for name, _ in reversed(own) if name != "--set"), "--set")
