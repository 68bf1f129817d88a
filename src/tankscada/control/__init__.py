"""Control laws and estimators: plain numpy, a folder for each family."""

from tankscada.control.law import Law
from tankscada.core.registry import Registry

LAWS: Registry[type[Law]] = Registry(
    "strategy",
    "tankscada.laws",
    {
        "pid": "tankscada.control.pid.law:Pid",
        "imc": "tankscada.control.imc.law:Imc",
        "imc-pid": "tankscada.control.imc.as_pid:ImcPid",
        "gmc": "tankscada.control.gmc.law:Gmc",
        "dual-mode": "tankscada.control.pid.dual_mode:DualMode",
        "mpc": "tankscada.control.mpc.law:Mpc",
        "explicit-mpc": "tankscada.control.mpc.explicit.law:ExplicitMpc",
        "nmpc": "tankscada.control.mpc.nonlinear.law:Nmpc",
    },
)
