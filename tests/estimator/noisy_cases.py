"""States with noise on each qubit, made by dense formulas, and counts drawn from them."""

import numpy as np

import dense
import qtomo


def damping(depolarising, decay, dephasing):
    """The Kraus operators of the three channels in turn."""
    x, y, z = (dense.PAULI[letter] for letter in "XYZ")
    first = [(1 - 0.75 * depolarising) ** 0.5 * np.eye(2)]
    first += [(depolarising / 4) ** 0.5 * pauli for pauli in (x, y, z)]
    second = [np.diag([1, (1 - decay) ** 0.5]), np.array([[0, decay**0.5], [0, 0]])]
    third = [(1 - dephasing) ** 0.5 * np.eye(2), dephasing**0.5 * z]
    return np.array([c @ b @ a for a in first for b in second for c in third])


def noisy_product(rng, qubits, rate):
    """Return a complex product state, and the matrix of its noisy copy."""
    vectors = dense.random_vectors(rng, 2, qubits).T
    channels = [damping(*rate * rng.uniform(0.5, 1.5, 3)) for _ in vectors]
    parts = [
        dense.through_channels(np.outer(vector, vector.conj()), [kraus])
        for vector, kraus in zip(vectors, channels, strict=True)
    ]
    return dense.kron(vectors), dense.kron(parts)


def noisy_circuit(circuit, qubits, settings, shots, seed, rate=0.005):
    """Return counts, the true state and the ideal one. No model of qtomo holds the true state."""
    recipe = {"circuit": circuit, "depolarising": rate, "decay": rate, "dephasing": rate / 2}
    data, truth = qtomo.simulate(qubits, 1, settings, shots, seed, **recipe)
    return data, truth, qtomo.simulate(qubits, 1, 1, 1, seed, ideal=True, **recipe)[1]
