"""The families whose arithmetic NumPy and SciPy already do well."""

from collections.abc import Sequence

import numpy as np

from qtomo_common.arrays import Array
from qtomo_common.measurements import CombinedMeasurement, LocalMeasurement, SparseMeasurement
from qtomo_worker.families.base import Action


class LocalAction(Action):
    """Works on the reduced state of the support, at O(D · R · 2^k) for all rows together."""

    def __init__(self, measurement: LocalMeasurement) -> None:
        super().__init__(measurement)
        self._support = measurement.support.tolist()
        self._side = measurement.effects.shape[1]
        self._effects = measurement.effects.reshape(measurement.rows, -1)

    def _support_first(self, vectors: Array) -> Array:
        tensor = vectors.reshape((2,) * self.measurement.qubits + (-1,))
        return np.moveaxis(tensor, self._support, range(len(self._support)))

    def probabilities(self, vectors: Array) -> Array:
        block = self._support_first(vectors).reshape(self._side, -1)
        transposed_state = block.conj() @ block.T
        return np.asarray((self._effects @ transposed_state.ravel()).real, vectors.real.dtype)

    def apply(self, vectors: Array, ratio: Array) -> Array:
        operator = (ratio @ self._effects).reshape(self._side, -1).astype(vectors.dtype)
        tensor = self._support_first(vectors)
        image = (operator @ tensor.reshape(self._side, -1)).reshape(tensor.shape)
        in_place = np.moveaxis(image, range(len(self._support)), self._support)
        return np.asarray(in_place.reshape(vectors.shape))


class SparseAction(Action):
    def __init__(self, measurement: SparseMeasurement) -> None:
        super().__init__(measurement)
        self._entries = measurement

    def probabilities(self, vectors: Array) -> Array:
        entries = self._entries
        overlaps = np.einsum("kr,kr->k", vectors[entries.left].conj(), vectors[entries.right])
        sums = np.bincount(entries.effect, (entries.values * overlaps).real, entries.rows)
        return sums.astype(vectors.real.dtype)

    def apply(self, vectors: Array, ratio: Array) -> Array:
        from scipy.sparse import coo_array

        entries = self._entries
        values = entries.values * ratio[entries.effect]
        operator = coo_array((values, (entries.left, entries.right)), shape=(len(vectors),) * 2)
        return np.asarray(operator @ vectors, vectors.dtype)


class CombinedAction(Action):
    def __init__(self, measurement: CombinedMeasurement, parts: Sequence[Action]) -> None:
        super().__init__(measurement)
        self._parts = parts
        self._cuts = measurement.row_starts[1:-1]

    def probabilities(self, vectors: Array) -> Array:
        return np.concatenate([part.probabilities(vectors) for part in self._parts])

    def apply(self, vectors: Array, ratio: Array) -> Array:
        total = np.zeros_like(vectors)
        for part, piece in zip(self._parts, np.split(ratio, self._cuts), strict=True):
            total += part.apply(vectors, piece)
        return total
