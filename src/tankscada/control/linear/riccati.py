"""The cost of controlling a linear model optimally for a long time."""

import numpy as np

from tankscada.core.arrays import FloatArray

MOST_DOUBLINGS = 16
LARGEST_GROWTH = 1e8


def optimal_cost(a: FloatArray, b: FloatArray, q: FloatArray, r: FloatArray) -> FloatArray:
    """P, where x'Px is the least Σ x'Qx + u'Ru for x⁺ = a·x + b·u. `r` is R's diagonal.

    Each pass doubles the horizon. So there is an answer even where scipy's solver has none,
    as when a batch conserves its mass or a loop in Manual drifts.
    """
    size, reach, cost = len(a), (b / r) @ b.T, q
    for _ in range(MOST_DOUBLINGS):
        solved = np.linalg.solve(np.eye(size) + reach @ cost, np.hstack([a, reach]))
        added = a.T @ cost @ solved[:, :size]
        a, reach, cost = a @ solved[:, :size], reach + a @ solved[:, size:] @ a.T, cost + added
        settled = (np.abs(added.diagonal()) <= 1e-8 * cost.diagonal()).all()
        if settled or not np.abs(a).max() < LARGEST_GROWTH * size:
            break
    return (cost + cost.T) / 2


def tail_cost(
    a: FloatArray, b: FloatArray, c: FloatArray, d: FloatArray, q: FloatArray, r: FloatArray
) -> FloatArray:
    """MPC's terminal cost: that of all later errors and moves, as a quadratic form in (v, e).

    v is how fast the state changes, with v⁺ = a·v + b·Δu, and the errors follow
    e⁺ = e + c·v + d·Δu. In these terms it needs no steady state to aim at.
    """
    states, loops = len(a), len(c)
    whole = np.block([[a, np.zeros((states, loops))], [c, np.eye(loops)]])
    present = np.diag(np.concatenate([np.zeros(states), q]))
    return optimal_cost(whole, np.vstack([b, d]), present, r) - present
