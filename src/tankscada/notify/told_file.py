"""notified.json: who has been told of which alarm, so that a restart does not tell them again."""

import json
import logging
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from tankscada.config.plant import Plant
from tankscada.core.clock import Clock
from tankscada.core.files import save_atomically
from tankscada.notify.outbox import Told

log = logging.getLogger(__name__)

FORMAT = 1
LONGEST_WAIT = 2.0  # s for the disk, at a stop
Remembered = Mapping[str, Mapping[str, Told]]  # by recipient, and then by alarm


class ToldFile:
    """Losing it costs one repeated message, so no trouble with it stops the gateway."""

    def __init__(self, path: Path, plant: Plant, clock: Clock) -> None:
        self._path, self._clock = path, clock
        self._key = f"{plant.name} ({'simulated' if plant.simulated else 'hardware'})"
        self._plants: dict[str, Any] = {}
        self._saved: Remembered = {}
        self._writer = ThreadPoolExecutor(1, "notified")
        self._latest = b""

    def load(self) -> Remembered:
        try:
            stored = json.loads(self._path.read_bytes())
            if stored["format"] > FORMAT:
                raise ValueError("a newer tankscada wrote it")
            self._plants = dict(stored["plants"])
            self._saved = {
                recipient: {name: self._decoded(told) for name, told in alarms.items()}
                for recipient, alarms in self._plants.get(self._key, {}).items()
            }
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            log.warning("%s cannot be read (%s); alarms may be sent again", self._path, error)
        return self._saved

    def save(self, remembered: Remembered) -> None:
        """Returns at once."""
        remembered = {recipient: alarms for recipient, alarms in remembered.items() if alarms}
        if remembered == self._saved:
            return
        self._saved = remembered
        self._plants[self._key] = {
            recipient: {name: self._encoded(told) for name, told in alarms.items()}
            for recipient, alarms in remembered.items()
        }
        self._latest = json.dumps({"format": FORMAT, "plants": self._plants}).encode()
        self._writer.submit(self._write, self._latest)

    def close(self) -> None:
        wait([self._writer.submit(lambda: None)], LONGEST_WAIT)
        self._writer.shutdown(wait=False)

    def _encoded(self, told: Told) -> dict[str, Any]:
        at = self._clock.now() - timedelta(seconds=self._clock.monotonic() - told.at)
        times = {"raised": told.raised.isoformat(), "at": at.isoformat()}
        return {**times, "conditions": sorted(told.conditions)}

    def _decoded(self, stored: Mapping[str, Any]) -> Told:
        age = (self._clock.now() - datetime.fromisoformat(stored["at"])).total_seconds()
        at = self._clock.monotonic() - max(age, 0.0)
        return Told(datetime.fromisoformat(stored["raised"]), frozenset(stored["conditions"]), at)

    def _write(self, content: bytes) -> None:
        if content is not self._latest:
            return  # a newer one is waiting
        try:
            save_atomically(self._path, content)
        except OSError as error:
            log.warning("%s cannot be saved: %s", self._path, error.strerror)
