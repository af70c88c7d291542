"""The three moves of Algorithm 1. Each yields a proposal for each step size, as it is asked."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from qtomo_common.arrays import Array
from qtomo_estimator.lanczos import lanczos, random_atoms
from qtomo_estimator.methods.paper.mixtures import Mixture, Mixtures
from qtomo_estimator.methods.paper.simplex import project_to_simplex, prune
from qtomo_estimator.oracle import Oracle, Rows


@dataclass(frozen=True)
class RankRule:
    """How a move may change the rank."""

    lowest: int
    ritz_pairs: int
    prune_below: float
    penalty: float


def move_atom(
    mixtures: Mixtures, point: Mixture, index: int, steps: Iterable[float]
) -> Iterator[Mixture]:
    """Move one atom along g = α_r (I − ψψ†) G ψ, and update π by α_r (a(ψ̃) − a(ψ))."""
    weight, atom = point.weights[index], point.atoms[:, [index]]
    pull = mixtures.oracle.apply_gradient(atom, mixtures.ratio_rows(point))
    direction = weight * (pull - np.vdot(atom, pull) * atom)
    for step in steps:
        moved = atom + step * direction
        moved /= np.linalg.norm(moved)
        atoms, responses = point.atoms.copy(), list(point.responses)
        atoms[:, [index]] = moved
        (responses[index],) = mixtures.responses(moved)
        change = weight * (responses[index] - point.responses[index])
        yield mixtures.at(point.weights, atoms, point.probabilities + change, responses)


def reweight(
    mixtures: Mixtures,
    point: Mixture,
    ascent: Array,
    steps: Iterable[float],
    prune_below: float = 0.0,
    at_least: int = 1,
) -> Iterator[Mixture]:
    """Take a projected-gradient step on the weights, P_τ(proj_Δ(α + η h)), for h = Aᵀc."""
    for step in steps:
        projected = project_to_simplex(point.weights + step * ascent)
        kept, weights = prune(projected, prune_below, at_least)
        responses = [point.responses[r] for r in kept]
        yield mixtures.of_mixture(weights, point.atoms[:, kept], responses)


def refactor(
    mixtures: Mixtures,
    point: Mixture,
    steps: Iterable[float],
    rule: RankRule,
    lanczos_steps: int,
    rng: np.random.Generator,
) -> Iterator[Mixture]:
    """Replace all atoms by the Ritz vectors of S = ρ + ηG that score best on Q."""
    ratio = mixtures.ratio_rows(point)
    start = lanczos_start(point, rng)
    for step in steps:
        product = partial(proposal_product, mixtures.oracle, point, ratio, step)
        ritz = lanczos(product, start, max(lanczos_steps, rule.lowest), rule.ritz_pairs, rng)
        kept, weights = select_candidate(ritz.values, step, rule)
        yield mixtures.of_mixture(weights, ritz.vectors[:, kept])


def lanczos_start(point: Mixture, rng: np.random.Generator) -> Array:
    """Mix the atoms, so that their eigenvectors converge early, with a random way to new ones."""
    inside = point.atoms @ random_atoms(rng, point.rank, 1)
    return np.asarray(inside + random_atoms(rng, len(inside), 1) / 2)[:, 0]


def proposal_product(
    oracle: Oracle, point: Mixture, ratio: Rows, step: float, vector: Array
) -> Array:
    """Return S v = Σ α_r ψ_r ⟨ψ_r|v⟩ + η G v."""
    overlaps = (vector.conj() @ point.atoms).conj()
    pull = oracle.apply_gradient(vector[:, None], ratio)[:, 0]
    return np.asarray(point.atoms @ (point.weights * overlaps) + step * pull)


def spectral_candidate(values: Array, size: int, rule: RankRule) -> tuple[Array, Array]:
    """Return P_τ(proj_Δ(λ_1..λ_s)): which Ritz vectors it keeps, and their weights."""
    return prune(project_to_simplex(values[:size]), rule.prune_below, rule.lowest)


def select_candidate(values: Array, step: float, rule: RankRule) -> tuple[Array, Array]:
    """Return the candidate that minimises Q = ‖ρ_X − S‖² / 2η + μR.

    Ritz vectors are orthonormal with ⟨φ|S|φ⟩ = λ, so up to a constant ‖ρ_X − S‖² = ‖β‖² − 2β·λ.
    """

    def score(candidate: tuple[Array, Array]) -> float:
        kept, weights = candidate
        distance = float(weights @ (weights - 2 * (values[kept] - values[0])))
        return distance / (2 * step) + rule.penalty * len(kept)

    sizes = range(rule.lowest, len(values) + 1)
    return min((spectral_candidate(values, size, rule) for size in sizes), key=score)
