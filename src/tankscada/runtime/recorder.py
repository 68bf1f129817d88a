"""What the engine asks of a historian."""

from typing import Protocol

from tankscada.core.frames import Frame


class Recorder(Protocol):
    @property
    def backlog(self) -> int:
        """Samples that are not in the database yet."""

    @property
    def database_problem(self) -> str:
        """Why the backlog is growing, or ""."""

    @property
    def disk_problem(self) -> str:
        """Why samples are being lost, or ""."""

    def record(self, frame: Frame) -> None:
        """Called on the scan's thread: never blocks and never raises."""

    async def secure(self) -> None:
        """Return once all that was recorded would outlive the process, or cannot be made to."""
