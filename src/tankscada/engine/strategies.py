"""From the plant file to loops and the controllers that run them."""

from collections.abc import Sequence
from dataclasses import replace

from tankscada.config.plant import Plant
from tankscada.control import LAWS
from tankscada.control.law import Design
from tankscada.control.multiloop import MultiloopOptions
from tankscada.control.pid.law import Pid
from tankscada.core.board import Board
from tankscada.core.errors import InputError
from tankscada.core.settings import SettingError, under, validate
from tankscada.engine.alarms import AlarmPanel
from tankscada.engine.channels import Outputs
from tankscada.engine.controller import Controller
from tankscada.engine.loop import Loop

# A file that extends a preset must still load when the preset comes to offer more.
_OPTIONAL = ("nmpc",)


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
    controllers, blank = [], replace(blank, lags=_known_lags(plant))
    for loop in loops:
        if loop.settings.standalone:
            design = replace(blank, loops=(loop.spec,), period=plant.period_of(loop.name))
            with under(f"loops.{loop.name}"):
                law = Pid(design, MultiloopOptions())
            controllers.append(Controller(panel.board, [loop], {"pid": law}, "pid"))
    if governed := [loop for loop in loops if not loop.settings.standalone]:
        design = replace(blank, loops=tuple(loop.spec for loop in governed))
        controllers.append(_governor(plant, panel.board, governed, design, strategies))
    elif plant.control.strategy.lower() != "pid":
        raise SettingError("control.strategy", "the plant has no loop for it to govern")
    return controllers


def check_strategies(controllers: Sequence[Controller]) -> None:
    """An unstable strategy cannot be chosen. If it is the one to start with, that is an error."""
    for controller in controllers:
        controller.check_strategies()
        if reason := controller.withheld.get(controller.strategy):
            with under(f"control.{controller.strategy}"):
                raise reason


def refuse_own_mistakes(plant: Plant, controllers: Sequence[Controller]) -> list[str]:
    """Raise for a withheld strategy whose table the user wrote. Returns the inherited ones."""
    withheld = {name: why for each in controllers for name, why in each.withheld.items()}
    for name, reason in withheld.items():
        if plant.sets(f"control.{name}"):
            with plant.naming_the_file(), under(f"control.{name}"):
                raise reason
    return list(withheld)


def _known_lags(plant: Plant) -> dict[str, float]:
    valves = {} if plant.simulator.ideal else plant.simulator.valves
    filters = {name: each.filter for name, each in plant.inputs.items() if each.filter}
    return filters | {name: each.lag for name, each in valves.items()}


def _governor(
    plant: Plant, board: Board, loops: Sequence[Loop], design: Design, strategies: Sequence[str]
) -> Controller:
    first, laws, left_out = plant.control.strategy.lower(), {}, {}
    options = plant.control.options
    for name in strategies:
        with under(f"control.{name}" if name in options else "control.strategy"):
            law = LAWS[name]
        with under(f"control.{name}"):
            settings = validate(law.Options, options.get(name, {}))
            try:
                laws[name] = law(design, settings)
            except InputError as error:
                if name not in _OPTIONAL or name == first:
                    raise _with_hint(error, name, plant) from None
                left_out[name] = error
    controller = Controller(board, loops, laws, first)
    for name, reason in left_out.items():
        controller.withhold(name, reason)
    controller.offer_strategies()
    return controller


def _with_hint(error: InputError, name: str, plant: Plant) -> InputError:
    """Say how to be rid of a strategy that the user never asked for."""
    asked_for = name == plant.control.strategy.lower() or plant.sets(f"control.{name}")
    if asked_for or isinstance(error, SettingError):
        return error
    return InputError(f'{error}; it is inherited, so add "control.{name}" to remove')
