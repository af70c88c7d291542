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


def save_plots(records: Records, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with matplotlib.style.context([style.SETTINGS, {"text.parse_math": True}]):
        _comparison(records).savefig(folder / "paper-comparison.png", dpi=90)
        _ablation(records).savefig(folder / "paper-ablation.png", dpi=90)


def _comparison(records: Records) -> Figure:
    profile = records.profile
    figure = Figure((9, 7), layout="constrained")
    (recovery, tradeoff), (runtime, memory) = figure.subplots(2, 2)
    for method in METHODS:
        cells = [records.cell(method, profile.recovery_qubits, gamma) for gamma in profile.gammas]
        _curve(recovery, method, profile.gammas, cells, "error")
        cells = [records.cell(method, qubits) for qubits in profile.sizes]
        _curve(runtime, method, profile.sizes, cells, "seconds")
        _curve(memory, method, profile.sizes, cells, "added_bytes", _MIB)
        cell = records.cell(method, profile.tradeoff_qubits)
        if cell.median("error") is not None:
            place = cell.median("seconds"), cell.median("error")
            tradeoff.scatter(
                *place, s=max(20, 3 * cell.median("added_bytes") / _MIB), **_LOOKS[method]
            )
            if cell.cap:
                tradeoff.plot(*place, **_CAPPED)
    recovery.set(title=f"Recovery at {profile.recovery_qubits} qubits", xlabel="γ", xscale="log")
    recovery.set_xticks(profile.gammas, [f"{gamma:g}" for gamma in profile.gammas])
    recovery.xaxis.set_minor_locator(NullLocator())
    recovery.set(ylabel="error", ylim=(0, None))
    tradeoff.set(title=f"{profile.tradeoff_qubits} qubits; area shows memory", ylabel="error")
    tradeoff.margins(0.2)
    tradeoff.set(xlabel="seconds", xlim=(0, None), ylim=(0, None))
    runtime.set(title="Time", ylabel="seconds")
    memory.set(title="Memory that the fit adds", ylabel="MiB")
    for axes, cap in ((runtime, profile.seconds), (memory, profile.memory_gib * 1024)):
        axes.set(xlabel="qubits", xticks=profile.sizes, yscale="log")
        axes.axhline(cap, **_RULE)
    handles = [Line2D([], [], label=method, **_LOOKS[method]) for method in METHODS]
    handles.append(Line2D([], [], label="ended by a cap", **_CAPPED))
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    return figure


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
