"""The Kwiat group's `tomo_input` matrix, in their text files or as a table of numbers.

A row is: time, singles, coincidences, then the two amplitudes of each photon's ket. With two
detectors per photon there are 2N singles, and 2^N coincidences in which 1 is the orthogonal ket.
"""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from qtomo.readers.decoding.literals import Assignments
from qtomo.readers.decoding.numbers import Quantity, complex_number, looks_numeric
from qtomo.readers.messages import error_at, shown
from qtomo.readers.parts.effects import Effects
from qtomo.readers.parts.projectors import Projectors
from qtomo.readers.reading import Part, Reading
from qtomo.readers.tables.roles import Role
from qtomo.readers.tables.table import Table
from qtomo.readers.values import Place, complex_array, require_counts, whole_number
from qtomo_common.arrays import Array, checked
from qtomo_common.errors import InputError
from qtomo_common.text import counted

NAME = "Kwiat tomography data"
MAX_PHOTONS = 12
MAX_CROSSTALK_PHOTONS = 4
_NANOSECOND = 1e-9


def accepts(content: Any) -> bool:
    if not isinstance(content, Table):
        return isinstance(content, Mapping) and ("tomo_input" in content or is_conf(content))
    if any(content.layout[role] for role in (Role.SETTING, Role.PREPARED, Role.KEY, Role.OUTCOME)):
        return False
    first = [cells[0] for cells in content.sample if cells]
    return len(first) > 4 and all(complex_number(cell) is not None for cell in first)


def is_conf(content: Any) -> bool:
    """Whether this is the settings file that goes with a separate file of data."""
    return isinstance(content, Assignments) and "tomo_input" not in content


