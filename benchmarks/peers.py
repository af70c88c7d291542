"""Compare qtomo with the fitters of qiskit-experiments on the same counts.

All Pauli settings, 1,000 shots each, a random state of rank 2. Each tool runs in its own process
on one thread, fits a small problem to warm up, and is timed from counts in memory to a state.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from benchmarks.isolation import ROOT, run_isolated
from benchmarks.tables import markdown_table

from qtomo.simulation import simulate
from qtomo_common.machine import format_bytes

TOOLS = ("qtomo", "linear inversion", "SDP")
RANK, SHOTS = 2, 1000
GOALS = ((6, "linear inversion", 20, 0.5), (5, "SDP", 30, 1.0))
"""Qubits, the peer, the least speed-up, and the most error as a share of the peer's."""


def write_instance(path: Path, qubits: int, seed: int) -> None:
    dataset, truth = simulate(qubits, RANK, "all", SHOTS, seed)
    measurement = dataset.measurement
    counts = np.zeros((measurement.settings, measurement.dimension), int)
    counts[measurement.setting, measurement.outcome] = dataset.counts
    np.savez(path, bases=measurement.bases, counts=counts, truth=truth.dense())


def measure(arguments: argparse.Namespace, folder: Path) -> list[dict[str, Any]]:
    """A tool that meets a cap is not tried again, at that size or a larger one."""
    records, caps = [], {}
    write_instance(warm_up := folder / "warm-up.npz", 3, 0)
    for qubits in sorted(arguments.qubits):
        for trial in range(arguments.trials):
            write_instance(instance := folder / "instance.npz", qubits, trial)
            for tool in TOOLS:
                task = {"tool": tool, "instance": str(instance), "warm_up": str(warm_up)}
                record = caps.get(tool) or run_isolated(
                    "benchmarks.peer_fit", task, arguments.seconds, arguments.memory_gib * 2**30
                )
                if "cap" in record:
                    caps[tool] = {"cap": record["cap"]}
                records.append({"tool": tool, "qubits": qubits, "trial": trial, **record})
                print(json.dumps(records[-1]), file=sys.stderr)
    return records


def medians(records: list[dict[str, Any]], tool: str, qubits: int) -> list[float] | str:
    """Return seconds, error and peak bytes, or else the cap that ended a trial."""
    trials = [record for record in records if (record["tool"], record["qubits"]) == (tool, qubits)]
    for record in trials:
        if "cap" in record:
            return record["cap"]
    return [median(record[key] for record in trials) for key in ("seconds", "error", "peak_bytes")]


def summary(records: list[dict[str, Any]], arguments: argparse.Namespace) -> str:
    rows, verdicts = [], []
    for qubits in sorted(arguments.qubits):
        ours = medians(records, "qtomo", qubits)
        for tool in TOOLS:
            found = medians(records, tool, qubits)
            if isinstance(found, str):
                rows.append([str(qubits), tool, found, "", "", ""])
                continue
            seconds, error, peak = found
            ratio = "" if isinstance(ours, str) else f"{seconds / ours[0]:.1f}"
            rows.append(
                [str(qubits), tool, f"{seconds:.3g}", f"{error:.4f}", format_bytes(peak), ratio]
            )
    for qubits, tool, least, most in GOALS:
        if qubits in arguments.qubits:
            ours, theirs = (medians(records, name, qubits) for name in ("qtomo", tool))
            if isinstance(ours, str) or isinstance(theirs, str):
                verdicts.append(f"- {qubits} qubits against {tool}: a cap ended the comparison.")
                continue
            speed, error = theirs[0] / ours[0], ours[1] / theirs[1]
            verdicts.append(
                f"- {qubits} qubits against {tool}: {speed:.1f} times as fast (goal {least}), with "
                f"{error:.2f} of its error (goal {most:g}): "
                f"{'met' if speed >= least and error <= most else 'missed'}."
            )
    header = ["Qubits", "Tool", "Seconds", "Error", "Peak memory", "Time over qtomo's"]
    caption = (
        f"Medians; trials: {arguments.trials}; caps: {arguments.seconds:g} s and "
        f"{arguments.memory_gib:g} GiB. Error is ‖ρ̂ − ρ‖/‖ρ‖, and memory is the whole process's."
    )
    return "\n\n".join([caption, markdown_table(header, rows), "\n".join(verdicts)])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument("--qubits", type=int, nargs="+", default=[4, 5, 6])
    parser.add_argument("--trials", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=45, help="the time cap of each run")
    parser.add_argument("--memory-gib", type=float, default=8, help="the memory cap of each run")
    parser.add_argument("--results", type=Path, default=ROOT / "benchmarks" / "results")
    arguments = parser.parse_args()
    if min(arguments.trials, *arguments.qubits) < 1:
        parser.error("--trials and --qubits must be 1 or more")
    with tempfile.TemporaryDirectory() as folder:
        records = measure(arguments, Path(folder))
    arguments.results.mkdir(parents=True, exist_ok=True)
    (arguments.results / "peers.json").write_text(json.dumps({"format": 1, "runs": records}))
    print(summary(records, arguments))


if __name__ == "__main__":
    main()
