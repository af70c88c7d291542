"""Gathers everything that a result says about how far to trust it."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from qtomo_common import paulis
from qtomo_common.dataset import Dataset
from qtomo_common.state import State
from qtomo_common.warning import FitWarning
from qtomo_master.methods.likelihood import Factored, Likelihood
from qtomo_master.run import Estimate, Run
from qtomo_master.statistics import advice, coverage
from qtomo_master.statistics.direct import DirectEstimates
from qtomo_master.statistics.figures import Figure
from qtomo_master.statistics.goodness import Residuals
from qtomo_master.statistics.stability import Stability, hidden_in_floor, measure_stability

POOR_FIT_BELOW = 1e-3
UNDER_DETERMINED_ABOVE = 0.5
_GAP_STEPS = 12


def gather_evidence(run: Run, estimate: Estimate, target: State | None) -> dict[str, Any]:
    """Return the part of a result's summary that judges the state."""
    dataset, state = run.dataset, estimate.state
    likelihood = Likelihood(run.oracle, dataset)
    point = likelihood.factored(state)

    run.report("estimating directly")
    direct = DirectEstimates(dataset, state)
    figures = {"purity": Figure("purity", state.purity(), direct.purity(), 1 / state.dimension)}
    if target is not None:
        run.report()
        figures["fidelity"] = _fidelity(state, target, direct)
    observables = {label: _observable(label, state, direct) for label in run.options.observables}

    incomplete = _incomplete_by_design(dataset, state, direct)
    complete = direct.measured == state.dimension**2 - 1
    stability = measure_stability(run, likelihood, state, point, not complete)
    if stability.rivals and not incomplete:
        reason = "two quite different states explain the counts equally well"
        incomplete = advice.incomplete_settings(
            reason, [coverage.telling_string(*stability.rivals)]
        )
    error = _relative_error(state, dataset.shots, stability, figures["purity"])

    run.report("checking the fit")
    hidden = hidden_in_floor(state, dataset.shots)
    evidence, poor = _fit_quality(run, likelihood, point, stability.parameters, hidden)

    def warnings() -> Iterator[FitWarning]:
        yield from dataset.source.warnings
        if incomplete:
            yield incomplete
        if error > UNDER_DETERMINED_ABOVE:
            yield advice.under_determined(error, dataset.shots, state.dimension, state.rank)
        if poor:
            yield advice.poor_fit(
                evidence["goodness_of_fit"], evidence["worst_settings"], run.options
            )
        if estimate.rank_capped:
            yield advice.rank_capped(state.rank)
        if estimate.stop.by_budget:
            yield advice.not_converged(estimate.stop)
        if at_odds := [f for f in (*figures.values(), *observables.values()) if f.disagrees]:
            yield advice.estimates_disagree(at_odds)

    ambiguity = State.distance(*stability.rivals) / state.purity() ** 0.5 if stability.rivals else 0
    return {
        **_reported(figures, observables, target, poor),
        "warnings": [asdict(warning) for warning in warnings()],
        "estimated_error": max(error, ambiguity),
        **evidence,
    }


def _is_pure(state: State) -> bool:
    return state.purity() > 1 - 1e-9


def _fidelity(state: State, target: State, direct: DirectEstimates) -> Figure:
    estimate = direct.fidelity(target) if _is_pure(target) else None
    return Figure("fidelity", state.fidelity(target), estimate)


def _observable(label: str, state: State, direct: DirectEstimates) -> Figure:
    estimate = direct.expectation(paulis.parse_pauli(label, state.qubits))
    return Figure(f"<{label}>", state.expectation(label), estimate, lowest=-1.0)


def _incomplete_by_design(
    dataset: Dataset, state: State, direct: DirectEstimates
) -> FitWarning | None:
    measured = coverage.measured_quantities(dataset, direct)
    needed = coverage.quantities_needed(state.dimension, state.rank)
    blind = coverage.blind_spots(dataset)
    if measured < needed:
        reason = (
            f"they measure {measured:,.0f} independent quantities, and telling all states of rank "
            f"{max(state.rank, 1)} apart takes {needed:,}"
        )
        return advice.incomplete_settings(reason, direct.unmeasured() or blind)
    if blind:
        return advice.incomplete_settings("they cannot tell even some pure states apart", blind)
    return None


def _relative_error(state: State, shots: float, stability: Stability, purity: Figure) -> float:
    """Estimate ‖ρ̂ − ρ‖ / ‖ρ‖: shot noise, and whatever the floor may hide."""
    hidden = hidden_in_floor(state, shots)
    if purity.direct:
        # Hidden structure would show as purity that the fit lacks.
        lacking = max(0.0, purity.direct.value - purity.fitted) + purity.direct.error
        hidden = min(hidden, lacking + stability.squared_error)
    return float(((stability.squared_error + hidden) / (purity.fitted + hidden)) ** 0.5)


def _fit_quality(
    run: Run, likelihood: Likelihood, point: Factored, parameters: float, hidden: float
) -> tuple[dict[str, Any], bool]:
    """Return the figures, and whether the misfit is more than any state could explain."""
    dataset = run.dataset
    probabilities = likelihood.probabilities(point)
    ritz = likelihood.ascent_directions(probabilities, 1, _GAP_STEPS, run.rng("gap"))
    if likelihood.exposure is None:
        expected = dataset.setting_shots[dataset.measurement.setting] * probabilities
        # The Ritz values are those of G − I, and tr(Gρ) is 1.
        gap = ritz.values[0] + ritz.residuals[0]
    else:
        expected = dataset.shots * likelihood.exposure * probabilities
        gap = (ritz.values[0] + ritz.residuals[0]) * point.trace()
    del probabilities
    shares = expected / (dataset.shots if likelihood.exposure is None else expected.sum())
    loss = -dataset.counts @ np.log(shares.clip(1e-300, out=shares), out=shares) / dataset.shots
    del shares
    residuals = Residuals.of(dataset, expected)
    # Structure too faint to fit still adds to the misfit, about its squared norm for each shot.
    lenient = residuals.test(parameters, allowance=dataset.shots * hidden)
    figures = {
        "loss": float(loss),
        "optimality_gap": max(0.0, float(gap)),
        "goodness_of_fit": residuals.test(parameters),
        "worst_settings": residuals.worst_settings(parameters),
        "predictions": residuals.sample(run.rng("sample")),
    }
    return figures, lenient is not None and lenient["p_value"] < POOR_FIT_BELOW


def _reported(
    figures: dict[str, Figure], observables: dict[str, Figure], target: State | None, poor: bool
) -> dict[str, Any]:
    reasons = {}
    for name, figure in figures.items():
        if name == "fidelity" and target is not None and not _is_pure(target):
            reasons[name] = "fidelity with a mixed target has no unbiased estimate."
        elif figure.direct is None:
            reasons[name] = "these settings and shots allow no direct estimate."
        elif poor:
            reasons[name] = "the fit is poor, so the errors are not shot noise alone."
        elif figure.interval() == [figure.lowest, 1.0]:
            reasons[name] = "without assuming a rank, these settings allow any value."
    return {
        **{name: figure.fitted for name, figure in figures.items()},
        **{
            f"{name}_interval": None if name in reasons else f.interval()
            for name, f in figures.items()
        },
        "no_interval": reasons,
        "direct": {
            name: asdict(figure.direct) for name, figure in figures.items() if figure.direct
        },
        "observables": {
            label: {"fitted": figure.fitted, "direct": figure.direct and asdict(figure.direct)}
            for label, figure in observables.items()
        },
    }
