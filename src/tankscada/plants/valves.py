"""How a valve's opening sets its share of the full flow."""

import math
from typing import Annotated, Literal

from pydantic import Field

from tankscada.core.settings import Settings


class ValveLaw(Settings):
    characteristic: Literal["linear", "square-root", "equal-percentage"] = "linear"
    rangeability: Annotated[float, Field(gt=1)] = 30.0

    def share(self, opening: float) -> float:
        """`opening` is in percent."""
        x = opening / 100
        if self.characteristic == "linear":
            return x
        if self.characteristic == "square-root":
            return math.sqrt(max(x, 0.0))
        return float(self.rangeability ** (x - 1))

    def opening(self, share: float) -> float:
        """The nearest that the valve can come."""
        share = min(max(share, 1e-12), 1.0)
        if self.characteristic == "equal-percentage":
            return max(100 * (1 + math.log(share, self.rangeability)), 0.0)
        return 100 * (share if self.characteristic == "linear" else share**2)
