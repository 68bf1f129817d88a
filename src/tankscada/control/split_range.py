"""One OP shared among several outputs, and the way back from the outputs to an OP."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise


@dataclass(frozen=True)
class Share:
    """The part of the OP's range over which one output travels."""

    closed_at: float  # the OP at which it is at its low end
    open_at: float

    def opening(self, op: float) -> float:
        """From 0 to 1."""
        return min(max((op - self.closed_at) / (self.open_at - self.closed_at), 0.0), 1.0)


def best_op(shares: Sequence[Share], openings: Sequence[float], near: float) -> float:
    """The OP that fits these openings best. Of several, as in a dead band, the one nearest."""
    pairs = list(zip(shares, openings, strict=True))
    corners = sorted({end for share in shares for end in (share.closed_at, share.open_at)})
    candidates = [near, *corners]
    for low, high in pairwise(corners):  # between two corners all is linear: least squares
        slopes = [(share.opening(high) - share.opening(low)) / (high - low) for share in shares]
        if weight := sum(slope**2 for slope in slopes):
            gaps = [opening - share.opening(low) for share, opening in pairs]
            step = sum(slope * gap for slope, gap in zip(slopes, gaps, strict=True)) / weight
            candidates.append(min(max(low + step, low), high))

    def misfit(op: float) -> tuple[float, float]:
        squares = sum((share.opening(op) - opening) ** 2 for share, opening in pairs)
        return round(squares, 14), abs(op - near)

    return min(candidates, key=misfit)
