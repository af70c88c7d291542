"""The Pauli strings of a pure target. Each has the share ⟨P⟩²/D of it, and the shares sum to 1."""

from collections.abc import Iterator

import numpy as np

from qtomo_common import paulis
from qtomo_common.arrays import Array
from qtomo_common.kronecker import apply_to_every_qubit
from qtomo_estimator.evidence.direct.histograms import WALSH

_CODES = np.array([[paulis.UNREAD, paulis.Z], [paulis.X, paulis.Y]])
"""The letter of X^x Z^z, at [x, z]."""


def letter_shares(vector: Array) -> Array:
    """Return the (N, 4) shares of the strings that have X, Y, Z or I on each qubit.

    For a qubit with Bloch vector r they are (1 + 2 r_a² − r²)/4 for axis a, and (1 + r²)/4 for I.
    """
    squares, qubits = [], len(vector).bit_length() - 1
    # With the halves swapped, the last qubits too have their two values in long runs.
    swapped = vector.reshape(1 << qubits // 2, -1).T.ravel()
    for qubit in range(qubits):
        source, place = (vector, qubit) if qubit < qubits // 2 else (swapped, qubit - qubits // 2)
        zero, one = source.reshape(1 << place, 2, -1).swapaxes(0, 1)
        coherence, z = 2 * np.vecdot(zero, one).sum(), 2 * np.vecdot(zero, zero).sum().real - 1
        squares.append([coherence.real**2, coherence.imag**2, z**2])
    length = np.sum(squares, axis=1, keepdims=True)
    return np.asarray(np.hstack([1 + 2 * np.array(squares) - length, 1 + length]).clip(0) / 4)


def drawn_strings(vector: Array, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """Yield the codes of strings X^x Z^z, each drawn with the chance of its share.

    x is the difference of two Z outcomes. Then ⟨X^x Z^z⟩ is the Walsh transform of ψ*(b ⊕ x) ψ(b).
    """
    index, places = np.arange(len(vector)), np.arange(len(vector).bit_length() - 1)[::-1]
    walsh = WALSH.astype(np.complex64)
    vector = vector.astype(np.complex64)

    def draw(amplitudes: Array, size: int) -> Array:
        cumulative = np.cumsum(abs(amplitudes) ** 2, dtype=float)
        return np.asarray(np.searchsorted(cumulative, rng.random(size) * cumulative[-1]))

    for x in np.bitwise_xor(*draw(vector, 2 * count).reshape(2, count)):
        z = draw(apply_to_every_qubit(walsh, (vector[index ^ x].conj() * vector)[None]), 1)
        yield _CODES[x >> places & 1, z >> places & 1]
