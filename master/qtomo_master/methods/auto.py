"""The default method: maximum likelihood, at a rank and floor that held-out shots support."""

import numpy as np

from qtomo_common.state import State
from qtomo_master.methods.growth import grown, maximally_mixed
from qtomo_master.methods.lbfgs import Descent, descend
from qtomo_master.methods.likelihood import Factored, Likelihood
from qtomo_master.methods.selection import SEARCH_TOLERANCE, select
from qtomo_master.needs import default_max_rank
from qtomo_master.run import Estimate, Run

_FINAL_TOLERANCE = 1e-5
_EXACT_TOLERANCE = 1e-9
"""For small systems at a given rank, where people compare digits with other programs."""
_EXACT_UP_TO_DIMENSION = 64
_NEGLIGIBLE_SHOTS = 0.01


def fit(run: Run) -> Estimate:
    likelihood, rank = Likelihood(run.oracle, run.dataset), run.options.rank
    if rank is not None:
        final = _fit_given_rank(run, likelihood, likelihood.dimension if rank == "full" else rank)
        state = _pruned(final.point, likelihood) if rank == "full" else final.point.state()
        return Estimate(state, final.stop, final.history)

    max_rank = run.options.max_rank or default_max_rank(run.dataset.qubits)
    selection = select(run, likelihood, max_rank)
    starts = selection.best.points
    start = min(starts, key=likelihood.loss) if len(starts) > 1 else starts[0]
    if len(starts) > 1:
        # One fold's floor may have reached zero, from where it could not rise again.
        start = Factored(start.factor, max(point.floor for point in starts))
    final = descend(run, "fitting all shots", likelihood, start, _FINAL_TOLERANCE)
    state = _pruned(final.point, likelihood)
    return Estimate(state, final.stop, final.history, selection.scores, selection.capped)


def fit_with_floor(run: Run, stage: str, likelihood: Likelihood, rank: int) -> Descent:
    """Fit this rank and a floor from nothing."""

    def start() -> Factored:
        return grown(likelihood, maximally_mixed(likelihood), rank, run.rng(stage))

    return descend(run, stage, likelihood, start, SEARCH_TOLERANCE)


def _fit_given_rank(run: Run, likelihood: Likelihood, rank: int) -> Descent:
    dimension = likelihood.dimension
    if rank == dimension:
        factor = np.eye(dimension) / dimension**0.5
    else:
        factor = fit_with_floor(run, "finding the basin", likelihood, rank).point.factor
        factor = factor / np.linalg.norm(factor)
    tolerance = _EXACT_TOLERANCE if dimension <= _EXACT_UP_TO_DIMENSION else _FINAL_TOLERANCE
    return descend(run, f"fitting rank {rank}", likelihood, Factored(factor, 0.0), tolerance)


def _pruned(point: Factored, likelihood: Likelihood) -> State:
    """Drop weights that approach zero but never reach it: under a hundredth of one shot."""
    state, least = point.state(), min(1e-4, _NEGLIGIBLE_SHOTS / likelihood.shots)
    kept, floor = state.weights > least, state.floor if state.floor > least else 0.0
    total = state.weights[kept].sum() + floor
    return State(state.weights[kept] / total, state.atoms[:, kept], floor / total)
