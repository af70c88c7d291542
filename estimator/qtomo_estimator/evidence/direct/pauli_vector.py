"""Every Pauli expectation of a few qubits, as measured: the values and their covariance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qtomo_common import paulis
from qtomo_common.arrays import Array
from qtomo_common.summary import Direct
from qtomo_estimator.evidence.direct.base import UNMEASURED_WEIGHT, purity_error

_BY_DIGIT = paulis.MATRICES[[paulis.UNREAD, paulis.X, paulis.Y, paulis.Z]]
_METHOD = "least squares"


def pauli_coordinates(matrices: Array) -> Array:
    """Return tr(M P) for each matrix and each P, numbered as by `pauli_index`."""
    count, side = matrices.shape[:2]
    table = matrices[:, None]
    while side > 1:
        side //= 2
        blocks = table.reshape(-1, 2, side, 2, side)
        table = np.tensordot(blocks, _BY_DIGIT, ([1, 3], [2, 1])).transpose(0, 3, 1, 2)
    return np.asarray(table.real.reshape(count, -1))


def matrices_of(coordinates: Array) -> Array:
    """Return Σ v_P P / D for each row v: the inverse of `pauli_coordinates`."""
    table, side = coordinates, 1
    while side * side < coordinates.shape[1]:
        blocks = table.reshape(-1, 4, side, side)
        table = np.tensordot(blocks, _BY_DIGIT / 2, (1, 0)).transpose(0, 3, 1, 4, 2)
        side *= 2
    return table.reshape(-1, side, side)


@dataclass(frozen=True, eq=False)
class PauliVector:
    """Estimates of ⟨P⟩ for all 4^N strings. They need not be those of a positive matrix."""

    values: Array
    covariance: Array
    measured: Array
    """The projector onto the combinations of strings that the settings determine."""

    @property
    def complete(self) -> bool:
        return bool(self.measured.diagonal().min() > 1 - UNMEASURED_WEIGHT)

    def on(self, qubits: Sequence[int]) -> PauliVector:
        """Return the strings of these qubits alone, in this order."""
        total = len(self.values).bit_length() // 2
        index = np.zeros(1, int)
        for qubit in qubits:
            index = np.add.outer(index, np.arange(4) * 4 ** (total - 1 - qubit)).ravel()
        block = np.ix_(index, index)
        return PauliVector(self.values[index], self.covariance[block], self.measured[block])

    def with_noise(self, deviations: Array) -> PauliVector:
        """Add independent errors: each row is one standard deviation of one of them."""
        return replace(self, covariance=self.covariance + deviations.T @ deviations)

    def linear(self, weights: Array) -> Direct | None:
        """Estimate Σ weights[P] ⟨P⟩, if the settings determine it."""
        if weights @ self.measured @ weights < (1 - UNMEASURED_WEIGHT) * (weights @ weights):
            return None
        variance = max(0.0, float(weights @ self.covariance @ weights))
        return Direct(float(weights @ self.values), variance**0.5, _METHOD)

    def purity(self) -> Direct | None:
        """Estimate Σ ⟨P⟩² / D, less what the noise adds to the squares."""
        if not self.complete:
            return None
        dimension = len(self.values) ** 0.5
        covariance = self.covariance / dimension
        value = self.values @ self.values / dimension - covariance.trace()
        linear = 4 * self.values @ covariance @ self.values / dimension
        return Direct(float(value), purity_error(linear, 2 * (covariance**2).sum()), _METHOD)
