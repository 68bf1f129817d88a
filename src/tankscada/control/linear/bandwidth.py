"""How fast a loop should be, where nobody has said."""

from tankscada.core.arrays import FloatArray

USUAL_STEP = 0.1  # of the measurement's span


def bandwidth(frequencies: FloatArray, gains: FloatArray, rate_limit: float) -> float:
    """Three times the plant's own, or what a controller's gain of three gives if that is more.

    It is less if the valve could not then follow a usual step. `gains` are the plant's at these
    rising frequencies. They and the rate limit are in shares of the spans.
    """
    strong = gains >= min(gains[0], 1.0) / 3
    quick = gains * rate_limit >= USUAL_STEP * frequencies
    return float(frequencies[strong & quick].max(initial=frequencies[0]))
