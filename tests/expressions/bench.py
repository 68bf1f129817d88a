"""A few tags to try expressions on."""

import math

from tankscada.core.quality import BAD
from tankscada.core.tags import DataType, Tag, TagTable
from tankscada.expressions import Formula, Scope, parse

NAMES = ("A.PV", "LT-101.PV", "OR-2.PV", "if_1.SP", "Gateway.Devices.plc-1.Errors")


class Tags:
    def __init__(self, values=(2.0, 10.0, -3.0, 0.0, 0.5)):
        mode = Tag("LIC1.Mode", type=DataType.UINT32, states=("Manual", "Auto"))
        self.table = TagTable([*map(Tag, NAMES), mode, Tag("V1.Pos-1")])
        self.values = [*values, 1.0, 7.0]
        self.qualities = [0] * len(self.values)

    def set(self, name, value, quality=None):
        position = self.table.positions[name]
        self.values[position] = value
        self.qualities[position] = (BAD if math.isnan(value) else 0) if quality is None else quality

    def formula(self, text):
        scope = Scope(self.table, self.values, self.qualities, self.table.positions.get)
        return Formula(parse(text), scope)
