"""The table [simulator]: how the simulated instruments fall short of ideal."""

from pydantic import Field

from tankscada.core.settings import Duration, NonNegative, Positive, Settings


class SensorSettings(Settings):
    noise: NonNegative = 0.0  # standard deviation, in the input's unit
    resolution: NonNegative = 0.0


class ValveSettings(Settings):
    lag: Duration = 0.0
    rate_limit: Positive | None = None  # output units a second


class SimulatorSettings(Settings):
    seed: int = Field(default=0, ge=0)
    ideal: bool = False  # turns off all of `sensors` and `valves`
    sensors: dict[str, SensorSettings] = Field(default_factory=dict)
    valves: dict[str, ValveSettings] = Field(default_factory=dict)
