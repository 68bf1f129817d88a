"""How far a value can be trusted."""

from enum import IntEnum
from typing import Final


class Quality(IntEnum):
    """One byte a sample. The numbers are stored in databases, so they never change."""

    GOOD = 0
    UNCERTAIN = 64
    UNCERTAIN_RANGE = 65  # between the measuring range and the failure current
    UNCERTAIN_HELD = 66  # the previous value, in place of a spike
    UNCERTAIN_MISSED = 67  # the last value, while a device's silence is ridden through
    BAD = 128
    BAD_SENSOR = 129
    BAD_DEVICE = 130  # the device answered with an error
    BAD_LINK = 131  # the device did not answer
    BAD_WAITING = 132  # nothing has been read yet
    BAD_STALE = 133  # the scan has stopped
    BAD_IDLE = 134  # an estimate of a strategy that is not running
    BAD_LOST = 135  # marks the end of a gap in the history


# Plain integers, since numpy is slow to compare an array with an enum member.
UNCERTAIN: Final = int(Quality.UNCERTAIN)
MISSED: Final = int(Quality.UNCERTAIN_MISSED)
BAD: Final = int(Quality.BAD)
