"""Nonlinear figures of many small states at once. Each state is a factor U, with ρ = UU†.

The columns of U are orthogonal. Concurrence and negativity go on below zero, so that they tell a
barely separable state from a safely separable one.
"""

import numpy as np

from qtomo_common import paulis
from qtomo_common.arrays import Array

_FLIP = paulis.pauli_matrix(np.array([paulis.Y, paulis.Y]))


def densities(factors: Array) -> Array:
    return np.asarray(factors @ factors.conj().swapaxes(-2, -1))


def nearby_states(matrices: Array) -> Array:
    """Return factors of states that keep the largest eigenvalues, until these add up to 1.

    The nearest state would take the negative weight from all eigenvalues alike. That spoils the
    largest, which is often measured far better than the rest, as in a Bell state.
    """
    values, vectors = np.linalg.eigh(matrices)
    sums = np.minimum(np.cumsum(values[:, ::-1].clip(0), axis=1), 1)
    return np.asarray(vectors[:, :, ::-1] * np.sqrt(np.diff(sums, prepend=0))[:, None])


def concurrence(factors: Array) -> Array:
    """Return s₁ − s₂ − s₃ − s₄, from the singular values of Uᵀ (Y⊗Y) U."""
    values = np.linalg.svd(factors.swapaxes(1, 2) @ _FLIP @ factors, compute_uv=False)
    return np.asarray(2 * values[:, 0] - values.sum(axis=1))


def negativity(factors: Array, first: int) -> Array:
    """Return −Σ λ over the negative eigenvalues of ρ^Γ or, if there are none, −λ of the least.

    The cut comes after the first so many qubits.
    """
    count, side = factors.shape[:2]
    blocks = densities(factors).reshape(count, *(1 << first, side >> first) * 2)
    values = np.linalg.eigvalsh(blocks.transpose(0, 1, 4, 3, 2).reshape(count, side, side))
    return np.asarray(-values[:, 0] - np.minimum(values[:, 1:], 0).sum(axis=1))


def entropy(factors: Array) -> Array:
    """Return −tr ρ log₂ ρ."""
    values = _eigenvalues(factors)
    return np.asarray(-(values * np.log2(values.clip(1e-300))).sum(axis=1))


def purity(factors: Array) -> Array:
    return np.asarray((_eigenvalues(factors) ** 2).sum(axis=1))


def fidelity(factors: Array, root: Array) -> Array:
    """Return ‖V†U‖₁², the fidelity with σ = VV†, where V is `root`."""
    return np.asarray(np.linalg.svd(root.conj().T @ factors, compute_uv=False).sum(axis=1) ** 2)


def _eigenvalues(factors: Array) -> Array:
    return np.asarray((abs(factors) ** 2).sum(axis=1))
