"""The names that `import tankscada` offers. These keep working in every later release."""

from tankscada.analysis.analyze import analyze
from tankscada.analysis.anova import anova
from tankscada.analysis.calibrate import calibrate, fit_drains
from tankscada.analysis.compare import Comparison, compare
from tankscada.analysis.identify import identify
from tankscada.analysis.metrics import loop_metrics, metrics
from tankscada.analysis.report import report
from tankscada.analysis.study import study
from tankscada.analysis.tuning.tune import tune
from tankscada.config.loading import load_plant
from tankscada.config.plant import Plant
from tankscada.control import LAWS
from tankscada.control.law import Design, Law, Situation
from tankscada.core.errors import InputError, TankscadaError
from tankscada.core.recording import Recording
from tankscada.core.settings import Settings
from tankscada.drivers import DRIVERS
from tankscada.drivers.driver import DeviceError, Driver, Readings, Wiring
from tankscada.historian.queries import open_history
from tankscada.historian.tables.importing import read_log
from tankscada.historian.tables.options import TableOptions
from tankscada.plants import MODELS
from tankscada.plants.model import JacketedVessel, ProcessModel
from tankscada.runtime.simulation import Simulation, simulate

__all__ = [
    "DRIVERS",
    "LAWS",
    "MODELS",
    "Comparison",
    "Design",
    "DeviceError",
    "Driver",
    "InputError",
    "JacketedVessel",
    "Law",
    "Plant",
    "ProcessModel",
    "Readings",
    "Recording",
    "Settings",
    "Simulation",
    "Situation",
    "TableOptions",
    "TankscadaError",
    "Wiring",
    "analyze",
    "anova",
    "calibrate",
    "compare",
    "fit_drains",
    "identify",
    "load_plant",
    "loop_metrics",
    "metrics",
    "open_history",
    "read_log",
    "report",
    "simulate",
    "study",
    "tune",
]
