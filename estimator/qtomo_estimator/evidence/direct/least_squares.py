"""Unconstrained weighted least squares over all Pauli expectations: any family, a few qubits."""

from __future__ import annotations

import numpy as np

from qtomo_common import paulis
from qtomo_common.arrays import Array
from qtomo_common.dataset import Dataset
from qtomo_common.state import State
from qtomo_common.summary import Direct
from qtomo_estimator.counting import Counting
from qtomo_estimator.evidence.direct.base import NAMED, UNMEASURED_WEIGHT, Estimator, purity_error
from qtomo_estimator.evidence.direct.pauli_index import index_of, shortest_labels

MAX_QUBITS = 5
_MAX_ELEMENTS = 1 << 23
_METHOD = "least squares"


def pauli_coordinates(matrices: Array) -> Array:
    """Return tr(M P) for each matrix and each P, numbered as by `pauli_index`."""
    count, side = matrices.shape[:2]
    by_digit = paulis.MATRICES[[paulis.UNREAD, paulis.X, paulis.Y, paulis.Z]]
    table = matrices[:, None]
    while side > 1:
        side //= 2
        blocks = table.reshape(-1, 2, side, 2, side)
        table = np.tensordot(blocks, by_digit, ([1, 3], [2, 1])).transpose(0, 3, 1, 2)
    return np.asarray(table.real.reshape(count, -1))


class LeastSquares(Estimator):
    """Solves counts = design · ⟨P⟩ for the expectation ⟨P⟩ of every Pauli string.

    The fitted state supplies only the weight of each row. The solution is not made to be a
    positive matrix, which is what biases a fit near a pure state.
    """

    @classmethod
    def if_suited(cls, dataset: Dataset, fitted: State) -> LeastSquares | None:
        outcomes = dataset.measurement.outcomes_per_setting().sum()
        if dataset.qubits > MAX_QUBITS or outcomes * 4**dataset.qubits > _MAX_ELEMENTS:
            return None
        return cls(dataset, fitted)

    def __init__(self, dataset: Dataset, fitted: State) -> None:
        dataset = dataset.with_all_outcomes()
        measurement, counts, counting = dataset.measurement, dataset.counts, Counting.of(dataset)
        self._qubits, self._dimension = dataset.qubits, measurement.dimension
        exposure = counting.shares()
        background = counting.background * np.full(len(counts), dataset.shots)
        design = pauli_coordinates(measurement.dense_effects()) * (exposure > 0)[:, None]
        strengths, directions = np.linalg.eigh(design.T @ design)
        self._span = directions[:, strengths > 1e-10 * strengths[-1]]
        self.measured = self._span.shape[1] - 1

        design *= exposure[:, None]
        signal = (design @ pauli_coordinates(fitted.dense()[None])[0]).clip(0)
        excess = max(counts.sum() - background.sum(), 1.0)
        expected = signal * (excess / signal.sum()) + background
        # An outcome that was never seen could still have been, about once.
        unseen = min(1.0, counts.mean())
        within = design @ self._span
        weighted = within.T / (expected + 2 * unseen)
        unscaled = self._span @ np.linalg.solve(weighted @ within, weighted)

        totals = unscaled @ (counts - background)
        self._usable = totals[0] > 0 and self._covers(np.eye(len(totals))[0])
        trace = totals[0] if self._usable else 1.0
        self._values = totals / trace
        influence = (unscaled - np.outer(self._values, unscaled[0])) / trace
        variance = (counts + expected + unseen) / 2
        if counting.fixed_shots:
            # A fixed total removes the part of the noise that is common to a setting's outcomes.
            starts = measurement.setting_starts()[:-1]
            means = np.add.reduceat(influence * variance, starts, axis=1)
            influence -= (means / np.add.reduceat(variance, starts))[:, measurement.setting]
        self._noise = influence * np.sqrt(variance)

    def unmeasured(self) -> list[str]:
        return shortest_labels((self._span**2).sum(axis=1) < 1 - 1e-6, self._qubits, NAMED)

    def fidelity(self, target: State) -> Direct | None:
        return self._linear(pauli_coordinates(target.dense()[None])[0] / self._dimension)

    def expectation(self, codes: Array) -> Direct | None:
        return self._linear(1.0 * (np.arange(len(self._values)) == index_of(codes)))

    def purity(self) -> Direct | None:
        if not self._usable or self.measured != len(self._values) - 1:
            return None
        covariance = self._noise @ self._noise.T / self._dimension
        value = self._values @ self._values / self._dimension - covariance.trace()
        linear = 4 * self._values @ covariance @ self._values / self._dimension
        return Direct(float(value), purity_error(linear, 2 * (covariance**2).sum()), _METHOD)

    def _covers(self, observable: Array) -> bool:
        inside = observable @ self._span
        return bool(inside @ inside > (1 - UNMEASURED_WEIGHT) * (observable @ observable))

    def _linear(self, observable: Array) -> Direct | None:
        if not self._usable or not self._covers(observable):
            return None
        error = np.linalg.norm(observable @ self._noise)
        return Direct(float(observable @ self._values), float(error), _METHOD)
