"""A Modbus device: its points, block by block, each with an outcome of its own."""

import math
from collections import defaultdict, deque
from collections.abc import Awaitable, Callable, Collection, Iterator, Sequence
from functools import partial

import numpy as np

from tankscada.config.plant import Plant
from tankscada.core.arrays import BoolArray, FloatArray
from tankscada.core.quality import Quality
from tankscada.drivers.modbus.bits import SharedRegister
from tankscada.drivers.modbus.framing import Garbled
from tankscada.drivers.modbus.layout import Block, ModbusMap, Rota
from tankscada.drivers.modbus.line import Line, Unit, line_key
from tankscada.drivers.modbus.requests import NO_ANSWER, NO_SUCH_POINT, Refusal, Request
from tankscada.drivers.points import Outcome, PointDriver, Site

SILENCES_THAT_END_A_ROUND = 2


class Modbus(PointDriver):
    def __init__(self, plant: Plant) -> None:
        self._map = layout = ModbusMap(plant, plant.driver)
        self._settings = settings = layout.settings
        self.inputs, self.outputs = layout.input_wiring, layout.output_wiring
        self.pace = settings.pace(plant.gateway.scan_period)
        self._reads = Rota(layout.inputs, settings.largest_block)
        self._readbacks = Rota(layout.outputs, settings.largest_block)
        self._writes = Rota(layout.outputs, settings.largest_block, bits_alone=True)
        self._readable = [i for i, point in enumerate(layout.outputs) if point.readback]
        bits = defaultdict(list)
        for place, point in enumerate(layout.outputs):
            if point.bit is not None:
                bits[point.address].append((place, point))
        self._shared = {
            address: SharedRegister(outputs, self._ask, single_writes=settings.single_writes)
            for address, outputs in bits.items()
        }
        self._unit = Unit(settings.device, self.pace)
        self.join(Site())

    def join(self, site: Site) -> None:
        key = line_key(self._settings)
        self._line: Line = site.shared.setdefault(key, Line(self._settings))
        self._line.add(self._unit, self._settings)
        self._map.claim_outputs(site.shared.setdefault((key, self._unit.number), {}))

    def warnings(self) -> Iterator[str]:
        yield from self._settings.warnings()
        if 0 < self.pace.ride_through <= (timeout := self._line.longest_timeout):
            yield (
                f"one lost reply can hold its line for {timeout:g} s, and so outlast its "
                f"ride_through of {self.pace.ride_through:g} s"
            )

    async def connect(self) -> None:
        """The line connects whenever it is asked something."""

    async def close(self) -> None:
        self._line.release(self._unit)

    async def read_inputs(self) -> Outcome:
        outcome = Outcome.blank(len(self.inputs))
        read = partial(self._read, outcome.signals)
        await self._round(self._reads, range(len(self.inputs)), read, outcome)
        return outcome

    async def read_outputs(self) -> Outcome:
        outcome = Outcome.blank(len(self.outputs))
        read = partial(self._read, outcome.signals)
        refusals = await self._round(self._readbacks, self._readable, read, outcome)
        for place in self._readable:
            if math.isnan(outcome.signals[place]) and place not in outcome.problems:
                outcome.signals[place] = math.inf  # the device's own NaN is a value, if a wrong one
        for place, code in refusals.items():
            if code in NO_SUCH_POINT:  # it is write-only
                del outcome.problems[place]
        return outcome

    async def write_outputs(self, signals: FloatArray, chosen: BoolArray) -> Outcome:
        outcome = Outcome.blank(len(signals))
        places = np.flatnonzero(chosen).tolist()
        await self._round(self._writes, places, partial(self._write, signals), outcome)
        self._writes.apart.update(outcome.problems)  # one of them may be why its block was silent
        return outcome

    def as_held(self, signals: FloatArray) -> FloatArray:
        pairs = zip(self._map.outputs, signals.tolist(), strict=True)
        return np.array([point.decode(point.encode(signal)) for point, signal in pairs])

    async def _round(
        self,
        rota: Rota,
        places: Collection[int],
        ask: Callable[[Block], Awaitable[None]],
        outcome: Outcome,
    ) -> dict[int, int]:
        """Ask for each block, and note what fails. Returns each refused point's exception code."""
        waiting, refusals, silences, problem = deque(rota.plan(places)), {}, 0, ""
        while waiting:
            block = waiting.popleft()
            chronic = rota.silences(block) == rota.CHRONIC
            if silences >= (1 if chronic else SILENCES_THAT_END_A_ROUND):
                outcome.miss(block.places, Quality.BAD_LINK, problem)
                continue
            try:
                await ask(block)
            except Refusal as refusal:
                if refusal.code in NO_ANSWER:
                    silences, problem = silences + 1, str(refusal)
                    outcome.miss(block.places, Quality.BAD_LINK, problem)
                elif len(block.points) > 1:  # one point must not take its neighbours with it
                    rota.apart.update(block.places)
                    waiting.extendleft(rota.plan(block.places))
                else:
                    ((place, point),) = block.points
                    outcome.miss([place], Quality.BAD_DEVICE, f"{point.place}: {refusal}")
                    refusals[place] = refusal.code
                rota.note(block, answered=refusal.code not in NO_ANSWER)
            except (OSError, Garbled) as error:
                timed_out = isinstance(error, TimeoutError)
                silences += 1 if timed_out else SILENCES_THAT_END_A_ROUND
                problem = f"no answer within {self.timeout:g} s" if timed_out else str(error)
                outcome.miss(block.places, Quality.BAD_LINK, problem)
                rota.note(block, answered=False)
            else:
                silences = 0
                rota.apart.difference_update(block.places)
                rota.note(block, answered=True)
        return refusals

    async def _read(self, signals: FloatArray, block: Block) -> None:
        request = Request.read(block.kind, block.start, block.end - block.start)
        values = await self._ask(request)
        for place, point in block.points:
            words = values[point.address - block.start : point.end - block.start]
            signals[place] = point.decode(words)

    async def _write(self, signals: FloatArray, block: Block) -> None:
        if block.kind == "holding" and (register := self._shared.get(block.start)):
            await register.write(block.points, signals)
            return
        values = [word for place, point in block.points for word in point.encode(signals[place])]
        single = self._settings.single_writes
        parts = [[value] for value in values] if single else [values]
        for address, part in enumerate(parts, block.start):
            await self._ask(Request.write(block.kind, address, part, single=single))

    async def _ask(self, request: Request) -> Sequence[int]:
        return await self._line.ask(self._unit, request)
