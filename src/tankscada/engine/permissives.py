"""An output's permissive as a tag. `Outputs` is what enforces it."""

from tankscada.config.instruments import OutputSettings
from tankscada.core.board import Board
from tankscada.core.settings import under
from tankscada.core.tags import DataType, Tag
from tankscada.engine.channels import Outputs
from tankscada.engine.formulas import Formulas
from tankscada.engine.gate import brief


class Permissive:
    def __init__(self, name: str, output: OutputSettings, board: Board, outputs: Outputs) -> None:
        assert output.permissive
        self._name, self._expression = name, output.permissive
        self._board, self._outputs = board, outputs
        meaning = brief(f"May start: {output.permissive.text}")
        self._tag = board.add(Tag(f"{name}.Permitted", meaning, DataType.BOOLEAN, area=output.area))

    def connect(self, formulas: Formulas) -> None:
        with under(f"outputs.{self._name}.permissive"):
            self._outputs.permissives[self._name] = formulas.compile(self._expression)

    def scan(self, dt: float) -> None:
        self._outputs.permissives[self._name].advance(dt)
        self._board.values[self._tag] = self._outputs.permitted(self._name)
