"""Chooses the number of atoms, and whether to keep a floor, by their held-out scores."""

from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from qtomo_common.summary import RankScore
from qtomo_estimator.held_out import FOLDS, Candidate, Fold, fit_folds, make_folds, scored
from qtomo_estimator.lbfgs import MAX_STEPS, SEARCH_TOLERANCE, minimise
from qtomo_estimator.likelihood import Likelihood
from qtomo_estimator.models.atoms import Atoms
from qtomo_estimator.run import Run

_CROSS_VALIDATE_UP_TO_DIMENSION = 32
_CROSS_VALIDATE_UP_TO_ROWS = 20_000
_PROBE_STEPS = 6
_BEYOND_DOUBT = 5
"""Nats for each amplitude of an atom. Fitting noise gains or loses about one."""
_LEAST_STARTING_FLOOR = 1e-3
_WORTH_AN_ATOM = 0.5
"""Nats. Below this, two ranks found the same state."""


@dataclass(frozen=True, eq=False)
class RankSearch:
    best: Candidate[Atoms]
    scores: list[RankScore]
    capped: bool


def search_ranks(run: Run, likelihood: Likelihood, max_rank: int) -> RankSearch:
    """Add atoms until the score gets clearly worse, or fails to improve twice in a row."""
    small = (
        likelihood.dimension <= _CROSS_VALIDATE_UP_TO_DIMENSION
        or run.dataset.measurement.rows <= _CROSS_VALIDATE_UP_TO_ROWS
    )
    folds = make_folds(run, likelihood, FOLDS if small else 1)
    mixed = Atoms.maximally_mixed(likelihood)
    if not folds:
        return RankSearch(Candidate([mixed], 0.0), [], capped=False)
    held_out_shots = sum(fold.held_out.shots for fold in folds)
    best = latest = scored(folds, [mixed] * len(folds))
    scores, misses = [RankScore(0, best.score / held_out_shots)], 0
    # With the floor, rank D − 1 already holds every state.
    top = min(max_rank, likelihood.dimension - 1)
    # An atom that is pure noise loses about this many nats, or more. A nearer miss may be chance.
    clear_miss = max(8, likelihood.dimension / 2) if small else -np.inf
    while latest.rank < top and misses < 2:
        rank = min(top, latest.rank + max(1, latest.rank // 4))
        latest = _grow(run, folds, latest, rank, give_up_above=None if small else best.score)
        scores.append(RankScore(rank, latest.score / held_out_shots))
        if latest.score < best.score - _WORTH_AN_ATOM:
            best, misses = latest, 0
        else:
            misses += 2 if latest.score - best.score > clear_miss else 1
        if run.exhausted():
            break
    capped = best.rank == top < likelihood.dimension - 1
    return RankSearch(_with_or_without_floor(run, folds, best), scores, capped)


def _grow(
    run: Run, folds: list[Fold], below: Candidate[Atoms], rank: int, give_up_above: float | None
) -> Candidate[Atoms]:
    """Fit the next rank. On large data, a few steps show whether it is going to pay."""
    probing = give_up_above is not None and below.rank > 0
    steps, fits, shared_start = _PROBE_STEPS if probing else MAX_STEPS, [], None
    for k, (fold, smaller) in enumerate(zip(folds, below.fits, strict=True)):
        stage = f"trying rank {rank}, fold {k + 1}"
        grown = partial(Atoms.grown, likelihood=fold.training, rank=rank, rng=run.rng(stage))
        start = shared_start or smaller
        fit = minimise(run, stage, fold.training, start, SEARCH_TOLERANCE, steps, grown).model
        fits.append(fit)
        if k == 0 and len(folds) > 1 and _beyond_doubt(fold, smaller, fit):
            shared_start = Atoms(fit.factor, max(fit.floor, _LEAST_STARTING_FLOOR) ** 0.5)
    candidate = scored(folds, fits)
    if not probing or give_up_above is None:
        return candidate
    # A faint atom hides in the floor, and emerges slowly. Go on while the score improves.
    previous, turns = np.inf if _has_floor(folds, below) else -np.inf, count(2)
    while candidate.score >= give_up_above:
        if candidate.score > previous - _WORTH_AN_ATOM:
            return candidate
        stage, previous = f"trying rank {rank}, turn {next(turns)}", candidate.score
        candidate = fit_folds(run, stage, folds, candidate.fits, steps)
    return fit_folds(run, f"fitting rank {rank}", folds, candidate.fits)


def _beyond_doubt(fold: Fold, before: Atoms, after: Atoms) -> bool:
    """Say whether the new atoms are so strong that this fold's fit may start the other folds.

    A faint atom may not: it would carry over what it learnt from their held-out shots.
    """
    noise = fold.training.dimension * (after.rank - before.rank)
    return fold.score(before) - fold.score(after) > _BEYOND_DOUBT * noise


def _has_floor(folds: list[Fold], candidate: Candidate[Atoms]) -> bool:
    # Far below the fit's own infidelity, D/shots, a floor is only on its way to zero.
    noise = 0.1 * folds[0].training.dimension / folds[0].training.shots
    return max(fit.floor for fit in candidate.fits) >= min(noise, 1e-3)


def _with_or_without_floor(
    run: Run, folds: list[Fold], floored: Candidate[Atoms]
) -> Candidate[Atoms]:
    if floored.rank == 0:
        return floored
    bare = [Atoms(fit.factor, 0.0) for fit in floored.fits]
    if not _has_floor(folds, floored):
        return Candidate(bare, floored.score)
    probe = fit_folds(run, "trying no floor", folds, bare, _PROBE_STEPS)
    if probe.score > floored.score + _BEYOND_DOUBT * folds[0].training.dimension:
        return floored
    settled = fit_folds(run, "fitting no floor", folds, probe.fits)
    return min(settled, floored, key=lambda candidate: candidate.score)
