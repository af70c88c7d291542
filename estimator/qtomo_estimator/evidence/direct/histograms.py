"""The counts of two-outcome product settings, a few dense histograms at a time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qtomo_common import paulis
from qtomo_common.arrays import Array
from qtomo_common.dataset import Dataset
from qtomo_common.kronecker import batches
from qtomo_common.measurements import ProductMeasurement
from qtomo_common.measurements.product import RotatedReadout
from qtomo_estimator.counting import Counting

_SINGLE_FROM_QUBITS = 12


class Histograms:
    @classmethod
    def if_suited(cls, dataset: Dataset) -> Histograms | None:
        measurement = dataset.measurement
        if Counting.of(dataset).fixed_shots and isinstance(measurement, ProductMeasurement):
            return cls(dataset, measurement, measurement.rotated) if measurement.rotated else None
        return None

    def __init__(
        self, dataset: Dataset, measurement: ProductMeasurement, readout: RotatedReadout
    ) -> None:
        self.qubits, self.dimension = measurement.qubits, measurement.dimension
        self.bases, self.readout = measurement.bases, readout
        self.codes = readout.codes[self.bases]
        self.shots = dataset.setting_shots
        self.noisy = bool(readout.noisy[self.bases].any())
        single = self.qubits >= _SINGLE_FROM_QUBITS
        self.real = np.dtype(np.float32 if single else np.float64)
        self.complex = np.dtype(np.complex64 if single else np.complex128)
        read = (readout.codes != paulis.UNREAD)[:, None, None]
        self.unmixing = np.linalg.inv(np.where(read, readout.channels, np.eye(2)))
        """For each POVM, the linear map that undoes its readout error on average."""
        self._dataset, self._measurement = dataset, measurement
        self._starts = measurement.setting_starts()

    def tables(self, settings: Array | None = None) -> Iterator[tuple[Array, Array]]:
        """Yield some of the settings, and their (settings, D) counts."""
        settings = np.arange(len(self.bases)) if settings is None else settings
        for batch in batches(len(settings), self.dimension):
            chosen = settings[batch]
            rows, place = self._rows(chosen)
            table = np.zeros((len(chosen), self.dimension), self.real)
            table[place, self._measurement.outcome[rows]] = self._dataset.counts[rows]
            yield chosen, table

    def parities(self, settings: Array, qubits: Array) -> tuple[Array, Array]:
        """Return each setting's sum of its shots' parities on these qubits, and of the squares."""
        rows, place = self._rows(settings)
        signs = np.array([1, -1]) @ self.unmixing
        values = np.ones(len(place))
        for qubit in qubits:
            bit = self._measurement.outcome[rows] >> (self.qubits - 1 - qubit) & 1
            values *= signs[self.bases[settings, qubit][place], bit]
        weighted = self._dataset.counts[rows] * values
        return np.bincount(place, weighted), np.bincount(place, weighted * values)

    def _rows(self, settings: Array) -> tuple[Array, Array]:
        """Return the rows of these settings, and which of them each belongs to."""
        first = self._starts[settings]
        lengths = self._starts[settings + 1] - first
        shift = np.repeat(first - (np.cumsum(lengths) - lengths), lengths)
        return np.arange(len(shift)) + shift, np.repeat(np.arange(len(settings)), lengths)
