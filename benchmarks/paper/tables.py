"""The four experiments as Markdown tables."""

from benchmarks.isolation import MEMORY_CAP, markdown_table
from benchmarks.paper.plan import METHODS, TRUE_RANK, VARIANTS
from benchmarks.paper.records import Cell, Records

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
    cells = {variant: records.cell(variant, qubits).trials for variant in VARIANTS}
    gaps: dict[str, list[dict[str, float]]] = {variant: [] for variant in VARIANTS}
    for trial in zip(*cells.values(), strict=False):
        if all("objectives" in record for record in trial):
            best = min(record["objectives"][-1] for record in trial)
            for variant, record in zip(VARIANTS, trial, strict=True):
                gaps[variant].append({"gap": record["objectives"][-1] - best})
    medians = {variant: Cell(gaps[variant]).median("gap") for variant in VARIANTS}
    return {variant: gap for variant, gap in medians.items() if gap is not None}


def tables(records: Records) -> str:
    profile = records.profile
    parts = [
        f"Medians of {profile.trials} trial{'s' * (profile.trials > 1)}, true rank {TRUE_RANK}, "
        f"one thread. † marks a run ended by the cap of {profile.seconds:g} s or "
        f"{profile.memory_gib:g} GiB; a cap's name stands where a run gave no state. Error is "
        "‖ρ̂ − ρ‖/‖ρ‖, and the maximally mixed state has an error just under 1. Memory is the "
        "peak that the fit adds to its process."
    ]

    def add(title: str, header: list[str], rows: list[list[str]]) -> None:
        parts.extend([f"### {title}", markdown_table(header, rows)])

    qubits, gammas = profile.recovery_qubits, profile.gammas
    add(
        f"Error against γ at {qubits} qubits",
        ["Method", *(f"γ = {gamma:g}" for gamma in gammas)],
        [[m, *(shown(records.cell(m, qubits, g), "error") for g in gammas)] for m in METHODS],
    )
    qubits, keys = profile.tradeoff_qubits, ("error", "seconds", "added_bytes", "rank")
    add(
        f"Accuracy, time and memory at {qubits} qubits",
        ["Method", "Error", "Seconds", "Memory", "Rank"],
        [[m, *(shown(records.cell(m, qubits), key) for key in keys)] for m in METHODS],
    )
    for title, key in (("Seconds", "seconds"), ("Memory", "added_bytes"), ("Error", "error")):
        add(
            f"{title} against the number of qubits",
            ["Method", *map(str, profile.sizes)],
            [[m, *(shown(records.cell(m, n), key) for n in profile.sizes)] for m in METHODS],
        )
    rows = []
    for qubits in profile.ablation_sizes:
        gaps = final_objectives(records, qubits)
        for variant in VARIANTS:
            cell = records.cell(variant, qubits)
            gap = f"{gaps[variant]:.2g}" if gaps else "none"
            rows.append([str(qubits), variant, gap, shown(cell, "error"), shown(cell, "rank")])
    add("Ablation", ["Qubits", "Variant", "Objective gap", "Error", "Rank"], rows)
    return "\n\n".join(parts)
