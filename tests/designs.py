"""Counts of any product design from noisy states, by textbook formulas alone."""

import numpy as np

import dense
import qtomo
from qtomo_common.product_counts import product_dataset
from qtomo_estimator.evidence.direct import DirectEstimates

AXES = {"X": (1, 0, 0), "Y": (0, 1, 0), "Z": (0, 0, 1), "I": (0, 0, 0)}
MISREAD = np.array([[0.97, 0.08], [0.03, 0.92]])


def povm(axis, misread=False):
    """The two effects along a Bloch vector or a letter. I leaves the qubit unread."""
    axis = AXES[axis] if isinstance(axis, str) else axis
    if not any(axis):
        return np.array([np.eye(2), np.zeros((2, 2))])
    sigma = sum(n * dense.PAULI[letter] for n, letter in zip(axis, "XYZ", strict=True))
    effects = np.array([np.eye(2) + sigma, np.eye(2) - sigma]) / 2
    return np.tensordot(MISREAD, effects, 1) if misread else effects


def probabilities(state, povms):
    """The Born rule, a qubit at a time, for a matrix or for a list of unnormalised vectors."""
    if isinstance(state, list):
        values, bases = np.linalg.eigh(povms[:, 0])
        total = 0
        for vector in state:
            for basis in bases:
                vector = (basis.conj().T @ vector.reshape(2, -1)).T
            total = total + abs(vector) ** 2
        for value in values:
            total = (np.array([value, 1 - value]) @ total.reshape(2, -1)).T
        return total.ravel().clip(0)
    table = state[None]
    for effects in povms:
        side = table.shape[1] // 2
        table = np.tensordot(table.reshape(-1, 2, side, 2, side), effects, ([1, 3], [2, 1]))
        table = table.transpose(0, 3, 1, 2).reshape(-1, side, side)
    return table.real.ravel().clip(0)


def measured(state, settings, shots, rng=None, misread=False):
    """Each setting has an axis, a letter or a POVM for each qubit. Without rng, exact means."""
    povms = np.array([[a if np.ndim(a) == 3 else povm(a, misread) for a in s] for s in settings])
    table = np.array([probabilities(state, setting) for setting in povms])
    table *= table > 1e-14
    table /= table.sum(axis=1, keepdims=True)
    table = np.reshape(shots, (-1, 1)) * table if rng is None else rng.multinomial(shots, table)
    flat = povms.reshape(-1, *povms.shape[2:])
    distinct, bases = np.unique(flat, axis=0, return_inverse=True)
    setting, outcome = table.nonzero()
    bases = bases.reshape(povms.shape[:2])
    return product_dataset(bases, setting, outcome, table[setting, outcome], distinct)


def direct(data, **options):
    """The direct estimates, with white noise for a fit."""
    white = qtomo.State([], np.zeros((2**data.qubits, 0)), 1.0)
    return DirectEstimates(data, white, **options)


def on_qubit(matrix, qubit, vectors):
    return (matrix @ vectors.reshape(2**qubit, 2, -1)).reshape(vectors.shape)


def locally_noisy(rng, vector, rate):
    """Decay, dephasing and a small turn on each qubit, at rates that differ between qubits."""
    rho = np.outer(vector, vector.conj())
    for qubit in range(len(vector).bit_length() - 1):
        decay, phase, turn = rate * rng.uniform(0.3, 1.7, 3)
        for kraus in (
            [np.diag([1, (1 - decay) ** 0.5]), np.array([[0, decay**0.5], [0, 0]])],
            [(1 - phase / 2) ** 0.5 * np.eye(2), (phase / 2) ** 0.5 * dense.PAULI["Z"]],
            [np.cos(turn) * np.eye(2) + 1j * np.sin(turn) * dense.PAULI["Y"]],
        ):
            rho = sum(on_qubit(k, qubit, on_qubit(k, qubit, rho).conj().T) for k in kraus)
    return rho


def overlap(vector, state):
    if isinstance(state, list):
        return sum(abs(np.vdot(vector, part)) ** 2 for part in state)
    return np.vdot(vector, state @ vector).real


def cat(string, a=0.5**0.5, b=0.5**0.5):
    vector = np.zeros(2 ** len(string), complex)
    vector[[int(string, 2), -1 - int(string, 2)]] = a, b
    return vector


def cluster(qubits):
    index = np.arange(2**qubits)
    return (-1.0) ** np.bitwise_count(index & index >> 1) / 2 ** (qubits / 2)


def random_labels(rng, qubits, count):
    return ["".join(row) for row in rng.choice(list("XYZ"), (count, qubits))]


def assert_calibrated(estimates, truth, widest=1.4):
    """No bias, and errors that match the scatter: at least 3/4 of it, and at most `widest`."""
    values, errors = np.array([(e.value, e.error) for e in estimates]).T
    assert abs(values.mean() - truth) < 3.5 * values.std() / len(values) ** 0.5
    assert 0.75 < np.mean(errors**2) ** 0.5 / values.std() < widest
    assert np.mean(abs(values - truth) < 2 * errors) >= 0.85
