"""Small experiments with their dense effects, and runs of the paper's methods on them."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

import dense
from qtomo.embedded import EmbeddedExecutor
from qtomo_common.dataset import Dataset
from qtomo_common.measurements import (
    PAULI_POVMS,
    CombinedMeasurement,
    LocalMeasurement,
    ProductMeasurement,
    SparseMeasurement,
)
from qtomo_common.options import Options
from qtomo_estimator.run import Run, Stop
from qtomo_estimator.sharding import cut

FAMILIES = ("pauli", "noisy", "explicit", "sparse", "combined", "poisson", "accidentals")


@dataclass
class Experiment:
    dataset: Dataset
    effects: np.ndarray
    truth: np.ndarray

    def weighted_effects(self):
        """The paper's single POVM: each effect times its setting's share of the shots."""
        counts, setting = self.dataset.counts, self.dataset.measurement.setting
        return self.effects * (np.bincount(setting, counts) / counts.sum())[setting, None, None]

    def loss(self, rho, epsilon=1e-8):
        data = self.dataset
        frequency = data.counts / data.shots
        if data.exposure is None:
            return -frequency @ np.log(dense.born(self.weighted_effects(), rho) + epsilon)
        signal = data.exposure * dense.born(self.effects, rho)
        background = 0 if data.accidentals is None else data.accidentals / data.shots

        def poisson(intensity):
            mean = intensity * signal / signal.sum() + background
            return mean.sum() - 1 - frequency @ np.log(mean + epsilon)

        return minimize_scalar(poisson, bounds=(0, 2), options={"xatol": 1e-12}).fun

    def gradient(self, rho, epsilon=1e-8):
        """G, for complete settings."""
        effects = self.weighted_effects()
        ratio = self.dataset.counts / self.dataset.shots / (dense.born(effects, rho) + epsilon)
        return np.einsum("m,mij->ij", ratio, effects)


def experiment(seed, qubits=2, rank=2, family="pauli", shots=300):
    """Settings get unequal shots, and Poisson rows unequal exposures."""
    rng = np.random.default_rng(seed)
    truth = dense.random_density(rng, qubits, min(rank, 2**qubits))
    measurement, effects = _measurement(rng, qubits, family)
    probabilities = dense.born(effects, truth).clip(0)
    if family in ("poisson", "accidentals"):
        exposure = rng.uniform(0.2, 3, len(effects))
        accidentals = rng.uniform(0, shots / 5, len(effects)) if family == "accidentals" else None
        mean = shots * exposure * probabilities + (0 if accidentals is None else accidentals)
        return Experiment(
            Dataset(measurement, rng.poisson(mean), exposure, accidentals), effects, truth
        )
    counts = [
        rng.multinomial(shots * rng.integers(1, 4), p / p.sum())
        for p in np.split(probabilities, measurement.setting_starts()[1:-1])
    ]
    return Experiment(Dataset(measurement, np.concatenate(counts)), effects, truth)


def _measurement(rng, qubits, family):
    dimension = 2**qubits
    if family == "combined":
        parts, effects = zip(
            *(_measurement(rng, qubits, part) for part in ("pauli", "explicit")), strict=True
        )
        return CombinedMeasurement(parts), np.concatenate(effects)
    if family in ("pauli", "noisy"):
        flip = np.array([[0.97, 0.08], [0.03, 0.92]]) if family == "noisy" else np.eye(2)
        labels, outcomes = dense.all_labels(qubits), dense.all_labels(qubits, "01")
        ideal = np.array([[dense.pauli_effect(x, bits) for bits in outcomes] for x in labels])
        effects = np.einsum("rt,btij->brij", dense.kron([flip] * qubits), ideal)
        measurement = ProductMeasurement(
            np.einsum("rt,ktij->krij", flip, PAULI_POVMS[:3]),
            np.array([["XYZ".index(letter) for letter in label] for label in labels]),
            *np.divmod(np.arange(len(labels) * dimension), dimension),
        )
        return measurement, effects.reshape(-1, dimension, dimension)
    vectors = np.hstack([dense.random_unitary(rng, dimension) for _ in range(3 * dimension)]).T
    setting = np.arange(len(vectors)) // dimension
    if family in ("poisson", "accidentals"):
        # Lone projectors, whose sum is far from the identity.
        vectors = dense.random_vectors(rng, dimension, len(vectors)).T
        setting = np.arange(len(vectors))
    effects = np.einsum("mi,mj->mij", vectors, vectors.conj())
    if family == "sparse":
        entries = np.nonzero(effects)
        return SparseMeasurement(qubits, *entries, effects[entries], setting), effects
    return LocalMeasurement(qubits, np.arange(qubits), effects, setting), effects


def new_run(dataset, executor=None, checkpoints=None, shards=1, method="atomic", **options):
    return Run(
        dataset,
        Options(method=method, **options),
        cut(dataset.measurement, shards),
        executor or EmbeddedExecutor(1),
        checkpoints=checkpoints,
    )


def iterates(stepper, most):
    """Yield the first iterate, and the one after each slot."""
    iterate = stepper.start()
    for _ in range(most + 1):
        yield iterate
        if isinstance(iterate := stepper.step(iterate), Stop):
            return


def density(weights, atoms):
    return (atoms * weights) @ atoms.conj().T


def onto_simplex(values):
    """By bisection on the threshold, where the code under test sorts."""
    low, high = values.min() - 1, values.max()
    for _ in range(100):
        middle = (low + high) / 2
        low, high = (middle, high) if (values - middle).clip(0).sum() > 1 else (low, middle)
    return (values - low).clip(0)


def nearest_state(matrix, rank):
    values, vectors = np.linalg.eigh(matrix)
    return density(onto_simplex(values[-rank:]), vectors[:, -rank:])
