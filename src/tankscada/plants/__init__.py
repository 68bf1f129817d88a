"""Process models: plain numpy, one file a plant."""

from tankscada.core.registry import Registry
from tankscada.plants.model import ProcessModel

MODELS: Registry[type[ProcessModel]] = Registry(
    "process model",
    "tankscada.models",
    {
        "four-tank": "tankscada.plants.four_tank:FourTank",
    },
)
