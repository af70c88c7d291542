"""The paper's stabilised likelihood L_ε, and the points at which it has been evaluated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qtomo_common.arrays import Array
from qtomo_common.dataset import Dataset
from qtomo_master.oracle.oracle import Oracle, Rows

_LOWEST_INTENSITY = 1e-9
_NEWTON_STEPS = 200


@dataclass(frozen=True, eq=False)
class Point:
    """ρ = Ψ diag(α) Ψ†, with what the oracle said about it."""

    weights: Array
    atoms: Array
    responses: Sequence[Array]
    """a(ψ_r) of each atom: the paper's optional cache. Empty for a method that keeps none."""
    probabilities: Array
    """tr(E_m ρ), within each row's own setting."""
    intensity: float
    loss: float

    @property
    def rank(self) -> int:
        return len(self.weights)

    @property
    def factor(self) -> Array:
        return np.asarray(self.atoms * np.sqrt(self.weights))


class Likelihood:
    """L_ε = −Σ π̂_m log(π_m + ε), with π_m = share_m · tr(E_m ρ).

    The paper folds each setting's share of the shots into its effects; the oracle does not.

    Poisson counts have π_m = s · share_m · tr(E_m ρ) + accidentals_m / n, with the share taken
    from the exposure, and the loss gains Σ π_m − 1. The intensity s is set to its best value at
    every point, so that the loss is a function of ρ alone and c_m becomes π̂_m / (π_m + ε) − 1.
    """

    def __init__(self, dataset: Dataset, oracle: Oracle, epsilon: float) -> None:
        self.oracle = oracle
        self._epsilon = epsilon
        self._frequency = dataset.counts / dataset.shots
        self._frequency_rows = oracle.rows(self._frequency)
        self._poisson = dataset.exposure is not None
        self._background: Array | float = 0.0
        measurement = dataset.measurement
        if dataset.exposure is None:
            self._share = (dataset.setting_shots / dataset.shots)[measurement.setting]
        else:
            mixed = dataset.exposure @ measurement.traces() / measurement.dimension
            self._share = dataset.exposure / mixed
        if dataset.accidentals is not None:
            self._background = dataset.accidentals / dataset.shots

    def at(
        self, weights: Array, atoms: Array, probabilities: Array, responses: Sequence[Array] = ()
    ) -> Point:
        """Evaluate the loss where the probabilities are known already."""
        # An incremental update can round to just below zero.
        probabilities = np.maximum(probabilities, 0)
        prediction = self._share * probabilities
        intensity, excess = 1.0, 0.0
        if self._poisson:
            intensity = self._best_intensity(prediction)
            prediction = intensity * prediction + self._background
            excess = float(prediction.sum()) - 1
        loss = self.oracle.loss(prediction, self._frequency_rows, self._epsilon) + excess
        # One memory layout, so that a point read from a checkpoint rounds as this one does.
        atoms = np.ascontiguousarray(atoms)
        return Point(weights, atoms, responses, probabilities, intensity, loss)

    def responses(self, atoms: Array) -> list[Array]:
        """Return a(ψ_r) for each atom."""
        columns = self.oracle.responses(np.ascontiguousarray(atoms)).T
        return [np.ascontiguousarray(column) for column in columns]

    def of_mixture(
        self, weights: Array, atoms: Array, responses: Sequence[Array] | None = None
    ) -> Point:
        """Evaluate π = A(Ψ)α, and keep the responses."""
        responses = self.responses(atoms) if responses is None else responses
        probabilities = np.zeros_like(self._frequency)
        for weight, response in zip(weights, responses, strict=True):
            probabilities += weight * response
        return self.at(weights, atoms, probabilities, responses)

    def of_density(self, weights: Array, atoms: Array) -> Point:
        """Evaluate π(ρ) without keeping a response for each atom."""
        factor = np.ascontiguousarray(atoms * np.sqrt(weights))
        return self.at(weights, atoms, self.oracle.probabilities(factor))

    def ratio(self, point: Point) -> Array:
        """Return c = π̂ ⊘ (π + ε) times the shares, so that G = Σ ratio_m E_m = −∇L."""
        scale = point.intensity * self._share
        ratio = self._frequency / (scale * point.probabilities + (self._background + self._epsilon))
        return np.asarray(scale * (ratio - 1 if self._poisson else ratio))

    def ratio_rows(self, point: Point) -> Rows:
        return self.oracle.rows(self.ratio(point))

    def _best_intensity(self, signal: Array) -> float:
        """Solve ∂L/∂s = 0, that is, Σ π̂ q / (s q + b + ε) = Σ q, by Newton's method.

        The reciprocal of the left side is concave in s, so from below no step overshoots. With
        no accidentals it is all but linear, and the first step arrives.
        """
        total, intensity = float(signal.sum()), _LOWEST_INTENSITY
        for _ in range(_NEWTON_STEPS):
            rates = signal / (intensity * signal + (self._background + self._epsilon))
            pull = float(self._frequency @ rates)
            if pull <= total * (1 + 1e-13):
                break
            intensity += pull * (pull / total - 1) / float(self._frequency @ rates**2)
        return intensity
