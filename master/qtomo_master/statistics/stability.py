"""How far the fit moves when half of the shots are taken away, or the search starts afresh."""

from dataclasses import dataclass

import numpy as np

from qtomo_common.state import State
from qtomo_master.methods.auto import fit_with_floor
from qtomo_master.methods.lbfgs import Descent, descend
from qtomo_master.methods.likelihood import Factored, Likelihood, parameters, thinned
from qtomo_master.methods.selection import SEARCH_TOLERANCE
from qtomo_master.run import Run

_REPLICATES, _REPLICATE_UP_TO_ROWS = 4, 5000
_FAR_APART = 0.2
_MAX_STEPS = 300


@dataclass(frozen=True, eq=False)
class Stability:
    squared_error: float
    """An estimate of ‖ρ̂ − ρ‖² from shot noise."""
    parameters: float
    """How many parameters the data really moved. Boundaries make it fewer than the model has."""
    rivals: tuple[State, State] | None
    """Two distant states that explain the counts equally well."""


def measure_stability(
    run: Run, likelihood: Likelihood, state: State, point: Factored, look_for_rivals: bool
) -> Stability:
    """A fit to half of the shots lies as far from the full fit as that lies from the truth."""
    free = parameters(state.dimension, state.rank) + (state.floor > 0)
    if state.rank == 0:
        return Stability(0.0, 0.0, None)
    counts = run.dataset.counts
    squares, gains, rivals = [], [], None
    for k in range(_REPLICATES if len(counts) <= _REPLICATE_UP_TO_ROWS else 1):
        stage = f"refitting half of the shots ({k + 1})"
        kept = thinned(counts, 0.5, run.rng(stage))
        if not 0 < kept.sum() < likelihood.shots:
            continue
        half = likelihood.of_share(kept)
        del kept
        refit = descend(run, stage, half, point, SEARCH_TOLERANCE, _MAX_STEPS)
        moved = refit.point.state()
        squares.append(moved.distance(state) ** 2)
        gains.append(half.shots * (refit.history[0]["objective"] - refit.loss))
        if look_for_rivals and rivals is None:
            far = max(_FAR_APART * state.purity() ** 0.5, 2 * squares[-1] ** 0.5)
            rival = _rival(run, f"looking for other solutions ({k + 1})", half, refit, far)
            rivals = (moved, rival) if rival else None
    if not squares:
        return Stability(state.purity(), free, None)
    # The refit gains a quarter of a nat for each parameter.
    return Stability(float(np.mean(squares)), min(free, 4 * float(np.mean(gains))), rivals)


def _rival(run: Run, stage: str, half: Likelihood, known: Descent, far: float) -> State | None:
    """Fit from nothing; return the result if it is far from `known` and just as likely."""
    state = known.point.state()
    fresh = fit_with_floor(run, stage, half, known.point.rank).point
    if fresh.state().distance(state) < far:
        return None
    # It may only have stopped early on a gentle slope.
    fresh = Factored(fresh.factor, fresh.floor if known.point.floor else 0.0)
    final = descend(run, f"{stage}, closely", half, fresh, SEARCH_TOLERANCE / 30, _MAX_STEPS)
    chance = 3 + 3 * parameters(state.dimension, state.rank) ** 0.5
    alike = half.shots * abs(final.loss - known.loss) < chance
    return rival if alike and (rival := final.point.state()).distance(state) > far else None


def hidden_in_floor(state: State, shots: float) -> float:
    """Estimate ‖·‖² of the structure that could pass for the floor, being too faint to detect."""
    faintest = 2 * (state.dimension / shots) ** 0.5
    return float(min(state.floor**2, state.floor * faintest / 2, state.dimension * faintest**2 / 4))
