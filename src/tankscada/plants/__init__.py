"""Process models: plain numpy, one file a plant."""

from tankscada.core.registry import Registry
from tankscada.plants.model import ProcessModel

MODELS: Registry[type[ProcessModel]] = Registry(
    "process model",
    "tankscada.models",
    {
        "four-tank": "tankscada.plants.four_tank:FourTank",
        "two-tank": "tankscada.plants.two_tank:TwoTank",
        "single-tank": "tankscada.plants.two_tank:SingleTank",
        "tank-farm": "tankscada.plants.tank_farm:TankFarm",
        "cstr": "tankscada.plants.cstr:Cstr",
        "cstr-dimensionless": "tankscada.plants.cstr_dimensionless:DimensionlessCstr",
        "batch-reactor": "tankscada.plants.batch_reactor:BatchReactor",
        "heated-tank": "tankscada.plants.heated_tank:HeatedTank",
        "linear": "tankscada.plants.linear:LinearPlant",
    },
)
