"""One serial port, or one TCP connection, which the devices on it use in turn."""

import asyncio
import os
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from tankscada.config.devices import Pace
from tankscada.core.settings import SettingError
from tankscada.drivers.modbus.framing import Garbled, RtuFraming, TcpFraming
from tankscada.drivers.modbus.requests import FROM_GATEWAY, Refusal, Request, values_in
from tankscada.drivers.modbus.settings import ModbusSettings
from tankscada.drivers.modbus.wire import Wire
from tankscada.drivers.points import unreachable

# All in seconds.
CONNECT_TIMEOUT = 2.0  # at least
WARM_UP_STEP, LONGEST_WARM_UP = 0.25, 0.5  # for a device that is deaf just after connecting
# Of silence, before a new connection, or a serial port, is opened anew. Opening a port resets some
# boards. A TCP connection that has worked is given one period.
NEW_CONNECTION_PATIENCE, SERIAL_PATIENCE = 2.0, 30.0
RETRY_PAUSE = 0.1  # after a failure to connect
REST_TIMEOUTS, LONGEST_REST = 4, 5.0  # between tries of a dead device on a shared line


@dataclass(eq=False)
class Unit:
    """One device on a line."""

    number: int
    pace: Pace
    answered_at: float | None = None  # or when it was first asked
    silent: bool = False  # at its last request
    rests_until: dict[bool, float] = field(default_factory=dict)  # for reads, and for writes


def line_key(settings: ModbusSettings) -> object:
    """Equal for the devices that share a line."""
    if settings.serial:
        return os.path.normcase(os.path.realpath(settings.serial))
    return settings.host.lower().replace("localhost", "127.0.0.1"), settings.port


class Line:
    """It connects when asked something, so a device may close an idle connection as it likes."""

    def __init__(self, settings: ModbusSettings) -> None:
        self._settings = settings
        self._framing = RtuFraming(settings.baudrate) if settings.is_rtu else TcpFraming()
        self._gap = 0.0
        self._units: list[Unit] = []
        self._in_use: set[Unit] = set()
        self._lock, self._answering_units_waiting = asyncio.Lock(), 0
        self._wire: Wire | None = None
        self._warm_up = 0.0
        self._silent_since: float | None = None
        self._unreachable: tuple[float, str] | None = None  # until when, and why

    def add(self, unit: Unit, settings: ModbusSettings) -> None:
        for key in ("baudrate", "parity", "stopbits") if settings.serial else ("framing",):
            if getattr(settings, key) != (theirs := getattr(self._settings, key)):
                problem = f"another device on {settings.where} has {theirs}; they must agree"
                raise SettingError(f"driver.{key}", problem)
        self._gap = max(self._gap, settings.request_gap)
        self._units.append(unit)

    @property
    def longest_timeout(self) -> float:
        return max(unit.pace.timeout for unit in self._units)

    def release(self, unit: Unit) -> None:
        self._in_use.discard(unit)
        if not self._in_use:
            self._hang_up()

    async def ask(self, unit: Unit, request: Request) -> Sequence[int]:
        """The values read. Raises Refusal, TimeoutError, Garbled or ConnectionError."""
        time, reads = asyncio.get_running_loop().time, request.reads is not None
        self._in_use.add(unit)
        async with self._turn(unit):
            if unit.answered_at is None:
                unit.answered_at = time()
            if unit.silent and time() < unit.rests_until.get(reads, 0.0):
                raise TimeoutError
            unit.silent = True
            try:
                values = values_in(await self._ask_twice(unit, request))
                unit.silent = False
                return values
            except Refusal as refusal:
                unit.silent = refusal.code in FROM_GATEWAY
                raise
            finally:
                if not unit.silent:
                    unit.answered_at, unit.rests_until = time(), {}
                elif self._is_in_the_way(unit, time()):
                    rest = min(REST_TIMEOUTS * unit.pace.timeout, LONGEST_REST)
                    unit.rests_until[reads] = time() + rest

    def _is_in_the_way(self, unit: Unit, now: float) -> bool:
        """Whether a unit is dead, and its timeouts take time from one that is not."""
        dead = now - (unit.answered_at or 0.0) > unit.pace.period + unit.pace.ride_through
        return dead and any(not other.silent for other in self._units)

    @asynccontextmanager
    async def _turn(self, unit: Unit) -> AsyncIterator[None]:
        """A silent unit lets those that answer go first, for up to a period."""
        time = asyncio.get_running_loop().time
        polite, polite_until = unit.silent, time() + unit.pace.period
        self._answering_units_waiting += not polite
        try:
            await self._lock.acquire()
            while polite and self._answering_units_waiting and time() < polite_until:
                self._lock.release()
                await self._lock.acquire()
        finally:
            self._answering_units_waiting -= not polite
        try:
            yield
        finally:
            self._lock.release()

    async def _ask_twice(self, unit: Unit, request: Request) -> bytes:
        """Once more, unless the device was simply silent: the poller decides about that."""
        wire = await self._connected(unit)
        try:
            return await self._ask_once(wire, unit, request)
        except TimeoutError:
            if wire.asked > 1:
                raise
        except (Garbled, ConnectionError):
            pass
        return await self._ask_once(await self._connected(unit), unit, request)

    async def _ask_once(self, wire: Wire, unit: Unit, request: Request) -> bytes:
        if self._gap:
            await wire.quiet(self._gap, unit.pace.timeout)
        began, wire.asked = wire.time(), wire.asked + 1
        try:
            reply = await self._framing.ask(wire, unit.number, request, unit.pace.timeout)
        except BaseException as error:
            wire.unanswered += 1
            if wire.asked == 1 and isinstance(error, OSError):
                self._warm_up = min(self._warm_up + WARM_UP_STEP, LONGEST_WARM_UP)
            self._silent_since = began if self._silent_since is None else self._silent_since
            patience = unit.pace.period if wire.answered else NEW_CONNECTION_PATIENCE
            patience = SERIAL_PATIENCE if self._settings.serial else patience
            if isinstance(error, ConnectionError) or wire.time() - self._silent_since > patience:
                self._hang_up()
            raise
        wire.answered, self._silent_since = wire.answered + 1, None
        return reply

    async def _connected(self, unit: Unit) -> Wire:
        if self._wire and not self._wire.closed:
            return self._wire
        self._hang_up()
        time = asyncio.get_running_loop().time
        if self._unreachable and time() < self._unreachable[0]:
            raise ConnectionError(self._unreachable[1])
        try:
            async with asyncio.timeout(max(unit.pace.timeout, CONNECT_TIMEOUT)):
                self._wire = wire = await Wire.open(self._settings)
        except (OSError, ValueError) as error:
            self._unreachable = time() + RETRY_PAUSE, unreachable(self._settings.where, error)
            raise ConnectionError(self._unreachable[1]) from None
        await asyncio.sleep(self._warm_up)
        if wire.closed and self._warm_up:  # it does not wait that long for a request
            self._warm_up = 0.0
            return await self._connected(unit)
        return wire

    def _hang_up(self) -> None:
        if self._wire:
            self._wire.close()
        self._wire = self._silent_since = None
