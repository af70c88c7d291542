"""A calibration is itself measured: it has shot noise, and may show correlated errors."""

import re
from pathlib import Path

import numpy as np
import pytest

import dense
import qtomo
from qtomo.readers import save
from qtomo_estimator.evidence.calibration_noise import with_calibration_noise
from qtomo_estimator.evidence.direct import DirectEstimates
from readers.support import document, mirrored

CASES = Path(__file__).parent / "correlated"


def readout(qubits, together=0.0):
    """Return P(read | prepared), in which the first and the last bit may also flip together."""
    rates = [(0.01 + 0.01 * q, 0.07 - 0.008 * q) for q in range(qubits)]
    alone = dense.kron([np.array([[1 - up, down], [up, 1 - down]]) for up, down in rates])
    both = dense.pauli("X" + "I" * (qubits - 2) + "X")
    return (1 - together) * alone + together * both @ alone


def drawn(rng, probabilities, shots):
    keys = dense.all_labels(len(probabilities).bit_length() - 1, "01")
    counts = rng.multinomial(shots, probabilities / probabilities.sum())
    return {key: int(n) for key, n in zip(keys, counts, strict=True) if n}


def calibrated(rng, matrix, shots, every=True):
    keys = dense.all_labels(len(matrix).bit_length() - 1, "01")
    return {
        k: drawn(rng, matrix[:, int(k, 2)], shots)
        for k in (keys if every else keys[:: len(keys) - 1])
    }


def measured(rng, rho, matrix, shots, bases=None):
    qubits, counts = len(rho).bit_length() - 1, {}
    for basis in bases or dense.all_labels(qubits):
        effects = [dense.pauli_effect(basis, key) for key in dense.all_labels(qubits, "01")]
        counts[basis] = drawn(rng, matrix @ dense.born(np.array(effects), rho).clip(0), shots)
    return counts


def codes(dataset):
    return [warning.code for warning in dataset.source.warnings]


def error_of(data, label):
    return qtomo.fit(data, rank=1, observables=[label]).summary["observables"][label]["direct"][
        "error"
    ]


def test_the_error_of_one_qubit_is_that_of_the_textbook():
    """⟨Z⟩ = (z + a − b) / (1 − a − b), for the raw mean z and the error rates a and b."""
    counts = {"Z": {"0": 8e7, "1": 2e7}, "X": {"0": 5e7, "1": 5e7}, "Y": {"0": 5e7, "1": 5e7}}
    calibration = {"0": {"0": 1900, "1": 100}, "1": {"0": 100, "1": 900}}
    value = (0.6 + 0.05 - 0.1) / 0.85
    expected = np.hypot((1 + value) * (0.05 * 0.95 / 2000) ** 0.5, (1 - value) * 0.3 / 1000**0.5)
    data = qtomo.load(counts, calibration=calibration)
    assert error_of(data, "Z") == pytest.approx(expected / 0.85, rel=0.02)
    for exact in (
        [[0.95, 0.1], [0.05, 0.9]],
        {"0": {"0": 0.95, "1": 0.05}, "1": {"0": 0.1, "1": 0.9}},
    ):
        assert error_of(qtomo.load(counts, calibration=exact), "Z") < 2e-4


