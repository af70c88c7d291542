"""A matrix as its expectations tr(MP) of all 4^N Pauli strings, and channels in that form.

The strings are numbered in base 4, with qubit 0 first and the digits X, Y, Z, I.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from qtomo_common import paulis
from qtomo_common.arrays import Array

_TO_ENTRIES = paulis.MATRICES.reshape(4, 4).T / 2
_TO_EXPECTATIONS = paulis.MATRICES.reshape(4, 4).conj()


def on_each_qubit(matrices: Sequence[Array] | Array, values: Array) -> Array:
    """Return (⊗ matrices) · values. Two qubits are taken at once, which suits BLAS better."""
    for first in range(0, len(matrices), 2):
        block = reduce(_kron, matrices[first : first + 2])
        # The leading axis comes out last, so after the final pair all are back in order.
        values = values.reshape(block.shape[1], -1).T @ block.T
    return values.ravel()


def expectations_of(matrix: Array) -> Array:
    """Return tr(MP) for every string P, given a Hermitian matrix."""
    qubits = len(matrix).bit_length() - 1
    paired = matrix.reshape((2,) * 2 * qubits).transpose(_row_beside_column(qubits))
    convert = _TO_EXPECTATIONS.astype(np.result_type(matrix, np.complex64))
    return np.ascontiguousarray(on_each_qubit([convert] * qubits, paired).real)


def matrix_of(expectations: Array) -> Array:
    """Return Σ expectations[P] · P / D, which undoes `expectations_of`."""
    qubits = (expectations.size.bit_length() - 1) // 2
    convert = _TO_ENTRIES.astype(np.result_type(expectations, np.complex64))
    paired = on_each_qubit([convert] * qubits, expectations).reshape((2,) * 2 * qubits)
    return paired.transpose(np.argsort(_row_beside_column(qubits))).reshape(1 << qubits, -1)


def transfer_matrices(kraus: Array) -> Array:
    """Return R[q, a, b] = ½ tr(σ_a Σ_k K σ_b K†), for (N, K, 2, 2) Kraus operators.

    R takes a qubit's expectations before the channel to those after it.
    """
    images = np.einsum("qkij,bjl,qkml->qbim", kraus, paulis.MATRICES, kraus.conj())
    return np.asarray(np.einsum("ami,qbim->qab", paulis.MATRICES, images).real / 2)


def _kron(first: Array, second: Array) -> Array:
    product = first[:, None, :, None] * second[None, :, None, :]
    return np.asarray(product.reshape(len(first) * len(second), -1))


def _row_beside_column(qubits: int) -> list[int]:
    return [axis for qubit in range(qubits) for axis in (qubit, qubits + qubit)]
