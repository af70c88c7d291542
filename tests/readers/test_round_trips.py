"""Whatever counts a file holds, in whichever format, exactly those come back."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dense
import qtomo
from qtomo.readers import save
from readers.support import counts_of, measured, pure_state, read, saved
from readers.writers import WRITERS, as_json, as_table


@st.composite
def pauli_counts(draw, letters="XYZ"):
    qubits = draw(st.integers(1, 4))
    basis, outcome = (st.text(each, min_size=qubits, max_size=qubits) for each in (letters, "01"))
    row = st.dictionaries(outcome, st.integers(1, 12), min_size=1, max_size=5)
    return draw(st.dictionaries(basis, row, min_size=1, max_size=4))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("round-trips") / "data"


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=10)
@given(counts=pauli_counts())
def test_counts_come_back(path, name, counts):
    assert read(saved(path, WRITERS[name](counts))) == counts


@pytest.mark.parametrize("name", ["long-csv", "settings", "mapping"])
@given(counts=pauli_counts("XYZI"), compact=st.booleans())
def test_an_unread_qubit_may_have_a_bit_or_none(path, name, counts, compact):
    written, expected = {}, {}
    for basis, row in counts.items():
        basis = basis if basis.strip("I") else "X" + basis[1:]
        for key, count in row.items():
            read_bits = "".join(bit for bit, x in zip(key, basis, strict=True) if x != "I")
            zeroed = "".join("0" if x == "I" else bit for bit, x in zip(key, basis, strict=True))
            for table, outcome in ((written, read_bits if compact else key), (expected, zeroed)):
                table.setdefault(basis, {})[outcome] = table.get(basis, {}).get(outcome, 0) + count
    assert read(saved(path, WRITERS[name](written))) == expected


@pytest.mark.parametrize("as_mapping", [True, False])
@given(qubits=st.integers(1, 5), data=st.data())
def test_expectation_values_come_back_as_two_effects(path, as_mapping, qubits, data):
    label = st.text("IXYZ", min_size=qubits, max_size=qubits).filter(lambda text: text.strip("I"))
    tallies = st.tuples(st.integers(0, 999), st.integers(2, 999))
    seen = data.draw(st.dictionaries(label, tallies, min_size=1, max_size=3))
    rows = [(p, (plus - minus) / (plus + minus), plus + minus) for p, (plus, minus) in seen.items()]
    content = as_table([("observable", "expectation", "shots"), *rows])
    if as_mapping:
        content = as_json({p: {"value": value, "shots": shots} for p, value, shots in rows})
    dataset = qtomo.load(saved(path, content))
    rho = dense.random_density(np.random.default_rng(0), qubits, 2)
    means = [np.trace(dense.pauli(p) @ rho).real for p in seen]
    expected = np.sum(list(seen.values()) * np.log((1 + np.outer(means, [1, -1])) / 2))
    found = dataset.counts @ np.log(dense.born(dataset.measurement.dense_effects(), rho))
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("suffix", [".json", ".json.gz", ".npz"])
def test_saved_counts_come_back_with_their_readout_error(tmp_path, suffix):
    counts = measured(pure_state(2), 50)
    matrices = [[[0.9, 0.2], [0.1, 0.8]], [[0.97, 0.05], [0.03, 0.95]]]
    dataset = qtomo.load(counts, bit_order="as-written", calibration=matrices)
    save(dataset, tmp_path / f"counts{suffix}")
    again = qtomo.load(tmp_path / f"counts{suffix}")
    assert counts_of(again) == counts
    rho = dense.random_density(np.random.default_rng(0), 2, 2)
    first, second = (
        data.counts @ np.log(dense.born(data.measurement.dense_effects(), rho))
        for data in (dataset, again)
    )
    assert second == pytest.approx(first, abs=1e-9)


def test_other_measurements_are_saved_as_arrays_only(tmp_path):
    dataset = qtomo.load({"HH": 5, "DR": 0, "VD": 7})
    with pytest.raises(qtomo.InputError, match=r"Use a name ending in \.npz"):
        save(dataset, tmp_path / "rows.json")
    save(dataset, tmp_path / "rows.npz")
    np.testing.assert_equal(
        qtomo.load(tmp_path / "rows.npz").to_arrays() | {"source": 0},
        dataset.to_arrays() | {"source": 0},
    )
