"""What the paper's methods share: the acceptance rule, the stopping rules and the record."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from qtomo_common.arrays import Array, Arrays, nested, unnested
from qtomo_common.state import State
from qtomo_master.methods.lanczos import random_atoms
from qtomo_master.methods.paper.likelihood import Likelihood, Point
from qtomo_master.methods.paper.needs import memory_cap, working_memory
from qtomo_master.run import Estimate, Run, Stop

_RECORDED = ("objective", "rank", "oracle_calls", "sweeps")


@dataclass(frozen=True, eq=False)
class Iterate:
    point: Point
    history: tuple[tuple[float, ...], ...]
    """The values named in `_RECORDED`, at the start and after each accepted update."""
    slot: int = 0
    """t, the number of slots so far."""
    accepted_at: int = 0
    """The slot count just after the last accepted update."""


class Descent(ABC):
    """A `Stepper` that takes the first proposal of each slot to lower the objective enough."""

    rank_penalty = 0.0

    def __init__(self, run: Run) -> None:
        self.run = run
        self.options = run.options
        self.oracle = run.oracle
        self.likelihood = Likelihood(run.dataset, run.oracle, run.options.epsilon)
        self._memory_cap = memory_cap(run.options)

    @classmethod
    def fit(cls, run: Run) -> Estimate:
        method = cls(run)
        iterate, stop = run.drive(run.options.method, method)
        history = [
            dict(zip(_RECORDED, (objective, *map(int, counters)), strict=True))
            for objective, *counters in iterate.history
        ]
        return Estimate(method.state(iterate.point), stop, history)

    @abstractmethod
    def first_point(self) -> Point: ...

    @abstractmethod
    def proposals(self, point: Point, slot: int) -> Iterable[Point]:
        """Yield this slot's candidates, from the largest step of the grid to the smallest."""

    def stalled(self, iterate: Iterate) -> bool:
        """Say whether every kind of proposal has been rejected at this point."""
        return iterate.slot > iterate.accepted_at

    def state(self, point: Point) -> State:
        return State.from_factor(point.factor)

    def objective(self, point: Point) -> float:
        """Return J = L_ε + μR."""
        return point.loss + self.rank_penalty * point.rank

    def first_accepted(self, point: Point, proposals: Iterable[Point]) -> Point | None:
        """Apply the acceptance rule, J(proposal) ≤ J − τ_acc."""
        bound = self.objective(point) - self.options.accept_margin
        return next((trial for trial in proposals if self.objective(trial) <= bound), None)

    def random_mixture(self, rank: int) -> tuple[Array, Array]:
        """Return equal weights and Haar-random atoms."""
        atoms = random_atoms(self.run.rng("first atoms"), self.oracle.dimension, rank)
        return np.full(rank, 1 / rank), atoms

    def start(self) -> Iterate:
        point = self.first_point()
        return Iterate(point, (self._record(point),))

    def step(self, state: Iterate) -> Iterate | Stop:
        if stop := self._stop(state):
            return stop
        slot = state.slot + 1
        point = self.first_accepted(state.point, self.proposals(state.point, slot))
        if point is None:
            return replace(state, slot=slot)
        return Iterate(point, (*state.history, self._record(point)), slot, slot)

    def describe(self, state: Iterate) -> tuple[int, float]:
        return state.point.rank, self.objective(state.point)

    def pack(self, state: Iterate, finished: bool) -> Arrays:
        point = state.point
        responses = () if finished else point.responses
        return {
            "weights": point.weights,
            "atoms": point.atoms,
            "probabilities": np.empty(0) if finished else point.probabilities,
            "scalars": np.array([point.intensity, point.loss]),
            "history": np.array(state.history),
            "slots": np.array([state.slot, state.accepted_at]),
            **nested("responses", {str(r): response for r, response in enumerate(responses)}),
        }

    def unpack(self, arrays: Mapping[str, Array]) -> Iterate:
        saved = unnested("responses", arrays)
        point = Point(
            arrays["weights"],
            arrays["atoms"],
            [saved[str(r)] for r in range(len(saved))],
            arrays["probabilities"],
            *arrays["scalars"].tolist(),
        )
        history = tuple(map(tuple, arrays["history"].tolist()))
        return Iterate(point, history, *arrays["slots"].tolist())

    def _record(self, point: Point) -> tuple[float, ...]:
        return self.objective(point), point.rank, self.oracle.calls, self.oracle.sweeps

    def _stop(self, iterate: Iterate) -> Stop | None:
        options, dataset = self.options, self.run.dataset
        if len(iterate.history) > options.stop_window:
            before, now = iterate.history[-1 - options.stop_window][0], iterate.history[-1][0]
            if before - now < options.stop_tolerance * abs(before):
                return Stop.CONVERGED
        if self.stalled(iterate):
            return Stop.STALLED
        if self.oracle.calls >= options.max_oracle_calls:
            return Stop.MAX_ORACLE_CALLS
        rows = dataset.measurement.rows
        if working_memory(dataset.qubits, rows, options, iterate.point.rank) > self._memory_cap:
            return Stop.MAX_MEMORY
        return None
