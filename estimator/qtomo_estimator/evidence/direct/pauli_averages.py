"""Each Pauli string averaged over every shot that measures it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from qtomo_common import paulis
from qtomo_common.arrays import Array
from qtomo_common.kronecker import apply_kronecker, distributions
from qtomo_common.measurements.product import OTHER_AXIS
from qtomo_common.state import State
from qtomo_common.summary import Direct
from qtomo_estimator.evidence.direct.base import NAMED, UNMEASURED_WEIGHT, Estimator, purity_error
from qtomo_estimator.evidence.direct.histograms import Histograms
from qtomo_estimator.evidence.direct.pauli_index import shortest_labels, subset_indices

_TABLE_QUBITS = 11
"""Fidelity and purity keep a number for each of the 4^N strings, so they stop here."""
_TABLE_ELEMENTS = 1 << 25
_WALSH = np.array([[1.0, 1.0], [1.0, -1.0]])
_METHOD = "Pauli averages"


class PauliAverages(Estimator):
    @classmethod
    def if_suited(cls, data: Histograms) -> PauliAverages | None:
        return cls(data) if data.codes.max() < OTHER_AXIS else None

    def __init__(self, data: Histograms) -> None:
        self._data = data
        self._strings = 4**data.qubits
        self._parity = _WALSH @ data.unmixing
        small = len(data.bases) * data.dimension <= _TABLE_ELEMENTS
        self._tabled = data.qubits <= _TABLE_QUBITS and small
        if self._tabled:
            self.measured = int(np.count_nonzero(self._shots[1:-1]))

    @cached_property
    def _index(self) -> Array:
        return subset_indices(self._data.codes)

    @cached_property
    def _shots(self) -> Array:
        """The shots that measure each string. The last entry stands for no string at all."""
        return self._per_string(np.broadcast_to(self._data.shots[:, None], self._index.shape))

    def unmeasured(self) -> list[str]:
        if not self._tabled:
            return []
        return shortest_labels(self._shots[:-1] == 0, self._data.qubits, NAMED)

    def expectation(self, codes: Array) -> Direct | None:
        data, qubits = self._data, np.flatnonzero(codes != paulis.UNREAD)
        settings = np.flatnonzero((data.codes[:, qubits] == codes[qubits]).all(axis=1))
        if not len(settings):
            return None
        shots = data.shots[settings].sum()
        total, squares = (sums.sum() for sums in data.parities(settings, qubits))
        # One more shot of each sign keeps the error from vanishing when all agree.
        variance = squares / shots - (total / (shots + 2)) ** 2
        return Direct(float(total / shots), float(variance / shots) ** 0.5, _METHOD)

    def fidelity(self, target: State) -> Direct | None:
        if not self._tabled:
            return None
        data, wanted = self._data, np.zeros(self._strings + 1)
        walsh = np.broadcast_to(_WALSH, (1, data.qubits, 2, 2))
        for settings, _ in data.tables():
            ideal = distributions(data.readout.rotations[data.bases[settings]], target.factor, 0.0)
            wanted[self._index[settings]] = apply_kronecker(walsh, ideal)
        if wanted[:-1] @ wanted[:-1] / data.dimension < 1 - UNMEASURED_WEIGHT:
            return None
        value, variance = self._linear(wanted / data.dimension)
        return Direct(value + 1 / data.dimension, variance**0.5, _METHOD)

    def purity(self) -> Direct | None:
        if self.measured != self._strings - 1 or self._shots[:-1].min() < 2:
            return None
        shots, dimension = np.maximum(self._shots, 2), self._data.dimension
        means = self._summed(lambda parity: parity) / shots
        squares = self._summed(np.square) / shots if self._data.noisy else 1.0
        noise = ((squares - means**2) / (shots - 1))[1:-1]
        value = (1 + means[1:-1] @ means[1:-1] - noise.sum()) / dimension
        linear = self._linear(2 * means / dimension)[1]
        return Direct(float(value), purity_error(linear, 2 * noise @ noise / dimension**2), _METHOD)

    def _per_string(self, values: Array) -> Array:
        return np.bincount(self._index.ravel(), values.ravel(), self._strings + 1)

    def _summed(self, function: Callable[[Array], Array]) -> Array:
        """Sum a multiplicative function of each shot's parity, for every string."""
        sums = [
            apply_kronecker(function(self._parity[self._data.bases[settings]]), table)
            for settings, table in self._data.tables()
        ]
        return self._per_string(np.concatenate(sums))

    def _linear(self, observable: Array) -> tuple[float, float]:
        """Return the estimate of Σ observable[P] ⟨P⟩ over P ≠ I, and its variance."""
        per_shot = observable / np.maximum(self._shots, 1e-300)
        per_shot[[0, -1]] = 0
        value = variance = largest = 0.0
        for settings, table in self._data.tables():
            transposed = self._parity[self._data.bases[settings]].swapaxes(2, 3)
            scores = apply_kronecker(transposed, per_shot[self._index[settings]])
            shots, totals = self._data.shots[settings], (table * scores).sum(axis=1)
            # A lone shot cannot be centred, which errs on the wide side.
            several = shots >= 2
            squares = (scores - (several * totals / shots)[:, None]) ** 2
            value += totals.sum()
            variance += (table * squares).sum(axis=1) @ (shots / (shots - several))
            largest = max(largest, squares.max())
        # Allow for two shots of the rarest kind, so that a perfect record still has an error.
        return float(value), float(variance + 2 * largest)
