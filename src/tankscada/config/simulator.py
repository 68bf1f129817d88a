"""The table [simulator]: how the simulated instruments fall short of ideal."""

from typing import Literal

from pydantic import Field

from tankscada.core.settings import Duration, NonNegative, Positive, Settings


class SensorSettings(Settings):
    noise: NonNegative = 0.0  # standard deviation, in the input's unit
    resolution: NonNegative = 0.0
    spike_chance: float = Field(default=0.0, ge=0, le=1)  # in each scan
    spike_size: NonNegative = 0.0  # at most


class ValveSettings(Settings):
    lag: Duration = 0.0
    rate_limit: Positive | None = None  # output units a second
    stiction: NonNegative = 0.0
    fails: Literal["closed", "open"] = "closed"


class SimulatorSettings(Settings):
    seed: int = Field(default=0, ge=0)
    ideal: bool = False  # turns off noise, spikes and valve dynamics
    faults: bool = True  # whether each instrument has Sim.* tags
    sensors: dict[str, SensorSettings] = Field(default_factory=dict)
    valves: dict[str, ValveSettings] = Field(default_factory=dict)
