"""Unconstrained weighted least squares over all Pauli expectations: any family, a few qubits."""

from __future__ import annotations

import numpy as np

from qtomo_common.arrays import Array
from qtomo_common.dataset import Dataset
from qtomo_common.state import State
from qtomo_common.summary import Direct
from qtomo_estimator.counting import Counting
from qtomo_estimator.evidence.direct.base import NAMED, UNMEASURED_WEIGHT, Estimator
from qtomo_estimator.evidence.direct.pauli_index import index_of, shortest_labels
from qtomo_estimator.evidence.direct.pauli_vector import PauliVector, pauli_coordinates

MAX_QUBITS = 5
_MAX_ELEMENTS = 1 << 23
_REFUTED = 4.0
"""Standard deviations from its prediction that chance takes a count once in 10⁴ times."""


class Design:
    """The linear equations counts = design · ⟨P⟩, for the expectation of every Pauli string."""

    @classmethod
    def if_suited(cls, dataset: Dataset) -> Design | None:
        outcomes = dataset.measurement.outcomes_per_setting().sum()
        if dataset.qubits > MAX_QUBITS or outcomes * 4**dataset.qubits > _MAX_ELEMENTS:
            return None
        return cls(dataset)

    def __init__(self, dataset: Dataset) -> None:
        self._dataset = dataset = dataset.with_all_outcomes()
        self._counting = Counting.of(dataset)
        exposure = self._counting.shares()
        design = pauli_coordinates(dataset.measurement.dense_effects()) * (exposure > 0)[:, None]
        strengths, directions = np.linalg.eigh(design.T @ design)
        self.span = directions[:, strengths > 1e-10 * strengths[-1]]
        self._design = design * exposure[:, None]

    def solve(self, guess: Array, cushion: float = 0.0) -> PauliVector | None:
        """Return the solution, or None if even its trace is not determined.

        The density matrix `guess` supplies only the weight of each row, 1/(mean count + cushion).
        The solution is not made to be positive, which is what biases a fit near a pure state.
        """
        dataset, span = self._dataset, self.span
        measurement, counts = dataset.measurement, dataset.counts
        background = self._counting.background * np.full(len(counts), dataset.shots)
        signal = (self._design @ pauli_coordinates(guess[None])[0]).clip(0)
        excess = max(counts.sum() - background.sum(), 1.0)
        expected = signal * (excess / signal.sum()) + background
        # A count far above its prediction would get too much weight, and too small an error.
        expected = np.where(counts > expected + _REFUTED * (expected + 1) ** 0.5, counts, expected)
        # An outcome that was never seen could still have been, about once.
        unseen = min(1.0, counts.mean())
        within = self._design @ span
        weighted = within.T / (expected + 2 * unseen + cushion)
        unscaled = span @ np.linalg.solve(weighted @ within, weighted)

        totals = unscaled @ (counts - background)
        if totals[0] <= 0 or span[0] @ span[0] < 1 - UNMEASURED_WEIGHT:
            return None
        values = totals / totals[0]
        influence = (unscaled - np.outer(values, unscaled[0])) / totals[0]
        variance = (counts + expected + unseen) / 2
        if self._counting.fixed_shots:
            # A fixed total removes the part of the noise that is common to a setting's outcomes.
            starts = measurement.setting_starts()[:-1]
            means = np.add.reduceat(influence * variance, starts, axis=1)
            influence -= (means / np.add.reduceat(variance, starts))[:, measurement.setting]
        influence *= np.sqrt(variance)
        return PauliVector(values, influence @ influence.T, span @ span.T)


class LeastSquares(Estimator):
    """Solves the design, with weights from the fitted state."""

    @classmethod
    def if_suited(cls, dataset: Dataset, fitted: State) -> LeastSquares | None:
        design = Design.if_suited(dataset)
        return cls(design, fitted) if design else None

    def __init__(self, design: Design, fitted: State) -> None:
        self._qubits, self._span = fitted.qubits, design.span
        self._vector = design.solve(fitted.dense())
        self.measured = design.span.shape[1] - 1

    def unmeasured(self) -> list[str]:
        return shortest_labels((self._span**2).sum(axis=1) < 1 - 1e-6, self._qubits, NAMED)

    def fidelity(self, target: State) -> Direct | None:
        return self._linear(pauli_coordinates(target.dense()[None])[0] / target.dimension)

    def expectation(self, codes: Array) -> Direct | None:
        return self._linear(1.0 * (np.arange(len(self._span)) == index_of(codes)))

    def purity(self) -> Direct | None:
        return self._vector.purity() if self._vector else None

    def _linear(self, weights: Array) -> Direct | None:
        return self._vector.linear(weights) if self._vector else None
