"""Estimates that hold on average over random settings: classical shadows, and Hamming purity.

Their errors are the spread over settings. That spread is too small when a few settings carry a
state and none was drawn, as for a large GHZ state. So the same estimator is run on a known state
with these very settings, and what it then misses is added to the error.
"""

from __future__ import annotations

import numpy as np

from qtomo_common import paulis
from qtomo_common.arrays import Array
from qtomo_common.kronecker import apply_kronecker, batches, distributions
from qtomo_common.state import State
from qtomo_common.summary import Direct
from qtomo_estimator.evidence.direct.base import Estimator
from qtomo_estimator.evidence.direct.histograms import Histograms

MIN_SETTINGS = 20
_MAX_ELEMENTS = 1 << 29
_INVERSE_CHANNEL = np.array([[2.0, -1.0], [-1.0, 2.0]])
# Chi-squared values, on 2 and on 4 degrees of freedom, that chance passes once in 10⁵.
_ONE_QUBIT_LIMIT, _PAIR_LIMIT = 23.0, 28.5


class Randomised(Estimator):
    @classmethod
    def if_suited(cls, data: Histograms, fitted: State) -> Randomised | None:
        if len(data.bases) < MIN_SETTINGS or (data.codes == paulis.UNREAD).any():
            return None
        return cls(data, fitted) if _looks_random(data) else None

    def __init__(self, data: Histograms, fitted: State) -> None:
        self._data, self._fitted = data, fitted
        self._inverse = np.broadcast_to(_INVERSE_CHANNEL, (1, data.qubits, 2, 2)).astype(data.real)

    def expectation(self, codes: Array) -> Direct | None:
        data, qubits = self._data, np.flatnonzero(codes != paulis.UNREAD)
        along = data.readout.axes[data.bases[:, qubits], codes[qubits]]
        weights = (3 * along).prod(axis=1)
        # Too long a string is met by too few settings for their spread to mean anything.
        if (weights @ weights) ** 2 <= MIN_SETTINGS / 4 * (weights**4).sum():
            return None
        totals, _ = data.parities(np.arange(len(data.bases)), qubits)
        return Direct(*_mean_and_error(weights * totals / data.shots), "classical shadow")

    def fidelity(self, target: State) -> Direct | None:
        data, values, on_target = self._data, [], []
        factor = target.factor.astype(data.complex)
        for settings, table in data.tables(self._affordable(np.arange(len(data.bases)))):
            ideal = distributions(data.readout.rotations[data.bases[settings]], factor, 0.0)
            scores = apply_kronecker(self._inverse, ideal)
            values.append(_dots(self._unmixed(settings, table), scores) / data.shots[settings])
            on_target.append(_dots(ideal, scores))
        value, error = _mean_and_error(np.concatenate(values))
        return Direct(value, _widened(error, np.concatenate(on_target), 1.0), "classical shadow")

    def purity(self) -> Direct | None:
        data, values = self._data, []
        usable = self._affordable(np.flatnonzero(data.shots >= 2))
        # Settings that were repeated only by chance are no fair sample of a larger set.
        if len(usable) < MIN_SETTINGS or 2 * np.count_nonzero(data.shots >= 2) < len(data.bases):
            return None
        for settings, table in data.tables(usable):
            unmixed, shots = self._unmixed(settings, table), data.shots[settings]
            pairs = _dots(unmixed, apply_kronecker(self._inverse, unmixed))
            values.append((pairs - self._self_pairs(settings, table)) / (shots * (shots - 1)))
        value, error = _mean_and_error(np.concatenate(values))
        fitted = self._fitted.purity()
        if abs(value - fitted) > 2 * error:
            error = _widened(error, self._purity_on_fit(usable), fitted)
        return Direct(value, error, "Hamming distances")

    def _affordable(self, settings: Array) -> Array:
        """Thin the settings evenly when their histograms would take far longer than the fit."""
        most = max(10 * MIN_SETTINGS, _MAX_ELEMENTS // self._data.dimension)
        return settings[:: max(1, -(-len(settings) // most))]

    def _unmixed(self, settings: Array, table: Array) -> Array:
        if not self._data.noisy:
            return table
        unmixing = self._data.unmixing[self._data.bases[settings]]
        return apply_kronecker(unmixing.astype(table.dtype), table)

    def _self_pairs(self, settings: Array, table: Array) -> Array:
        """Return what each shot paired with itself adds to the sum over pairs."""
        if not self._data.noisy:
            return np.asarray(self._data.shots[settings] * self._data.dimension)
        unmixing = self._data.unmixing[self._data.bases[settings]]
        diagonal = unmixing.swapaxes(2, 3) @ _INVERSE_CHANNEL @ unmixing * np.eye(2)
        return np.asarray(apply_kronecker(diagonal, table).sum(axis=1))

    def _purity_on_fit(self, settings: Array) -> Array:
        data, values = self._data, []
        factor = self._fitted.factor.astype(data.complex)
        for batch in batches(len(settings), data.dimension):
            rotations = data.readout.rotations[data.bases[settings[batch]]]
            ideal = distributions(rotations, factor, self._fitted.floor)
            values.append(_dots(ideal, apply_kronecker(self._inverse, ideal)))
        return np.concatenate(values)


def _dots(first: Array, second: Array) -> Array:
    return np.asarray(np.vecdot(first, second), np.float64)


def _mean_and_error(values: Array) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / len(values) ** 0.5)


def _widened(error: float, on_known_state: Array, known_value: float) -> float:
    value, spread = _mean_and_error(on_known_state)
    missed = abs(value - known_value)
    return float(np.hypot(error, missed)) if missed > 2 * spread else error


def _looks_random(data: Histograms) -> bool:
    """Test that the axes are isotropic on each qubit, and independent on each pair."""
    bases = data.bases[:: -(-len(data.bases) // 5000)]
    axes, count, qubits = data.readout.axes[bases], len(bases), data.qubits
    excess = (axes[..., :, None] * axes[..., None, :] - np.eye(3) / 3).reshape(count, -1)
    single = 3 * (excess.sum(axis=0).reshape(qubits, 9) ** 2).sum(axis=1) / count
    pair = 9 * ((excess.T @ excess).reshape(qubits, 9, qubits, 9) ** 2).sum(axis=(1, 3)) / count
    return bool(single.max() < _ONE_QUBIT_LIMIT and np.triu(pair, 1).max() < _PAIR_LIMIT)
