"""Pauli strings as numbers in base 4, with qubit 0 first and the digits I, X, Y, Z."""

import numpy as np

from qtomo_common import paulis
from qtomo_common.arrays import Array


def _digits(codes: Array) -> Array:
    return np.asarray((codes + 1) % 4)


def index_of(codes: Array) -> int:
    return int(_digits(codes) @ 4 ** np.arange(len(codes))[::-1])


def subset_indices(codes: Array) -> Array:
    """Return, for each setting and each subset of its qubits, the string that the parity measures.

    A subset that includes an unread qubit measures nothing, and gets the number 4^N.
    """
    settings, qubits = codes.shape
    index = np.zeros((settings, 1), np.int64)
    for qubit in reversed(range(qubits)):
        digit = _digits(codes[:, qubit, None])
        place = np.where(digit, digit * 4 ** (qubits - 1 - qubit), 4**qubits)
        index = np.hstack([index, index + place])
    return np.asarray(np.minimum(index, 4**qubits))


def shortest_labels(chosen: Array, qubits: int, count: int) -> list[str]:
    """Return the labels of the chosen strings that act on the fewest qubits."""
    index = np.flatnonzero(chosen)
    weight = np.bitwise_count((index | index >> 1) & (4**qubits - 1) // 3)
    first = index[np.argsort(weight, kind="stable")[:count]]
    digits = first[:, None] // 4 ** np.arange(qubits)[::-1] % 4
    return [paulis.pauli_label((row - 1) % 4) for row in digits]
