"""States, counts and comparisons that the readers' tests share."""

import json
from functools import cache

import numpy as np
import pytest

import dense
import qtomo

METHODS = {
    "auto": {},
    # The paper's own stopping rule ends the search well before the maximum.
    "atomic": {"method": "atomic", "max_rank": 2, "stop_tolerance": 1e-7, "refactor_every": 5},
}


@cache
def pure_state(qubits):
    """Complex, and changed by every exchange of qubits."""
    return dense.random_vectors(np.random.default_rng(40 + qubits), 2**qubits, 1)[:, 0]


def density(vector):
    return np.outer(vector, np.conj(vector))


def measured(vector, shots=2000, labels=None, seed=1):
    labels = labels or dense.all_labels(len(vector).bit_length() - 1)
    return dense.sample_counts(np.random.default_rng(seed), density(vector), labels, shots)


def mirrored(counts):
    """The same counts with Qiskit's keys."""
    return {basis: {key[::-1]: n for key, n in row.items()} for basis, row in counts.items()}


def document(counts, **fields):
    return {"settings": [{"basis": b, "counts": row} for b, row in counts.items()], **fields}


def misread(counts, matrices, seed=2):
    """Flip the bits of each shot at random; `matrices[qubit][read][true]` are probabilities."""
    rng, confusion = np.random.default_rng(seed), dense.kron(np.array(matrices))
    keys = dense.all_labels(len(matrices), "01")
    seen = {
        label: sum(rng.multinomial(n, confusion[:, int(key, 2)]) for key, n in row.items())
        for label, row in counts.items()
    }
    return {label: dict(zip(keys, row.tolist(), strict=True)) for label, row in seen.items()}


def pairs(array):
    return np.stack([np.real(array), np.imag(array)], axis=-1).tolist()


def counts_of(dataset):
    """Return Pauli data as {basis: {outcome: count}}."""
    rows, counts = dataset.measurement, {}
    for setting, outcome, count in zip(rows.setting, rows.outcome, dataset.counts, strict=True):
        counts.setdefault(rows.label(setting), {})[f"{outcome:0{dataset.qubits}b}"] = count
    return counts


def read(source, **options):
    return counts_of(qtomo.load(source, **{"bit_order": "as-written"} | options))


def fit(data, **options):
    return qtomo.fit(data, threads=1, progress=False, **options)


def codes(holder):
    return [warning.code for warning in holder.warnings]


def notes(dataset):
    return " ".join(dataset.source.notes)


def refusal(*sources, **options):
    with pytest.raises(qtomo.InputError) as caught:
        qtomo.load(*sources, **options)
    return str(caught.value)


def saved(path, content):
    if not isinstance(content, str | bytes):
        content = json.dumps(content)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
