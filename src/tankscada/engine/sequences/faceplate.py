"""A sequence's tags and alarms."""

from collections.abc import Callable
from typing import Any

from tankscada.config.sequences import NOTHING, SequenceSettings
from tankscada.core.commands import Command
from tankscada.core.events import AlarmState, Priority
from tankscada.core.tags import DataType, Tag
from tankscada.core.users import Role
from tankscada.engine.alarms import AlarmPanel
from tankscada.engine.sequences.states import COMMANDS, State, Trigger
from tankscada.engine.sequences.steps import Step


class Faceplate:
    """Command and Confirm are momentary: they never take the value, so each write acts."""

    def __init__(
        self,
        name: str,
        settings: SequenceSettings,
        panel: AlarmPanel,
        on_command: Callable[[Trigger, Command], None],
        on_confirm: Callable[[], None],
    ) -> None:
        self._name = name
        self._board = board = panel.board

        def add(attribute: str, meaning: str, on_write: Any = None, **details: Any) -> int:
            writer = Role.OPERATOR if on_write else None
            tag = Tag(f"{name}.{attribute}", meaning, area=settings.area, writer=writer, **details)
            return board.add(tag, 0.0, on_write)

        def add_choice(attribute: str, meaning: str, *states: str, on_write: Any = None) -> int:
            choices = tuple(dict.fromkeys(map(str, states)))
            return add(attribute, meaning, on_write, type=DataType.STRING, states=choices)

        def command(number: float, sent: Command) -> None:
            on_command(COMMANDS[int(number) - 1], sent)

        meaning = "Start, Hold, Resume or Abort"
        command_tag = add_choice("Command", meaning, NOTHING, *COMMANDS, on_write=command)
        board.numbered_choices.add(command_tag)
        board.buttons.add(command_tag)
        self._state_tag = add_choice("State", settings.description or "State", *State)
        self._step_tag = add_choice("Step", "The present step", NOTHING, *settings.step_names)
        self._time_tag = add("StepTime", "Time in the step, less any hold", unit="s")
        self._alarm = panel.incident(f"{name}.Alarm", board.tags[self._state_tag], Priority.HIGH)

        self._prompt_alarm = None
        if prompts := [step.ask for step in settings.steps if step.ask]:
            self._prompt_tag = add_choice("Prompt", "What the operator is asked", NOTHING, *prompts)
            meaning, flag = "Write true to go on", DataType.BOOLEAN
            board.buttons.add(add("Confirm", meaning, lambda *_: on_confirm(), type=flag))
            prompt = board.tags[self._prompt_tag]
            self._prompt_alarm = panel.incident(f"{name}.PromptAlarm", prompt, Priority.LOW)

    def show(self, state: State, step: Step | None) -> None:
        self._choose(self._state_tag, state)
        self._choose(self._step_tag, step.name if step else NOTHING)
        self._board.values[self._time_tag] = step.time if step else 0.0
        if self._prompt_alarm:
            prompt = step.settings.ask if step and step.asking and state is State.RUNNING else None
            self._choose(self._prompt_tag, prompt or NOTHING)
            if prompt:
                self._prompt_alarm.report(
                    "Fault", f"{self._name} asks: {prompt}", details=(prompt,)
                )
            else:
                self._prompt_alarm.report("")

    def _choose(self, position: int, choice: str) -> None:
        self._board.values[position] = self._board.tags[position].states.index(choice)

    def raise_alarm(self, message: str) -> None:
        self.clear_alarm()  # or the new cause would pass for the old one
        self._alarm.report("Fault", message)

    def clear_alarm(self) -> None:
        self._alarm.report("")

    @property
    def alarm_is_acknowledged(self) -> bool:
        return self._alarm.state is AlarmState.ACKNOWLEDGED
