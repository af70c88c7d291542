"""Small inputs on which tomography tools have failed their users."""

import tracemalloc

import numpy as np
import pytest

import dense
import qtomo
from readers.support import (
    codes,
    counts_of,
    density,
    document,
    fit,
    measured,
    mirrored,
    misread,
    notes,
    pure_state,
    read,
    refusal,
)

BELL = np.array([1, 0, 0, 1]) / 2**0.5
EVEN = {"0": 500, "1": 500}


def test_the_plus_outcome_of_y_gives_a_negative_imaginary_coherence():
    rho = fit({"X": EVEN, "Y": {"0": 1000}, "Z": EVEN}).state.dense()
    assert rho[0, 1] == pytest.approx(-0.5j, abs=2e-3)


def test_qubit_zero_is_the_first_factor():
    state = np.kron([1, 0], [1, 1]) / 2**0.5
    result = fit(measured(state))
    assert result.state.fidelity(state) > 0.995
    assert "bit-order" not in codes(result)


def test_impossible_counts_give_a_physical_state_and_a_warning():
    best = np.linalg.eigh(sum(dense.PAULI[letter] for letter in "XYZ"))[1][:, 1]
    result = fit({letter: {"0": 1000} for letter in "XYZ"}, target=best)
    values = np.linalg.eigvalsh(result.state.dense())
    assert values.min() > -1e-12
    assert values.sum() == pytest.approx(1)
    assert 0.99 < result.fidelity <= 1
    assert "poor-fit" in codes(result)


def test_unseen_outcomes_may_be_left_out_or_listed():
    counts = measured(BELL, 100)
    listed = {b: dict.fromkeys(dense.all_labels(2, "01"), 0) | row for b, row in counts.items()}
    assert listed != counts
    first, second = (fit(document(each), rank=2).state.dense() for each in (counts, listed))
    np.testing.assert_array_equal(first, second)


def test_a_projector_that_counted_zero_is_data():
    rows = {"H": 500, "V": 500, "R": 500}
    assert fit(rows | {"A": 0}, rank="full").state.expectation("X") > 0.99
    assert "incomplete-settings" in codes(fit(rows))


def test_an_empty_setting_is_dropped_with_a_note():
    dataset = qtomo.load({"X": EVEN, "Y": {}, "Z": {"0": 0}})
    assert counts_of(dataset) == {"X": EVEN}
    assert "Dropped 2 empty settings" in notes(dataset)


def test_a_repeated_setting_is_pooled(file):
    assert read(file('{"X": {"0": 3}, "X": {"0": 4, "1": 1}}')) == {"X": {"0": 7, "1": 1}}


def test_a_setting_weighs_as_much_as_its_shots():
    result = fit({"X": {"0": 10_000}, "Z": {"0": 1000}}, rank="full")
    angles = np.linspace(0.01, 1.5, 10_000)
    best = angles[np.argmax(10 * np.log1p(np.cos(angles)) + np.log1p(np.sin(angles)))]
    assert result.state.expectation("Z") == pytest.approx(np.sin(best), abs=2e-3)


@pytest.mark.parametrize(("labels", "unknown"), [(["XX", "ZZ"], "Y"), (["ZZ"], "X")])
def test_too_few_settings_name_what_is_undetermined(labels, unknown):
    result = fit(document(measured(BELL, labels=labels)))
    assert unknown in {w.code: w.message for w in result.warnings}["incomplete-settings"]


@pytest.mark.parametrize("key", ["101 0", "0 101", "0x5", "0b101", 5, "1 01", (1, 0, 1), "-+-"])
def test_keys_in_other_spellings(key):
    assert read({"XYZ": {key: 7}}) == {"XYZ": {"101": 7}}


def test_an_ambiguous_register_is_asked_for():
    counts = {"XZ": {"01 10": 7}}
    assert "Which register is it?" in (message := refusal(counts))
    assert "--bits 0,1 or --bits 2,3" in message
    assert read(counts, bits="2,3") == {"XZ": {"10": 7}}


@pytest.mark.parametrize("key", ["011", "02"])
def test_a_wrong_key_is_refused_by_name(key):
    message = refusal({"ZZ": {"00": 5}, "XZ": {"10": 1, key: 7}})
    assert f'setting "XZ", key "{key}"' in message


@pytest.mark.parametrize("value", [-0.01, float("nan")])
def test_mitigated_values_are_refused(value):
    message = refusal({"Z": {"0": 1.01, "1": value}})
    assert 'key "1"' in message
    assert "Pass raw counts, and the calibration" in message


def test_probabilities_need_shots():
    probabilities = {"X": {"0": 0.25, "1": 0.75}, "Z": {"0": 1.0}}
    assert "--shots" in refusal(probabilities)
    assert read(probabilities, shots=200) == {"X": {"0": 50, "1": 150}, "Z": {"0": 200}}


def test_the_work_does_not_grow_with_the_shots():
    def cost(shots):
        counts = document(measured(pure_state(2), shots))
        tracemalloc.start()
        try:
            result = fit(counts)
            return result.summary["sweeps"], tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    fit(document(measured(pure_state(2))))  # Loads the kernels.
    (few_sweeps, few_bytes), (many_sweeps, many_bytes) = cost(10**3), cost(10**7)
    assert many_bytes < 2 * few_bytes
    assert many_sweeps < 3 * few_sweeps


def test_a_subset_gives_the_reduced_state_in_its_order():
    state = pure_state(3)
    result = fit(measured(state, 20_000), subset="2,0", rank=2)
    expected = dense.partial_trace(density(state), [2, 0])
    np.testing.assert_allclose(result.state.dense(), expected, atol=0.01)


def test_qiskit_keys_are_found_from_the_data():
    result = fit(mirrored(measured(pure_state(3))), target=pure_state(3))
    assert result.fidelity > 0.99
    assert "bit-order" in codes(result)


def test_keys_that_a_spreadsheet_turned_into_numbers(file):
    path = file("basis,outcome,count\nXZ,0,1\nXZ,1,2\nXZ,10,3\nXZ,11,4\n")
    assert read(path) == {"XZ": {"00": 1, "01": 2, "10": 3, "11": 4}}


@pytest.mark.parametrize("width", [40, 127])
def test_a_wide_device_is_refused_but_its_subset_is_fitted(command, file, width):
    counts = {
        f"{basis[1]}{'Z' * (width - 2)}{basis[0]}": {
            f"{key[1]}{'0' * (width - 2)}{key[0]}": n for key, n in row.items()
        }
        for basis, row in measured(pure_state(2)).items()
    }
    path = file(counts)
    refused = command("fit", path)
    assert refused.status == 2
    assert all(word in refused.err for word in (f"{width} qubits", "memory", "--subset"))
    assert fit(path, subset=[width - 1, 0]).state.fidelity(pure_state(2)) > 0.99


def test_two_calibration_circuits_undo_readout_error():
    matrices = [[[0.96, 0.04], [0.04, 0.96]]] * 2
    prepared = misread({"00": {"00": 20_000}, "11": {"11": 20_000}}, matrices)
    data = document(
        misread(measured(BELL, 10_000), matrices),
        calibration=[{"prepared": bits, "counts": row} for bits, row in prepared.items()],
    )
    assert fit(data, target="bell").fidelity > 0.98
    assert fit(data, target="bell", calibration=False).fidelity == pytest.approx(0.89, abs=0.01)
