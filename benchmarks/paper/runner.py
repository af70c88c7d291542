"""Carrying out the runs that are still missing."""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from pathlib import Path
from threading import Event

from benchmarks.isolation import MEMORY_CAP, run_isolated
from benchmarks.paper.plan import DENSE, SHOTS, TRUE_RANK, VARIANTS, Case
from benchmarks.paper.records import Record, Records
from benchmarks.paper.trial import options_for

from qtomo.simulation import simulate
from qtomo_common.arrays import nested
from qtomo_common.files import write_arrays
from qtomo_estimator.methods import METHODS


def run_missing(records: Records) -> None:
    """Trials run side by side, and the runs of one trial in order."""
    profile, stopping = records.profile, Event()
    cases = list(profile.cases())

    def run_trial(trial: int, folder: Path) -> None:
        for case in cases:
            if case.trial == trial and case not in records.known and not stopping.is_set():
                record = _foregone(records, case) or _measure(records, case, folder)
                records.add(case, record)
                outcome = record.get("cap") or f"{record['stop']} in {record['seconds']:.1f} s"
                sys.stderr.write(f"[{len(records.known)}/{len(cases)}] {case.name}: {outcome}\n")

    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(profile.jobs) as pool:
        try:
            trials = [pool.submit(run_trial, trial, Path(name)) for trial in range(profile.trials)]
            for trial in as_completed(trials):
                trial.result()
        finally:
            stopping.set()


def _foregone(records: Records, case: Case) -> Record | None:
    """Return the cap of a run that need not be started to know that it would meet it."""
    profile = records.profile
    options = options_for(case.method, case.qubits, profile.seconds, profile.memory_gib)
    needed = METHODS[options.method].memory(options, 1 << case.qubits, 0, 1)
    if case.method in DENSE and needed > profile.memory_gib * 2**30:
        return {"cap": MEMORY_CAP, "needed_bytes": needed}
    for other, record in records.known.copy().items():
        alike = (other.method, other.trial) == (case.method, case.trial)
        smaller = other.qubits <= case.qubits and other.gamma <= case.gamma
        hopeless = "cap" in record and (case.method in DENSE or "error" not in record)
        if alike and smaller and hopeless:
            return {"cap": record["cap"]}
    return None


def _measure(records: Records, case: Case, folder: Path) -> Record:
    profile = records.profile
    instance = folder / f"{replace(case, method='instance').name}.npz"
    if not instance.exists():
        dataset, truth = simulate(case.qubits, TRUE_RANK, case.settings, SHOTS, seed=case.trial)
        write_arrays(
            instance, nested("data", dataset.to_arrays()) | nested("truth", truth.to_arrays())
        )
    options = options_for(case.method, case.qubits, profile.seconds, profile.memory_gib)
    task = {
        "instance": str(instance),
        "options": options.to_json(),
        "traced": case.method in VARIANTS,
    }
    deadline = profile.seconds + profile.grace_seconds
    return run_isolated("benchmarks.paper.trial", task, deadline, profile.memory_gib * 2**30)