def read(content: Any, reading: Reading) -> None:
    if is_conf(content):
        raise InputError("this is a conf file with no tomo_input. Pass its data file with it.")
    if isinstance(content, Table):
        conf, (matrix, place) = {}, _table(content, reading)
    else:
        conf, place = content, "tomo_input[{}]".format
        matrix = complex_array("tomo_input", content["tomo_input"], 2)
    photons, detectors = _shape(matrix.shape[1], conf)
    reading.note(
        f"Each row holds a time, singles, coincidences and kets, for {counted(photons, 'photon')} "
        f"with {counted(detectors, 'detector')} each. H is |0>."
    )
    numbers, kets = np.split(matrix, [-2 * photons], axis=1)
    if (wrong := (numbers.imag != 0) | (numbers.real < 0)).any():
        row = int(wrong.any(axis=1).argmax())
        raise error_at(place(row), "a time or a count is negative or complex. Pass raw counts.")
    times, singles, counts = np.split(numbers.real, [1, 1 + detectors * photons], axis=1)
    times = times if times.any() else np.ones_like(times)
    outcomes = counts.shape[1]
    bits = np.arange(outcomes)[:, None] >> np.arange(photons)[::-1] & 1
    exposure = times * _vector(conf, "intensity", len(matrix), 1)[:, None]
    exposure = exposure * _vector(conf, "efficiency", outcomes, 1)
    window, accidentals = _vector(conf, "window", outcomes, 0), np.zeros(counts.shape)
    if window.any() and photons > 1 and times.all() and _enabled(conf, "doaccidentalcorrection"):
        reading.note("Accidentals come from the singles and the coincidence window.")
        rates = singles[:, detectors * np.arange(photons) + bits] / times[:, None]
        with np.errstate(over="ignore", invalid="ignore"):
            accidentals = rates.prod(axis=2) * times * (window * _NANOSECOND) ** (photons - 1)
    pairs = _with_orthogonal(kets.reshape(-1, photons, 2))
    projectors = Projectors.of(
        pairs[:, np.arange(photons), bits].reshape(-1, photons, 2),
        counts.ravel(),
        lambda row: place(row // outcomes),
        reading,
        factors=[exposure.ravel()],
        accidentals=accidentals.ravel(),
    )
    reading.parts = [_with_crosstalk(projectors, conf, outcomes, reading)]


def _with_orthogonal(kets: Array) -> Array:
    return np.stack([kets, kets[..., ::-1].conj() * [1, -1]], axis=2)


def _table(table: Table, reading: Reading) -> tuple[Array, Place]:
    columns = [column for column, cells in enumerate(table.sample) if cells]
    cells = table.cells(columns, reading)
    matrix = np.empty((len(cells.rows), len(columns)), complex)
    first_ket = len(columns) - 2 * _shape(len(columns), {})[0]
    for k, index in enumerate(columns):
        column = cells.columns[index]
        if k < first_ket and all(map(looks_numeric, column.texts)):
            matrix[:, k] = cells.numbers([index], Quantity.COUNT if k else Quantity.AMOUNT)[:, 0]
            continue
        numbers = [complex_number(text) for text in column.texts]
        if None in numbers:
            code = numbers.index(None)
            place = f"{cells.text_place(column)(code)}, column {table.name(index)}"
            raise error_at(place, f"{shown(column.texts[code])} is not a number.")
        matrix[:, k] = np.array(numbers)[column.index]
    return complex_array("the table", matrix, 2), cells.place


def _shape(columns: int, conf: Mapping[str, Any]) -> tuple[int, int]:
    """Return the numbers of photons and of detectors per photon."""
    stated = [
        whole_number(name, conf[name]) if name in conf else None
        for name in ("nqubits", "ndetectors")
    ]
    for photons in range(1, MAX_PHOTONS + 1):
        for detectors in (1, 2):
            fits = columns == 1 + (detectors + 2) * photons + detectors**photons
            if fits and stated[0] in (None, photons) and stated[1] in (None, detectors):
                return photons, detectors
    raise InputError(
        f"rows of {columns} numbers are not a time, singles, coincidences and kets"
        f"{' for its NQubits and NDetectors' * any(stated)}. If this is a table of counts, "
        'give it a column "basis" with labels like XZ.'
    )


def _enabled(conf: Mapping[str, Any], name: str) -> bool:
    return str(conf.get(name, 1)).lower() not in ("0", "no", "false", "n", "f")


def _vector(conf: Mapping[str, Any], name: str, size: int, default: float) -> Array:
    """Read a setting with one value for each row or detector pair. A lone 0 or -1 means unset."""
    value = conf.get(name)
    if value is None or (isinstance(value, int | float) and value in (0, -1)):
        return np.full(size, default, float)
    values = complex_array(name, [value] if isinstance(value, int | float) else value, 1).real
    if size == 1 or (values == values[0]).all():
        values = np.full(size, values[0])
    return require_counts(checked(name, values, np.float64, (size,)), lambda _: name, name)


def _with_crosstalk(
    rows: Projectors, conf: Mapping[str, Any], outcomes: int, reading: Reading
) -> Part:
    """Outcome k of a row sees Σ_l crosstalk[k, l] · projector l, scaled to trace 1."""
    value, photons = conf.get("crosstalk", -1), rows.qubits
    if isinstance(value, int | float):
        return rows
    size = 1 << photons
    crosstalk = complex_array("Crosstalk", value, 2).real
    if np.array_equal(crosstalk, np.eye(len(crosstalk))):
        return rows
    crosstalk = checked("Crosstalk", crosstalk, np.float64, (size, size))[:outcomes]
    if crosstalk.min() < 0 or crosstalk.sum(axis=1).min() < 1e-9 or photons > MAX_CROSSTALK_PHOTONS:
        raise InputError(
            f"Crosstalk must hold probabilities, for at most {MAX_CROSSTALK_PHOTONS} photons."
        )
    reading.note("Put the crosstalk matrix into the effects.")
    vectors = np.array([reduce(np.kron, row) for row in _with_orthogonal(rows.kets[::outcomes])])
    weights = crosstalk / crosstalk.sum(axis=1, keepdims=True)
    effects = np.einsum("kl,mli,mlj->mkij", weights, vectors, vectors.conj())
    setting = np.arange(len(rows.counts)) // outcomes
    return Effects(
        photons,
        tuple(range(photons)),
        effects.reshape(-1, size, size),
        setting,
        rows.counts,
        rows.exposure,
        rows.accidentals,
    )