def test_the_noise_survives_subsets_pooling_and_files(rng, tmp_path):
    matrix = readout(3)
    counts = document(measured(rng, dense.random_density(rng, 3, 1), matrix, 10**7))
    first, second = (calibrated(rng, matrix, 2000, every=False) for _ in range(2))
    data = qtomo.load(counts, calibration=first)
    error = error_of(data, "YIZ")
    assert error > 5 * error_of(qtomo.Dataset(data.measurement, data.counts), "YIZ")
    save(data, tmp_path / "saved.npz")
    for same, label in [
        (qtomo.load(counts, calibration=first, subset=[2, 0]), "ZY"),
        (qtomo.load(data, subset=[2, 0]), "ZY"),
        (qtomo.load(data, data), "YIZ"),
        (qtomo.load(tmp_path / "saved.npz"), "YIZ"),
        (qtomo.Dataset.from_arrays(data.to_arrays()), "YIZ"),
    ]:
        assert error_of(same, label) == pytest.approx(error, rel=0.05)
    twice = qtomo.load(data, qtomo.load(counts, calibration=second))
    assert error_of(twice, "YIZ") == pytest.approx(error / 2**0.5, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(("qubits", "together"), [(2, 0), (2, 0.04), (3, 0.04), (9, 0)])
def test_errors_match_the_scatter_over_small_calibrations(qubits, together, rng):
    """Three qubits jointly, and nine apart, have so many rates that they move in groups."""
    matrix, rho = readout(qubits, together), np.zeros((2**qubits,) * 2)
    rho[1, 1] = 1
    bases = dense.all_labels(qubits) if qubits < 4 else ["Z" * qubits]
    counts = document(measured(rng, rho, matrix, 10**6, bases))
    state, found = qtomo.State.of(rho), []
    for _ in range(60):
        data = qtomo.load(counts, calibration=calibrated(rng, matrix, 400, every=together > 0))
        (estimate,) = with_calibration_noise(
            data, lambda d: [DirectEstimates(d, state).expectation(np.full(qubits, 2))]
        )
        found.append((estimate.value + 1, estimate.error))
    misses, errors = np.transpose(found)
    assert np.mean(abs(misses) < 2 * errors) >= 0.85
    assert 0.75 < errors.mean() / misses.std() < 1.4


@pytest.mark.parametrize(
    ("name", "array"),
    [("tallies", np.ones((2, 2))), ("tallies", -np.eye(2)), ("qubits", np.array([5]))],
)
def test_damaged_counts_of_a_calibration_are_refused(name, array):
    data = qtomo.load({"Z": {"0": 5}}, calibration={"0": {"0": 9}, "1": {"1": 9}})
    with pytest.raises(qtomo.InputError, match="calibration"):
        qtomo.Dataset.from_arrays(data.to_arrays() | {f"calibrations/0/{name}": array})


def test_bits_that_flip_together_are_corrected_together():
    result = qtomo.fit(CASES / "counts.json", target=CASES / "target.npy")
    assert result.fidelity == pytest.approx(0.894, abs=0.01)
    assert result.fidelity_interval[0] < 0.910 < result.fidelity_interval[1]
    assert result.warnings == []


@pytest.mark.parametrize("form", ["counts", "matrix", "reversed", "subset"])
def test_the_joint_matrix_keeps_each_qubit_in_its_place(form, rng):
    rho, matrix = dense.random_density(rng, 3, 2), readout(3, 0.05)
    counts, calibration = measured(rng, rho, matrix, 10**6), calibrated(rng, matrix, 10**6)
    options = {"calibration": matrix if form == "matrix" else calibration}
    if form == "reversed":
        backwards = {bits[::-1]: row for bits, row in mirrored(calibration).items()}
        counts, options = mirrored(counts), {"calibration": backwards, "bit_order": "reversed"}
    if form == "subset":
        rho, options["subset"] = dense.partial_trace(rho, [2, 0]), [2, 0]
    data = qtomo.load(counts, **{"bit_order": "as-written"} | options)
    assert codes(data) == []
    assert qtomo.fit(data, rank="full").state.distance(rho) < 0.01


@pytest.mark.parametrize(
    ("qubits", "every", "basis", "remedy"),
    [
        (3, False, "ZZZ", "qubits 0 and 2 .* all 8 states"),
        (5, True, "ZZZZZ", "qubits 0 and 4 .* --subset"),
        (3, True, "ZIZ", "read every qubit"),
    ],
)
def test_without_a_joint_matrix_there_is_a_warning(qubits, every, basis, remedy, rng):
    calibration = calibrated(rng, readout(qubits, 0.025), 2000, every)
    counts = document({basis: {"0" * qubits: 9}})
    (warning,) = qtomo.load(counts, calibration=calibration).source.warnings
    assert warning.code == "correlated-readout"
    assert re.search(remedy, warning.message)
    assert codes(qtomo.load(counts, calibration=calibration, subset=[0, 1])) == []


def test_an_error_that_depends_on_the_neighbour_is_found(rng):
    matrix = readout(2)
    matrix[:, 1] = 0.95 * matrix[:, 1] + 0.05 * matrix[[2, 3, 0, 1], 1]
    data = qtomo.load(document({"ZZ": {"00": 9}}), calibration=calibrated(rng, matrix, 5000))
    assert "joint matrix is used" in " ".join(data.source.notes)


@pytest.mark.parametrize("shots", [30, 1000, 10**6])
def test_independent_errors_raise_no_alarm(shots, rng):
    matrix, counts, alarms = readout(5), document({"ZZZZZ": {"00000": 9}}), 0
    for _ in range(100):
        frequencies = rng.multinomial(shots, matrix.T).T / shots
        for calibration in (calibrated(rng, matrix, shots, every=False), frequencies):
            alarms += len(codes(qtomo.load(counts, calibration=calibration)))
    assert alarms <= 1
