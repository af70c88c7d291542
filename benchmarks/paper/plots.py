"""The paper's two figures, with `auto` beside its methods."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib.style
import numpy as np
from benchmarks.paper.plan import METHODS, TRUE_RANK, VARIANTS
from benchmarks.paper.records import Cell, Records
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from qtomo.report import style

_COLOURS = (style.GREY, style.SKY, "#cc79a7", style.ORANGE, style.BLUE, style.VERMILION)
_LOOKS = {
    method: {"color": colour, "marker": marker}
    for method, colour, marker in zip(METHODS, _COLOURS, "os^DP*", strict=True)
}
_VARIANT_LOOKS = {
    variant: {"color": colour, "linestyle": dashes}
    for variant, colour, dashes in zip(
        VARIANTS,
        (style.GREY, style.ORANGE, style.VERMILION, style.BLUE),
        (":", "--", "-.", "-"),
        strict=True,
    )
}
_CAPPED = {"color": "black", "marker": "x", "markersize": 10, "linestyle": ""}
_RULE = {"color": style.GREY, "linewidth": 0.8, "linestyle": "--"}
_MIB = 2**20


def save_plots(records: Records, folder: Path) -> tuple[Path, Path]:
    folder.mkdir(parents=True, exist_ok=True)
    comparison, ablation = folder / "paper-comparison.png", folder / "paper-ablation.png"
    with matplotlib.style.context([style.SETTINGS, {"text.parse_math": True}]):
        _comparison(records).savefig(comparison, dpi=100)
        _ablation(records).savefig(ablation, dpi=100)
    return comparison, ablation


def _comparison(records: Records) -> Figure:
    profile = records.profile
    figure = Figure((10, 6.4), layout="constrained")
    upper, lower = figure.add_gridspec(2)
    *recoveries, tradeoff = upper.subgridspec(1, len(profile.recovery_sizes) + 1).subplots()
    for axes, qubits in zip(recoveries, profile.recovery_sizes, strict=True):
        _recovery(axes, records, qubits)
    _tradeoff(tradeoff, records)
    error, runtime, memory = lower.subgridspec(1, 3).subplots()
    for method in METHODS:
        cells = [records.cell(method, qubits) for qubits in profile.sizes]
        _curve(error, method, profile.sizes, cells, "error")
        _curve(runtime, method, profile.sizes, cells, "seconds")
        _curve(memory, method, profile.sizes, cells, "added_bytes", _MIB)
    error.set(title="Error", ylim=(0, None))
    runtime.set(title="Seconds", yscale="log")
    memory.set(title="Memory that the fit adds, MiB", yscale="log")
    runtime.axhline(profile.seconds, **_RULE)
    memory.axhline(profile.memory_gib * 1024, **_RULE)
    for axes in (error, runtime, memory):
        axes.set(xlabel="qubits", xticks=profile.sizes)
    handles = [Line2D([], [], label=method, **_LOOKS[method]) for method in METHODS]
    handles.append(Line2D([], [], label="ended by a cap", **_CAPPED))
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    return figure


def _recovery(axes: Axes, records: Records, qubits: int) -> None:
    gammas = records.profile.gammas
    for method in METHODS:
        _curve(axes, method, gammas, [records.cell(method, qubits, g) for g in gammas], "error")
    axes.set(title=f"Error at {qubits} qubits", xlabel="γ", xscale="log", ylim=(0, None))
    axes.set_xticks(gammas, [f"{gamma:g}" for gamma in gammas])
    axes.xaxis.set_minor_locator(NullLocator())


def _tradeoff(axes: Axes, records: Records) -> None:
    qubits = records.profile.tradeoff_qubits
    cells = {method: records.cell(method, qubits) for method in METHODS}
    cells = {method: cell for method, cell in cells.items() if cell.median("error") is not None}
    largest = max((cell.median("added_bytes") for cell in cells.values()), default=0) or 1
    for method, cell in cells.items():
        place = cell.median("seconds"), cell.median("error")
        area = max(20, 500 * cell.median("added_bytes") / largest)
        # Smaller markers lie on top.
        axes.scatter(*place, s=area, zorder=1 + 1 / area, **_LOOKS[method])
        if cell.cap:
            axes.plot(*place, **_CAPPED)
    axes.margins(0.25)
    axes.set(title=f"Error at {qubits} qubits", xlabel="seconds; area shows memory", xscale="log")
    axes.set_ylim(0, 1.15 * axes.get_ylim()[1])


def _curve(
    axes: Axes, method: str, places: Sequence[float], cells: list[Cell], key: str, unit: float = 1
) -> None:
    values = np.array([cell.median(key) for cell in cells], float) / unit
    capped = np.array([bool(cell.cap) for cell in cells])
    axes.plot(places, values, **_LOOKS[method])
    axes.plot(np.array(places)[capped], values[capped], **_CAPPED)


def _ablation(records: Records) -> Figure:
    """Draw the first trial."""
    sizes = records.profile.ablation_sizes
    figure = Figure((10, 3 * len(sizes) + 0.4), layout="constrained")
    for qubits, row in zip(sizes, figure.subplots(len(sizes), 3, squeeze=False), strict=True):
        gap, error, rank = row
        traces = {
            variant: record
            for variant in VARIANTS
            for record in records.cell(variant, qubits).trials[:1]
            if "calls" in record
        }
        best = min((trace["objectives"][-1] for trace in traces.values()), default=0)
        for variant, trace in traces.items():
            look = _VARIANT_LOOKS[variant]
            gap.plot(trace["calls"], np.array(trace["objectives"]) - best, **look)
            error.plot(trace["calls"], trace["errors"], **look)
            rank.step(trace["calls"], trace["ranks"], where="post", **look)
        for epoch in traces.get("full", {}).get("epochs", ()):
            for axes in row:
                axes.axvline(epoch, color=style.PALE, linewidth=1, zorder=0)
        error.axhline(0.05, **_RULE)
        rank.axhline(TRUE_RANK, **_RULE)
        gap.set_yscale("symlog", linthresh=1e-4)
        gap.set_ylim(bottom=0)
        rank.set_ylim(bottom=0)
        for axes, title in zip(row, ("Objective gap", "Error", "Rank"), strict=True):
            axes.set(title=f"{title}, {qubits} qubits", xlabel="oracle calls")
    handles = [Line2D([], [], label=variant, **look) for variant, look in _VARIANT_LOOKS.items()]
    handles.append(Line2D([], [], label="refactorisations of full", color=style.PALE))
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    return figure
