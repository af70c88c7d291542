import numpy as np
import pytest
from scipy import stats

import dense
import qtomo
from qtomo_common.kronecker import distributions
from qtomo_common.paulis import ROTATIONS
from qtomo_estimator.evidence.direct import DirectEstimates
from qtomo_estimator.evidence.goodness import Residuals


def noisy_state(rng, qubits, share):
    target = dense.random_vectors(rng, 2**qubits, 1)[:, 0]
    rest = dense.random_density(rng, qubits, 2**qubits)
    return target, (1 - share) * np.outer(target, target.conj()) + share * rest


@pytest.mark.slow
@pytest.mark.parametrize(
    ("qubits", "settings", "readout_error", "method"),
    [
        (2, "all", 0.0, "least squares"),
        (2, "all", 0.08, "least squares"),
        (5, "all", 0.03, "Pauli averages"),
        (6, 200, 0.0, "classical shadow"),
        (6, 200, 0.03, "classical shadow"),
    ],
)
def test_direct_estimates_are_unbiased_and_know_their_errors(
    qubits, settings, readout_error, method, rng
):
    target, rho = noisy_state(rng, qubits, 0.3)
    state, codes = qtomo.State.of(rho), np.array([1] + [3] * (qubits - 2) + [0])
    label = "Y" + "I" * (qubits - 2) + "X"
    truths = [
        np.vdot(target, rho @ target).real,
        np.trace(rho @ rho).real,
        np.trace(rho @ dense.pauli(label)).real,
    ]
    found = []
    for seed in range(40):
        data, _ = qtomo.simulate(qubits, 1, settings, 100, seed, state, readout_error=readout_error)
        direct = DirectEstimates(data, state)
        found.append(
            [direct.fidelity(qtomo.State.of(target)), direct.purity(), direct.expectation(codes)]
        )
    assert found[0][0].method == method
    for estimates, truth in zip(zip(*found, strict=True), truths, strict=True):
        values, errors = np.array([(e.value, e.error) for e in estimates]).T
        assert abs(values.mean() - truth) < 3.5 * values.std() / 40**0.5
        assert 0.7 < errors.mean() / values.std() < 1.7


@pytest.mark.parametrize(("share", "width"), [(0.005, 0.04), (0.25, 0.07)])
def test_intervals_hold_the_truth(share, width, rng):
    held, widths = [], []
    for seed in range(20):
        target, rho = noisy_state(rng, 3, share)
        data, _ = qtomo.simulate(3, settings="all", shots=300, seed=seed, state=rho)
        result = qtomo.fit(data, target=target)
        (low, high), (least, most) = result.fidelity_interval, result.purity_interval
        held += [low <= np.vdot(target, rho @ target).real <= high]
        held += [least <= np.trace(rho @ rho).real <= most]
        widths.append(high - low)
    assert np.mean(held) >= 0.9
    assert np.median(widths) < width


def test_no_interval_comes_with_a_reason(rng):
    data, truth = qtomo.simulate(5, 2, "all")
    result = qtomo.fit(data, target=truth)
    assert result.fidelity_interval is None
    assert "mixed target" in result.summary["no_interval"]["fidelity"]


@pytest.mark.parametrize(("qubits", "shots"), [(2, 500), (9, 20)])
def test_goodness_of_fit_is_calibrated_even_on_sparse_counts(qubits, shots):
    p_values = []
    for seed in range(80):
        data, truth = qtomo.simulate(qubits, 2, 30, shots, seed, white_noise=0.1)
        rows = data.measurement
        table = distributions(ROTATIONS[rows.bases], truth.factor, truth.floor)
        expected = (table * data.setting_shots[:, None])[rows.setting, rows.outcome]
        p_values.append(Residuals.of(data, expected).test(parameters=0).p_value)
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_the_optimality_gap_is_the_dense_one_and_bounds_the_loss(rng):
    labels = dense.all_labels(3)
    counts = dense.sample_counts(rng, dense.random_density(rng, 3, 3), labels, 500)
    file = {"qubits": 3, "settings": [{"basis": b, "counts": counts[b]} for b in labels]}
    low, full = qtomo.fit(file, rank=2), qtomo.fit(file, rank="full")
    effects = np.array([dense.pauli_effect(b, bits) for b in labels for bits in counts[b]])
    frequency = np.array([n for b in labels for n in counts[b].values()]) / (27 * 500)
    gradient = np.tensordot(frequency / dense.born(effects, low.state.dense()), effects, 1)
    gap = low.summary["optimality_gap"]
    assert gap == pytest.approx(np.linalg.eigvalsh(gradient)[-1] - 1, rel=1e-5)
    assert 0 < low.summary["loss"] - full.summary["loss"] < gap


@pytest.mark.parametrize(("qubits", "rank", "fidelity"), [(6, 1, 0.99), (9, 1, 0.9), (6, 2, 0.99)])
def test_a_plan_reaches_its_fidelity(qubits, rank, fidelity):
    plan, reached = qtomo.plan(qubits, rank, fidelity), []
    for seed in range(5):
        data, truth = qtomo.simulate(qubits, rank, plan.bases, plan.shots_per_setting, seed)
        reached.append(1 - qtomo.fit(data).state.fidelity(truth))
    assert 1 / 1.5 < np.median(reached) / (1 - fidelity) < 1.5
