"""Any number of like tanks behind one feed valve, for trying a gateway at size."""

from typing import Annotated

import numpy as np
from pydantic import Field

from tankscada.core.arrays import FloatArray
from tankscada.core.settings import Period, Settings
from tankscada.plants.model import ProcessModel


class TankFarmParameters(Settings):
    tanks: Annotated[int, Field(ge=1, le=100_000)]
    time_constant: Period = 100.0  # with the valve and the levels at 50


class TankFarm(ProcessModel):
    Parameters = TankFarmParameters
    manipulated, disturbances, uncertain = ("LV1",), ("Feed",), ("time_constant",)

    def __init__(self, parameters: TankFarmParameters) -> None:
        super().__init__(parameters)
        self.states = self.measured = tuple(f"LT{i + 1}" for i in range(parameters.tanks))
        self.longest_step = parameters.time_constant / 10

    def initial(self) -> tuple[FloatArray, FloatArray]:
        return np.full(len(self.states), 50.0), np.array([50.0])

    def derivative(self, x: FloatArray, u: FloatArray, d: FloatArray) -> FloatArray:
        net = u[0] * (1 + d[0]) - np.sqrt(50 * np.maximum(x, 0.0))
        return np.asarray(2 * net / self.parameters.time_constant)

    def confine(self, x: FloatArray) -> FloatArray:
        return x.clip(0.0, 100.0)
