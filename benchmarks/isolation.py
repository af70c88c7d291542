"""Run one measurement in a process of its own, on one thread, under caps on time and memory."""

import json
import os
import platform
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

_POLL_SECONDS = 0.02
_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1"
)


def run_isolated(
    module: str, task: dict[str, Any], seconds: float, memory: float
) -> dict[str, Any]:
    """Run `python -m module`, whose main calls `serve`, and return what it measured.

    The record gains `peak_bytes`, the most that the whole process held after set-up, and
    `added_bytes`, the part of it that set-up had not taken. A process that passes a cap is killed,
    and its record has `cap`. The time cap counts processor time from the end of set-up, so other
    work on the machine does not use it up.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "task").write_text(json.dumps(task))
        command = [sys.executable, "-m", module, name]
        with subprocess.Popen(command, cwd=ROOT, env=os.environ | _ONE_THREAD) as child:
            try:
                record = _watch(child, folder, seconds, memory)
            finally:
                child.kill()
        if "cap" not in record:
            if child.returncode:
                raise SystemExit(f"{module} failed with status {child.returncode} on {task}.")
            record |= json.loads((folder / "record").read_text())
        baseline = _set_up(folder).get("bytes", 0)
        peak = max(record.pop("high_water", 0), record["peak_bytes"], baseline)
        return record | {"peak_bytes": peak, "added_bytes": peak - baseline}


def serve(prepare: Callable[[dict[str, Any]], Callable[[], dict[str, Any]]]) -> None:
    """Be the child: `prepare(task)` does the set-up, and returns the work to be measured."""
    folder = Path(sys.argv[1])
    work = prepare(json.loads((folder / "task").read_text()))
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # Resets the high-water mark.
    used = {"bytes": psutil.Process().memory_info().rss, "seconds": time.process_time()}
    (folder / "partial").write_text(json.dumps(used))
    (folder / "partial").rename(folder / "ready")
    record = work() | {"high_water": _high_water()}
    (folder / "record").write_text(json.dumps(record))


def _high_water() -> int:
    """Linux knows the exact peak. Elsewhere the parent's samples have to do."""
    kibibytes = _system_fact("/proc/self/status", "VmHWM")
    return int(kibibytes.split()[0]) << 10 if kibibytes else psutil.Process().memory_info().rss


def _system_fact(path: str, name: str) -> str | None:
    with suppress(OSError):
        for line in Path(path).read_text().splitlines():
            if line.startswith(name):
                return line.partition(":")[2].strip()
    return None


def _set_up(folder: Path) -> dict[str, float]:
    """Return the bytes and seconds that set-up took, or nothing while it lasts."""
    return json.loads((folder / "ready").read_text()) if (folder / "ready").exists() else {}


def _watch(
    child: subprocess.Popen[bytes], folder: Path, seconds: float, memory: float
) -> dict[str, Any]:
    process, peak, elapsed, set_up = psutil.Process(child.pid), 0, 0.0, {}
    while child.poll() is None:
        set_up, resident = set_up or _set_up(folder), 0
        with suppress(psutil.NoSuchProcess):
            resident = process.memory_info().rss
            if set_up:
                peak = max(peak, resident)
                elapsed = sum(process.cpu_times()[:2]) - set_up["seconds"]
        if resident > memory or elapsed > seconds:
            cap = MEMORY_CAP if resident > memory else TIME_CAP
            return {"cap": cap, "peak_bytes": max(peak, resident)}
        time.sleep(_POLL_SECONDS)
    return {"peak_bytes": peak}


def hardware() -> str:
    processor = _system_fact("/proc/cpuinfo", "model name") or platform.machine()
    return f"{processor}, {os.cpu_count()} cores"
