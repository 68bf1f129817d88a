"""From the plant file to loops and the controllers that run them."""

from collections.abc import Sequence
from dataclasses import replace

from tankscada.config.plant import Plant
from tankscada.control import LAWS
from tankscada.control.law import Design, Law
from tankscada.control.multiloop import MultiloopOptions
from tankscada.control.pid.law import Pid
from tankscada.core.errors import InputError
from tankscada.core.settings import SettingError, under, validate
from tankscada.engine.alarms import AlarmPanel
from tankscada.engine.channels import Outputs
from tankscada.engine.controller import Controller
from tankscada.engine.loop import Loop


def offered_strategies(plant: Plant) -> list[str]:
    """PID if the loops are tuned, each strategy with a table, and the one to start with."""
    tuned = all(loop.tuned for loop in plant.loops.values())
    names = ["pid"] * tuned + [*plant.control.options, plant.control.strategy.lower()]
    return list(dict.fromkeys(names))


def build_loops(plant: Plant, panel: AlarmPanel, outputs: Outputs) -> list[Loop]:
    """Each primary comes before its secondary, so that a change passes down in one scan."""
    built: dict[str, Loop] = {}

    def build(name: str) -> Loop:
        if name not in built:
            below = plant.loops[name].cascade_to
            built[name] = Loop(name, plant, panel, outputs, build(below) if below else None)
        return built[name]

    return sorted((build(name) for name in plant.loops), key=_depth, reverse=True)


def _depth(loop: Loop) -> int:
    return 1 + _depth(loop.secondary) if loop.secondary else 0


def build_controllers(
    plant: Plant, panel: AlarmPanel, loops: Sequence[Loop], blank: Design, strategies: Sequence[str]
) -> list[Controller]:
    """A PID for each loop that stands alone; then one controller, the strategy's, for the rest."""
    controllers = []
    for loop in loops:
        if loop.settings.standalone:
            design = replace(blank, loops=(loop.spec,), period=plant.period_of(loop.name))
            with under(f"loops.{loop.name}"):
                law = Pid(design, MultiloopOptions())
            controllers.append(Controller(panel.board, [loop], {"pid": law}, "pid"))
    if governed := [loop for loop in loops if not loop.settings.standalone]:
        design = replace(blank, loops=tuple(loop.spec for loop in governed))
        laws = {name: _build_law(name, plant, design) for name in strategies}
        controllers.append(Controller(panel.board, governed, laws, plant.control.strategy.lower()))
        controllers[-1].offer_strategies()
    elif plant.control.strategy.lower() != "pid":
        raise SettingError("control.strategy", "the plant has no loop for it to govern")
    return controllers


def _build_law(name: str, plant: Plant, design: Design) -> Law:
    options = plant.control.options
    with under(f"control.{name}" if name in options else "control.strategy"):
        law = LAWS[name]
    with under(f"control.{name}"):
        settings = validate(law.Options, options.get(name, {}))
        try:
            built = law(design, settings)
        except InputError as error:
            if isinstance(error, SettingError) or name == plant.control.strategy.lower():
                raise
            raise InputError(
                f'{error}; if it is inherited, add "control.{name}" to remove'
            ) from None
        if name == plant.control.strategy.lower():
            built.prepare()
        return built
