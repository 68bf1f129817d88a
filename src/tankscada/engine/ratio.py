"""A ratio station: a loop's set point from a wild flow."""

from tankscada.config.loops import RatioSettings
from tankscada.core.board import Board
from tankscada.core.tags import Tag


class RatioStation:
    def __init__(self, board: Board, settings: RatioSettings, tag: Tag) -> None:
        self._board = board
        self._bias = settings.bias
        self.wild_flow = board.tags.positions[f"{settings.measurement}.PV"]
        self._ratio = board.add(tag, settings.value, retained=True)

    @property
    def setpoint(self) -> float:
        """NaN while the wild flow is bad."""
        return (
            self._board.values.item(self._ratio) * self._board.trusted(self.wild_flow) + self._bias
        )
