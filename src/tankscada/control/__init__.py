"""Control laws and estimators: plain numpy, one file a law."""

from tankscada.control.law import Law
from tankscada.core.registry import Registry

LAWS: Registry[type[Law]] = Registry(
    "strategy",
    "tankscada.laws",
    {
        "pid": "tankscada.control.pid:Pid",
    },
)
