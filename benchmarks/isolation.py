"""Run one measurement in a process of its own, on one thread, under caps on time and memory."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

ROOT = Path(__file__).parents[1]
TIME_CAP, MEMORY_CAP = "time cap", "memory cap"

_POLL_SECONDS = 0.005
_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1"
)


def run_isolated(
    module: str, task: dict[str, Any], seconds: float, memory: float
) -> dict[str, Any]:
    """Run `python -m module`, whose main calls `serve`, and return what it measured.

    The record gains `peak_bytes`, the resident memory of the whole process sampled every 5 ms, and
    `added_bytes`, the part of it that came after set-up. A process that passes a cap is killed,
    and its record has `cap`. The clock starts after set-up.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "task").write_text(json.dumps(task))
        command = [sys.executable, "-m", module, name]
        with subprocess.Popen(command, cwd=ROOT, env=os.environ | _ONE_THREAD) as child:
            try:
                record = _watch(child, folder / "ready", seconds, memory)
            finally:
                child.kill()
        if "cap" not in record:
            if child.returncode:
                raise SystemExit(f"{module} failed with status {child.returncode} on {task}.")
            record |= json.loads((folder / "record").read_text())
        ready = folder / "ready"
        baseline = int(ready.read_text()) if ready.exists() else 0
        peak = max(record.pop("final_bytes", 0), record["peak_bytes"], baseline)
        return record | {"peak_bytes": peak, "added_bytes": peak - baseline}


def serve(prepare: Callable[[dict[str, Any]], Callable[[], dict[str, Any]]]) -> None:
    """Be the child: `prepare(task)` does the set-up, and returns the work to be measured."""
    folder, process = Path(sys.argv[1]), psutil.Process()
    work = prepare(json.loads((folder / "task").read_text()))
    (folder / "ready").write_text(str(process.memory_info().rss))
    record = work() | {"final_bytes": process.memory_info().rss}
    (folder / "record").write_text(json.dumps(record))


def _watch(
    child: subprocess.Popen[bytes], ready: Path, seconds: float, memory: float
) -> dict[str, Any]:
    process, peak, began = psutil.Process(child.pid), 0, None
    while child.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, process.memory_info().rss)
        if began is None and ready.exists():
            began = time.perf_counter()
        elapsed = 0.0 if began is None else time.perf_counter() - began
        if peak > memory or elapsed > seconds:
            cap = MEMORY_CAP if peak > memory else TIME_CAP
            return {"cap": cap, "seconds": elapsed, "peak_bytes": peak}
        time.sleep(_POLL_SECONDS)
    return {"peak_bytes": peak}


def markdown_table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))
