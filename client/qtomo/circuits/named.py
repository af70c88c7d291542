"""Circuits that have a name. Their qubits lie on a line, and their gates join neighbours."""

from collections.abc import Iterator

import numpy as np

from qtomo.circuits.circuit import Circuit, Gate
from qtomo.circuits.gates import known_matrix
from qtomo_common.arrays import Array
from qtomo_common.errors import InputError

NAMES = ("product", "cluster", "ghz", "w", "brickwork")


def named_circuit(name: str, qubits: int, depth: int, rng: np.random.Generator) -> Circuit:
    """Return one of `NAMES`. Only brickwork uses the depth."""
    if name == "brickwork":
        return brickwork(qubits, depth, rng)
    if name == "product":
        return product(qubits, rng)
    return {"cluster": cluster, "ghz": ghz, "w": w}[name](qubits)


def product(qubits: int, rng: np.random.Generator) -> Circuit:
    """Return one Haar-random gate on each qubit."""
    return Circuit(qubits, tuple(Gate("haar", _haar(2, rng), (q,)) for q in range(qubits)))


def brickwork(qubits: int, depth: int, rng: np.random.Generator) -> Circuit:
    """Return layers of Haar-random gates, on the pairs 01, 23, … and 12, 34, … in turn."""
    if qubits < 2:
        raise InputError('Brickwork needs at least 2 qubits. For one, use "product".')
    firsts = (q for layer in range(depth) for q in range(layer % 2, qubits - 1, 2))
    return Circuit(qubits, tuple(Gate("haar", _haar(4, rng), (q, q + 1)) for q in firsts))


def cluster(qubits: int) -> Circuit:
    """Return H on each qubit, then CZ on the pairs 01, 12, …."""
    plus = (_gate("h", q) for q in range(qubits))
    return Circuit(qubits, (*plus, *(_gate("cz", q, q + 1) for q in range(qubits - 1))))


def ghz(qubits: int) -> Circuit:
    """Return H on qubit 0, then CNOT on the pairs 01, 12, …."""
    return Circuit(qubits, (_gate("h", 0), *(_gate("cx", q, q + 1) for q in range(qubits - 1))))


def w(qubits: int) -> Circuit:
    """Return X on qubit 0, then gates that hand the excitation on and leave 1/N of it behind."""

    def handing_on() -> Iterator[Gate]:
        for q in range(qubits - 1):
            yield Gate("cry", known_matrix("cry", 2 * np.arccos((qubits - q) ** -0.5)), (q, q + 1))
            yield _gate("cx", q + 1, q)

    return Circuit(qubits, (_gate("x", 0), *handing_on()))


def _gate(name: str, *qubits: int) -> Gate:
    return Gate(name, known_matrix(name), qubits)


def _haar(dimension: int, rng: np.random.Generator) -> Array:
    unitary, triangle = np.linalg.qr(rng.normal(size=(dimension, dimension, 2)) @ [1, 1j])
    return np.asarray(unitary * np.exp(1j * np.angle(triangle.diagonal())))
