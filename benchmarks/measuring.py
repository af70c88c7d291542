"""What the benchmarks share: tables, timing, and the sketch that is the speed baseline."""

import importlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np

_DEFAULT_SKETCH = Path(__file__).parents[2] / "shared" / "reference" / "trie_sweep.py"
_SKETCH_FOLDER = tempfile.TemporaryDirectory()


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def best_seconds(*tasks, repeats=6):
    """Time the tasks in turn, so that a slow spell of the machine falls on all alike."""
    best = [np.inf] * len(tasks)
    for _ in range(repeats):
        for k, task in enumerate(tasks):
            began = time.perf_counter()
            task()
            best[k] = min(best[k], time.perf_counter() - began)
    return best


@cache
def sketch():
    """Import the reference sketch from a copy, so that its compile cache litters nothing."""
    path = Path(os.environ.get("QTOMO_SKETCH", _DEFAULT_SKETCH))
    if not path.is_file():
        sys.exit(f"The reference sketch is not at {path}; set QTOMO_SKETCH.")
    shutil.copy(path, Path(_SKETCH_FOLDER.name) / "trie_sweep.py")
    sys.path.append(_SKETCH_FOLDER.name)
    return importlib.import_module("trie_sweep")


def sketch_sweep(dataset, factor):
    """Return a function that runs one sweep of the sketch. Its sorting is done beforehand."""
    rows = dataset.measurement
    words, order, shared = sketch().sorted_words(rows.bases, rows.setting, rows.outcome)
    frequency = dataset.counts[order] / dataset.shots
    return lambda: sketch().trie_sweep(factor, words, shared, frequency)


def run_qtomo(*arguments, **environment):
    """Run the command; return its stdout, its stderr, the seconds and the peak bytes."""
    command = [sys.executable, "-m", "qtomo", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        process = subprocess.Popen(command, stdout=out, stderr=errors, env=os.environ | environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        process.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0), errors.seek(0)
        if process.returncode:
            sys.exit(errors.read())
        return out.read(), errors.read(), seconds, 1024 * usage.ru_maxrss
