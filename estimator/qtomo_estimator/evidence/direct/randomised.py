"""Estimates that hold on average over random settings: classical shadows, and Hamming purity.

Most of their error comes from which settings were drawn. The target's own shadow on the same
settings has the same luck and a known mean of 1, so it serves as a control. The fitted state cannot
serve, since it depends on the settings.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from qtomo_common import paulis
from qtomo_common.arrays import Array
from qtomo_common.state import State
from qtomo_common.summary import Direct
from qtomo_estimator.evidence.direct.base import Estimator
from qtomo_estimator.evidence.direct.control import ControlledMean
from qtomo_estimator.evidence.direct.histograms import Histograms
from qtomo_estimator.evidence.direct.randomness import MIN_SETTINGS, looks_random
from qtomo_estimator.evidence.direct.setting_sums import (
    OWN,
    OWN_BY_QUBIT,
    PAIRS,
    SHADOW,
    SettingSums,
)
from qtomo_estimator.evidence.direct.target_strings import letter_shares

_MAX_ELEMENTS = 1 << 29
_BARELY_SEEN = 1 / 4
"""Below this, the settings stand in for over three times as much of the target as they saw."""
_INVISIBLE = 1 / 10
"""An error that shows this faintly could cost all the fidelity and pass for a loss of a tenth."""


class Randomised(Estimator):
    @classmethod
    def if_suited(cls, data: Histograms, fitted: State, sums: SettingSums) -> Randomised | None:
        return cls(data, fitted, sums) if looks_random(data) else None

    def __init__(self, data: Histograms, fitted: State, sums: SettingSums) -> None:
        self._data, self._fitted, self._setting_sums = data, fitted, sums
        # Thin the settings evenly when their histograms would take far longer than the fit.
        most = max(10 * MIN_SETTINGS, _MAX_ELEMENTS // data.dimension)
        self._settings = np.arange(0, len(data.bases), -(-len(data.bases) // most))
        self._shots = data.shots[self._settings]
        self._passes: dict[State | None, Array] = {}

    def expectation(self, codes: Array) -> Direct | None:
        data, qubits = self._data, np.flatnonzero(codes != paulis.UNREAD)
        along = data.readout.axes[data.bases[:, qubits], codes[qubits]]
        weights = (3 * along).prod(axis=1)
        # Too long a string is met by too few settings for their spread to mean anything.
        if (weights @ weights) ** 2 <= MIN_SETTINGS / 4 * (weights**4).sum():
            return None
        totals, _ = data.parities(np.arange(len(data.bases)), qubits)
        mean = ControlledMean(_weights(data.shots))
        return Direct(*mean.of(weights * totals / data.shots), "classical shadow")

    def fidelity(self, target: State) -> Direct | None:
        values = self._sums(target)[:, SHADOW] / self._shots
        return self._controlled(values, target, slice(None), "classical shadow")[0]

    def purity(self) -> Direct | None:
        return self.purity_near(None)

    def purity_near(self, target: State | None) -> Direct | None:
        """Estimate the purity, with a pure target as the control if there is one."""
        usable, method = self._shots >= 2, "Hamming distances"
        # Settings that were repeated only by chance are no fair sample of a larger set.
        if usable.sum() < max(MIN_SETTINGS, len(usable) / 2):
            return None
        values = self._sums(target)[usable, PAIRS] / (self._shots * (self._shots - 1))[usable]
        if target is None:
            mean = ControlledMean(np.ones(len(values)))
            estimate = Direct(*mean.of(values), method)
        else:
            estimate, mean = self._controlled(values, target, usable, method)
        fitted = self._fitted.purity()
        if abs(estimate.value - fitted) <= 2 * estimate.error:
            return estimate
        # The state need not be the target, so see what these settings miss of the fit.
        on_fit, spread = mean.of(self._sums(self._fitted)[usable, OWN])
        if (missed := abs(on_fit - fitted)) <= 2 * spread:
            return estimate
        error = float(np.hypot(estimate.error, missed))
        return Direct(estimate.value, error, method, estimate.assumes)

    @cached_property
    def _across(self) -> Array:
        """(settings, N, 3): how much of an X, Y or Z error on each qubit flips its outcome."""
        return np.asarray(1 - self._data.readout.axes[self._data.bases[self._settings]] ** 2)

    def _sums(self, known: State | None) -> Array:
        if known not in self._passes:
            factor = None if known is None else known.factor
            self._passes[known] = self._setting_sums(*self._data.only(self._settings), factor)
        return self._passes[known]

    def _controlled(
        self, values: Array, target: State, used: Array | slice, method: str
    ) -> tuple[Direct, ControlledMean]:
        """Regress on the target's own shadow, and allow for what the spread cannot show."""
        sums, shots = self._sums(target)[used], self._shots[used]
        own, by_qubit = sums[:, OWN], sums[:, OWN_BY_QUBIT]
        mean = ControlledMean(_weights(shots), own)
        value, error = mean.of(values)
        # Allow for two lost shots of the heaviest setting, so that a perfect record has an error.
        error = max(error, 2**0.5 * abs(mean.shares * own / shots).max())

        # Local noise costs each string in proportion to its length. So if the strings seen are
        # longer or shorter than the target's, the loss is misjudged by that proportion. The spread
        # holds this already if the draw was typical, so it is a floor and not a further term.
        letters = letter_shares(target.atoms[:, 0])[:, :3]
        misjudged = (1 - value) * (mean.shares @ by_qubit.sum(axis=1) / letters.sum() - 1)
        error = max(error, abs(misjudged))

        # The share of the target that each one-qubit error would flip, and the share seen to flip.
        flipped = letters.sum(axis=1, keepdims=True) - letters
        shown = np.einsum("sq,sqa->qa", by_qubit, self._across[used]) / len(own)
        unseen = np.max(flipped - shown, where=shown < _INVISIBLE * flipped, initial=0)
        if own.mean() < _BARELY_SEEN:
            unseen = max(unseen, 1 - own.mean())
        assumes = None
        if unseen > error:
            assumes = (
                f"the {unseen:.0%} of the target that these settings miss is as well made as "
                "the rest. The error allows for it not being so."
            )
        return Direct(value, float(np.hypot(error, unseen)), method, assumes), mean


def _weights(shots: Array) -> Array:
    """Return 1 / variance, as if shot noise and the draw were equal at the median shots.

    So no setting counts for more than twice a typical one, however long it was measured.
    """
    return np.asarray(shots / (shots + np.median(shots)))
