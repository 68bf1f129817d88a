"""Control laws and estimators: plain numpy, one file a law."""

from tankscada.control.law import Law
from tankscada.core.registry import Registry

LAWS: Registry[type[Law]] = Registry(
    "strategy",
    "tankscada.laws",
    {
        "pid": "tankscada.control.pid:Pid",
        "imc": "tankscada.control.imc:Imc",
        "imc-pid": "tankscada.control.imc_pid:ImcPid",
        "gmc": "tankscada.control.gmc:Gmc",
        "dual-mode": "tankscada.control.dual_mode:DualMode",
        "mpc": "tankscada.control.mpc:Mpc",
        "explicit-mpc": "tankscada.control.explicit_mpc:ExplicitMpc",
    },
)
