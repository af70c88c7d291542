"""How counts scatter about their means: as multinomial settings, or as Poisson rows.

Either way, the mean count of row m is shots · (intensity · share_m · tr(E_m ρ) + background_m).
All that differs between the two kinds is in this file.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from qtomo_common.arrays import Array
from qtomo_common.dataset import Dataset

_LOWEST_INTENSITY = 1e-9
_NEWTON_STEPS = 200


class Counting(ABC):
    fixed_shots: ClassVar[bool]
    """Whether each setting's total was fixed by the experimenter. The intensity is then 1."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset
        accidentals = dataset.accidentals
        self.background = 0.0 if accidentals is None else accidentals / dataset.shots

    @staticmethod
    def of(dataset: Dataset) -> Counting:
        return Multinomial(dataset) if dataset.exposure is None else Poisson(dataset)

    @abstractmethod
    def shares(self) -> Array:
        """Return share_m. The effects, weighted by their shares, have a total trace of D."""

    @abstractmethod
    def exposure_and_background(self) -> tuple[Array | None, Array | None]:
        """Return these two row vectors of `primitives.Sweep`."""

    @abstractmethod
    def best_intensity(self, signal: Array, frequency: Array, epsilon: float) -> float:
        """Return the most likely intensity, given signal_m = share_m · tr(E_m ρ)."""

    @abstractmethod
    def coincidences(self, pairs: Array, expected: Array) -> tuple[Array, Array, Array]:
        """Return each setting's T (see `evidence.goodness`), degrees of freedom and variance.

        `pairs` is Σ n(n − 1) / μ of each setting, and `expected` is μ of each row.
        """


class Multinomial(Counting):
    """Each shot of a setting gives one of its outcomes. Those never seen are not stored."""

    fixed_shots = True

    def shares(self) -> Array:
        dataset = self.dataset
        return np.asarray((dataset.setting_shots / dataset.shots)[dataset.measurement.setting])

    def exposure_and_background(self) -> tuple[None, None]:
        return None, None

    def best_intensity(self, signal: Array, frequency: Array, epsilon: float) -> float:
        return 1.0

    def coincidences(self, pairs: Array, expected: Array) -> tuple[Array, Array, Array]:
        shots = self.dataset.setting_shots
        cells = (self.dataset.measurement.outcomes_per_setting() - 1) * (shots >= 2)
        finite = shots / np.maximum(shots - 1, 1)
        return (finite * pairs - shots) * (shots >= 2), cells, 2 * cells * finite


class Poisson(Counting):
    """Each row was counted on its own for some exposure, at one unknown intensity."""

    fixed_shots = False

    def shares(self) -> Array:
        exposure, measurement = np.asarray(self.dataset.exposure), self.dataset.measurement
        return np.asarray(exposure * (measurement.dimension / (exposure @ measurement.traces())))

    def exposure_and_background(self) -> tuple[Array, Array | None]:
        shares = self.shares()
        if self.dataset.accidentals is None:
            return shares, None
        return shares, self.background / np.where(shares > 0, shares, np.inf)

    def best_intensity(self, signal: Array, frequency: Array, epsilon: float) -> float:
        """Solve Σ f q / (s q + background + ε) = Σ q for s, where q is the signal.

        The reciprocal of the left side is concave in s, so Newton's method on it never overshoots
        from below. With no background it is all but linear, and the first step arrives.
        """
        total, intensity = float(signal.sum()), _LOWEST_INTENSITY
        for _ in range(_NEWTON_STEPS):
            rates = signal / (intensity * signal + (self.background + epsilon))
            pull = float(frequency @ rates)
            if pull <= total * (1 + 1e-13):
                break
            intensity += pull * (pull / total - 1) / float(frequency @ rates**2)
        return intensity

    def coincidences(self, pairs: Array, expected: Array) -> tuple[Array, Array, Array]:
        starts = self.dataset.measurement.setting_starts()[:-1]
        cells = np.add.reduceat(self.shares() > 0, starts, dtype=float)
        excess = pairs - 2 * self.dataset.setting_shots + np.add.reduceat(expected, starts)
        return excess, cells, 2 * cells
