"""What outlives a restart: settings, alarm states, trips, totals, and what was going on."""

import asyncio
import json
from collections.abc import Collection
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

from tankscada.core.commands import Command
from tankscada.core.errors import TankscadaError
from tankscada.core.events import SEVERITY, EventKind, Priority
from tankscada.core.files import save_atomically
from tankscada.engine.scan import Engine
from tankscada.runtime.warm_restart import WarmRestart

FORMAT = 1
LONGEST_WAIT = 2.0  # s for the disk, when a command is answered and when the gateway stops
SAVING_PERIOD = 10.0  # s, for what changes with no event; a crash loses that much of a total


class SavedState:
    """One file holds every plant that was served from a data folder, each under its name."""

    def __init__(self, path: Path, engine: Engine) -> None:
        self._path = path
        self._engine = engine
        self._plants = self._load()
        # What was tried on the simulator must not reach the rig that takes its place.
        self._key = f"{engine.plant.name} ({'simulated' if engine.plant.simulated else 'hardware'})"
        self._writer = ThreadPoolExecutor(1, "saved-state")
        self._latest = b""
        self.saved: Future[None] = self._writer.submit(lambda: None)
        self.problem = ""
        self.warm_restart = WarmRestart(engine)
        self._saved_at = engine.board.clock.monotonic()

    def _load(self) -> dict[str, Any]:
        try:
            stored = json.loads(self._path.read_bytes())
            if stored["format"] > FORMAT:
                raise ValueError("a newer tankscada wrote it")
            return dict(stored["plants"])
        except FileNotFoundError:
            return {}
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise TankscadaError(
                f"{self._path}: cannot be read ({error}). "
                "Move it away to start from the plant file's settings."
            ) from None

    def restore(self, except_tags: Collection[str] = ()) -> list[str]:
        """Returns the settings that now differ from the plant file's, as "tag = value"."""
        engine, board = self._engine, self._engine.board
        saved = self._plants.get(self._key, {})
        for name, alarm in saved.get("alarms", {}).items():
            if name in engine.panel.alarms:
                engine.panel.alarms[name].restore(alarm)
        engine.interlocks.restore(saved)
        for name, total in saved.get("totals", {}).items():
            if name in engine.calculations.totalisers:
                engine.calculations.totalisers[name].restore(total)
        for sequence in engine.sequences:
            if sequence.name in saved.get("sequences", {}):
                sequence.restore(saved["sequences"][sequence.name])
        self.warm_restart.restore(saved)

        configured = {board.tags[at].name: self._decode(at, v) for at, v in board.retained.items()}
        laws = (law for controller in engine.controllers for law in controller.laws.values())
        former = {name: value for law in laws for name, value in law.former_defaults.items()}
        # Where the plant file has been edited since, the edit is the newer word.
        wanted = {
            name: setting["value"]
            for name, setting in saved.get("settings", {}).items()
            if name not in except_tags
            and setting["configured"] in (configured.get(name), former.get(name))
        }
        restored, reasons = [], {}
        for _ in range(4):  # one alarm limit may have to wait for its neighbours to move
            for name, value in list(wanted.items()):
                # Afresh, so that a set point stops tracking even where it has its saved value.
                answer = engine.carry_out(Command(name, value), afresh=True)
                reasons[name] = answer.reason
                if answer.accepted and wanted.pop(name) != configured[name]:
                    restored.append(f"{name} = {answer.new}")
        if restored:
            board.note(EventKind.SYSTEM, "Gateway", f"Restored {', '.join(restored)}")
        for name, value in wanted.items():
            message = f"{name} = {value} is not restored: {reasons[name]}"
            board.note(EventKind.SYSTEM, "Gateway", message, SEVERITY[Priority.LOW])
        return restored

    def due(self) -> bool:
        """Whether there is something to save although no event says so."""
        waited = self._engine.board.clock.monotonic() - self._saved_at
        counting = bool(self._engine.calculations.totalisers)
        return (counting and waited >= SAVING_PERIOD) or self.warm_restart.outdated(waited)

    def save(self) -> None:
        """Returns at once; `saved` completes when the file is on disk."""
        self._saved_at = self._engine.board.clock.monotonic()
        snapshot = self._snapshot()
        if snapshot != self._plants.get(self._key) or self.problem:
            self._plants[self._key] = snapshot
            self._latest = json.dumps({"format": FORMAT, "plants": self._plants}).encode()
            self.saved = self._writer.submit(self._write, self._latest)

    async def secure(self) -> None:
        """Return once the file is on disk, or the disk has had its time."""
        await asyncio.wait([asyncio.wrap_future(self.saved)], timeout=LONGEST_WAIT)

    def close(self) -> None:
        self._writer.shutdown(wait=False)
        wait([self.saved], LONGEST_WAIT)

    def _snapshot(self) -> dict[str, Any]:
        engine, board = self._engine, self._engine.board
        chosen = {loop.sp_tag: not loop.tracking for loop in engine.loops}
        totalisers = engine.calculations.totalisers
        sequences = {sequence.name: sequence.snapshot() for sequence in engine.sequences}
        where_used = {
            "totals": {name: totaliser.snapshot() for name, totaliser in totalisers.items()},
            "sequences": {name: kept for name, kept in sequences.items() if kept},
            "running": self.warm_restart.snapshot(),
            "switching": self.warm_restart.switching(),
        }
        return {
            "settings": {
                board.tags[at].name: {
                    "value": self._decode(at, board.values[at]),
                    "configured": self._decode(at, configured),
                }
                for at, configured in board.retained.items()
                if chosen.get(at, board.values[at] != configured)
            },
            "alarms": {alarm.name: alarm.snapshot() for alarm in engine.panel.worth_saving()},
            **engine.interlocks.snapshot(),
            **{key: kept for key, kept in where_used.items() if kept},
        }

    def _decode(self, position: int, number: float) -> object:
        return self._engine.tags[position].decode(number)

    def _write(self, content: bytes) -> None:
        if content is not self._latest:
            return  # a newer one is waiting
        try:
            save_atomically(self._path, content)
            self.problem = ""
        except OSError as error:
            self.problem = f"Settings cannot be saved to {self._path}: {error.strerror}"
