"""Effects given by their non-zero matrix elements."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from qtomo_common.arrays import Array, Arrays, checked, checked_indices, required
from qtomo_common.errors import InputError, LimitError
from qtomo_common.measurements.base import (
    EFFECT_TOLERANCE,
    Measurement,
    checked_qubits,
    checked_setting,
    require_positive,
)

MAX_BLOCK = 2048
"""The most basis states that one effect may couple, so that its positivity can be checked."""


class SparseMeasurement(Measurement):
    """E_m = Σ values[k] |left[k]⟩⟨right[k]| over the entries k with effect[k] = m.

    Entries are sorted by effect. Every outcome of a setting is a row, whether or not it was seen.
    """

    family = "sparse"

    def __init__(
        self, qubits: int, effect: Array, left: Array, right: Array, values: Array, setting: Array
    ) -> None:
        self.qubits = checked_qubits(qubits)
        self.setting = checked_setting(setting)
        self.values = checked("values", values, np.complex128, (None,))
        shape = self.values.shape
        self.effect = checked_indices("effect", effect, np.int64, shape, self.rows)
        self.left = checked_indices("left", left, np.int64, shape, self.dimension)
        self.right = checked_indices("right", right, np.int64, shape, self.dimension)
        if (np.diff(self.effect) < 0).any():
            raise InputError("The entries of sparse effects must be sorted by effect.")
        self._require_positive()

    def traces(self) -> Array:
        return np.bincount(self.effect, self.values.real * (self.left == self.right), self.rows)

    def complete(self) -> Array:
        entries = np.stack([self.setting[self.effect], self.left, self.right], axis=1)
        places, place = np.unique(entries, axis=0, return_inverse=True)
        sums = np.zeros(len(places), complex)
        np.add.at(sums, place.ravel(), self.values)
        diagonal = places[:, 1] == places[:, 2]
        wrong = np.bincount(places[:, 0], abs(sums - diagonal) > EFFECT_TOLERANCE, self.settings)
        ones = np.bincount(places[:, 0], diagonal, self.settings)
        return np.asarray((wrong == 0) & (ones == self.dimension))

    def dense_effects(self) -> Array:
        effects = np.zeros((self.rows, self.dimension, self.dimension), complex)
        np.add.at(effects, (self.effect, self.left, self.right), self.values)
        return effects

    def slice(self, start: int, stop: int) -> Measurement:
        first, last = np.searchsorted(self.effect, [start, stop])
        return SparseMeasurement(
            self.qubits,
            self.effect[first:last] - start,
            self.left[first:last],
            self.right[first:last],
            self.values[first:last],
            self.setting[start:stop] - self.setting[start],
        )

    def to_arrays(self) -> Arrays:
        return {"qubits": np.array(self.qubits)} | {name: getattr(self, name) for name in _FIELDS}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        qubits = checked_qubits(required(arrays, "qubits"))
        return cls(qubits, *(required(arrays, name) for name in _FIELDS))

    def _require_positive(self) -> None:
        """Check each block of coupled basis states, with blocks of one size stacked together."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        if not len(self.values):
            return
        ends = np.stack([np.tile(self.effect, 2), np.concatenate([self.left, self.right])], axis=1)
        nodes, node = np.unique(ends, axis=0, return_inverse=True)
        left, right = node.reshape(2, -1)
        graph = coo_array((np.ones(len(left)), (left, right)), shape=(len(nodes),) * 2)
        block = connected_components(graph, directed=False)[1]
        sizes = np.bincount(block)
        position = np.empty(len(nodes), int)
        position[np.argsort(block, kind="stable")] = np.arange(len(nodes)) - np.repeat(
            np.cumsum(sizes) - sizes, sizes
        )
        if sizes.max() > MAX_BLOCK:
            raise LimitError(
                f"Sparse effect {nodes[block == sizes.argmax()][0, 0]} couples {sizes.max()} basis "
                f"states, and the limit is {MAX_BLOCK}. Give it as a product or a local effect."
            )
        for size in np.unique(sizes):
            entries = np.flatnonzero(sizes[block[left]] == size)
            _, first, slot = np.unique(block[left[entries]], return_index=True, return_inverse=True)
            stack = np.zeros((len(first), size, size), complex)
            places = (slot, position[left[entries]], position[right[entries]])
            np.add.at(stack, places, self.values[entries])
            require_positive("Sparse effect ", stack, names=self.effect[entries[first]])


_FIELDS = ("effect", "left", "right", "values", "setting")
