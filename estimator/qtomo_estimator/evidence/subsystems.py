"""What the counts say about a few of the qubits, with no fitted state."""

from dataclasses import replace

import numpy as np

from qtomo_common.arrays import Array
from qtomo_common.calibration import on_qubits
from qtomo_common.dataset import Dataset
from qtomo_common.product_counts import ProductCounts
from qtomo_estimator.evidence.calibration_noise import deviations
from qtomo_estimator.evidence.direct.least_squares import Design
from qtomo_estimator.evidence.direct.pauli_vector import PauliVector, matrices_of
from qtomo_estimator.evidence.functionals import densities, nearby_states

MAX_QUBITS = 4
"""Five would take half a minute for each interval."""
_CUSHION = 25.0
"""Weights that follow the noise of the counts make a state look purer. With 25 added to a count n,
its noise √n moves its weight by a tenth at most."""

Qubits = tuple[int, ...]


class Subsystems:
    def __init__(self, dataset: Dataset, calibration_noise: bool = True) -> None:
        self.dataset, self._calibration_noise = dataset, calibration_noise
        self._counts = ProductCounts.of(dataset)
        self._solved: dict[Qubits, PauliVector | None] = {}

    def own_counts(self, qubits: Qubits) -> Dataset | None:
        """Return the data of these qubits alone, which only product settings have."""
        if qubits == tuple(range(self.dataset.qubits)):
            return self.dataset
        if self._counts is None:
            return None
        calibrations = on_qubits(self.dataset.calibrations, qubits)
        return replace(self._counts.on(qubits).dataset(), calibrations=calibrations)

    def vector(self, qubits: Qubits) -> PauliVector | None:
        """Return their Pauli expectations by least squares, or None if that is too large."""
        if self._counts and len(qubits) > MAX_QUBITS:
            return None
        solved = tuple(sorted(qubits) if self._counts else range(self.dataset.qubits))
        if solved not in self._solved:
            self._solved[solved] = self._solve(solved)
        vector = self._solved[solved]
        return vector.on([solved.index(qubit) for qubit in qubits]) if vector else None

    def _solve(self, qubits: Qubits) -> PauliVector | None:
        """Solve with even weights, and again with the weights that this gives."""
        data = self.own_counts(qubits)
        if data is None or (design := Design.if_suited(data)) is None:
            return None
        if (first := design.solve(np.eye(1 << len(qubits)))) is None:
            return None
        guess = densities(nearby_states(matrices_of(first.values[None])))[0]
        vector = design.solve(guess, _CUSHION)
        if vector is None or not (data.calibrations and self._calibration_noise):
            return vector

        def values(shifted: Dataset) -> Array:
            return (Design(shifted).solve(guess, _CUSHION) or vector).values

        return vector.with_noise(deviations(data, values))
