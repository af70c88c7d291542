"""Linear inversion of a complete grid of product POVMs, such as a SIC on every qubit.

If a qubit's effects E span its operators, they have duals D with ρ = Σ tr(Eρ) D. When every
combination of the qubits' POVMs was measured, a shot's ⊗D averages to the state.
"""

from __future__ import annotations

import math

import numpy as np

from qtomo_common import paulis
from qtomo_common.arrays import Array, distinct_rows
from qtomo_common.dataset import Dataset
from qtomo_common.kronecker import apply_kronecker, batches
from qtomo_common.measurements import ProductMeasurement
from qtomo_common.state import State
from qtomo_common.summary import Direct
from qtomo_estimator.counting import Counting
from qtomo_estimator.evidence.direct.base import Estimator

_TABLE_ELEMENTS = 1 << 22
_METHOD = "dual frames"


class DualFrames(Estimator):
    @classmethod
    def if_suited(cls, dataset: Dataset) -> DualFrames | None:
        measurement = dataset.measurement
        if not (Counting.of(dataset).fixed_shots and isinstance(measurement, ProductMeasurement)):
            return None
        used = [np.unique(column) for column in measurement.bases.T]
        grid = math.prod(map(len, used))
        if grid != dataset.settings or grid != len(distinct_rows(measurement.bases)[0]):
            return None
        duals = [_duals(measurement.povms[povms].reshape(-1, 2, 2)) for povms in used]
        complete = [dual for dual in duals if dual is not None]
        return cls(dataset, measurement, used, complete) if len(complete) == len(used) else None

    def __init__(
        self,
        dataset: Dataset,
        measurement: ProductMeasurement,
        used: list[Array],
        duals: list[Array],
    ) -> None:
        self._dataset, self._measurement = dataset, measurement
        self._used, self._duals = used, duals
        self.measured = 4**dataset.qubits - 1

    def expectation(self, codes: Array) -> Direct | None:
        scores = np.ones(self._measurement.rows)
        for qubit, duals in enumerate(self._duals):
            scores *= paulis.traces(duals)[self._effects(qubit), codes[qubit]]
        return self._mean(scores)

    def fidelity(self, target: State) -> Direct | None:
        """Score each row by ⟨φ|⊗D|φ⟩.

        Rows that agree on the first qubits share one matrix on the rest, and so one table.
        """
        sizes, vector = [len(duals) for duals in self._duals], target.atoms[:, 0]
        head = _cheapest_head(sizes, self._measurement.rows)
        first, rest = self._numbered(range(head)), self._numbered(range(head, len(sizes)))
        order = np.argsort(first, kind="stable")
        prefixes, starts, place = np.unique(first[order], return_index=True, return_inverse=True)
        starts, scores = np.append(starts, len(order)), np.empty(len(order))
        bra = vector.conj().reshape(1 << head, -1)
        for batch in batches(len(prefixes), max(len(vector), math.prod(sizes[head:]))):
            matrices = np.tile(np.eye(2, dtype=complex), (len(prefixes[batch]), len(sizes), 1, 1))
            for qubit in range(head):
                effect = prefixes[batch] // math.prod(sizes[qubit + 1 : head]) % sizes[qubit]
                matrices[:, qubit] = self._duals[qubit][effect]
            kets = apply_kronecker(matrices, vector[None]).reshape(-1, *bra.shape)
            table = _contracted(bra.T @ kets, self._duals[head:])
            rows = slice(starts[batch.start], starts[batch.stop])
            scores[order[rows]] = table[place[rows] - batch.start, rest[order[rows]]]
        return self._mean(scores)

    def _effects(self, qubit: int) -> Array:
        """Return each row's effect on this qubit, as an index into its duals."""
        radix = self._measurement.radix
        povm, outcome = np.divmod(self._measurement.letters(qubit), radix)
        return np.asarray(np.searchsorted(self._used[qubit], povm) * radix + outcome)

    def _numbered(self, qubits: range) -> Array:
        number = np.zeros(self._measurement.rows, np.int64)
        for qubit in qubits:
            number = number * len(self._duals[qubit]) + self._effects(qubit)
        return number

    def _mean(self, scores: Array) -> Direct:
        """Sum the mean score of each setting."""
        setting, counts = self._measurement.setting, self._dataset.counts
        shots = self._dataset.setting_shots[setting]
        means = np.bincount(setting, counts * scores / shots)
        # A lone shot cannot be centred, which errs on the wide side.
        several = shots >= 2
        squares = (scores - several * means[setting]) ** 2 / (shots * (shots - several))
        # Allow for two more of the heaviest shots, so that a perfect record still has an error.
        variance = counts @ squares + 2 * ((scores / shots) ** 2).max()
        return Direct(float(means.sum()), float(variance) ** 0.5, _METHOD)


def _duals(effects: Array) -> Array | None:
    """Return the duals with the least noise on a mixed qubit, or None if an axis is unseen."""
    vectors = paulis.traces(effects)
    scaled = vectors / np.maximum(vectors[:, paulis.UNREAD, None], 1e-12)
    frame = vectors.T @ scaled
    if np.linalg.matrix_rank(frame, rtol=1e-6, hermitian=True) < 4:
        return None
    return np.tensordot(scaled @ np.linalg.inv(frame), paulis.MATRICES, 1)


def _cheapest_head(sizes: list[int], rows: int) -> int:
    """Return how many qubits to treat a prefix at a time."""

    def cost(head: int) -> float:
        table, qubits = math.prod(sizes[head:]), len(sizes)
        if table > _TABLE_ELEMENTS:
            return math.inf
        # Multiplications for the kets, 16 for every four qubits; the matrix; and the table.
        each = 2**qubits * (4 * qubits + 2 ** (qubits - head)) + 4 * (qubits - head) * table
        return float(min(rows, math.prod(sizes[:head])) * each)

    return min(range(len(sizes) + 1), key=cost)


def _contracted(matrices: Array, duals: list[Array]) -> Array:
    """Return Σ_ij M_ij (⊗D)_ij for each matrix M, and for every choice of a dual on each qubit."""
    count, side = matrices.shape[:2]
    for choices in duals:
        side //= 2
        blocks = matrices.reshape(-1, 2, side, 2, side)
        matrices = np.tensordot(blocks, choices, ([1, 3], [1, 2])).transpose(0, 3, 1, 2)
    return np.asarray(matrices.real.reshape(count, -1))
