import numpy as np
import pytest

import dense
import qtomo


def test_counts_follow_the_born_rule_with_noise_and_misread_bits(rng):
    rho, flip = dense.random_density(rng, 2, 2), 0.1
    data, truth = qtomo.simulate(
        2, settings="all", shots=10**9, state=rho, white_noise=0.2, readout_error=flip
    )
    noisy = 0.8 * rho + 0.05 * np.eye(4)
    confusion = dense.kron([np.array([[1 - flip, flip], [flip, 1 - flip]])] * 2)
    expected = [
        confusion @ dense.born([dense.pauli_effect(b, o) for o in dense.all_labels(2, "01")], noisy)
        for b in dense.all_labels(2)
    ]
    assert truth.dense() == pytest.approx(noisy)
    assert data.counts / 10**9 == pytest.approx(np.ravel(expected), abs=1e-4)


def test_named_states():
    assert qtomo.simulate(3, state="w")[1].fidelity(np.eye(8)[[1, 2, 4]].sum(0) / 3**0.5) > 0.9999
    assert qtomo.simulate(3, state="ghz")[1].fidelity(np.eye(8)[[0, 7]].sum(0) / 2**0.5) > 0.9999


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"qubits": 0}, "qubit"),
        ({"qubits": 38}, "memory"),
        ({"qubits": 2, "rank": 5}, "rank is 5"),
        ({"qubits": 2, "shots": 0}, "shots is 0"),
        ({"qubits": 2, "settings": ["XQ"]}, "XQ"),
        ({"qubits": 3, "state": "bell"}, "2 qubits, not 3"),
        ({"qubits": 2, "white_noise": float("nan")}, "white noise"),
    ],
)
def test_bad_requests(arguments, message):
    with pytest.raises(qtomo.InputError, match=message):
        qtomo.simulate(**arguments)
