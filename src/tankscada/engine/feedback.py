"""An alarm for a motor or an on-off valve that does not do as it is told."""

from tankscada.config.instruments import OutputSettings
from tankscada.core.clock import TIME_TOLERANCE
from tankscada.core.quality import BAD, MISSED, Quality
from tankscada.core.settings import under
from tankscada.core.tags import DataType, Tag
from tankscada.engine.alarms import AlarmPanel
from tankscada.engine.channels import Outputs
from tankscada.engine.formulas import Formulas
from tankscada.expressions import Formula

_WORDS = ("off", "on")


class Feedback:
    """While the output or its feedback is bad, the alarm stays as it is."""

    def __init__(
        self, name: str, output: OutputSettings, panel: AlarmPanel, outputs: Outputs
    ) -> None:
        assert output.feedback
        self._name, self._settings, self._cycle = name, output.feedback, output.cycle or 0.0
        self._board, self._command = panel.board, outputs.positions[name]
        tag = Tag(f"{name}.Feedback", "It says that it is on", DataType.BOOLEAN, area=output.area)
        self._tag = self._board.add(tag, quality=Quality.BAD_WAITING)
        self._alarm = panel.fault(f"{name}.FeedbackAlarm", tag)
        self._signs: dict[bool, Formula] = {}  # of being on, and of being off
        self._present = (False, True)  # the command, and whether it is followed
        self._lasted = 0.0
        self._failed_at: bool | None = None  # the command that raised the alarm

    def connect(self, formulas: Formulas) -> None:
        for state, sign in ((True, self._settings.on), (False, self._settings.off)):
            if sign:
                with under(f"outputs.{self._name}.feedback.{_WORDS[state]}"):
                    self._signs[state] = formulas.compile(sign)

    def scan(self, dt: float) -> None:
        shown, quality = {}, 0
        for state, formula in self._signs.items():
            formula.advance(dt)
            value, its_quality = formula.evaluate()
            shown[state], quality = bool(value), max(quality, its_quality)
        board = self._board
        is_on = all(holds == state for state, holds in shown.items())
        is_off = all(holds != state for state, holds in shown.items())
        board.values[self._tag], board.qualities[self._tag] = is_on and quality < BAD, quality
        if max(quality, board.qualities.item(self._command)) < MISSED:
            told = bool(board.values.item(self._command))
            self._judge(told, is_on if told else is_off, dt)

    def _judge(self, told: bool, followed: bool, dt: float) -> None:
        self._lasted = self._lasted + dt if (told, followed) == self._present else 0.0
        self._present = (told, followed)
        within = self._settings.within
        if not followed and self._lasted >= within - TIME_TOLERANCE:
            self._failed_at, word = told, _WORDS[told]
            message = (
                f"{self._name} is told to be {word}; its feedback has differed for {within:g} s"
            )
            self._alarm.report("Fault", message, details=(word,))
        # A dead relay follows every pause between its pulses, which proves nothing.
        elif followed and (told == self._failed_at or self._lasted >= self._cycle):
            self._alarm.report("")
