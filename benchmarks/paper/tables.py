"""The four experiments as Markdown tables."""

from collections.abc import Callable, Iterable
from statistics import median

from benchmarks.isolation import MEMORY_CAP
from benchmarks.paper.plan import METHODS, VARIANTS
from benchmarks.paper.records import Cell, Records
from benchmarks.tables import markdown_table

from qtomo_common.machine import format_bytes

_FORMATS = {"error": "{:.3f}".format, "seconds": "{:.3g}".format, "rank": "{:g}".format}


def shown(cell: Cell, key: str) -> str:
    """Return the median, with † if a cap ended a trial. With no value, name the cap."""
    value = cell.median(key)
    if value is not None:
        return _FORMATS.get(key, format_bytes)(value) + "†" * bool(cell.cap)
    needed = cell.median("needed_bytes")
    if key == "added_bytes" and cell.cap == MEMORY_CAP and needed:
        return f"needs {format_bytes(needed)}"
    return cell.cap or "not run"


def final_objectives(records: Records, qubits: int) -> dict[str, float]:
    """Return each variant's median gap to the best objective on the same instance."""
    gaps: dict[str, list[float]] = {}
    for trial in zip(*(records.cell(v, qubits).trials for v in VARIANTS), strict=True):
        if all("objectives" in record for record in trial):
            best = min(record["objectives"][-1] for record in trial)
            for variant, record in zip(VARIANTS, trial, strict=True):
                gaps.setdefault(variant, []).append(record["objectives"][-1] - best)
    return {variant: median(values) for variant, values in gaps.items()}


def comparison_tables(records: Records) -> str:
    profile, parts = records.profile, []

    def add(title: str, header: list[str], row: Callable[[str], Iterable[str]]) -> None:
        rows = [[f"`{method}`", *row(method)] for method in METHODS]
        parts.append(markdown_table([title, *header], rows))

    for qubits in profile.recovery_sizes:
        add(
            f"Error at {qubits} qubits",
            [f"γ = {gamma:g}" for gamma in profile.gammas],
            lambda m, n=qubits: (shown(records.cell(m, n, g), "error") for g in profile.gammas),
        )
    titles = {"error": "Error", "rank": "Rank", "seconds": "Seconds", "added_bytes": "Memory"}
    for key, title in titles.items():
        add(
            title,
            [f"N = {qubits}" for qubits in profile.sizes],
            lambda m, key=key: (shown(records.cell(m, n), key) for n in profile.sizes),
        )
    return "\n\n".join(parts)


def ablation_table(records: Records) -> str:
    rows = []
    for qubits in records.profile.ablation_sizes:
        gaps = final_objectives(records, qubits)
        for variant in VARIANTS:
            cell = records.cell(variant, qubits)
            gap = f"{gaps[variant]:.2g}" if gaps else "none"
            figures = (shown(cell, key) for key in ("error", "rank"))
            rows.append([str(qubits), f"`{variant}`", gap, *figures])
    return markdown_table(["Qubits", "Variant", "Objective gap", "Error", "Rank"], rows)
