"""Readout error goes into the effects, on the right qubit and the right way round."""

import numpy as np
import pytest

import dense
import qtomo
from readers.support import (
    METHODS,
    counts_of,
    document,
    fit,
    measured,
    mirrored,
    misread,
    pure_state,
    refusal,
)
from readers.writers import as_table, as_workbook, long_rows, seen

FLIPS = [(0.02, 0.1), (0.05, 0.2), (0.15, 0.04)]
MATRICES = np.array([[[1 - up, down], [up, 1 - down]] for up, down in FLIPS])
COUNTS = misread(measured(pure_state(3), 4000), MATRICES)
KEYS = dense.all_labels(3, "01")
PREPARED = {
    bits: {key: round(1e6 * p) for key, p in zip(KEYS, column, strict=True)}
    for bits, column in zip(KEYS, dense.kron(MATRICES).T, strict=True)
}
EXTREMES = {bits: PREPARED[bits] for bits in ("000", "111")}
RECORDS = [{"prepared": bits, "counts": row} for bits, row in EXTREMES.items()]
TABLE = [("prepared", "outcome", "count"), *seen(PREPARED)]


def assert_effects(dataset, matrices=MATRICES):
    def effect(basis, key):
        return dense.kron(
            [
                dense.pauli_effect(x, bit)
                if x == "I"
                else sum(matrix[int(bit), t] * dense.pauli_effect(x, str(t)) for t in (0, 1))
                for x, bit, matrix in zip(basis, key, matrices, strict=True)
            ]
        )

    expected = [effect(basis, key) for basis, key, _ in seen(counts_of(dataset))]
    np.testing.assert_allclose(dataset.measurement.dense_effects(), expected, atol=1e-9)


@pytest.mark.parametrize(
    "calibration",
    [
        MATRICES.tolist(),
        MATRICES.swapaxes(1, 2).tolist(),
        dense.kron(MATRICES).tolist(),
        PREPARED,
        RECORDS,
        {"readout": MATRICES.tolist()},
        as_table(TABLE),
    ],
    ids=["matrices", "transposed", "full", "mapping", "records", "field", "table"],
)
def test_a_calibration_file(file, calibration):
    assert_effects(qtomo.load(document(COUNTS), calibration=file(calibration)))


def test_a_calibration_inside_the_data(file):
    assert_effects(qtomo.load(document(COUNTS, calibration=RECORDS)))
    assert_effects(qtomo.load(document(COUNTS, readout=MATRICES)))
    assert_effects(qtomo.load(file(as_workbook(data=long_rows(COUNTS), readout=TABLE))))


def test_counts_are_never_inverted():
    plain, calibrated = (qtomo.load(document(COUNTS), calibration=c) for c in (None, MATRICES))
    assert counts_of(calibrated) == counts_of(plain)


def test_calibration_counts_are_reversed_with_the_data_but_matrices_are_not():
    backwards = {bits[::-1]: row for bits, row in mirrored(PREPARED).items()}
    for calibration in (backwards, mirrored(PREPARED), MATRICES):
        assert_effects(qtomo.load(mirrored(COUNTS), calibration=calibration))


def test_a_subset_keeps_each_qubit_with_its_own_error():
    for calibration in (EXTREMES, MATRICES[[2, 0]]):
        dataset = qtomo.load(document(COUNTS), calibration=calibration, subset=[2, 0])
        assert_effects(dataset, MATRICES[[2, 0]])


def test_one_matrix_serves_every_qubit_that_is_read():
    counts = {"XIZ": {"001": 4, "100": 3}, "YYI": {"010": 2}}
    assert_effects(qtomo.load(document(counts), calibration=MATRICES[1]), [MATRICES[1]] * 3)


def test_the_option_overrules_the_file():
    data = document(COUNTS, calibration=RECORDS)
    assert_effects(qtomo.load(data, calibration=MATRICES[::-1]), MATRICES[::-1])
    assert_effects(qtomo.load(data, calibration=False), [np.eye(2)] * 3)


@pytest.mark.parametrize("method", METHODS)
def test_the_fit_sees_through_the_error(method):
    data = document(COUNTS, calibration=RECORDS)
    assert fit(data, **METHODS[method]).state.fidelity(pure_state(3)) > 0.98


@pytest.mark.parametrize(
    ("calibration", "cause"),
    [
        (RECORDS[:1], "never prepares qubit 0 in 1"),
        (MATRICES[:2], "covers 2 qubits, but the data has 3"),
        (MATRICES[:, ::-1], "read wrongly at least half the time"),
        (np.linalg.inv(MATRICES), "Do not invert it"),
        (MATRICES / 2, "must sum to 1"),
        ({"0x0": {"000": 5}}, "is not 3 bits"),
    ],
)
def test_a_wrong_calibration_is_refused(calibration, cause):
    assert cause in refusal(document(COUNTS), calibration=calibration)


def test_readout_error_is_not_counted_twice():
    calibrated = qtomo.load(document(COUNTS, calibration=RECORDS))
    assert "count it twice" in refusal(calibrated, calibration=MATRICES)
