"""What the paper proves, against dense formulas."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dense
from paper.support import (
    FAMILIES,
    density,
    experiment,
    iterates,
    nearest_state,
    new_run,
    onto_simplex,
)
from qtomo_estimator.methods.paper import moves
from qtomo_estimator.methods.paper.atomic import Atomic
from qtomo_estimator.methods.paper.simplex import project_to_simplex, prune

seeds = st.integers(0, 2**32 - 1)


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=6)
@given(
    seed=seeds,
    qubits=st.integers(1, 3),
    max_rank=st.integers(1, 8),
    prune_below=st.sampled_from([0, 1e-3, 0.2]),
    margin=st.sampled_from([1e-10, 1e-4]),
)
def test_every_iterate_is_feasible_consistent_and_lower(
    family, seed, qubits, max_rank, prune_below, margin
):
    case = experiment(seed, qubits, family=family)
    options = {"max_rank": max_rank, "prune_below": prune_below, "accept_margin": margin}
    method = Atomic(new_run(case.dataset, seed=seed, reweight_every=3, refactor_every=8, **options))
    seen = list(iterates(method, 25))
    for iterate in seen:
        point = iterate.point
        assert 1 <= point.rank <= max_rank
        assert point.weights.min() >= 0
        assert_allclose(point.weights.sum(), 1, rtol=1e-12)
        assert_allclose(np.linalg.norm(point.atoms, axis=0), 1, rtol=1e-12)
        rho = density(point.weights, point.atoms)
        assert_allclose(point.probabilities, dense.born(case.effects, rho), atol=1e-12)
        assert_allclose(iterate.history[-1][0], case.loss(rho) + 1e-3 * point.rank, atol=1e-9)
    for before, after in pairwise(seen):
        accepted = after.history[-1][0] <= before.history[-1][0] - margin
        assert accepted or after.point is before.point
    assert seen[-1].history[-1][0] < seen[0].history[-1][0]


@given(seed=seeds, step=st.sampled_from([1, 0.25, 2**-10]))
def test_the_atom_step_is_the_papers(seed, step):
    case = experiment(seed)
    method = Atomic(new_run(case.dataset, seed=seed, max_rank=3))
    point = method.first_point()
    (moved,) = moves.move_atom(method.mixtures, point, 1, [step])
    atom = point.atoms[:, 1]
    tangent = np.eye(4) - np.outer(atom, atom.conj())
    gradient = case.gradient(density(point.weights, point.atoms))
    expected = point.atoms.copy()
    expected[:, 1] += step * point.weights[1] * tangent @ gradient @ atom
    assert_allclose(moved.atoms, expected / np.linalg.norm(expected, axis=0), atol=1e-12)


@given(seed=seeds, step=st.sampled_from([4, 1, 2**-6]))
def test_the_reweighting_step_is_the_papers(seed, step):
    case = experiment(seed)
    method = Atomic(new_run(case.dataset, seed=seed, step_grid=[step], prune_below=0.1))
    point = method.first_point()
    (moved,) = method.proposals(point, slot=5)
    gradient = case.gradient(density(point.weights, point.atoms))
    ascent = np.diag(point.atoms.conj().T @ gradient @ point.atoms).real
    expected = onto_simplex(point.weights + step * ascent)
    kept = expected > 0.1
    assert_allclose(moved.weights, expected[kept] / expected[kept].sum(), atol=1e-12)
    assert_allclose(moved.atoms, point.atoms[:, kept])


@settings(max_examples=20)
@given(
    seed=seeds,
    qubits=st.integers(1, 4),
    max_rank=st.integers(1, 8),
    step=st.sampled_from([1, 2**-3, 2**-7]),
    penalty=st.sampled_from([1e-3, 0.03, 0.5]),
)
def test_theorem_1_the_refactorisation_is_the_proximal_point(seed, qubits, max_rank, step, penalty):
    """With D ≤ 30 the Ritz pairs are exact."""
    case = experiment(seed, qubits, family="explicit")
    options = {"max_rank": max_rank, "prune_below": 0, "rank_penalty": penalty}
    method = Atomic(new_run(case.dataset, seed=seed, step_grid=[step], **options))
    point = method.first_point()
    rho = density(point.weights, point.atoms)
    target = rho + step * case.gradient(rho)
    values, vectors = (array[..., ::-1] for array in np.linalg.eigh(target))
    rng = np.random.default_rng(seed)

    def surrogate(matrix, rank):
        return np.linalg.norm(matrix - target) ** 2 / (2 * step) + penalty * rank

    scores = []
    for size in range(1, point.rank + 1):
        kept, weights = moves.spectral_candidate(values, size, method.rule)
        candidate = density(weights, vectors[:, kept])
        assert_allclose(candidate, nearest_state(target, size), atol=1e-10)
        for spread in (1e-3, 1e-2, 0.1, 1):
            factor = vectors[:, :size] * np.sqrt(onto_simplex(values[:size]))
            factor += spread * dense.random_vectors(rng, len(rho), size)
            rival = factor @ factor.conj().T / np.linalg.norm(factor) ** 2
            assert surrogate(candidate, 0) <= surrogate(rival, 0) + 1e-12
        scores.append(surrogate(nearest_state(target, size), size))

    (proposal,) = method.proposals(point, slot=50)
    chosen = surrogate(density(proposal.weights, proposal.atoms), proposal.rank)
    assert_allclose(chosen, min(scores), rtol=1e-9)
    assert chosen <= surrogate(rho, point.rank) + 1e-12


@given(seed=seeds, qubits=st.integers(1, 3), share=st.floats(0.05, 0.95))
def test_theorem_1_a_step_below_1_over_l_descends_by_the_stated_amount(seed, qubits, share):
    """The Hessian is at most Σ π̂_m ‖E_m‖² / ε², so a large ε gives a bound that bites."""
    case, epsilon = experiment(seed, qubits, family="explicit"), 0.02
    norms = np.linalg.norm(case.weighted_effects(), axis=(1, 2))
    lipschitz = case.dataset.counts / case.dataset.shots @ norms**2 / epsilon**2
    step = share / lipschitz
    options = {"epsilon": epsilon, "prune_below": 0, "step_grid": [step]}
    method = Atomic(new_run(case.dataset, seed=seed, **options))
    point = method.first_point()
    (proposal,) = method.proposals(point, slot=50)
    before, after = (density(x.weights, x.atoms) for x in (point, proposal))
    gain = (1 / (2 * step) - lipschitz / 2) * np.linalg.norm(after - before) ** 2
    assert gain > 0
    assert (
        case.loss(after, epsilon) + 1e-3 * proposal.rank
        <= case.loss(before, epsilon) + 1e-3 * point.rank - gain + 1e-12
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_g_is_minus_the_gradient_of_the_loss(family, rng):
    case = experiment(3, family=family)
    method = Atomic(new_run(case.dataset))
    point = method.first_point()
    rho, change = density(point.weights, point.atoms), 1e-5 * dense.random_density(rng, 2, 2)
    gradient = np.einsum("m,mij->ij", method.mixtures.ratio(point), case.effects)
    difference = (case.loss(rho + change) - case.loss(rho - change)) / 2
    assert_allclose(-np.trace(gradient @ change).real, difference, rtol=1e-4)


@given(st.lists(st.floats(-1e3, 1e3), min_size=1, max_size=12))
def test_projection_onto_the_simplex(values):
    values = np.array(values)
    assert_allclose(project_to_simplex(values), onto_simplex(values), atol=1e-9)


def test_projection_survives_a_huge_step():
    assert project_to_simplex(np.array([3.0, 1e20, -1e20])).tolist() == [0, 1, 0]


def test_pruning_keeps_weights_strictly_above_the_threshold_and_never_all_go():
    weights = np.array([0.25, 0.625, 0.125])
    assert prune(weights, 0.125)[0].tolist() == [0, 1]
    assert_allclose(prune(weights, 0.125)[1], [2 / 7, 5 / 7])
    assert prune(weights, 0.9)[0].tolist() == [1]
    assert prune(weights, 0.9, at_least=2)[0].tolist() == [0, 1]
