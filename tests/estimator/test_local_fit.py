"""The test of single qubits and pairs, on true states and on wrong ones."""

import numpy as np
import pytest

import dense
import qtomo
from estimator.noisy_cases import noisy_circuit
from qtomo_common.measurements import projective_povms
from qtomo_common.product_counts import product_dataset
from qtomo_estimator.evidence.local_fit import marginal_test


def against(data, state, seed=0):
    return marginal_test(data, state, 0.0, 0.0, np.random.default_rng(seed))


@pytest.mark.parametrize(
    ("circuit", "settings", "shots", "readout_error"),
    [("product", 60, 50, 0.0), ("ghz", 81, 10, 0.0), ("brickwork", 60, 50, 0.05)],
)
def test_it_is_calibrated_at_the_true_state(circuit, settings, shots, readout_error):
    truth = noisy_circuit(circuit, 4, 1, 1, seed=0)[1]
    tests = [
        against(
            qtomo.simulate(4, 1, settings, shots, seed, truth, 0, readout_error)[0], truth, seed
        )
        for seed in range(60)
    ]
    assert np.mean([test.p_value < 0.05 for test in tests]) <= 0.1
    assert np.mean([test.statistic / test.expected for test in tests]) == pytest.approx(1, abs=0.1)
    scores = [test.missing_noise / test.missing_noise_error for test in tests]
    assert abs(np.mean(scores)) < 0.4
    assert 0.7 < np.std(scores) < 1.3


def test_it_measures_the_noise_that_a_state_lacks_in_any_bases(rng):
    vector = dense.kron([*dense.random_vectors(rng, 4, 2).T])
    paulis = np.array([dense.PAULI[letter] for letter in "IXYZ"])
    kraus = paulis * np.sqrt([0.97, 0.01, 0.01, 0.01])[:, None, None]
    rho = dense.through_channels(np.outer(vector, vector.conj()), [kraus] * 4)
    unitaries = np.array([dense.random_unitary(rng) for _ in range(400)])
    whole = [dense.kron(own) for own in unitaries.reshape(100, 4, 2, 2)]
    counts = [rng.multinomial(5000, np.diag(u @ rho @ u.conj().T).real) for u in whole]
    rows = np.divmod(np.arange(1600), 16)
    bases, povms = np.arange(400).reshape(100, 4), projective_povms(unitaries)
    data = product_dataset(bases, *rows, np.ravel(counts), povms)
    wrong = against(data, qtomo.State.of(vector))
    assert wrong.p_value < 1e-9
    assert wrong.missing_noise == pytest.approx(4 * 0.03, abs=3 * wrong.missing_noise_error + 0.005)
    assert against(data, qtomo.State.of(rho)).p_value > 0.001


def test_the_report_says_that_the_counts_agree_only_after_a_test_with_power():
    def verdict(**recipe):
        return qtomo.fit(qtomo.simulate(**recipe)[0])._repr_html_()

    assert "The counts agree" in verdict(qubits=3, settings="all", shots=1000)
    assert "could hide a misfit" in verdict(qubits=7, settings=400, shots=20)
