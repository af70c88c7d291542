"""Pauli counts in every format, written from the formats' descriptions alone.

Each writer takes {basis: {outcome: count}} and returns the bytes of a file.
"""

import gzip
import io
import json
from collections import Counter

import numpy as np
from openpyxl import Workbook

import dense
from readers.support import document, mirrored, pairs

KETS = {"Z": ([1, 0], [0, 1]), "X": ([1, 1], [1, -1]), "Y": ([1, 1j], [1, -1j])}
POLARISATIONS = {"Z": "HV", "X": "DA", "Y": "LR"}


def as_json(value):
    return json.dumps(value).encode()


def as_lines(values):
    return b"\n".join(map(as_json, values))


def as_table(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows).encode()


def as_workbook(**sheets):
    book, stream = Workbook(write_only=True), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def as_arrays(**arrays):
    stream = io.BytesIO()
    np.savez(stream, **arrays)
    return stream.getvalue()


def outcomes(counts):
    return dense.all_labels(len(next(iter(counts))), "01")


def seen(counts):
    return [(basis, key, n) for basis, row in counts.items() for key, n in row.items()]


def every_outcome(counts):
    return [(b, key, row.get(key, 0)) for b, row in counts.items() for key in outcomes(counts)]


def shots(counts):
    return [(basis, key) for basis, key, n in seen(counts) for _ in range(n)]


def per_qubit(table, basis, key):
    return [table[letter][int(bit)] for letter, bit in zip(basis, key, strict=True)]


def long_rows(counts):
    return [("basis", "outcome", "count"), *seen(counts)]


def wide_rows(counts):
    keys = outcomes(counts)
    return [("basis", *keys), *((b, *(row.get(k, 0) for k in keys)) for b, row in counts.items())]


def transposed_rows(counts):
    rows = ((key, *(row.get(key, 0) for row in counts.values())) for key in outcomes(counts))
    return [("outcome", *counts), *rows]


def bit_columns(counts):
    qubits = range(len(outcomes(counts)[0]))
    header = [*(f"basis{q}" for q in qubits), *(f"q{q}" for q in qubits)]
    return as_table([header, *((*basis, *key) for basis, key in shots(counts))])


def printed_cells(counts):
    return as_table([("basis", "counts"), *((b, f'"{row}"') for b, row in counts.items())])


def rekeyed(counts, convert):
    return {b: {convert(int(k, 2)): n for k, n in row.items()} for b, row in counts.items()}


def large_counts(counts):
    rows = [(list(counts).index(basis), int(key, 2), n) for basis, key, n in seen(counts)]
    setting, outcome, numbers = np.array(rows).T
    bases = [["XYZ".index(letter) for letter in basis] for basis in counts]
    return as_arrays(bases=bases, setting=setting, outcome=outcome, counts=numbers)


def shadow(counts):
    recipes = [["XYZ".index(letter) for letter in basis] for basis, _ in shots(counts)]
    bits = [list(map(int, key)) for _, key in shots(counts)]
    return as_arrays(bits=np.int8(bits), recipes=np.int8(recipes))


def unitaries(counts):
    rotation = {x: np.conj(kets) / np.linalg.norm(kets[0]) for x, kets in KETS.items()}
    settings = [
        {"unitaries": pairs([rotation[x] for x in basis]), "counts": row}
        for basis, row in counts.items()
    ]
    return as_json({"settings": settings})


def qiskit_experiments(counts):
    """The circuit has a classical bit of its own, which is the last character of a key."""
    circuits = [
        {
            "counts": {f"{key} 0": n for key, n in row.items()},
            "metadata": {
                "m_idx": ["ZXY".index(letter) for letter in basis],
                "clbits": list(range(1, len(basis) + 1)),
            },
        }
        for basis, row in mirrored(counts).items()
    ]
    return as_json(circuits)


def cirq_results(counts):
    def result(basis):
        bits = np.array([[list(map(int, key))] for _, key in shots({basis: counts[basis]})])
        packed = np.packbits(bits).tobytes().hex()
        record = {"packed_digits": packed, "binary": True, "shape": bits.shape}
        return {"cirq_type": "ResultDict", "records": {"m": record}}

    return as_json({basis: result(basis) for basis in counts})


def projectors(counts):
    return [("".join(per_qubit(POLARISATIONS, b, k)), n) for b, k, n in every_outcome(counts)]


def kwiat_rows(counts):
    return [
        [1, *[0] * len(basis), n, *(a for ket in per_qubit(KETS, basis, key) for a in ket)]
        for basis, key, n in every_outcome(counts)
    ]


def kwiat_two_detectors(counts):
    keys, rows = outcomes(counts), []
    for basis, row in counts.items():
        kets = [amplitude for letter in basis for amplitude in KETS[letter][0]]
        rows.append([2, *[9] * 2 * len(basis), *(row.get(key, 0) for key in keys), *kets])
    conf = f"conf['NQubits'] = {len(keys[0])}\nconf['NDetectors'] = 2\n"
    return f"{conf}tomo_input = np.array({rows})".encode()


def kwiat_json(counts):
    states = {
        name: [str(amplitude) for amplitude in ket]
        for letter, names in POLARISATIONS.items()
        for name, ket in zip(names, KETS[letter], strict=True)
    }
    data = [{"basis": list(label), "counts": [n]} for label, n in projectors(counts)]
    return as_json({"measurement_states": states, "data": data})


WRITERS = {
    "settings": lambda c: as_json(document(c)),
    "settings-gzip": lambda c: gzip.compress(as_json(document(c)), mtime=0),
    "unitaries": unitaries,
    "large-counts": large_counts,
    "large-counts-gzip": lambda c: gzip.compress(large_counts(c), mtime=0),
    "mapping": as_json,
    "mapping-hex": lambda c: as_json(rekeyed(c, hex)),
    "json-lines": lambda c: as_lines(document(c)["settings"]),
    "json-lines-of-shots": lambda c: as_lines({"basis": b, "outcome": k} for b, k in shots(c)),
    "printed": lambda c: repr({b: Counter(row) for b, row in c.items()}).encode(),
    "printed-lines": lambda c: as_table(c.items(), " "),
    "long-csv": lambda c: as_table(long_rows(c)),
    "wide-tsv": lambda c: as_table(wide_rows(c), "\t"),
    "transposed-csv": lambda c: as_table(transposed_rows(c)),
    "shots-csv": lambda c: as_table([("basis", "outcome"), *shots(c)]),
    "bit-columns-csv": bit_columns,
    "printed-cells-csv": printed_cells,
    "long-xlsx": lambda c: as_workbook(counts=long_rows(c)),
    "wide-xlsx": lambda c: as_workbook(counts=wide_rows(c)),
    "qiskit-experiments": qiskit_experiments,
    "cirq": cirq_results,
    "shadow": shadow,
    "photonic-csv": lambda c: as_table([("projector", "counts"), *projectors(c)]),
    "photonic-json": lambda c: as_json(dict(projectors(c))),
    "kwiat-one-detector": lambda c: f"tomo_input = {kwiat_rows(c)}".encode(),
    "kwiat-two-detectors": kwiat_two_detectors,
    "kwiat-table": lambda c: as_table(kwiat_rows(c)),
    "kwiat-json": kwiat_json,
}
