"""Chooses the rank and the floor by the likelihood of shots that the fit has not seen."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from qtomo_master.methods.growth import grown, maximally_mixed
from qtomo_master.methods.lbfgs import MAX_STEPS, descend
from qtomo_master.methods.likelihood import Factored, Likelihood, thinned
from qtomo_master.run import Run

SEARCH_TOLERANCE = 5e-4
FOLDS = 5
_CROSS_VALIDATE_UP_TO_DIMENSION = 32
_CROSS_VALIDATE_UP_TO_ROWS = 20_000
_PROBE_STEPS = 6
_BEYOND_DOUBT = 5
"""Nats for each amplitude of an atom. Noise is worth about one."""
_LEAST_STARTING_FLOOR = 1e-3
_WORTH_AN_ATOM = 0.5
"""Nats. Below this, two ranks found the same state."""


@dataclass(frozen=True, eq=False)
class Fold:
    training: Likelihood
    held_out: Likelihood

    def score(self, point: Factored) -> float:
        """Return the held-out loss in nats.

        The fit is blurred by its own uncertainty. Otherwise one shot where it predicts nearly
        none would decide, and would favour any spurious atom that fills the gap.
        """
        blur = min(0.5, self.training.dimension / self.training.shots)
        floor = (1 - blur) * point.floor + blur * point.trace()
        blurred = Factored(point.factor * (1 - blur) ** 0.5, floor)
        return self.held_out.shots * (self.held_out.loss(blurred) - 1)


@dataclass(frozen=True, eq=False)
class Candidate:
    points: list[Factored]
    """One fit for each fold."""
    score: float

    @property
    def rank(self) -> int:
        return self.points[0].rank


@dataclass(frozen=True, eq=False)
class Selection:
    best: Candidate
    scores: list[dict[str, float]]
    capped: bool


def select(run: Run, likelihood: Likelihood, max_rank: int) -> Selection:
    small = (
        likelihood.dimension <= _CROSS_VALIDATE_UP_TO_DIMENSION
        or run.dataset.measurement.rows <= _CROSS_VALIDATE_UP_TO_ROWS
    )
    folds = list(_folds(run, likelihood, FOLDS if small else 1))
    if not folds:
        return Selection(Candidate([maximally_mixed(likelihood)], 0.0), [], capped=False)
    held_out_shots = sum(fold.held_out.shots for fold in folds)
    best = latest = _scored(folds, [maximally_mixed(likelihood)] * len(folds))
    scores, misses = [{"rank": 0, "score": best.score / held_out_shots}], 0
    # With the floor, rank D − 1 already holds every state.
    top = min(max_rank, likelihood.dimension - 1)
    # An atom that is pure noise loses about this many nats, or more. A nearer miss may be chance.
    clear_miss = max(8, likelihood.dimension / 2) if small else -np.inf
    while latest.rank < top and misses < 2:
        rank = min(top, latest.rank + max(1, latest.rank // 4))
        latest = _grow(run, folds, latest, rank, give_up_above=None if small else best.score)
        scores.append({"rank": rank, "score": latest.score / held_out_shots})
        if latest.score < best.score - _WORTH_AN_ATOM:
            best, misses = latest, 0
        else:
            misses += 2 if latest.score - best.score > clear_miss else 1
        if run.exhausted():
            break
    capped = best.rank == top < likelihood.dimension - 1
    return Selection(_with_or_without_floor(run, folds, best), scores, capped)


def _folds(run: Run, likelihood: Likelihood, wanted: int) -> Iterator[Fold]:
    """Hold out disjoint fifths of the shots, leaving out a fold that has an empty side."""
    counts, rng = run.dataset.counts, run.rng("folds")
    unused = counts
    for k in range(wanted):
        held_out = thinned(unused, 1 / (FOLDS - k), rng)
        training = counts - held_out
        if held_out.any() and training.any():
            yield Fold(likelihood.of_share(training), likelihood.of_share(held_out))
        if k + 1 < wanted:
            unused = unused - held_out


def _scored(folds: list[Fold], points: list[Factored]) -> Candidate:
    return Candidate(points, sum(f.score(point) for f, point in zip(folds, points, strict=True)))


def _refit(
    run: Run, stage: str, folds: list[Fold], points: list[Factored], steps: int = MAX_STEPS
) -> Candidate:
    fits = [
        descend(run, f"{stage}, fold {k + 1}", fold.training, point, SEARCH_TOLERANCE, steps)
        for k, (fold, point) in enumerate(zip(folds, points, strict=True))
    ]
    return _scored(folds, [fit.point for fit in fits])


def _grow(
    run: Run, folds: list[Fold], below: Candidate, rank: int, give_up_above: float | None
) -> Candidate:
    """Fit the next rank. On large data, a few steps show whether it is going to pay."""
    probing = give_up_above is not None and below.rank > 0
    steps, points, settled = _PROBE_STEPS if probing else MAX_STEPS, [], None
    for k, (fold, point) in enumerate(zip(folds, below.points, strict=True)):
        stage = f"trying rank {rank}, fold {k + 1}"
        start = partial(grown, fold.training, point, rank, run.rng(stage))
        fit = descend(run, stage, fold.training, settled or start, SEARCH_TOLERANCE, steps).point
        points.append(fit)
        if k == 0 and len(folds) > 1 and _beyond_doubt(fold, point, fit):
            settled = Factored(fit.factor, max(fit.floor, _LEAST_STARTING_FLOOR))
    candidate = _scored(folds, points)
    if not probing or give_up_above is None:
        return candidate
    # A faint atom hides in the floor, and emerges slowly. Go on while the score improves.
    previous, turns = np.inf if _has_floor(folds, below) else -np.inf, count(2)
    while candidate.score >= give_up_above:
        if candidate.score > previous - _WORTH_AN_ATOM:
            return candidate
        stage, previous = f"trying rank {rank}, turn {next(turns)}", candidate.score
        candidate = _refit(run, stage, folds, candidate.points, steps)
    return _refit(run, f"fitting rank {rank}", folds, candidate.points)


def _beyond_doubt(fold: Fold, before: Factored, after: Factored) -> bool:
    """Atoms this strong are the same in every fold, so one fold's fit may start the others.

    A faint atom may not: it would carry over what it learnt from their held-out shots.
    """
    noise = fold.training.dimension * (after.rank - before.rank)
    return fold.score(before) - fold.score(after) > _BEYOND_DOUBT * noise


def _has_floor(folds: list[Fold], candidate: Candidate) -> bool:
    # Less than this is the remainder of a floor on its way to zero.
    noise = 0.1 * folds[0].training.dimension / folds[0].training.shots
    return max(point.floor for point in candidate.points) >= min(noise, 1e-3)


def _with_or_without_floor(run: Run, folds: list[Fold], floored: Candidate) -> Candidate:
    if floored.rank == 0:
        return floored
    bare = [Factored(point.factor, 0.0) for point in floored.points]
    if not _has_floor(folds, floored):
        return Candidate(bare, floored.score)
    probe = _refit(run, "trying no floor", folds, bare, _PROBE_STEPS)
    if probe.score > floored.score + _BEYOND_DOUBT * folds[0].training.dimension:
        return floored
    return min(_refit(run, "fitting no floor", folds, probe.points), floored, key=lambda c: c.score)
