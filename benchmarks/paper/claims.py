"""The paper's claims about its experiments, each judged by a stated test on the records."""

from collections.abc import Callable, Iterator
from itertools import pairwise

from benchmarks.paper.plan import BASELINES, DENSE, TRUE_RANK, VARIANTS
from benchmarks.paper.records import Records
from benchmarks.paper.tables import final_objectives, shown
from benchmarks.tables import markdown_table

Finding = tuple[list[bool], str]
"""The outcome of each test that the records allow, and the figures behind them."""

_USELESS_ERROR = 0.9
_SAME_ERROR = 1.1


def error_falls_with_budget(records: Records) -> Finding:
    outcomes, figures = [], []
    for qubits in records.profile.recovery_sizes:
        cells = [records.cell("atomic", qubits, gamma) for gamma in records.profile.gammas]
        errors = [error for cell in cells if (error := cell.median("error")) is not None]
        outcomes += [after < before for before, after in pairwise(errors)]
        figures.append(f"{qubits} qubits: " + " → ".join(shown(cell, "error") for cell in cells))
    return outcomes, "; ".join(figures)


def low_rank_beats_dense(records: Records) -> Finding:
    return _lower_error(records, "dense-pgd")


def as_accurate_as_with_the_rank(records: Records) -> Finding:
    return _lower_error(records, "factored-rgd", _SAME_ERROR)


def _lower_error(records: Records, rival: str, slack: float = 1.0) -> Finding:
    """Compare on every problem that both methods finished."""
    ratios = []
    for qubits, gamma in {(case.qubits, case.gamma) for case in records.known}:
        ours, theirs = (records.cell(method, qubits, gamma) for method in ("atomic", rival))
        if ours.finished and theirs.finished:
            ratios.append(ours.median("error") / theirs.median("error"))
    if not ratios:
        return [], f"it and {rival} finished no problem in common"
    return [ratio < slack for ratio in ratios], (
        f"its error is {min(ratios):.2f} to {max(ratios):.2f} times that of {rival}, "
        "where both finished"
    )


def best_tradeoff(records: Records) -> Finding:
    """Judge at each size where some method recovers the state; elsewhere a win means nothing."""
    outcomes, figures = [], []
    for qubits in records.profile.sizes:
        points = {
            method: (cell.median("error"), cell.median("seconds"))
            for method in ("atomic", *BASELINES)
            if (cell := records.cell(method, qubits)).median("error") is not None
        }
        if "atomic" not in points or len(points) == 1:
            continue
        if min(error for error, _ in points.values()) > _USELESS_ERROR:
            figures.append(f"at {qubits} qubits no method recovers the state")
            continue
        error, seconds = points["atomic"]
        better = [method for method, (e, s) in points.items() if e < error and s < seconds]
        outcomes.append(not better)
        if better:
            figures.append(f"at {qubits} qubits beaten by {', '.join(better)}")
    return outcomes, "; ".join(figures) or "beaten at no size"


def least_memory(records: Records) -> Finding:
    qubits = records.profile.tradeoff_qubits
    cells = {method: records.cell(method, qubits) for method in ("atomic", *BASELINES)}
    sizes = {
        m: cell.median("added_bytes") or cell.median("needed_bytes") for m, cell in cells.items()
    }
    figures = "; ".join(f"{method} {shown(cell, 'added_bytes')}" for method, cell in cells.items())
    ours = sizes.pop("atomic")
    others = [size for size in sizes.values() if size]
    return [ours < size for size in others] if ours else [], f"at {qubits} qubits, {figures}"


def scales_past_dense(records: Records) -> Finding:
    """Compare the most qubits at which each method still returned a state."""
    sizes = records.profile.sizes
    reach = {
        method: max((n for n in sizes if records.cell(method, n).median("error")), default=0)
        for method in ("atomic", *DENSE)
    }
    figures = "; ".join(f"{method} reaches {qubits} qubits" for method, qubits in reach.items())
    if min(reach.values()) == max(sizes):
        return [], figures
    return [reach["atomic"] > reach[method] for method in DENSE], figures


def descent_is_monotone(records: Records) -> Finding:
    traces = [record["objectives"] for record in records.known.values() if "objectives" in record]
    steps = [after < before for trace in traces for before, after in pairwise(trace)]
    return [all(steps)] if steps else [], f"{sum(steps)} of {len(steps)} updates lowered it"


def _ablation(
    records: Records, values: Callable[[int], dict[str, float]], worse: str, better: str
) -> Finding:
    outcomes, figures = [], []
    for qubits in records.profile.ablation_sizes:
        found = values(qubits)
        if found.get(worse) is not None and found.get(better) is not None:
            outcomes.append(found[better] < found[worse])
            figures.append(f"{qubits} qubits: {found[worse]:.3g} → {found[better]:.3g}")
    return outcomes, f"{worse} → {better}, " + "; ".join(figures)


def reweighting_helps(records: Records) -> Finding:
    return _ablation(records, lambda n: final_objectives(records, n), "atom-only", "atom-weights")


def refactorisation_lowers_the_objective(records: Records) -> Finding:
    return _ablation(records, lambda n: final_objectives(records, n), "atom-weights", "full")


def refactorisation_lowers_the_error(records: Records) -> Finding:
    def errors(qubits: int) -> dict[str, float]:
        return {variant: records.cell(variant, qubits).median("error") for variant in VARIANTS}

    return _ablation(records, errors, "atom-weights", "full")


def finds_the_rank(records: Records) -> Finding:
    cells = {qubits: records.cell("atomic", qubits) for qubits in records.profile.sizes}
    ranks = [rank for cell in cells.values() if (rank := cell.median("rank")) is not None]
    figures = ", ".join(
        f"{shown(cell, 'rank')} at {qubits} qubits" for qubits, cell in cells.items()
    )
    return [rank == TRUE_RANK for rank in ranks], f"rank {figures}"


CLAIMS = {
    "The error falls as γ grows": error_falls_with_budget,
    "Its error is below that of dense maximum likelihood": low_rank_beats_dense,
    "Its error is within 10% of a fit that is told the rank": as_accurate_as_with_the_rank,
    "No baseline is both quicker and more accurate": best_tradeoff,
    "It needs less memory than each baseline": least_memory,
    "It scales past the dense methods": scales_past_dense,
    "The objective never rises": descent_is_monotone,
    "Reweighting lowers the objective": reweighting_helps,
    "Refactorisation lowers the objective": refactorisation_lowers_the_objective,
    "Refactorisation lowers the error": refactorisation_lowers_the_error,
    f"The penalty finds the true rank, {TRUE_RANK}": finds_the_rank,
}


def verdicts(records: Records) -> str:
    return markdown_table(["Claim about `atomic`", "Verdict", "Evidence"], list(_rows(records)))


def _rows(records: Records) -> Iterator[list[str]]:
    for claim, judge in CLAIMS.items():
        outcomes, figures = judge(records)
        if not outcomes:
            verdict = "not tested"
        elif all(outcomes) or not any(outcomes):
            verdict = "holds" if outcomes[0] else "does not hold"
        else:
            verdict = f"holds in {sum(outcomes)} of {len(outcomes)} comparisons"
        yield [claim, verdict, figures]
