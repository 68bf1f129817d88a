"""Which valve should hold which measurement."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from tankscada.core.arrays import FloatArray


def relative_gains(gains: FloatArray) -> FloatArray:
    return np.asarray(gains * np.linalg.pinv(gains).T)


def best_pairs(gains: FloatArray) -> list[tuple[int, int]]:
    """(row, column) with relative gains that are positive and nearest to 1."""
    relative = relative_gains(gains)
    cost = np.where(relative > 1e-9, np.abs(np.log(np.maximum(relative, 1e-9))), 1e6)
    rows, columns = linear_sum_assignment(cost)
    return [(i, j) for i, j in zip(rows.tolist(), columns.tolist(), strict=True) if gains[i, j]]
