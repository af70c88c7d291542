"""The likelihood that `auto` maximises, on all the shots or on a share of them."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np

from qtomo_common.arrays import Array
from qtomo_common.dataset import Dataset
from qtomo_common.state import State
from qtomo_master.methods.lanczos import RitzPairs, lanczos, random_atoms
from qtomo_master.oracle.oracle import Observations, Oracle

_SINGLE_FROM_QUBITS = 10
_SINGLE_UP_TO_SHOTS_PER_AMPLITUDE = 10_000
_EXACT_SPECTRUM_UP_TO = 16


@dataclass(frozen=True, eq=False)
class Factored:
    """σ = UU† + floor · I/D. Its trace is free, and is 1 at an optimum for complete settings."""

    factor: Array
    floor: float

    @property
    def rank(self) -> int:
        return int(self.factor.shape[1])

    def trace(self) -> float:
        reals = self.factor.view(self.factor.real.dtype).ravel().astype(np.float64, copy=False)
        return float(reals @ reals) + self.floor

    def state(self) -> State:
        return State.from_factor(self.factor, self.floor)


def uses_single_precision(qubits: int, shots: float) -> bool:
    """Float32 halves the memory traffic. It serves while its rounding is far below shot noise."""
    plenty = shots > _SINGLE_UP_TO_SHOTS_PER_AMPLITUDE * 2**qubits
    return qubits >= _SINGLE_FROM_QUBITS and not plenty


def parameters(dimension: int, rank: int) -> int:
    """Return the number of real parameters of a state of this rank."""
    return max(1, rank * (2 * dimension - rank) - 1)


class Likelihood:
    """F(σ) = −Σ f_m log p_m + tr(Hσ), where H sums the effects: I for complete settings.

    For Poisson rows the exposures are scaled so that tr H = D, and tr σ is then the intensity.
    """

    def __init__(self, oracle: Oracle, dataset: Dataset) -> None:
        self.oracle = oracle
        self.dimension = oracle.dimension
        single = uses_single_precision(dataset.qubits, dataset.shots)
        self.real = np.dtype(np.float32 if single else np.float64)
        self.complex = np.dtype(np.complex64 if single else np.complex128)
        self.traces = dataset.measurement.traces()
        self.shots = dataset.shots
        self.exposure: Array | None = None
        self.background: Array | None = None
        if dataset.exposure is not None:
            self.exposure = dataset.exposure * (self.dimension / (dataset.exposure @ self.traces))
            if dataset.accidentals is not None:
                rate = self.shots * np.where(self.exposure > 0, self.exposure, np.inf)
                self.background = dataset.accidentals / rate
        exposure, background = (
            None if values is None else oracle.rows(values.astype(self.real))
            for values in (self.exposure, self.background)
        )
        self.frequency = self._frequency(dataset.counts, self.shots)
        epsilon = 1e-12 * float(self.traces.mean()) / self.dimension
        self._data = Observations(oracle.rows(self.frequency), epsilon, exposure, background)

    def of_share(self, counts: Array) -> Likelihood:
        """Return the likelihood of a random share of the shots. It reuses the shards."""
        share = copy.copy(self)
        share.shots = float(counts.sum())
        share.frequency = self._frequency(counts, share.shots)
        share._data = replace(self._data, frequency=self.oracle.rows(share.frequency))
        return share

    def factored(self, state: State) -> Factored:
        """Return a state in this precision, at its most likely intensity."""
        point = Factored(np.ascontiguousarray(state.factor, self.complex), state.floor)
        if self.exposure is None:
            return point
        noise = 0.0 if self.background is None else self.background
        signal, scale = self.probabilities(point) - noise, 1.0
        for _ in range(1 if self.background is None else 200):
            share = scale * signal / (scale * signal + noise + self._data.epsilon)
            scale = max(1e-12, float(self.frequency @ share / (self.exposure @ signal)))
        return Factored(point.factor * scale**0.5, point.floor * scale)

    def loss(self, point: Factored) -> float:
        loss = self.oracle.sweep(point.factor, point.floor, self._data, gradient=False).loss
        return loss + point.trace() if self.exposure is None else loss

    def loss_and_slopes(self, point: Factored) -> tuple[float, Array, float]:
        """Return F, (H − G)U and ∂F/∂floor."""
        reply = self.oracle.sweep(point.factor, point.floor, self._data)
        assert reply.array is not None
        if self.exposure is not None:
            return reply.loss, -reply.array, -reply.floor_slope
        return reply.loss + point.trace(), point.factor - reply.array, 1 - reply.floor_slope

    def probabilities(self, point: Factored) -> Array:
        """Return p_m, with the background and the guard against zero."""
        rest = self.traces * (point.floor / self.dimension) + self._data.epsilon
        if self.background is not None:
            rest += self.background
        if point.rank:
            rest += self.oracle.probabilities(point.factor).clip(0)
        return rest.astype(self.real, copy=False)

    def ascent_directions(
        self, probabilities: Array, pairs: int, steps: int, rng: np.random.Generator
    ) -> RitzPairs:
        """Return the leading Ritz pairs of G − H: the new atoms that would gain most."""
        ratio = self.frequency / probabilities
        if self.exposure is not None:
            ratio -= self.exposure
        rows = self.oracle.rows(ratio)

        def apply(vectors: Array) -> Array:
            image = self.oracle.apply_gradient(vectors.reshape(self.dimension, -1), rows)
            image = image.reshape(vectors.shape)
            return image - vectors if self.exposure is None else image

        if self.dimension <= max(steps, _EXACT_SPECTRUM_UP_TO):
            values, vectors = np.linalg.eigh(apply(np.eye(self.dimension, dtype=self.complex)))
            return RitzPairs(values[::-1][:pairs], vectors[:, ::-1][:, :pairs], np.zeros(pairs))
        start = random_atoms(rng, self.dimension, 1)[:, 0].astype(self.complex)
        return lanczos(apply, start, steps, pairs, rng)

    def _frequency(self, counts: Array, shots: float) -> Array:
        return np.multiply(counts, 1 / shots, dtype=self.real)


def thinned(counts: Array, share: float, rng: np.random.Generator) -> Array:
    """Keep each shot with this probability. What is left of a fractional count goes in shares."""
    whole = counts.astype(np.int64)
    kept = rng.binomial(whole, share).astype(np.float64)
    if (whole != counts).any():
        kept += share * (counts - whole)
    return kept
