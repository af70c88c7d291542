"""The `qtomo fit` command from start to exit, with default options.

python -m benchmarks.whole_fit             start-up, 14 qubits, and growth with the data
python -m benchmarks.whole_fit --large 20  a pure state of 16N settings × D/16 shots
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
from benchmarks.isolation import ROOT, hardware
from benchmarks.measuring import best_seconds, run_qtomo, sketch_sweep
from benchmarks.tables import heading, row

import qtomo
from qtomo_common.machine import format_bytes
from qtomo_common.options import Options
from qtomo_estimator.request import memory_needed


def simulated_fit(folder, qubits, settings, shots, repeats=1):
    """Return the summary, the least seconds and the peak bytes. The data stays in the folder."""
    data, truth = folder / "data.npz", folder / "truth.npz"
    size = ("--qubits", qubits, "--settings", settings, "--shots", shots)
    run_qtomo("simulate", *size, "-o", data, "--truth", truth)
    runs = [run_qtomo("fit", data, "--target", truth, "--json") for _ in range(repeats)]
    printed, _, seconds, peak = min(runs, key=lambda run: run[2])
    return json.loads(printed), seconds, peak


def start_up(folder):
    heading("Three qubits", "Seconds", "Says that it is compiling")
    command, cache = ("fit", ROOT / "examples" / "ghz3.json"), str(folder / "cache")
    runs = [run_qtomo(*command, NUMBA_CACHE_DIR=cache) for _ in range(8)]
    warm = sorted(runs[1:], key=lambda run: run[2])
    for name, (_, errors, seconds, _) in (("first run", runs[0]), ("warm, median of 7", warm[3])):
        row(name, f"{seconds:.2f}", "yes" if "compiling" in errors else "no")


def fourteen_qubits(folder):
    summary, seconds, peak = simulated_fit(folder, 14, 224, 8192, repeats=3)
    factor = np.full((2**14, 1), 2**-7, np.complex64)
    (sweep,) = best_seconds(sketch_sweep(qtomo.load(folder / "data.npz"), factor))
    heading("Qubits", "Fidelity", "Seconds", "In sweeps of the sketch", "Own sweeps", "Peak memory")
    cost = f"{seconds:.1f}", f"{seconds / sweep:.1f}", summary["sweeps"], format_bytes(peak)
    row(14, f"{summary['fidelity']:.4f}", *cost)


def growth(folder):
    """Start-up would flatter the ratios, so the time is the summary's `seconds`."""
    base = simulated_fit(folder, 10, 20, 10, repeats=2)[2]
    heading("More", "× outcomes", "× time", "× memory", "× memory beyond start-up")
    for name, small, large in (
        ("settings, 14 qubits", (14, 224, 4096), (14, 2240, 4096)),
        ("shots, 16 qubits", (16, 256, 4096), (16, 256, 120_000)),
    ):
        (few, _, low), (many, _, high) = (simulated_fit(folder, *s, 2) for s in (small, large))
        ratios = (
            *(many[k] / few[k] for k in ("outcomes", "seconds")),
            high / low,
            (high - base) / (low - base),
        )
        row(name, *(f"{ratio:.1f}" for ratio in ratios))


def large(folder, qubits):
    settings, shots = 16 * qubits, 2**qubits // 16
    summary, seconds, peak = simulated_fit(folder, qubits, settings, shots)
    foreseen = memory_needed(qubits, summary["outcomes"], Options())
    heading(
        "Qubits", "Data", "Fidelity", "Seconds", "Sweeps", "Peak memory", "Foreseen", "Warnings"
    )
    codes = ", ".join(warning["code"] for warning in summary["warnings"]) or "none"
    cost = f"{seconds:.0f}", summary["sweeps"], format_bytes(peak), format_bytes(foreseen)
    row(qubits, f"{settings} × {shots:,}", f"{summary['fidelity']:.4f}", *cost, codes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--large", type=int, metavar="N", help="fit only this many qubits")
    qubits = parser.parse_args().large
    print(hardware())
    with tempfile.TemporaryDirectory() as name:
        if qubits:
            large(Path(name), qubits)
        else:
            for study in (start_up, fourteen_qubits, growth):
                study(Path(name))
