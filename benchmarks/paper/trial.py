"""The child process: one method on one instance, timed without the statistics of a full fit."""

import time
from collections.abc import Callable
from typing import Any

from benchmarks.isolation import MEMORY_CAP, TIME_CAP, serve
from benchmarks.paper.plan import DENSE, TRUE_RANK, VARIANTS

from qtomo.embedded import EmbeddedExecutor
from qtomo_common.arrays import unnested
from qtomo_common.dataset import Dataset
from qtomo_common.files import read_arrays
from qtomo_common.options import Options
from qtomo_common.state import State
from qtomo_estimator.methods import METHODS
from qtomo_estimator.methods.needs import PAPER_MAX_RANK
from qtomo_estimator.methods.paper.atomic import Atomic
from qtomo_estimator.methods.paper.stepping import Iterate
from qtomo_estimator.run import Run, Stop
from qtomo_estimator.sharding import cut
from qtomo_worker.engine import load_kernels

_CAPS = {Stop.MAX_SECONDS: TIME_CAP, Stop.MAX_MEMORY: MEMORY_CAP}


def options_for(method: str, qubits: int, seconds: float, memory_gib: float) -> Options:
    """Return the paper's defaults. Only the methods that need it are told the true rank."""
    values: dict[str, Any] = {
        "method": method,
        "max_seconds": seconds,
        "max_memory_gib": memory_gib,
    }
    if method in VARIANTS:
        values |= {"method": "atomic", "variant": method, "initial_rank": PAPER_MAX_RANK}
    if method in ("lr-pgd", "factored-rgd", "known-rank"):
        values["rank"] = TRUE_RANK
    if method in DENSE:
        # Forming G takes D oracle calls. The budget counts that as one.
        values["max_oracle_calls"] = Options.max_oracle_calls << qubits
    return Options(**values)


def relative_error(state: State, truth: State) -> float:
    """Return ‖ρ̂ − ρ‖ / ‖ρ‖ from inner products, which stays cheap at full rank."""
    factor, dimension = state.factor, state.dimension
    gram = abs(factor.conj().T @ factor) ** 2
    purity = gram.sum() + state.floor * (2 - state.floor) / dimension
    overlap = (abs(truth.factor.conj().T @ factor) ** 2).sum() + state.floor / dimension
    return float(max(0.0, 1 + (purity - 2 * overlap) / truth.purity()) ** 0.5)


class TimedRun(Run):
    """Counts processor time, so that other work on the machine changes no figure."""

    def __init__(self, dataset: Dataset, options: Options) -> None:
        self._processor_began = time.process_time()
        super().__init__(dataset, options, cut(dataset.measurement, 1), EmbeddedExecutor(1))

    @property
    def seconds(self) -> float:
        return time.process_time() - self._processor_began


class Traced(Atomic):
    """Notes the error after each accepted update, and when each refactorisation began."""

    def __init__(self, run: Run, truth: State) -> None:
        super().__init__(run)
        self._truth = truth
        self.errors: list[float] = []
        self.epochs: list[int] = []

    def describe(self, state: Iterate) -> tuple[int, float]:
        if len(self.errors) < len(state.history):
            self.errors.append(
                relative_error(State(state.point.weights, state.point.atoms), self._truth)
            )
        if self.schedule.refactors(state.slot + 1):
            self.epochs.append(self.oracle.calls)
        return super().describe(state)


def prepare(task: dict[str, Any]) -> Callable[[], dict[str, Any]]:
    arrays = read_arrays(task["instance"])
    dataset = Dataset.from_arrays(unnested("data", arrays))
    truth = State.from_arrays(unnested("truth", arrays))
    options = Options.from_json(task["options"])
    for single in {False, options.method == "auto"}:
        load_kernels(dataset.measurement, single)
    fit = METHODS[options.method].fit

    def measure() -> dict[str, Any]:
        run = TimedRun(dataset, options)
        trace = {}
        if task["traced"]:
            method = Traced(run, truth)
            last, stop = run.drive("ablation", method)
            state = method.state(last.point)
            objectives, ranks, _, calls = zip(*last.history, strict=True)
            trace = {"objectives": objectives, "ranks": ranks, "calls": calls}
            trace |= {"errors": method.errors, "epochs": method.epochs}
        else:
            estimate = fit(run)
            state, stop = estimate.state, estimate.stop
        record = {"seconds": run.seconds, "rank": state.rank, "stop": stop.value, **trace}
        cap = {"cap": _CAPS.get(stop, "budget")} if stop.early else {}
        return record | cap | {"error": relative_error(state, truth)}

    return measure


if __name__ == "__main__":
    serve(prepare)
