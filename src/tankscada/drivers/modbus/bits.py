"""Writing some bits of a holding register, and leaving the others as they are."""

from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

from tankscada.core.arrays import FloatArray
from tankscada.drivers.modbus.framing import Garbled
from tankscada.drivers.modbus.requests import NO_ANSWER, NO_SUCH_POINT, Refusal, Request
from tankscada.drivers.modbus.settings import OutputPoint, Point

Bits = Sequence[tuple[int, Point]]  # each with its place among the device's outputs


class SharedRegister:
    """It is read just before each write: what was read earlier may be from before a restart."""

    def __init__(
        self,
        outputs: Sequence[tuple[int, OutputPoint]],
        ask: Callable[[Request], Awaitable[Sequence[int]]],
        *,
        single_writes: bool,
    ) -> None:
        self._outputs, self._ask, self._single = outputs, ask, single_writes
        self._address = outputs[0][1].address
        self._readable = any(point.readback for _, point in outputs)
        self._last_read = 0

    async def write(self, chosen: Bits, signals: FloatArray) -> None:
        """`signals` also says where the outputs that are not chosen should stand."""
        present = None
        if self._readable:
            try:
                present = await self._read()
            except (Refusal, Garbled, TimeoutError):
                if await self._write_masked(chosen, signals):
                    return
                with suppress(Refusal, Garbled, TimeoutError):  # it may have only just come back
                    present = await self._read()
        if present is None:  # the device takes nothing but whole words, and a trip must reach it
            present, chosen = self._last_read, self._outputs
        word = _with(chosen, signals, present)
        await self._ask(Request.write("holding", self._address, [word], single=self._single))

    async def _read(self) -> int | None:
        """None if it is write-only."""
        try:
            (self._last_read,) = await self._ask(Request.read("holding", self._address, 1))
        except Refusal as refusal:
            if refusal.code in NO_SUCH_POINT:
                return None
            raise
        return self._last_read

    async def _write_masked(self, chosen: Bits, signals: FloatArray) -> bool:
        """False if the device answers that it cannot. Raises if it does not answer."""
        ones, kept_or_ones = (_with(chosen, signals, word) for word in (0, 0xFFFF))
        try:
            await self._ask(Request.write_masked(self._address, kept_or_ones & ~ones, ones))
        except Refusal as refusal:
            if refusal.code in NO_ANSWER:
                raise
            return False
        return True


def _with(bits: Bits, signals: FloatArray, word: int) -> int:
    for place, point in bits:
        (word,) = point.encode(signals[place], word)
    return word
