"""What a calibration prepared and read, bit by bit, and whether its errors are independent."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qtomo_common.arrays import Array, distinct_rows, packed

_FALSE_ALARMS = 1e-3
"""The most that all the tests together raise on independent errors."""
_FINEST_STEP = 1e-6
"""Smaller differences between probabilities are taken for rounding."""
_BLOCK = 1 << 16


@dataclass(frozen=True, eq=False)
class Trials:
    """Row m prepared the bits `prepared[m]`, and read the bits `read[m]`, `weights[m]` times."""

    prepared: Array
    read: Array
    weights: Array
    counted: bool
    """Whether the weights are counts. Otherwise they stand in for probabilities."""

    @classmethod
    def of_probabilities(cls, prepared: Array, read: Array, probabilities: Array) -> Trials:
        """Weigh each state by the fewest shots that could give its probabilities.

        Those from n shots differ by multiples of 1/n. So their noise is not taken for correlation.
        """
        state, weights = distinct_rows(prepared)[1], np.zeros(len(probabilities))
        order = np.argsort(state, kind="stable")
        for rows in np.split(order, np.cumsum(np.bincount(state))[:-1]):
            steps = np.diff(np.sort(probabilities[rows]), prepend=0)
            weights[rows] = probabilities[rows] / steps[steps > _FINEST_STEP].min(initial=1)
        return cls(prepared, read, weights, counted=False)

    def on(self, qubits: Sequence[int]) -> Trials:
        chosen = list(qubits)
        return replace(self, prepared=self.prepared[:, chosen], read=self.read[:, chosen])

    def joint(self) -> Array:
        """Return the weights as one matrix, indexed [read, prepared]."""
        side = 1 << self.read.shape[1]
        cells = packed(self.read, 2) * side + packed(self.prepared, 2)
        return np.bincount(cells, self.weights, side * side).reshape(side, side)

    def correlated_pair(self) -> tuple[int, int] | None:
        """Return the two qubits whose errors are most clearly not independent, if any are.

        Two things are tested for each pair: how often both flip in one shot, and whether one's
        rate depends on how the other was prepared. Given the totals, either count has lighter
        tails than the Poisson or binomial one that it is held against, however rare flips are.
        """
        from scipy.special import betainc, gammainc, gammaincc

        if (qubits := self.read.shape[1]) < 2:
            return None
        table = self._pair_tables()  # [qubit, prepared, flipped, other qubit, prepared, flipped]
        shots = table.sum(axis=(2, 5))
        ours, theirs = table[:, :, 1].sum(axis=-1), table[..., 1].sum(axis=2)
        both = table[:, :, 1, :, :, 1].sum(axis=(1, 3))
        expected = (ours * theirs / np.maximum(shots, 1e-300)).sum(axis=(1, 3))
        too_many = gammainc(np.maximum(both, 1), expected)
        together = np.minimum(np.where(both >= 1, too_many, 1), gammaincc(both + 1, expected))

        share = shots / np.maximum(shots.sum(axis=3, keepdims=True), 1e-300)
        excess = betainc(np.maximum(ours, 1), ours[..., ::-1] + 1, share)
        crosstalk = np.where(ours >= 1, excess, 1).min(axis=(1, 3))

        chances = np.minimum(together, crosstalk) + np.eye(qubits)
        # Each ordered pair has four tails of crosstalk, and half of the two of coincidence.
        if chances.min() * 5 * qubits * (qubits - 1) > _FALSE_ALARMS:
            return None
        first, second = sorted(divmod(int(chances.argmin()), qubits))
        return first, second

    def _pair_tables(self) -> Array:
        qubits = self.read.shape[1]
        table = np.zeros((4 * qubits,) * 2)
        for start in range(0, len(self.weights), _BLOCK):
            rows = slice(start, start + _BLOCK)
            kind = 2 * self.prepared[rows] + (self.prepared[rows] != self.read[rows])
            marks = (kind[:, :, None] == np.arange(4)).reshape(len(kind), -1).astype(float)
            table += (marks.T * self.weights[rows]) @ marks
        return table.reshape((qubits, 2, 2) * 2)
