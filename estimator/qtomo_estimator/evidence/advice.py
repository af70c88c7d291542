"""The wording of each warning: what is wrong, and what to do next."""

from collections.abc import Sequence

from qtomo_common.options import Options
from qtomo_common.summary import FitTest, MarginalTest, SettingMisfit
from qtomo_common.warning import FitWarning, WarningCode
from qtomo_estimator.evidence.figures import Figure
from qtomo_estimator.run import Stop

_WANTED_ERROR = 0.2

FAINT_STRUCTURE = (
    "Atoms too faint to tell from the floor would give this misfit, so it raises no warning. The "
    "estimated error allows for them."
)


def under_determined(error: float, shots: float, dimension: int, rank: int) -> FitWarning:
    # An error near 1 has stopped growing, so it alone would ask for too few shots.
    wanted = max(
        shots * (error / _WANTED_ERROR) ** 2, 2 * max(rank, 1) * dimension / _WANTED_ERROR**2
    )
    return FitWarning(
        WarningCode.UNDER_DETERMINED,
        f"{shots:,.0f} shots are too few to fix this state: its estimated relative error is "
        f"{error:.2f}. For an error near {_WANTED_ERROR}, take about {float(f'{wanted:.2g}'):,.0f} "
        f"shots in all, {wanted / shots:,.0f} times as many, or fit fewer qubits with --subset.",
    )


def incomplete_settings(reason: str, missing: Sequence[str]) -> FitWarning:
    remedy = "Add more settings; `qtomo plan` lists enough."
    if missing:
        remedy = (
            f"Undetermined, for example: {', '.join(missing)}. Add settings that measure "
            f"{'these' if len(missing) > 1 else 'it'}; `qtomo plan` lists a general set."
        )
    return FitWarning(
        WarningCode.INCOMPLETE_SETTINGS,
        f"No number of shots would fix the state with these settings: {reason}. {remedy}",
    )


def poor_fit(test: FitTest, worst: Sequence[SettingMisfit], options: Options) -> FitWarning:
    remedy = "Check for drift, readout error (--calibration) and the order and signs of the qubits."
    if options.rank not in (None, "full") or options.max_rank or options.method != "auto":
        remedy = f"Try the default method with no limit on the rank. {remedy}"
    return FitWarning(
        WarningCode.POOR_FIT,
        f"The counts differ from the prediction by more than shot noise (statistic "
        f"{test.statistic:,.0f} on {test.degrees_of_freedom:,.0f} degrees of freedom), most "
        f"in {', '.join(entry.setting for entry in worst[:3])}. {remedy}",
    )


def poor_marginals(test: MarginalTest, options: Options) -> FitWarning:
    size = ""
    if abs(test.missing_noise) > 3 * test.missing_noise_error:
        side = "noisier" if test.missing_noise > 0 else "less noisy"
        size = f" They are {side} than the fit, by about {abs(test.missing_noise):.2g} in fidelity."
    remedy = "The noise is of a kind that no model here holds, or the state drifted"
    if options.chosen_model != "auto":
        remedy = "Try the default, which can learn each qubit's noise"
    return FitWarning(
        WarningCode.POOR_FIT,
        f"Single qubits and pairs differ from the prediction by more than shot noise (statistic "
        f"{test.statistic:,.0f}, where {test.expected:,.0f} is expected).{size} {remedy}. "
        "Direct estimates do not rest on the fit.",
    )


def rank_capped(rank: int) -> FitWarning:
    return FitWarning(
        WarningCode.RANK_CAPPED,
        f"The held-out score was still improving at rank {rank}, the highest allowed, so the "
        f"state may look purer than it is. Fit again with --max-rank {2 * rank}.",
    )


def not_converged(stop: Stop) -> FitWarning:
    if stop is Stop.LINE_SEARCH_FAILED:
        return FitWarning(
            WarningCode.NOT_CONVERGED,
            "The search could find no step down, though the gradient says that it is not at the "
            "maximum of the likelihood. Fit again with another --seed, or with a fixed --rank.",
        )
    flag = "--max-memory-gib" if stop is Stop.MAX_MEMORY else f"--{stop.value}"
    remedy = "Fix a lower --rank, or add settings" if stop is Stop.MAX_STEPS else f"Raise {flag}"
    return FitWarning(
        WarningCode.NOT_CONVERGED,
        f"A budget ({stop.value}) ended the search before it had settled. {remedy}, and fit again.",
    )


def estimates_disagree(figures: Sequence[Figure]) -> FitWarning:
    comparisons = "; ".join(
        f"the fitted {figure.name} is {figure.fitted:.4f}, but the counts directly give "
        f"{figure.direct.value:.4f} +- {figure.direct.error:.4f}"
        for figure in figures
        if figure.direct
    )
    remedy = "Quote the direct estimate, which assumes no rank; more data brings the fit closer."
    if any(figure.unphysical for figure in figures):
        remedy = "No state gives such a value, so check the labels and the calibration."
    return FitWarning(
        WarningCode.ESTIMATES_DISAGREE, f"{comparisons[0].upper()}{comparisons[1:]}. {remedy}"
    )
