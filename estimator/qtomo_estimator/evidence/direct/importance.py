"""Direct fidelity estimation: strings drawn with the chance ⟨P⟩²/D that they have in the target.

Each string belongs to one setting, with its I unread or read in Z. So F = Σ_s q_s r_s, where q_s is
the chance of drawing setting s, and r_s is what the state keeps of the target's strings there.
Repeats were pooled on loading, so each setting counts once, with the weight q_s / π_s (Horvitz and
Thompson). π_s = 1 − exp(−L q_s) is its chance of turning up at all in L draws.
"""

from __future__ import annotations

import numpy as np

from qtomo_common import paulis
from qtomo_common.arrays import Array
from qtomo_common.kronecker import apply_kronecker
from qtomo_common.measurements.product import OTHER_AXIS
from qtomo_common.state import State
from qtomo_common.summary import Direct
from qtomo_estimator.evidence.direct.base import ALMOST, UNMEASURED_WEIGHT, Estimator, shot_sums
from qtomo_estimator.evidence.direct.histograms import Histograms
from qtomo_estimator.evidence.direct.randomness import MIN_SETTINGS, looks_random
from qtomo_estimator.evidence.direct.target_strings import letter_shares

_ODDS = np.log(1e4)
"""Under either design, the likelihood ratio ever favours the other so much once in 10⁴ at most."""
_LETTER_LIMIT = 25.9
"""The chi-squared value, on 3 degrees of freedom, that chance passes once in 10⁵."""
_LENGTH_LIMIT = 5.0
"""Student's t for twenty settings passes this once in 10⁴."""
_PARITY, _IGNORED = np.array([[0.5, -0.5], [-0.5, 0.5]]), np.full((2, 2), 0.5)
_ASSUMES = (
    "the settings were drawn at random, each Pauli string with the chance <P>^2/D that it has in "
    "the target."
)


class ImportanceSampled(Estimator):
    @classmethod
    def if_suited(cls, data: Histograms) -> ImportanceSampled | None:
        if len(data.bases) < MIN_SETTINGS or data.codes.max() >= OTHER_AXIS:
            return None
        # Z and I make up at least half of any target's letters. Uniform settings have a third.
        odds = np.log(np.where(data.codes == paulis.Z, 3 / 2, 3 / 4)).sum()
        return None if odds < -_ODDS and looks_random(data) else cls(data)

    def __init__(self, data: Histograms) -> None:
        self._data = data
        unread = (data.codes == paulis.UNREAD).any()
        self._identity = paulis.UNREAD if unread else paulis.Z
        """The code that stands for I in a setting."""
        self._letters = 4 if unread else 3
        # For each code, the part of a distribution that belongs to the setting's own strings.
        self._own = np.array([_PARITY, _PARITY, _PARITY if unread else np.eye(2), _IGNORED])
        self._found: dict[State, Array | None] = {}

    def drawn_for(self, target: State) -> bool:
        """Say whether the settings are far likelier as a draw for this target than as uniform."""
        return self._sums(target) is not None

    def fidelity(self, target: State) -> Direct | None:
        if (sums := self._sums(target)) is None:
            return None
        # The string I…I needs no measurement, and a file may leave it out.
        known = 1 / self._data.dimension
        useful = sums[:, 0] > UNMEASURED_WEIGHT * known
        chances, parts, variances, largest = sums[useful].T
        # To draw nearly every setting takes many repeats, which would show as unequal shots.
        shots = self._data.shots
        if known + chances.sum() > 1 - ALMOST and np.mean(shots == np.median(shots)) > 3 / 4:
            return None
        included = _inclusion(chances / (1 - known))
        weights, ratios = chances / included, parts / chances
        if not self._typical(target, self._data.codes[useful], weights, included):
            return None
        draw = _draw_variance(ratios, weights, included)
        # The spread holds all but the share π of the shot noise. Two more shots of the rarest kind
        # give a perfect record an error.
        shot_noise = variances @ (1 / included) + 2 * (largest / included**2).max()
        value, error = known + weights @ ratios, (draw + shot_noise) ** 0.5
        return Direct(float(value), float(error), "direct fidelity estimation", _ASSUMES)

    def _sums(self, target: State) -> Array | None:
        if target not in self._found:
            self._found[target] = self._sums_if_likely(target)
        return self._found[target]

    def _sums_if_likely(self, target: State) -> Array | None:
        """Return each setting's q and `shot_sums`, without I…I, unless uniform is likelier."""
        data, odds = self._data, 0.0
        sums, known = np.zeros((len(data.bases), 4)), 1 / data.dimension
        for settings, table in data.tables(np.random.default_rng(0).permutation(len(sums))):
            ideal, codes = data.ideal(settings, target.factor), data.codes[settings]
            scores = apply_kronecker(self._own[codes], ideal)
            chances = np.vecdot(scores, ideal)
            odds += np.log(np.maximum(chances, 1e-300) * float(self._letters) ** data.qubits).sum()
            if odds < -_ODDS:
                return None
            holds_identity = (codes == self._identity).all(axis=1)
            scores[holds_identity] -= known
            if data.noisy:
                scores = apply_kronecker(data.unmixing[data.bases[settings]].swapaxes(2, 3), scores)
            sums[settings, 0] = chances - known * holds_identity
            sums[settings, 1:] = shot_sums(table, scores / data.shots[settings, None]).T
        return sums if odds > _ODDS else None

    def _typical(self, target: State, codes: Array, weights: Array, included: Array) -> bool:
        """Test the letters against the target's, which a hand-picked list would not match."""
        shares = letter_shares(target.atoms[:, 0])
        if self._identity == paulis.Z:
            shares = np.column_stack([shares[:, :2], shares[:, 2:].sum(axis=1)])
        letters = codes[:, :, None] == np.arange(self._letters)
        seen = np.einsum("s,sqa->qa", weights, letters)
        seen[:, self._identity] += 1 / self._data.dimension
        # The variance of a weighted mean of values that vary by 1, and at least one setting's.
        unit = max((1 - included) @ weights**2, weights.min() ** 2)
        divergence = (seen * np.log(seen.clip(1e-300) / shares.clip(1e-300))).sum(axis=1)
        lengths = (codes != self._identity).sum(axis=1)
        excess = (seen - shares)[:, self._identity].sum()
        spread = _draw_variance(lengths, weights, included) + unit
        return bool(
            2 * divergence.max() < _LETTER_LIMIT * unit and excess**2 < _LENGTH_LIMIT**2 * spread
        )


def _inclusion(chances: Array) -> Array:
    """Return π, for the number of draws L at which the weights q/π sum to 1.

    Their sum falls as L grows, and exceeds 1 while L is below the number of settings.
    """
    low, high = np.log(len(chances)), np.log(50 / chances.min())
    for _ in range(50):
        middle = (low + high) / 2
        included = -np.expm1(-np.exp(middle) * chances)
        low, high = (middle, high) if (chances / included).sum() > 1 else (low, middle)
    return np.asarray(included)


def _draw_variance(values: Array, weights: Array, included: Array) -> float:
    """Return the variance of Σ weights · values over draws: Σ (1 − π) w² (value − mean)²."""
    uncertain = (1 - included) * weights
    if not uncertain.any():
        return 0.0
    shares = uncertain / uncertain.sum()
    # A value pulls the mean towards itself, so it is compared with the mean of the others.
    residuals = (values - shares @ values) / np.maximum(1 - shares, 1 / len(values))
    return float((uncertain * weights) @ residuals**2)
