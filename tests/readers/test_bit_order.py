"""The order is reversed only where the data clearly supports it, and never in silence."""

import numpy as np
import pytest

import dense
import qtomo
from readers.support import codes, counts_of, document, measured, mirrored, notes, pure_state, read
from readers.writers import WRITERS, rekeyed

COUNTS = measured(pure_state(3), 300)
OPEN = ["mapping", "mapping-hex", "json-lines", "printed", "long-csv", "wide-xlsx", "shots-csv"]


def message(dataset):
    (warning,) = dataset.source.warnings
    assert warning.code == "bit-order"
    return warning.message


@pytest.mark.parametrize("name", OPEN)
def test_the_data_decides_where_the_format_does_not(file, name):
    written, backwards = (qtomo.load(file(WRITERS[name](c))) for c in (COUNTS, mirrored(COUNTS)))
    assert counts_of(written) == counts_of(backwards) == COUNTS
    assert not codes(written.source)
    assert "read right to left" in message(backwards)


@pytest.mark.parametrize("name", ["settings", "large-counts", "shadow", "cirq"])
def test_a_format_that_fixes_the_order_is_believed(file, name):
    dataset = qtomo.load(file(WRITERS[name](mirrored(COUNTS))))
    assert counts_of(dataset) == mirrored(COUNTS)


@pytest.mark.parametrize("name", ["mapping", "settings", "large-counts"])
def test_the_user_overrules_the_data(file, name):
    dataset = qtomo.load(file(WRITERS[name](COUNTS)), bit_order="reversed")
    assert counts_of(dataset) == mirrored(COUNTS)
    assert not codes(dataset.source)


def test_metadata_overrules_the_user(file):
    dataset = qtomo.load(file(WRITERS["qiskit-experiments"](COUNTS)), bit_order="reversed")
    assert counts_of(dataset) == COUNTS
    assert "--bit-order was not used" in notes(dataset)


def test_even_marginals_are_settled_by_correlations(rng):
    rotation = dense.kron([dense.random_unitary(rng) for _ in range(3)])
    counts = measured(rotation[:, [0, 7]].sum(axis=1) / 2**0.5)
    assert read(counts, bit_order="auto") == counts
    assert read(mirrored(counts), bit_order="auto") == counts


def test_a_symmetric_state_needs_no_warning():
    counts = measured(np.array([1, 0, 0, 0, 0, 0, 0, 1]) / 2**0.5)
    dataset = qtomo.load(counts)
    assert counts_of(dataset) == counts
    assert not codes(dataset.source)


def test_an_assumption_that_matters_is_said():
    counts = measured(pure_state(2), labels=["XX", "YY", "ZZ"])
    dataset = qtomo.load(counts)
    assert counts_of(dataset) == counts
    assert "cannot tell" in message(dataset)


@pytest.mark.parametrize("shots", [1, 5, 20])
def test_few_shots_never_reverse_a_right_order(shots):
    for seed in range(5):
        counts = measured(pure_state(2), shots, seed=seed)
        assert read(counts, bit_order="auto") == counts


def test_a_wide_device_is_settled_by_its_marginals(rng):
    bloch = rng.normal(size=(70, 3))
    bloch /= np.linalg.norm(bloch, axis=1, keepdims=True)
    counts = {}
    for axes in rng.integers(3, size=(20, 70)):
        shots = rng.random((50, 70)) > (1 + bloch[np.arange(70), axes]) / 2
        counts["".join("XYZ"[axis] for axis in axes)] = shots
    backwards = {basis: shots[:, ::-1] for basis, shots in counts.items()}
    assert read(backwards, subset=[3, 68], bit_order="auto") == read(counts, subset=[3, 68])


def test_files_of_one_setting_each_are_judged_together(file):
    paths = [file({basis: row}, basis) for basis, row in mirrored(COUNTS).items()]
    dataset = qtomo.load(*paths)
    assert counts_of(dataset) == COUNTS
    assert "read right to left" in message(dataset)


def test_files_in_opposite_orders_are_judged_apart(file):
    dataset = qtomo.load(file(COUNTS, "ours"), file(mirrored(COUNTS), "theirs"), document(COUNTS))
    assert counts_of(dataset) == {b: {k: 3 * n for k, n in r.items()} for b, r in COUNTS.items()}
    assert "theirs: The outcomes were read right to left" in message(dataset)


@pytest.mark.parametrize("bit_order", ["auto", "reversed"])
def test_bits_of_an_integer_count_from_its_lowest(bit_order):
    with_flag = rekeyed(mirrored(COUNTS), lambda value: hex(2 * value + 1))
    assert read(with_flag, bits="1,2,3", bit_order=bit_order) == COUNTS
