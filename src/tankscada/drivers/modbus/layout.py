"""Where a plant's values are in a Modbus device, and which of them can share a request."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tankscada.config.plant import Plant
from tankscada.core.settings import SettingError, under, validate
from tankscada.drivers.modbus.settings import MOST_BITS, MOST_REGISTERS, Kind, ModbusSettings, Point
from tankscada.drivers.scaling import Scaling
from tankscada.drivers.wiring import in_order


@dataclass
class Block:
    """Neighbouring points, which one request covers. Each comes with its place in the device."""

    kind: Kind
    start: int
    end: int
    points: list[tuple[int, Point]]

    @property
    def places(self) -> list[int]:
        return [place for place, _ in self.points]


def blocks(points: Iterable[tuple[int, Point]], largest: int = MOST_BITS) -> list[Block]:
    """A gap ends a block, since many devices refuse an address that they do not have."""
    found: list[Block] = []
    for place, point in sorted(points, key=lambda each: (each[1].kind, each[1].address)):
        last = found[-1] if found else None
        most = min(MOST_BITS if point.in_bits else MOST_REGISTERS, largest)
        if (
            not last
            or last.kind != point.kind
            or point.address > last.end
            or point.end > last.start + most
        ):
            found.append(last := Block(point.kind, point.address, point.end, []))
        last.end = max(last.end, point.end)
        last.points.append((place, point))
    return found


class Rota:
    """Orders the requests for some points, so that those that fail do not hold up the rest."""

    CHRONIC = 3  # silences in a row

    def __init__(self, points: Sequence[Point], largest: int, *, bits_alone: bool = False) -> None:
        """With `bits_alone`, a register that is used bit by bit has a request to itself."""
        self._points, self._largest = points, largest
        self._bits = {i for i, point in enumerate(points) if bits_alone and point.bit is not None}
        self.apart: set[int] = set()  # points that may be why a block failed, and so go alone
        self._silences = [0] * len(points)
        self._asked, self._turns = [0] * len(points), 0

    def plan(self, places: Collection[int]) -> list[Block]:
        """What answered last time goes first. What is chronically silent takes turns."""
        together = [(i, self._points[i]) for i in places if i not in self.apart]
        found = blocks((each for each in together if each[0] not in self._bits), self._largest)
        found += blocks((each for each in together if each[0] in self._bits), largest=1)
        for i in self.apart.intersection(places):
            found += blocks([(i, self._points[i])])
        return sorted(found, key=lambda block: (self.silences(block), self._turn(block)))

    def silences(self, block: Block) -> int:
        return min(max(self._silences[i] for i in block.places), self.CHRONIC)

    def note(self, block: Block, *, answered: bool) -> None:
        self._turns += 1
        for i in block.places:
            self._silences[i] = 0 if answered else self._silences[i] + 1
            self._asked[i] = 0 if answered else self._turns

    def _turn(self, block: Block) -> int:
        return self._asked[block.places[0]]


class ModbusMap:
    def __init__(self, plant: Plant, table: Mapping[str, object]) -> None:
        with under("driver"):
            self.settings = settings = validate(ModbusSettings, table)
        self.inputs = in_order("inputs", settings.inputs, plant.inputs)
        self.outputs = in_order("outputs", settings.outputs, plant.outputs)
        self.input_wiring = [point.wiring(point.place) for point in self.inputs]
        self.output_wiring = [point.wiring(point.place) for point in self.outputs]
        self.claim_outputs({})
        scaling = Scaling(plant.outputs.values(), self.output_wiring)
        ends = np.array([scaling.to_signals(scaling.low), scaling.to_signals(scaling.high)]).T
        for name, point, signals in zip(plant.outputs, self.outputs, ends, strict=True):
            if signals.min() < point.limits[0] - 1e-6 or signals.max() > point.limits[1] + 1e-6:
                holder = "a bit: give it digital = true" if point.on_or_off else point.format
                raise SettingError(f"driver.outputs.{name}", f"its signals do not fit in {holder}")

    def claim_outputs(self, taken: dict[tuple[str, int, int], str]) -> None:
        """Add each bit of each output to `taken`. No two outputs may share one."""
        for name, point in self.settings.outputs.items():
            for address in range(point.address, point.end):
                for bit in range(16) if point.bit is None else [point.bit]:
                    if (other := taken.setdefault((point.kind, address, bit), name)) != name:
                        raise SettingError(f"driver.outputs.{name}.address", f"overlaps {other}")
