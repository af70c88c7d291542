"""Mixture weights: the projection onto the simplex, and pruning."""

import numpy as np

from qtomo_common.arrays import Array


def project_to_simplex(values: Array) -> Array:
    """Return the nearest vector that is non-negative and sums to 1."""
    # The projection ignores a common shift; removing it keeps huge steps from swamping the 1.
    values = values - values.max()
    ordered = np.sort(values)[::-1]
    thresholds = (np.cumsum(ordered) - 1) / np.arange(1, len(values) + 1)
    return np.asarray(np.maximum(values - thresholds[ordered > thresholds][-1], 0))


def prune(weights: Array, threshold: float, at_least: int = 1) -> tuple[Array, Array]:
    """Apply P_τ: return the indices of the weights above τ, and those weights scaled to sum 1.

    The `at_least` largest stay whatever their size.
    """
    kept = weights > threshold
    kept[np.argsort(-weights, kind="stable")[:at_least]] = True
    return np.flatnonzero(kept), weights[kept] / weights[kept].sum()
