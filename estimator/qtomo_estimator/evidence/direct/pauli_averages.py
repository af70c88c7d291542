"""Each Pauli string averaged over every shot that measures it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from qtomo_common import paulis
from qtomo_common.arrays import Array, packed
from qtomo_common.kronecker import apply_kronecker, apply_to_every_qubit
from qtomo_common.measurements.product import OTHER_AXIS
from qtomo_common.state import State
from qtomo_common.summary import Direct
from qtomo_estimator.evidence.direct.base import (
    ALMOST,
    NAMED,
    UNMEASURED_WEIGHT,
    Estimator,
    purity_error,
    shot_sums,
)
from qtomo_estimator.evidence.direct.histograms import WALSH, Histograms
from qtomo_estimator.evidence.direct.pauli_index import shortest_labels, subset_indices
from qtomo_estimator.evidence.direct.randomness import looks_random
from qtomo_estimator.evidence.direct.target_strings import drawn_strings

_TABLE_QUBITS = 11
"""The purity keeps a number for each of the 4^N strings, so it stops here."""
_TABLE_ELEMENTS = 1 << 25
_SUPERSETS = np.array([[1.0, 1.0], [0.0, 1.0]])
_TRIED = 20
"""If a tenth is unmeasured, half of so many strings are missed less than once in 10⁵."""
_METHOD = "Pauli averages"


class PauliAverages(Estimator):
    @classmethod
    def if_suited(cls, data: Histograms) -> PauliAverages | None:
        return cls(data) if data.codes.max() < OTHER_AXIS else None

    def __init__(self, data: Histograms) -> None:
        self._data = data
        self._strings = 4**data.qubits
        self._parity = WALSH @ data.unmixing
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
        """Estimate Σ ⟨P⟩_target ⟨P⟩ / D. Strings that were not measured follow the others."""
        if self._clearly_misses(target):
            return None
        data, known, covered = self._data, 1 / self._data.dimension, 0.0

        def per_shot(settings: Array) -> Array:
            nonlocal covered
            wanted = apply_to_every_qubit(WALSH, data.ideal(settings, target.factor))
            weights = known * wanted * self._per_shot(settings)
            covered += np.vecdot(weights, wanted) @ data.shots[settings]
            return np.asarray(weights)

        value, variance = self._linear(per_shot)
        missed = 1 - known - covered
        if missed < UNMEASURED_WEIGHT:
            return Direct(value + known, variance**0.5, _METHOD)
        if missed > ALMOST:
            return None
        scale = (1 - known) / covered
        assumes = (
            f"the Pauli strings that were not measured, {100 * missed:.2g}% of the target, are as "
            "well made as the rest. The error allows for them not being so."
        )
        error = np.hypot(scale * variance**0.5, missed)
        return Direct(float(known + scale * value), float(error), _METHOD, assumes)

    def purity(self) -> Direct | None:
        if self.measured != self._strings - 1 or self._shots[:-1].min() < 2:
            return None
        shots, dimension = np.maximum(self._shots, 2), self._data.dimension
        means = self._summed(lambda parity: parity) / shots
        squares = self._summed(np.square) / shots if self._data.noisy else 1.0
        noise = ((squares - means**2) / (shots - 1))[1:-1]
        value = (1 + means[1:-1] @ means[1:-1] - noise.sum()) / dimension
        slopes = 2 * means / dimension
        _, linear = self._linear(lambda s: slopes[self._index[s]] * self._per_shot(s))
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

    def _clearly_misses(self, target: State) -> bool:
        """Try a few of the target's strings, which costs far less than a pass over the settings."""
        codes, misses = self._data.codes, 0
        if len(codes) <= _TRIED or self.measured == self._strings - 1:
            return False
        # Even these tries would add much to the shadow of so few settings.
        if not self._tabled and len(codes) < 50 * _TRIED and looks_random(self._data):
            return True
        for string in drawn_strings(target.atoms[:, 0], _TRIED, np.random.default_rng(0)):
            misses += not ((codes == string) | (string == paulis.UNREAD)).all(axis=1).any()
            if 2 * misses >= _TRIED:
                return True
        return False

    def _per_shot(self, settings: Array) -> Array:
        """Return 1 / (all shots that measure it) for each subset's string; 0 for I, or for none."""
        data = self._data
        if self._tabled:
            index = self._index[settings]
            shots = self._shots[index] * (index < self._strings)
        else:
            # Another setting measures a subset's string if the two agree on all of that subset.
            agreeing = [
                np.bincount(self._agreement(setting), data.shots, data.dimension)
                for setting in settings
            ]
            shots = apply_to_every_qubit(_SUPERSETS, np.array(agreeing))
        shots[:, 0] = 0
        return np.asarray(np.divide(1, shots, out=shots, where=shots > 0))

    @cached_property
    def _masks(self) -> Array:
        """(3, settings): the qubits read in X, in Y and in Z, as the bits of a number."""
        return np.array([packed(self._data.codes == axis, 2) for axis in range(3)])

    def _agreement(self, setting: int) -> Array:
        """Return the qubits that each setting reads along the same axis as this one."""
        return np.asarray((self._masks & self._masks[:, setting, None]).sum(axis=0))

    def _linear(self, per_shot: Callable[[Array], Array]) -> tuple[float, float]:
        """Return a weighted sum of all parities of all shots, and its variance.

        `per_shot` gives the weights of some settings, for each subset of the qubits.
        """
        sums = []
        for settings, table in self._data.tables():
            transposed = self._parity[self._data.bases[settings]].swapaxes(2, 3)
            sums.append(shot_sums(table, apply_kronecker(transposed, per_shot(settings))))
        totals, variances, largest = np.hstack(sums)
        # Allow for two shots of the rarest kind, so that a perfect record still has an error.
        return float(totals.sum()), float(variances.sum() + 2 * largest.max())
