"""From the readings of several sources to one data set: choose qubits, calibrate, and pool."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from qtomo.readers.messages import error_at, located
from qtomo.readers.options import ReadOptions
from qtomo.readers.parts.projectors import Projectors
from qtomo.readers.parts.ready import Ready
from qtomo.readers.pooling import pooled
from qtomo.readers.reading import Order, Reading
from qtomo.readers.readout import with_readout
from qtomo.readers.sources import read_calibration, read_sources
from qtomo_common.arrays import Array
from qtomo_common.dataset import Dataset, Source
from qtomo_common.errors import LimitError
from qtomo_common.measurements.base import MAX_INDEXED_QUBITS
from qtomo_common.text import counted
from qtomo_common.warning import FitWarning

_LISTED_QUBITS = 8
_LISTED_FILES = 3


def checked_readings(sources: Sequence[Any], options: ReadOptions) -> list[Reading]:
    """Read the sources, drop the empty ones, and check that all have the same qubits."""
    readings = _with_counts(read_sources(sources, options))
    first, width = readings[0], readings[0].qubits
    for reading in readings:
        if (qubits := reading.qubits) != width:
            raise error_at(
                reading.name,
                f"it has {counted(qubits, 'qubit')}, but {first.name} has {width}. "
                "Pool only files of the same state.",
            )
    if options.subset and max(options.subset) >= width:
        raise error_at(
            first.name, f"--subset names qubit {max(options.subset)}, but it has 0..{width - 1}."
        )
    return readings


def assemble(readings: Sequence[Reading]) -> Dataset:
    """Keep the qubits of --subset, apply the readout calibrations, and pool everything."""
    width, subset = readings[0].qubits, readings[0].options.subset
    if (qubits := len(subset or range(width))) > MAX_INDEXED_QUBITS:
        raise LimitError(
            f"{readings[0].name}: one state vector of {qubits} qubits needs 2^{qubits + 4} bytes "
            "of memory. Fit a few of them with --subset, such as --subset 0,1,2."
        )
    _join_projectors(readings)
    datasets = []
    for reading in readings:
        with located(reading.name):
            datasets += _datasets(reading, width)
    if not datasets:
        raise error_at(
            readings[0].name,
            "no measurement acts on --subset alone. Fit all the qubits, and take "
            "result.state.reduced(qubits).",
        )
    with located(", ".join(reading.name for reading in readings[:_LISTED_FILES])):
        # A copy takes the source without the checks of every row being run again.
        dataset = copy.copy(pooled(datasets))
    object.__setattr__(dataset, "source", source_of(readings))
    return dataset


def source_of(readings: Sequence[Reading]) -> Source:
    """Gather the files, notes and warnings. One that concerns only some sources names them."""

    def prefixed(text: str, names: list[str]) -> str:
        more = f" and {len(names) - _LISTED_FILES} more" * (len(names) > _LISTED_FILES)
        listed = ", ".join(names[:_LISTED_FILES])
        return text if len(names) == len(readings) else f"{listed}{more}: {text}"

    notes: dict[str, list[str]] = {}
    warnings: dict[FitWarning, list[str]] = {}
    for reading in readings:
        for note in reading.notes:
            notes.setdefault(note, []).append(reading.name)
        for warning in dict.fromkeys(reading.warnings):
            warnings.setdefault(warning, []).append(reading.name)
    return Source(
        tuple(dict.fromkeys(file for reading in readings for file in reading.files)),
        ", ".join(dict.fromkeys(reading.format for reading in readings)),
        tuple(prefixed(note, names) for note, names in notes.items()),
        tuple(replace(w, message=prefixed(w.message, names)) for w, names in warnings.items()),
    )


def _with_counts(readings: list[Reading]) -> list[Reading]:
    """Drop the parts and the sources that have no counts, with a note."""
    for reading in readings:
        parts = [part for part in reading.parts if isinstance(part, Projectors) or part.shots]
        if parts and len(parts) < len(reading.parts):
            reading.note("Dropped settings that were empty.")
        reading.parts = parts
    kept = [reading for reading in readings if reading.parts]
    if not any(part.shots for reading in kept for part in reading.parts):
        raise error_at(readings[0].name, "there are no counts, so there is nothing to fit.")
    for reading in readings:
        if not reading.parts:
            for other in kept:
                other.note(f"Dropped {reading.name}, which has no counts.")
    return kept


def share_calibration(readings: Sequence[Reading], options: ReadOptions) -> None:
    """Give every reading the calibration of --calibration, in place of its own."""
    for reading in readings:
        if reading.calibration and reading.order is Order.FIXED:
            reading.calibration = replace(reading.calibration, follows_keys=False)
    if options.calibration is None or options.calibration is False:
        return
    calibration, origin = read_calibration(options)
    for reading in readings:
        reading.calibration = calibration
        reading.notes |= origin.notes


def _join_projectors(readings: Sequence[Reading]) -> None:
    """Merge the projectors of all files, since together they may form complete bases."""
    found = [(r, part) for r in readings for part in r.parts if isinstance(part, Projectors)]
    if len(found) > 1:
        for reading, _ in found:
            reading.parts = [part for part in reading.parts if not isinstance(part, Projectors)]
        found[0][0].parts.append(Projectors.joined([part for _, part in found]))


def _datasets(reading: Reading, width: int) -> list[Dataset]:
    parts, subset = reading.parts, reading.options.subset
    for part in parts:
        if isinstance(part, Ready) and isinstance(part.data, Dataset):
            reading.notes |= dict.fromkeys(part.data.source.notes)
            reading.warnings += part.data.source.warnings
    if subset:
        reading.note(f"Kept the qubits {', '.join(map(str, subset))} of {width}, in that order.")
        parts = [piece for part in parts for piece in part.select(subset, reading)]
    datasets = [part.dataset(reading) for part in parts if part.shots]
    for dataset in datasets:
        reading.notes |= dict.fromkeys(dataset.source.notes)
    if reading.calibration is None:
        return datasets
    matrices = reading.calibration.matrices(width, subset, reading.keys_reversed)
    reading.note(_readout_note(matrices))
    return [with_readout(dataset, matrices) for dataset in datasets]


def _readout_note(matrices: Array) -> str:
    rates = [f"{matrix[1, 0]:.1%}/{matrix[0, 1]:.1%}" for matrix in matrices[:_LISTED_QUBITS]]
    return (
        "Readout error is inside the effects. P(1|0)/P(0|1) from qubit 0 on: "
        f"{', '.join(rates)}{', ...' * (len(matrices) > _LISTED_QUBITS)}."
    )
