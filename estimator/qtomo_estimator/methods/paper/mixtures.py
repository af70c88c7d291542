"""Mixtures of atoms, each kept with its probabilities and loss so that a small move is cheap."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qtomo_common.arrays import Array
from qtomo_estimator.likelihood import Likelihood
from qtomo_estimator.oracle import Rows


@dataclass(frozen=True, eq=False)
class Mixture:
    """ρ = Ψ diag(α) Ψ†, with what the oracle said about it."""

    weights: Array
    atoms: Array
    responses: Sequence[Array]
    """a(ψ_r) = ⟨ψ_r|E_m|ψ_r⟩ of each atom. Empty for a method that does not keep them."""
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


class Mixtures:
    """Makes mixtures, and evaluates the paper's loss L_ε and its gradient at them."""

    def __init__(self, likelihood: Likelihood, epsilon: float) -> None:
        self.oracle = likelihood.oracle
        self._likelihood = likelihood
        self._epsilon = epsilon
        self._shares = likelihood.counting.shares()

    def at(
        self, weights: Array, atoms: Array, probabilities: Array, responses: Sequence[Array] = ()
    ) -> Mixture:
        """Evaluate the loss where the probabilities are known already."""
        # An incremental update can round to just below zero.
        probabilities = np.maximum(probabilities, 0)
        signal = self._shares * probabilities
        loss, intensity = self._likelihood.stabilised_loss(signal, self._epsilon)
        # One memory layout, so that a point read from a checkpoint rounds as this one does.
        atoms = np.ascontiguousarray(atoms)
        return Mixture(weights, atoms, responses, probabilities, intensity, loss)

    def responses(self, atoms: Array) -> list[Array]:
        """Return a(ψ_r) for each atom."""
        columns = self.oracle.responses(np.ascontiguousarray(atoms)).T
        return [np.ascontiguousarray(column) for column in columns]

    def of_mixture(
        self, weights: Array, atoms: Array, responses: Sequence[Array] | None = None
    ) -> Mixture:
        """Evaluate π = A(Ψ)α, and keep the responses."""
        responses = self.responses(atoms) if responses is None else responses
        probabilities = np.zeros_like(self._shares)
        for weight, response in zip(weights, responses, strict=True):
            probabilities += weight * response
        return self.at(weights, atoms, probabilities, responses)

    def of_density(self, weights: Array, atoms: Array) -> Mixture:
        """Evaluate π(ρ) without keeping a response for each atom."""
        factor = np.ascontiguousarray(atoms * np.sqrt(weights))
        return self.at(weights, atoms, self.oracle.probabilities(factor))

    def ratio(self, point: Mixture) -> Array:
        """Return c = π̂ ⊘ (π + ε) times the shares, so that G = Σ ratio_m E_m = −∇L."""
        scale = point.intensity * self._shares
        return self._likelihood.stabilised_ratio(scale, point.probabilities, self._epsilon)

    def ratio_rows(self, point: Mixture) -> Rows:
        return self.oracle.rows(self.ratio(point))
