"""The default method: maximum likelihood, at a rank and floor that held-out shots support."""

import numpy as np

from qtomo_common.state import State
from qtomo_estimator.estimate import Estimate
from qtomo_estimator.lbfgs import SEARCH_TOLERANCE, Minimum, minimise
from qtomo_estimator.likelihood import Likelihood
from qtomo_estimator.methods.needs import auto_rank_range
from qtomo_estimator.methods.rank_search import search_ranks
from qtomo_estimator.models.atoms import Atoms
from qtomo_estimator.run import Run

_FINAL_TOLERANCE = 1e-5
_EXACT_TOLERANCE = 1e-9
"""For small systems at a given rank, where people compare digits with other programs."""
_EXACT_UP_TO_DIMENSION = 64
_NEGLIGIBLE_SHOTS = 0.01


def fit(run: Run) -> Estimate:
    likelihood, rank = Likelihood(run.oracle, run.dataset), run.options.rank
    _, highest = auto_rank_range(run.options, likelihood.dimension)
    if rank is not None:
        final = _fit_given_rank(run, likelihood, highest)
        state = _pruned(final.model, likelihood) if rank == "full" else final.model.state()
        return Estimate(state, final.stop, final.history)

    search = search_ranks(run, likelihood, highest)
    start, *others = fits = search.best.fits
    if others:
        start = min(fits, key=lambda fit: likelihood.loss(fit.trial()))
        # One fold's floor may have reached zero, from where it could not rise again.
        start = Atoms(start.factor, max(abs(fit.floor_root) for fit in fits))
    final = minimise(run, "fitting all shots", likelihood, start, _FINAL_TOLERANCE)
    state = _pruned(final.model, likelihood)
    return Estimate(state, final.stop, final.history, search.scores, search.capped)


def rough_fit(run: Run, stage: str, likelihood: Likelihood, rank: int) -> Minimum[Atoms]:
    """Fit so many atoms and a floor, starting from the maximally mixed state."""

    def grown(start: Atoms) -> Atoms:
        return start.grown(likelihood, rank, run.rng(stage))

    mixed = Atoms.maximally_mixed(likelihood)
    return minimise(run, stage, likelihood, mixed, SEARCH_TOLERANCE, prepare=grown)


def _fit_given_rank(run: Run, likelihood: Likelihood, rank: int) -> Minimum[Atoms]:
    dimension = likelihood.dimension
    if rank == dimension:
        factor = np.eye(dimension, dtype=likelihood.complex) / dimension**0.5
    else:
        factor = rough_fit(run, "finding the basin", likelihood, rank).model.factor
        factor = factor / np.linalg.norm(factor)
    tolerance = _EXACT_TOLERANCE if dimension <= _EXACT_UP_TO_DIMENSION else _FINAL_TOLERANCE
    return minimise(run, f"fitting rank {rank}", likelihood, Atoms(factor, 0.0), tolerance)


def _pruned(atoms: Atoms, likelihood: Likelihood) -> State:
    """Drop the weights that are worth under a hundredth of one shot. They would never reach 0."""
    state, least = atoms.state(), min(1e-4, _NEGLIGIBLE_SHOTS / likelihood.shots)
    kept, floor = state.weights > least, state.floor if state.floor > least else 0.0
    total = state.weights[kept].sum() + floor
    return State(state.weights[kept] / total, state.atoms[:, kept], floor / total)
