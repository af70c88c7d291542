"""The default method: maximum likelihood, in the model and at the rank that held-out shots support.

Atoms come first. Only if they leave noise unexplained are the noisy model and full rank tried too.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from qtomo_common.errors import UnsupportedError
from qtomo_common.state import State
from qtomo_estimator import costs
from qtomo_estimator.estimate import Estimate
from qtomo_estimator.held_out import (
    BEYOND_CHANCE,
    FOLDS,
    Candidate,
    Fold,
    fit_folds,
    make_folds,
    scored,
)
from qtomo_estimator.lbfgs import FINAL_TOLERANCE, SEARCH_TOLERANCE, Minimum, minimise
from qtomo_estimator.likelihood import Likelihood
from qtomo_estimator.methods.needs import auto_rank_range
from qtomo_estimator.methods.noise_search import NoiseSearch
from qtomo_estimator.methods.rank_search import RankSearch
from qtomo_estimator.methods.shrinkage import find_shrinkage
from qtomo_estimator.models.atoms import Atoms
from qtomo_estimator.models.noisy import Noisy
from qtomo_estimator.run import Run

_EXACT_TOLERANCE = 1e-9
"""For small systems at a given rank, where people compare digits with other programs."""
_EXACT_UP_TO_DIMENSION = 64
_NEGLIGIBLE_SHOTS = 0.01
_CROSS_VALIDATE_UP_TO_DIMENSION = 32
_CROSS_VALIDATE_UP_TO_ROWS = 20_000
_CROSS_VALIDATE_NANOSECONDS, _FULL_RANK_NANOSECONDS = 3e7, 2e8
"""The cost of a sweep up to which each is done. It keeps a fit within about a minute."""
_SHOTS_TO_TRUST_NOISE = 30
"""For each amplitude. With fewer, a noisy fit is under-determined, and not worth more folds."""
_NOISY_FROM_QUBITS = 3
"""On fewer, the channels have as many parameters as any state."""


def fit(run: Run) -> Estimate:
    likelihood, options = Likelihood(run.oracle, run.dataset), run.options
    _, highest = auto_rank_range(options, likelihood.dimension)
    model = options.chosen_model
    if options.rank is not None and model != "noisy":
        final = _fit_given_rank(run, likelihood, highest)
        state = _pruned(final.model, likelihood) if options.rank == "full" else final.model.state()
        return Estimate(state, final.stop, final.history)

    measurement = run.dataset.measurement
    few_rows = measurement.rows <= _CROSS_VALIDATE_UP_TO_ROWS and _has_shots_for_atoms(run)
    small = few_rows or likelihood.dimension <= _CROSS_VALIDATE_UP_TO_DIMENSION
    folds = make_folds(run, likelihood, FOLDS if small else 1)
    if model == "noisy":
        # With too few shots to hold any out, the fit is judged on its own.
        folds = folds or [Fold(likelihood, likelihood)]
        return NoiseSearch(run, RankSearch(run, folds, 1), highest).estimate(likelihood)
    if not small and not _has_shots_for_atoms(run) and not options.max_rank:
        # More atoms would cost much, and the result is under-determined whatever their number.
        return replace(_atoms_estimate(run, likelihood, _climbed(run, folds, 1)), rank_capped=False)
    atoms = _climbed(run, folds, highest)
    if not run.exhausted() and (atoms.leaves_noise() or _leaves_local_noise(run, atoms)):
        return _among_richer_models(run, likelihood, atoms, highest)
    return _atoms_estimate(run, likelihood, atoms)


def rough_fit(run: Run, stage: str, likelihood: Likelihood, rank: int) -> Minimum[Atoms]:
    """Fit so many atoms and a floor, starting from the maximally mixed state."""

    def grown(start: Atoms) -> Atoms:
        return start.grown(likelihood, rank, run.rng(stage))

    mixed = Atoms.maximally_mixed(likelihood)
    return minimise(run, stage, likelihood, mixed, SEARCH_TOLERANCE, prepare=grown)


def _has_shots_for_atoms(run: Run) -> bool:
    """Say whether there is a shot for each amplitude of one atom."""
    return run.dataset.shots >= run.oracle.dimension


def _climbed(run: Run, folds: list[Fold], highest: int, stage: str = "trying") -> RankSearch:
    """Add atoms for as long as they are strong."""
    search = RankSearch(run, folds, highest, stage)
    search.climb(rival=-np.inf)
    return search


def _leaves_local_noise(run: Run, atoms: RankSearch) -> bool:
    """Say whether held-out shots prefer the atoms with a little noise on each qubit.

    Atoms can imitate such noise so well that nothing else shows it. This takes one sweep a fold.
    """
    if not atoms.folds or not atoms.chosen.rank or not _channels_apply(run):
        return False
    silent = np.zeros((run.dataset.qubits, 3))
    try:
        tried = scored(atoms.folds, [Noisy(fit.factor, silent) for fit in atoms.chosen.fits])
    except UnsupportedError:
        return True
    return tried.score < atoms.chosen.score - BEYOND_CHANCE


def _among_richer_models(
    run: Run, likelihood: Likelihood, atoms: RankSearch, highest: int
) -> Estimate:
    """Take the best of the atoms and the noisy model, or else mix them with the full-rank fit."""
    offer_full, noisy, full, notes = _full_rank_is_cheap(run), None, None, []

    def cross_validated() -> RankSearch:
        """Near ties are common from here on, and one split would leave them to the seed."""
        if len(atoms.folds) > 1:
            return atoms
        return _climbed(run, make_folds(run, likelihood, FOLDS), highest, "cross-validating")

    atoms = cross_validated() if offer_full else atoms
    if _channels_apply(run):
        try:
            noisy = NoiseSearch(run, atoms, highest, faint=not offer_full)
            cheap = costs.channel_cost(run.dataset.measurement) < _CROSS_VALIDATE_NANOSECONDS
            enough = likelihood.shots >= _SHOTS_TO_TRUST_NOISE * likelihood.dimension
            if len(atoms.folds) == 1 and cheap and enough and noisy.best.score < atoms.best.score:
                atoms = cross_validated()
                noisy = NoiseSearch(run, atoms, highest)
        except UnsupportedError:
            notes.append("The noisy model was not tried, since no worker has it. Upgrade them.")
    folds = atoms.folds
    if offer_full:
        full = fit_folds(
            run, "trying full rank", folds, [_full_rank_start(likelihood)] * len(folds)
        )
    rivals = [candidate.score for candidate in (noisy and noisy.best, full) if candidate]
    atoms.climb(rival=min(rivals, default=np.inf))

    simple: dict[str, Candidate[Any]] = {"atoms": atoms.chosen}
    simple |= {"noisy": noisy.best} if noisy else {}
    scores = {name: candidate.score for name, candidate in simple.items()}
    # Folds share their shots, which doubles what chance can gain.
    noisy_wins = scores.get("noisy", np.inf) < scores["atoms"] - 2 * BEYOND_CHANCE
    best = simple["noisy" if noisy_wins else "atoms"]
    if full and (shrinkage := find_shrinkage(folds, list(simple.values()), best, full)):
        start = _full_rank_start(likelihood)
        final = minimise(run, "fitting full rank", likelihood, start, FINAL_TOLERANCE)
        plain = _atoms_estimate(run, likelihood, atoms).state if shrinkage.shares[0] else None
        learned = noisy.estimate(likelihood).state if noisy and shrinkage.shares[1] else None
        likeliest, scores["atoms"] = final.model.state(), shrinkage.score
        state = shrinkage.state(likeliest, plain, learned)
        estimate = Estimate(state, final.stop, final.history, atoms.scores, likeliest=likeliest)
        estimate = replace(estimate, strong_rank=min(fit.rank for fit in simple.values()) or 1)
    elif noisy and noisy_wins:
        estimate = noisy.estimate(likelihood)
    else:
        estimate = _atoms_estimate(run, likelihood, atoms)
    per_shot = {name: score / atoms.held_out_shots for name, score in scores.items()}
    return replace(estimate, model_scores=per_shot, notes=notes)


def _atoms_estimate(run: Run, likelihood: Likelihood, search: RankSearch) -> Estimate:
    start, *others = fits = search.chosen.fits
    if others:
        start = min(fits, key=lambda fit: likelihood.loss(fit.trial()))
        # One fold's floor may have reached zero, from where it could not rise again.
        start = Atoms(start.factor, max(abs(fit.floor_root) for fit in fits))
    final = minimise(run, "fitting all shots", likelihood, start, FINAL_TOLERANCE)
    scores = {"atoms": search.chosen.score / search.held_out_shots} if search.folds else {}
    state = _pruned(final.model, likelihood)
    return Estimate(state, final.stop, final.history, search.scores, search.capped, scores)


def _fit_given_rank(run: Run, likelihood: Likelihood, rank: int) -> Minimum[Atoms]:
    dimension = likelihood.dimension
    if rank == dimension:
        start = _full_rank_start(likelihood)
    else:
        factor = rough_fit(run, "finding the basin", likelihood, rank).model.factor
        start = Atoms(factor / np.linalg.norm(factor), 0.0)
    tolerance = _EXACT_TOLERANCE if dimension <= _EXACT_UP_TO_DIMENSION else FINAL_TOLERANCE
    return minimise(run, f"fitting rank {rank}", likelihood, start, tolerance)


def _full_rank_start(likelihood: Likelihood) -> Atoms:
    dimension = likelihood.dimension
    return Atoms(np.eye(dimension, dtype=likelihood.complex) / dimension**0.5, 0.0)


def _full_rank_is_cheap(run: Run) -> bool:
    """It must also be allowed, and have a shot for each of its D² parameters."""
    measurement = run.dataset.measurement
    dimension = measurement.dimension
    if (run.options.max_rank or dimension) < dimension or run.dataset.shots < dimension**2:
        return False
    by_columns = dimension * 1e9 * costs.sweep_seconds(measurement)
    cost = min(by_columns, costs.grid_cost(measurement, dimension))
    return (
        dimension > 2
        and measurement.qubits <= costs.MATRIX_QUBITS
        and cost < _FULL_RANK_NANOSECONDS
    )


def _channels_apply(run: Run) -> bool:
    wanted = run.options.chosen_model == "auto" and run.dataset.qubits >= _NOISY_FROM_QUBITS
    return wanted and costs.can_sweep_channels(run.dataset)


def _pruned(atoms: Atoms, likelihood: Likelihood) -> State:
    """Drop the weights that are worth under a hundredth of one shot. They would never reach 0."""
    state, least = atoms.state(), min(1e-4, _NEGLIGIBLE_SHOTS / likelihood.shots)
    kept, floor = state.weights > least, state.floor if state.floor > least else 0.0
    total = state.weights[kept].sum() + floor
    return State(state.weights[kept] / total, state.atoms[:, kept], floor / total)
