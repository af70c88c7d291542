"""Telling the eigenvalues of a density matrix from those that rounding its entries has made."""

from collections.abc import Callable

import numpy as np

from qtomo_common.arrays import Array

_DIGITS = range(3, 13)
"""Shorter entries, such as 0.7, are taken to be right to three digits."""
_SINGLE = float(np.finfo(np.float32).eps)
_JUST_UNDER = 0.999
"""An exact matrix of short decimals can sit right on a bound, which rounding all but never does."""


def entry_errors(matrix: Array) -> Array:
    """Return how far each entry may be off, judging by how the entries are written.

    They may have a fixed number of decimals or of significant digits, or be in single precision.
    """
    parts = np.stack([matrix.real, matrix.imag] if matrix.imag.any() else [matrix.real])
    single = abs(parts).max() <= 2 and bool((parts.astype(np.float32) == parts).all())
    # A calculation in single precision is off by several roundings.
    errors = np.full(parts.shape, 8 * _SINGLE * abs(parts).max() if single else 0.0)
    for unit in (np.ones_like, _leading_place):
        errors = np.maximum(errors, _half_step(parts, unit, _SINGLE if single else 1e-15))
    for imaginary in errors[1:]:
        np.fill_diagonal(imaginary, 0)
    return np.asarray(np.linalg.norm(errors, axis=0))


def eigenvalue_errors(values: Array, vectors: Array, errors: Array) -> Array:
    """Return how far errors of this size in the entries can move each eigenvalue."""
    sizes = abs(vectors)
    worst = _JUST_UNDER * (sizes * (errors @ sizes)).sum(axis=0)
    if (values < -1e-12).sum() < max(4, len(values) / 4):
        return np.asarray(worst)
    # So many negative eigenvalues mean independent errors, which mostly cancel. The spectrum of
    # such a matrix ends near twice the norm of a row.
    edge = 2 * np.sqrt((errors**2).sum(axis=1).max() / 3)
    return np.asarray(np.minimum(worst, 2 * edge))


def made_by_rounding(values: Array, vectors: Array, errors: Array, margins: Array) -> Array:
    """Mark the smallest eigenvalues, if each of them and their sum could all be zero.

    `values` ascend, and `margins` are their `eigenvalue_errors`.
    """
    real = values[values > margins].min(initial=values[-1])
    small = values < _JUST_UNDER * real
    projector = vectors[:, small] @ vectors[:, small].conj().T
    possible = values[small].sum() < _JUST_UNDER * (errors * abs(projector)).sum()
    return np.asarray(small & possible)


def _leading_place(parts: Array) -> Array:
    """Return the power of ten just above each number."""
    return np.asarray(10 ** np.floor(np.log10(np.maximum(abs(parts), 1e-100)) + 1))


def _half_step(parts: Array, unit: Callable[[Array], Array], precision: float) -> Array | float:
    """Return half of the largest step, unit / 10^digits, of which all numbers are multiples."""

    def on_grid(numbers: Array, digits: int) -> bool:
        steps = numbers / unit(numbers) * 10.0**digits
        return bool((abs(steps - steps.round()) <= precision * abs(steps)).all())

    for digits in _DIGITS:
        # One row rules out most grids, at little cost.
        if on_grid(parts[:, 0], digits) and on_grid(parts, digits):
            return np.asarray(unit(parts) / 10.0**digits / 2)
    return 0.0
