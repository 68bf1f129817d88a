"""From the plant file to loops and the controllers that run them."""

from collections.abc import Sequence
from dataclasses import replace

from tankscada.config.loop_references import standalone_loops, structured_loops
from tankscada.config.plant import Plant
from tankscada.control import LAWS
from tankscada.control.law import Design, Law
from tankscada.control.multiloop import MultiloopOptions
from tankscada.control.on_off import OnOff
from tankscada.control.pid.law import Pid
from tankscada.core.board import Board
from tankscada.core.errors import InputError
from tankscada.core.settings import SettingError, under, validate
from tankscada.engine.alarms import AlarmPanel
from tankscada.engine.channels import Outputs
from tankscada.engine.controller import Controller
from tankscada.engine.destinations import Destination, Override, Relay, Secondary, SplitRange, Valve
from tankscada.engine.loop import Loop

# A file that extends a preset must still load when the preset comes to offer more.
_OPTIONAL = ("nmpc",)


def offered_strategies(plant: Plant) -> list[str]:
    """PID if the loops are tuned, each strategy with a table, and the one to start with."""
    alone = standalone_loops(plant)
    tuned = all(loop.tuned for name, loop in plant.loops.items() if name not in alone)
    names = ["pid"] * tuned + [*plant.control.options, plant.control.strategy.lower()]
    return list(dict.fromkeys(names))


def build_loops(plant: Plant, panel: AlarmPanel, outputs: Outputs) -> list[Loop]:
    """Each comes before the loop that it drives, so that a change passes down in one scan."""
    built: dict[str, Loop] = {}
    board = panel.board

    def destination(name: str) -> Destination:
        settings = plant.loops[name]
        if settings.cascade_to:
            return Secondary(board, build(settings.cascade_to))
        if settings.overrides:
            return Override(board, build(settings.overrides))
        if settings.valve is None:
            return SplitRange(board, outputs, plant, name)
        if settings.hysteresis:
            return Relay(board, outputs, settings.valve, plant.outputs[settings.valve].safe_value)
        return Valve(board, outputs, settings.valve)

    def build(name: str) -> Loop:
        if name not in built:
            built[name] = Loop(name, plant.loops[name], panel, destination(name))
        return built[name]

    return sorted((build(name) for name in plant.loops), key=_depth, reverse=True)


def _depth(loop: Loop) -> int:
    below = loop.secondary or loop.main
    return 1 + _depth(below) if below else 0


def build_controllers(
    plant: Plant, panel: AlarmPanel, loops: Sequence[Loop], blank: Design, strategies: Sequence[str]
) -> list[Controller]:
    """A law for each loop that stands alone; then one controller, the strategy's, for the rest."""
    controllers, blank = [], replace(blank, lags=_known_lags(plant))
    alone, structured = standalone_loops(plant), structured_loops(plant)
    for loop in loops:
        if loop.name in alone:
            period = plant.period_of((loop.main or loop).name)
            model = None if loop.name in structured else blank.model  # it would miss the structure
            design = replace(blank, loops=(loop.spec,), period=period, model=model)
            with under(f"loops.{loop.name}"):
                name, law = _own_law(design, loop.settings.hysteresis)
            controllers.append(Controller(panel.board, [loop], {name: law}, name))
    if governed := [loop for loop in loops if loop.name not in alone]:
        design = replace(blank, loops=tuple(loop.spec for loop in governed))
        controllers.append(_governor(plant, panel.board, governed, design, strategies))
    elif plant.control.strategy.lower() != "pid":
        raise SettingError("control.strategy", "the plant has no loop for it to govern")
    return controllers


def _own_law(design: Design, hysteresis: float | None) -> tuple[str, Law]:
    if hysteresis:
        return "on-off", OnOff(design, hysteresis)
    return "pid", Pid(design, MultiloopOptions())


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
