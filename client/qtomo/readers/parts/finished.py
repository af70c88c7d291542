"""A data set that was complete on arrival, and is taken apart only if it has to be."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from qtomo.readers.parts.effects import Effects
from qtomo.readers.parts.tally import Tally
from qtomo.readers.reading import Part, Reading
from qtomo_common.arrays import Array
from qtomo_common.dataset import Dataset
from qtomo_common.measurements import (
    CombinedMeasurement,
    LocalMeasurement,
    Measurement,
    ProductMeasurement,
    SparseMeasurement,
)


class Finished(Part):
    def __init__(self, data: Dataset) -> None:
        self.data, self.counts = data, data.counts

    @property
    def qubits(self) -> int:
        return self.data.qubits

    @property
    def settings(self) -> int:
        return self.data.settings

    def dataset(self, reading: Reading) -> Dataset:
        return self.data

    def tally(self) -> Tally | None:
        measurement = self.data.measurement
        if isinstance(measurement, ProductMeasurement) and self.data.exposure is None:
            return Tally.of(measurement, self.data.counts)
        return None

    def select(self, qubits: Sequence[int], reading: Reading) -> list[Part]:
        measurement = self.data.measurement
        rows = (self.data.counts, self.data.exposure, self.data.accidentals)
        if tally := self.tally():
            return tally.select(qubits, reading)
        if isinstance(measurement, CombinedMeasurement):
            pieces = [
                Dataset(part, *(None if row is None else row[start:stop] for row in rows))  # type: ignore[arg-type]
                for part, (start, stop) in zip(
                    measurement.parts, pairwise(measurement.row_starts), strict=True
                )
            ]
            return [part for piece in pieces for part in Finished(piece).select(qubits, reading)]
        if isinstance(measurement, LocalMeasurement):
            support = tuple(measurement.support.tolist())
            effects = Effects(self.qubits, support, measurement.effects, measurement.setting, *rows)
            return effects.select(qubits, reading)
        if len(qubits) < self.qubits:
            reading.note("Left out the effects that act on qubits outside --subset.")
            return []
        return [Finished(replace(self.data, measurement=_reordered(measurement, list(qubits))))]


def _reordered(measurement: Measurement, qubits: list[int]) -> Measurement:
    """Reorder the qubits of sparse effects or of lone products, keeping the rows in place."""
    if isinstance(measurement, SparseMeasurement):
        left, right = (_moved_bits(side, qubits) for side in (measurement.left, measurement.right))
        return SparseMeasurement(
            len(qubits), measurement.effect, left, right, measurement.values, measurement.setting
        )
    assert isinstance(measurement, ProductMeasurement)
    letters = np.stack([measurement.letters(qubit) for qubit in qubits], axis=1)
    rows = np.arange(measurement.rows)
    return ProductMeasurement(measurement.povms.reshape(-1, 1, 2, 2), letters, rows, 0 * rows)


def _moved_bits(indices: Array, qubits: list[int]) -> Array:
    last = len(qubits) - 1
    moved = [(indices >> (last - old) & 1) << (last - new) for new, old in enumerate(qubits)]
    return np.asarray(np.sum(moved, axis=0))
