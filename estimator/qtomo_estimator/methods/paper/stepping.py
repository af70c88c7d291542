"""What the paper's methods share: the acceptance rule, the stopping rules and the record."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from qtomo_common.arrays import Array, Arrays, nested, unnested
from qtomo_common.state import State
from qtomo_common.summary import Step
from qtomo_estimator.estimate import Estimate
from qtomo_estimator.lanczos import random_atoms
from qtomo_estimator.likelihood import Likelihood
from qtomo_estimator.methods import METHODS
from qtomo_estimator.methods.paper.mixtures import Mixture, Mixtures
from qtomo_estimator.run import Run, Stop


@dataclass(frozen=True, eq=False)
class Iterate:
    point: Mixture
    history: tuple[tuple[float, ...], ...]
    """The fields of a `Step`, at the start and after each accepted update."""
    slot: int = 0
    """t, the number of slots so far."""
    accepted_at: int = 0
    """The slot count just after the last accepted update."""


class PaperMethod(ABC):
    """A `Stepper` whose steps are the paper's slots.

    In each slot the method proposes moves, from the largest step size to the smallest. The first
    that lowers the objective enough is taken.
    """

    rank_penalty = 0.0

    def __init__(self, run: Run) -> None:
        self.run = run
        self.options = run.options
        self.oracle = run.oracle
        likelihood = Likelihood(run.oracle, run.dataset, double=True)
        self.mixtures = Mixtures(likelihood, run.options.epsilon)

    @classmethod
    def fit(cls, run: Run) -> Estimate:
        method = cls(run)
        iterate, stop = run.drive(run.options.method, method)
        history = [Step(objective, *map(int, counters)) for objective, *counters in iterate.history]
        return Estimate(method.state(iterate.point), stop, history)

    @abstractmethod
    def first_point(self) -> Mixture: ...

    @abstractmethod
    def proposals(self, point: Mixture, slot: int) -> Iterable[Mixture]:
        """Yield this slot's candidates, from the largest step of the grid to the smallest."""

    def stalled(self, iterate: Iterate) -> bool:
        """Say whether every kind of proposal has been rejected at this point."""
        return iterate.slot > iterate.accepted_at

    def state(self, point: Mixture) -> State:
        return State.from_factor(point.factor)

    def objective(self, point: Mixture) -> float:
        """Return J = L_ε + μR."""
        return point.loss + self.rank_penalty * point.rank

    def first_accepted(self, point: Mixture, proposals: Iterable[Mixture]) -> Mixture | None:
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
        point = Mixture(
            arrays["weights"],
            arrays["atoms"],
            [saved[str(r)] for r in range(len(saved))],
            arrays["probabilities"],
            *arrays["scalars"].tolist(),
        )
        history = tuple(map(tuple, arrays["history"].tolist()))
        return Iterate(point, history, *arrays["slots"].tolist())

    def _record(self, point: Mixture) -> tuple[float, ...]:
        return self.objective(point), point.rank, self.oracle.sweeps, self.oracle.calls

    def _stop(self, iterate: Iterate) -> Stop | None:
        options = self.options
        if len(iterate.history) > options.stop_window:
            before, now = iterate.history[-1 - options.stop_window][0], iterate.history[-1][0]
            if before - now < options.stop_tolerance * abs(before):
                return Stop.CONVERGED
        if self.stalled(iterate):
            return Stop.STALLED
        if self.oracle.calls >= options.max_oracle_calls:
            return Stop.MAX_ORACLE_CALLS
        sizes = self.oracle.dimension, self.run.dataset.measurement.rows, iterate.point.rank
        if METHODS[options.method].memory(options, *sizes) > self.run.memory:
            return Stop.MAX_MEMORY
        return None
