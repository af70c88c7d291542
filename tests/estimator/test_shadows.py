"""Direct estimates from uniformly random settings."""

from itertools import pairwise

import numpy as np
import pytest

import dense
import designs
import qtomo
from qtomo import State
from qtomo_estimator.evidence.direct.control import ControlledMean
from qtomo_estimator.evidence.direct.histograms import Histograms
from qtomo_estimator.evidence.direct.randomness import looks_random
from qtomo_estimator.evidence.direct.setting_sums import SHADOW, setting_sums


@pytest.mark.parametrize("qubits", [1, 3])
@pytest.mark.parametrize("misread", [False, True])
def test_the_sums_are_those_of_dense_snapshots(qubits, misread, rng):
    axes = rng.normal(size=(4, qubits, 3))
    axes /= np.linalg.norm(axes, axis=2, keepdims=True)
    data = designs.measured(dense.random_density(rng, qubits, 2), axes, 30, rng, misread)
    factor = 0.6 * dense.random_vectors(rng, 2**qubits, 2)
    known = factor @ factor.conj().T + 0.28 * np.eye(2**qubits) / 2**qubits
    rows = data.measurement
    undo = np.linalg.inv(designs.MISREAD) if misread else np.eye(2)
    for setting, found in enumerate(setting_sums(rows, data.counts, factor)):
        clean = [np.tensordot(undo, povm, 1) for povm in rows.povms[rows.bases[setting]]]
        outcomes = list(np.ndindex((2,) * qubits))

        def each_outcome(local, outcomes=outcomes):
            return np.array([dense.kron([local[q][b] for q, b in enumerate(o)]) for o in outcomes])

        snapshots, effects = each_outcome([3 * e - np.eye(2) for e in clean]), each_outcome(clean)
        here = rows.setting == setting
        counts = np.bincount(rows.outcome[here], data.counts[here], 2**qubits)
        shots = dense.kron([undo] * qubits)
        pair = shots.T @ np.einsum("aij,bji->ab", snapshots, effects).real @ shots
        own = dense.born(snapshots, known) @ dense.born(effects, known)
        expected = [
            counts @ pair @ counts - counts @ pair.diagonal(),
            dense.born(snapshots, known) @ shots @ counts,
            own,
        ]
        for qubit in range(qubits):
            blind = [3 * e - np.eye(2) for e in clean]
            blind[qubit] = [np.eye(2) / 2] * 2
            expected += [own - dense.born(each_outcome(blind), known) @ dense.born(effects, known)]
        assert found == pytest.approx(expected)


@pytest.mark.parametrize(("qubits", "readout_error"), [(5, 0.0), (5, 0.05), (12, 0.0), (12, 0.05)])
def test_the_sums_do_not_depend_on_the_slices(qubits, readout_error):
    data, truth = qtomo.simulate(qubits, 1, 40, 50, readout_error=readout_error)
    rows, vector = data.measurement, truth.atoms[:, 0]
    cuts = pairwise(rows.setting_starts()[[0, 1, 8, 33, 40]])
    parts = [setting_sums(rows.slice(a, b), data.counts[a:b], vector) for a, b in cuts]
    whole = setting_sums(rows, data.counts, vector)
    assert np.vstack(parts) == pytest.approx(whole, rel=1e-12)
    assert np.array_equal(setting_sums(rows, data.counts, None)[:, 0], whole[:, 0])


def test_fidelity_and_purity_share_one_pass_that_can_be_run_elsewhere():
    data, truth = qtomo.simulate(7, 1, 100, 100)
    calls = []

    def sums(measurement, counts, factor):
        calls.append(measurement)
        return setting_sums(measurement, counts, factor)

    direct = designs.DirectEstimates(data, truth, sums)
    assert direct.purity(truth)
    assert direct.fidelity(truth) == designs.direct(data).fidelity(truth)
    assert calls == [data.measurement]


def test_the_jackknife_is_that_of_refitting(rng):
    weights, control = rng.uniform(1, 2, 25), rng.lognormal(-0.5, 1, 25)
    values = control * rng.normal(0.8, 0.2, 25)

    def regression(kept):
        w, c, y = weights[kept], control[kept], values[kept]
        slope = np.polyfit(c, y, 1, w=w**0.5 / (1 + c))[0]
        return np.average(y - slope * (c - 1), weights=w)

    left_out = np.array([regression(np.arange(25) != k) for k in range(25)])
    expected = 25 * regression(slice(None)) - 24 * left_out.mean(), (24 * left_out.var()) ** 0.5
    assert ControlledMean(weights, control).of(values) == pytest.approx(expected)
    plain = values.mean(), values.std(ddof=1) / 5
    assert ControlledMean(np.ones(25)).of(values) == pytest.approx(plain)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "misread"), [("product", True), ("cluster", False)])
def test_the_control_sharpens_without_bias_under_local_noise(family, misread, rng):
    product = dense.kron(list(dense.random_vectors(rng, 2, 6).T))
    vector = product if family == "product" else designs.cluster(6)
    rho, target = designs.locally_noisy(rng, vector, 0.03), State.of(vector)
    found, uncontrolled = [], []
    for _ in range(60):
        labels, shots = designs.random_labels(rng, 6, 150), rng.choice([30, 100, 1000], 150)
        data = designs.measured(rho, labels, shots, rng, misread)
        sums, direct = setting_sums(data.measurement, data.counts, vector), designs.direct(data)
        uncontrolled.append(np.mean(sums[:, SHADOW] / data.setting_shots))
        shadows = direct._uniform
        found.append((direct.fidelity(target), shadows.purity_near(target), shadows.purity()))
    fidelities, purities, plain = zip(*found, strict=True)
    designs.assert_calibrated(fidelities, designs.overlap(vector, rho))
    assert np.std([e.value for e in fidelities]) < 0.6 * np.std(uncontrolled)
    assert np.std([e.value for e in purities]) < 0.6 * np.std([e.value for e in plain])
    assert np.mean([e.value for e in purities]) == pytest.approx(np.vdot(rho, rho).real, abs=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_a_coherence_that_no_setting_sees_is_not_vouched_for(seed):
    rng = np.random.default_rng(seed)
    ghz, dephased = designs.cat("0" * 10), [designs.cat("0" * 10, b=0), designs.cat("0" * 10, a=0)]
    labels = [label for label in designs.random_labels(rng, 10, 300) if "Z" in label]
    found = designs.direct(designs.measured(dephased, labels, 100, rng)).fidelity(State.of(ghz))
    assert abs(found.value - 0.5) < 2 * found.error
    assert "settings miss" in found.assumes


def test_a_perfect_record_still_has_an_error():
    data, truth = qtomo.simulate(7, 1, 300, 100, state=designs.cluster(7))
    found = designs.direct(data).fidelity(truth)
    assert found.value == pytest.approx(1)
    assert 1e-4 < found.error < 0.01


def test_an_error_beyond_the_whole_range_is_no_estimate():
    data, _ = qtomo.simulate(10, 1, 20, 3, state=np.eye(1024)[0], white_noise=0.5)
    direct = designs.direct(data)
    assert direct._uniform.purity().error > 1
    assert direct.purity() is None


@pytest.mark.parametrize(("qubits", "settings"), [(3, 20), (8, 20), (14, 25), (8, 300)])
def test_random_settings_look_random(qubits, settings):
    for seed in range(20):
        data, _ = qtomo.simulate(qubits, 1, settings, 1, seed)
        assert looks_random(Histograms.if_suited(data))
