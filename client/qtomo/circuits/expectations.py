"""A density matrix of any rank, held as the expectations of all 4^N Pauli strings."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qtomo.circuits.circuit import apply_matrix
from qtomo_common import paulis
from qtomo_common.arrays import Array
from qtomo_common.kronecker import apply_to_every_qubit
from qtomo_common.pauli_basis import expectations_of, matrix_of
from qtomo_common.state import State

_TO_OUTCOMES = np.array([[1, 1], [1, -1]]) / 2
_NEGLIGIBLE = 1e-14


@dataclass(frozen=True, eq=False)
class Expectations:
    """tr(ρP) as a real tensor, with an axis over X, Y, Z, I for each qubit.

    It is half the size of ρ, and each setting's outcomes follow from 2^N of its entries.
    """

    values: Array

    @classmethod
    def of(cls, matrix: Array) -> Self:
        qubits = len(matrix).bit_length() - 1
        return cls(expectations_of(matrix).reshape((4,) * qubits))

    def dense(self) -> Array:
        """Return the D×D density matrix."""
        return matrix_of(self.values)

    def state(self) -> State:
        """Return ρ with the columns of its Cholesky factor as atoms.

        They are not orthogonal, but cost a small part of what eigenvectors would.
        """
        from scipy.linalg.lapack import zpstrf

        triangle, pivots, rank, _ = zpstrf(self.dense(), tol=_NEGLIGIBLE, lower=True)
        factor = np.tril(triangle[:, :rank])[np.argsort(pivots)]
        norms = np.linalg.norm(factor, axis=0)
        factor /= norms
        return State(norms**2 / (norms @ norms), factor)

    def distributions(self, bases: Array) -> Array:
        """Return the (B, D) outcome probabilities of (B, N) Pauli settings.

        A setting measures the strings that have its letter or I on each qubit, and its
        probabilities are their Walsh transform.
        """
        strings = np.zeros((len(bases), 1), np.int64)
        for letters in bases.T:
            choices = np.stack([np.full_like(letters, paulis.UNREAD), letters], axis=1)
            strings = (4 * strings[:, :, None] + choices[:, None]).reshape(len(bases), -1)
        return np.asarray(apply_to_every_qubit(_TO_OUTCOMES, self.values.take(strings)).clip(0))

    def after(self, unitary: Array, qubits: tuple[int, ...]) -> Self:
        """Return UρU†, by way of the density matrix."""
        count = self.values.ndim
        tensor = apply_matrix(unitary, self.dense().reshape((2,) * 2 * count), qubits)
        tensor = apply_matrix(unitary.conj(), tensor, tuple(count + q for q in qubits))
        return self.of(tensor.reshape(1 << count, -1))
