"""Leading eigenpairs of a Hermitian operator that is known only by its action."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qtomo_common.arrays import Array


@dataclass(frozen=True, eq=False)
class RitzPairs:
    values: Array
    """Largest first."""
    vectors: Array
    """Orthonormal columns."""
    residuals: Array
    """‖Sφ − λφ‖ of each pair."""


def random_atoms(rng: np.random.Generator, dimension: int, count: int) -> Array:
    """Return Haar-random unit columns."""
    atoms = rng.standard_normal((dimension, 2 * count)).view(np.complex128)
    return np.asarray(atoms / np.linalg.norm(atoms, axis=0))


def lanczos(
    apply: Callable[[Array], Array], start: Array, steps: int, pairs: int, rng: np.random.Generator
) -> RitzPairs:
    """Return up to `pairs` Ritz pairs from min(steps, D) products, in the precision of `start`.

    The basis is fully reorthogonalised. When the Krylov space closes early, the iteration goes on
    from a random vector outside it, so that D steps always give the exact spectrum.
    """
    steps = min(steps, len(start))
    basis = np.empty((steps, len(start)), start.dtype)
    tridiagonal = np.zeros((steps + 1, steps + 1))
    closed_below = 100 * float(np.finfo(start.dtype).eps)
    vector = start
    for k in range(steps):
        basis[k] = vector / np.linalg.norm(vector)
        image = apply(basis[k])
        tridiagonal[k, k] = np.vdot(basis[k], image).real
        vector = _outside(basis[: k + 1], image)
        length = float(np.linalg.norm(vector))
        if length > closed_below * np.linalg.norm(image):
            tridiagonal[k + 1, k] = length
        elif k + 1 < steps:
            vector = _outside(basis[: k + 1], random_atoms(rng, len(start), 1)[:, 0])
    values, coordinates = np.linalg.eigh(tridiagonal[:steps, :steps])
    leading = coordinates[:, ::-1][:, :pairs]
    residuals = abs(tridiagonal[steps, steps - 1] * leading[-1])
    return RitzPairs(values[::-1][:pairs], basis.T @ leading.astype(start.dtype), residuals)


def _outside(basis: Array, vector: Array) -> Array:
    """Project out the rows of `basis`; twice, since once leaves rounding that grows."""
    for _ in range(2):
        vector = vector - (basis @ vector.conj()).conj() @ basis
    return vector
