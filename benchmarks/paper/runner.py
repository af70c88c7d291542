"""Carrying out the runs that are still missing."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks.isolation import MEMORY_CAP, run_isolated
from benchmarks.paper.plan import DENSE, SHOTS, TRUE_RANK, VARIANTS, Case
from benchmarks.paper.records import Record, Records
from benchmarks.paper.trial import options_for

from qtomo.simulation import simulate
from qtomo_common.arrays import nested
from qtomo_common.files import write_arrays
from qtomo_master.methods.paper.needs import working_memory


def run_missing(records: Records) -> None:
    missing = [case for case in records.profile.cases() if case not in records.known]
    with tempfile.TemporaryDirectory() as folder:
        for number, case in enumerate(missing, 1):
            record = _foregone(records, case) or _measure(records, case, Path(folder))
            records.add(case, record)
            outcome = f"{record.get('cap') or record['stop']}, {record.get('seconds', 0):.1f} s"
            print(f"[{number}/{len(missing)}] {case.name}: {outcome}", file=sys.stderr)


def _foregone(records: Records, case: Case) -> Record | None:
    """Return the cap of a run that need not be started to know that it would be killed."""
    profile = records.profile
    options = options_for(case.method, case.qubits, profile.seconds, profile.memory_gib)
    needed = working_memory(case.qubits, 0, options)
    if case.method in DENSE and needed > profile.memory_gib * 2**30:
        return {"cap": MEMORY_CAP, "needed_bytes": needed}
    for other, record in records.known.items():
        smaller = other.qubits <= case.qubits and other.gamma <= case.gamma
        if other.method == case.method and smaller and "error" not in record:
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
