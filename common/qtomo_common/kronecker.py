"""Tensor products of 2×2 matrices applied to vectors, for many settings at once."""

from collections.abc import Iterator

import numpy as np

from qtomo_common.arrays import Array

_GROUP = 4
"""Qubits multiplied out together, which turns the work into matrix products for BLAS."""
_BATCH_ELEMENTS = 1 << 16


def apply_kronecker(matrices: Array, vectors: Array) -> Array:
    """Return (⊗_q matrices[b, q]) · vectors[b], for shapes (B, N, 2, 2) and (B, D).

    Either may have a first axis of length 1, which serves every b.
    """
    qubits = matrices.shape[1]
    for first in range(0, qubits, _GROUP):
        block = matrices[:, first]
        for qubit in range(first + 1, min(first + _GROUP, qubits)):
            side = 2 * block.shape[1]
            block = block[:, :, None, :, None] * matrices[:, qubit, None, :, None, :]
            block = block.reshape(-1, side, side)
        # The leading qubits come out last, so after the final group all are back in order.
        leading_last = vectors.reshape(len(vectors), block.shape[1], -1).swapaxes(1, 2)
        vectors = (leading_last @ block.swapaxes(1, 2)).reshape(-1, 1 << qubits)
    return vectors


def apply_to_every_qubit(matrix: Array, vectors: Array) -> Array:
    """Return (matrix ⊗ matrix ⊗ …) · vectors[b], for shapes (2, 2) and (B, D)."""
    qubits = vectors.shape[1].bit_length() - 1
    return apply_kronecker(np.broadcast_to(matrix, (1, qubits, 2, 2)), vectors)


def distributions(rotations: Array, factor: Array, floor: float) -> Array:
    """Return the (B, D) outcome probabilities of UU† + floor · I/D after each rotation."""
    dimension = len(factor)
    total = np.full((len(rotations), dimension), floor / dimension, factor.real.dtype)
    for column in factor.T:
        amplitudes = apply_kronecker(rotations.astype(factor.dtype), np.array(column[None]))
        total += amplitudes.real**2 + amplitudes.imag**2
    return total


def batches(settings: int, dimension: int) -> Iterator[slice]:
    """Split the settings so that a (batch, D) table stays in cache."""
    size = max(1, _BATCH_ELEMENTS // dimension)
    return (slice(first, min(first + size, settings)) for first in range(0, settings, size))
