"""A whole fit: the method, then the evidence about what it found."""

import json
from collections.abc import Callable
from dataclasses import asdict

from qtomo_common import __version__
from qtomo_common.dataset import Dataset
from qtomo_common.options import Options
from qtomo_common.result import Result
from qtomo_common.state import State
from qtomo_master.methods import method_named
from qtomo_master.needs import check_request
from qtomo_master.oracle.oracle import Executor
from qtomo_master.oracle.sharding import cut
from qtomo_master.run import Checkpoints, Progress, Run
from qtomo_master.statistics.conventions import convention_hints
from qtomo_master.statistics.evidence import gather_evidence


def solve(
    dataset: Dataset,
    options: Options,
    executor: Executor,
    *,
    shards: int,
    target: State | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    checkpoints: Checkpoints | None = None,
) -> Result:
    """The same data, options and number of shards give the same result."""
    check_request(dataset, options, target)
    pieces = cut(dataset.measurement, shards)
    run = Run(dataset, options, pieces, executor, on_progress, checkpoints)
    estimate = method_named(options.method)(run)
    run.lift_budgets()
    state = estimate.state
    evidence = gather_evidence(run, estimate, target)
    source = asdict(dataset.source)
    if target is not None:
        source["notes"] += tuple(convention_hints(state, target, evidence["fidelity"]))
    summary = {
        "qubits": dataset.qubits,
        "settings": dataset.settings,
        "shots": int(dataset.shots) if dataset.shots.is_integer() else dataset.shots,
        "outcomes": dataset.measurement.rows,
        "method": options.method,
        "rank": state.rank,
        "weights": state.weights.tolist(),
        "floor": state.floor,
        "stop": estimate.stop.value,
        "sweeps": run.oracle.sweeps,
        "oracle_calls": run.oracle.calls,
        "seconds": run.seconds,
        **evidence,
        "rank_scores": list(estimate.rank_scores),
        "history": list(estimate.history),
        "source": {name: source[name] for name in ("files", "format", "notes")},
        "options": options.changed(),
        "shards": len(pieces),
        "version": __version__,
    }
    # Through JSON, so that the summary is the same before and after it is saved or sent.
    return Result(state, json.loads(json.dumps(summary, allow_nan=False)))
