"""Goodness of fit, by a statistic that stays calibrated when most outcomes are never seen.

It counts coincidences: T = Σ n(n − 1) / μ − shots over a setting's observed outcomes, a form of
Zelterman's statistic. Like Pearson's it has variance 2(K − 1) for K outcomes. Unlike Pearson's,
that holds however small the expected counts μ are. Fitting lowers it by one for each parameter.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from qtomo_common.arrays import Array
from qtomo_common.dataset import Dataset

_PARAMETER_DOUBT = 0.15
"""How far the effective number of parameters may be off, as a share of it."""
_WORST_SETTINGS = 10
_SAMPLED_ROWS = 400


@dataclass(frozen=True, eq=False)
class Residuals:
    dataset: Dataset
    expected: Array
    """The expected count of each row."""
    excess: Array
    """T of each setting, which has mean zero at the true state."""
    cells: Array
    """Each setting's degrees of freedom: none for a single shot."""
    variance: Array
    skew: Array
    """The third cumulant of T."""

    @classmethod
    def of(cls, dataset: Dataset, expected: Array) -> "Residuals":
        counts, shots = dataset.counts, dataset.setting_shots
        starts = dataset.measurement.setting_starts()[:-1]
        outcomes = dataset.measurement.outcomes_per_setting()
        pairs = counts - 1
        pairs *= counts
        pairs /= np.maximum(expected, 1e-30)
        pairs = np.add.reduceat(pairs, starts)
        if dataset.exposure is None:
            cells = (outcomes - 1) * (shots >= 2)
            finite = shots / np.maximum(shots - 1, 1)
            excess, variance = (finite * pairs - shots) * (shots >= 2), 2 * cells * finite
        else:
            cells = np.add.reduceat(dataset.exposure > 0, starts, dtype=float)
            excess, variance = pairs - 2 * shots + np.add.reduceat(expected, starts), 2 * cells
        skew = 8 * cells + 4 * cells * outcomes / np.maximum(shots, 1)
        return cls(dataset, expected, excess, cells, variance, skew)

    def test(self, parameters: float, allowance: float = 0.0) -> dict[str, float] | None:
        """Return the statistic, less `allowance`, and its p-value; None for single shots."""
        if not self.cells.any():
            return None
        fitted = self._absorbed(parameters).sum()
        fitted = min(fitted + (self.dataset.exposure is not None), self.cells.sum())
        freedom = max(1.0, self.cells.sum() - fitted)
        excess = self.excess.sum() + fitted - allowance
        variance = max(2.0, self.variance.sum() - 2 * fitted) + (_PARAMETER_DOUBT * fitted) ** 2
        skew = max(4 * variance, self.skew.sum() - 8 * fitted)
        # The gamma distribution with these three cumulants.
        scale = skew / (2 * variance)
        shape = variance / scale**2
        return {
            "statistic": float(max(0.0, freedom + excess)),
            "degrees_of_freedom": float(freedom),
            "p_value": _gamma_tail(shape, max(0.0, shape + excess / scale)),
        }

    def worst_settings(self, parameters: float) -> list[dict[str, Any]]:
        tested = np.flatnonzero(self.cells)
        scores = (self.excess + self._absorbed(parameters))[tested] / np.sqrt(self.variance[tested])
        return [
            {
                "setting": self.dataset.measurement.label(int(tested[k])),
                "shots": float(self.dataset.setting_shots[tested[k]]),
                "z": float(scores[k]),
            }
            for k in np.argsort(-scores)[:_WORST_SETTINGS]
        ]

    def sample(self, rng: np.random.Generator) -> dict[str, list[float]]:
        """Return measured and predicted counts of a few rows, to plot."""
        size = min(len(self.expected), _SAMPLED_ROWS)
        rows = np.sort(rng.choice(len(self.expected), size, replace=False))
        return {
            "measured": self.dataset.counts[rows].tolist(),
            "predicted": [float(f"{count:.5g}") for count in self.expected[rows]],
        }

    def _absorbed(self, parameters: float) -> Array:
        """Return what fitting takes from each setting's T: the parameters, shared by shots."""
        return np.where(self.cells, parameters * self.dataset.setting_shots / self.dataset.shots, 0)


def _gamma_tail(shape: float, value: float) -> float:
    """Wilson and Hilferty's cube root nearly always serves, and SciPy is slow to import."""
    if shape < 0.4:
        from scipy.special import gammaincc

        return float(gammaincc(shape, value))
    spread = 1 / (9 * shape)
    return math.erfc(((value / shape) ** (1 / 3) - 1 + spread) / (2 * spread) ** 0.5) / 2
