"""A state behind a channel on each qubit, against dense formulas."""

import numpy as np
import pytest

import dense
from qtomo import InputError, State
from qtomo_common import noisy_state
from qtomo_common.marginals import Marginals
from qtomo_common.noisy_state import NoisyState


def make(rng, qubits, strength=0.15):
    before = State([0.7, 0.3], dense.random_vectors(rng, 2**qubits, 2))
    channels = dense.random_channels(rng, qubits, strength)
    return NoisyState(before, channels), dense.through_channels(before.dense(), channels)


def test_every_figure_is_that_of_the_model(rng):
    (state, rho), (other, sigma) = make(rng, 4), make(rng, 4)
    vector, values = dense.random_vectors(rng, 16, 1)[:, 0], np.linalg.eigvalsh(rho)[::-1]
    exactly = {"abs": 1e-9}
    assert state.dense() == pytest.approx(rho, **exactly)
    assert state.purity() == pytest.approx(values @ values, **exactly)
    assert state.entropy() == pytest.approx(-values @ np.log2(values), **exactly)
    assert state.eigenvalues() == pytest.approx(values[: state.rank], **exactly)
    assert state.fidelity(vector) == pytest.approx(np.vdot(vector, rho @ vector).real, **exactly)
    for first, second in ((state, other), (state, sigma), (State.of(sigma), state)):
        assert first.fidelity(second) == pytest.approx(dense.fidelity(rho, sigma), abs=1e-7)
        assert first.distance(second) == pytest.approx(np.linalg.norm(rho - sigma), **exactly)
        half = abs(np.linalg.eigvalsh(rho - sigma)).sum() / 2
        assert first.trace_distance(second) == pytest.approx(half, **exactly)
    for label in ("XYZI", "IIIY", "ZZZZ", "IIII"):
        expected = np.trace(rho @ dense.pauli(label)).real
        assert state.expectation({label: 2}) == pytest.approx(2 * expected, **exactly)
    pair = dense.partial_trace(rho, [3, 1])
    assert state.reduced([3, 1]).dense() == pytest.approx(pair, **exactly)
    assert Marginals.of(state).pair(3, 1) == pytest.approx(pair, **exactly)
    assert state.negativity([3], [1]) == pytest.approx(State.of(pair).negativity([0], [1]))


@pytest.mark.parametrize("strength", [0.03, 0.15, 0.6])
def test_its_atoms_are_within_a_hundredth_however_strong_the_noise(strength, rng):
    state, rho = make(rng, 7, strength)
    leading = State(state.weights, state.atoms, state.floor)
    error = np.linalg.norm(leading.dense() - rho) / np.linalg.norm(rho)
    assert state.atoms_error() == pytest.approx(error, abs=1e-9)
    assert error <= 0.01
    assert state.atoms.conj().T @ state.atoms == pytest.approx(np.eye(state.rank), abs=1e-6)


def test_beyond_the_dense_limit_its_figures_come_from_the_atoms(rng, monkeypatch):
    state, rho = make(rng, 8, 0.05)
    monkeypatch.setattr(noisy_state, "MAX_DENSE_QUBITS", 5)
    monkeypatch.setattr(noisy_state, "_EXACT_SPECTRUM_QUBITS", 5)
    vector = state.before_noise.atoms[:, 0]
    assert state.purity() == pytest.approx(np.vdot(rho, rho).real, abs=1e-3)
    assert state.fidelity(vector) == pytest.approx(np.vdot(vector, rho @ vector).real, abs=1e-3)
    error = np.linalg.norm(State(state.weights, state.atoms, state.floor).dense() - rho)
    assert state.atoms_error() == pytest.approx(error / np.linalg.norm(rho), rel=0.5)
    assert "_expectations" not in vars(state)


def test_channels_that_lose_trace_are_refused(rng):
    state, _ = make(rng, 2)
    with pytest.raises(InputError, match="K†K = I"):
        NoisyState(state.before_noise, 0.9 * state.channels)
