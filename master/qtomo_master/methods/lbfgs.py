"""Moves all atoms and the floor together, by preconditioned L-BFGS on σ = UU† + s² I/D."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from qtomo_common.arrays import Array, Arrays
from qtomo_master.methods.likelihood import Factored, Likelihood, parameters
from qtomo_master.run import Run, Stop

HISTORY_BYTES = 256 << 20
MIN_PAIRS, MAX_PAIRS = 3, 8
MAX_STEPS = 5000
_ARMIJO = 1e-4
_BACKTRACKS = 12
_DAMPING = 0.05
_WINDOW = 2


@dataclass(frozen=True, eq=False)
class Iterate:
    position: Array
    """The reals of U, then s."""
    gradient: Array
    pairs: tuple[tuple[Array, Array, float], ...]
    """The latest steps, the changes of the gradient, and their inner products."""
    trail: tuple[tuple[float, int, int], ...]
    """The loss, the sweeps and the oracle calls at each accepted point."""

    @property
    def loss(self) -> float:
        return self.trail[-1][0]


@dataclass(frozen=True, eq=False)
class Descent:
    point: Factored
    loss: float
    stop: Stop
    history: list[dict[str, float]]


def descend(
    run: Run,
    stage: str,
    likelihood: Likelihood,
    start: Factored | Callable[[], Factored],
    tolerance: float,
    max_steps: int = MAX_STEPS,
) -> Descent:
    """Minimise from `start`; a floor that starts at zero stays there.

    A start that costs sweeps is given as a function, which a resumed run need not call.

    It ends when a step gains less than `tolerance` nats for each parameter. Shot noise alone is
    worth half a nat for each, so a small tolerance is far below what the data can resolve.
    """
    stepper = _Lbfgs(likelihood, start if callable(start) else lambda: start, tolerance, max_steps)
    iterate, stop = run.drive(stage, stepper)
    point = stepper.point(iterate.position)
    history = [
        {"objective": loss, "rank": point.rank, "sweeps": sweeps, "oracle_calls": calls}
        for loss, sweeps, calls in iterate.trail
    ]
    return Descent(point, iterate.loss, stop, history)


@dataclass(frozen=True)
class _Lbfgs:
    likelihood: Likelihood
    first_point: Callable[[], Factored]
    tolerance: float
    max_steps: int

    def point(self, position: Array) -> Factored:
        return Factored(self._factor(position), float(position[-1]) ** 2)

    def start(self) -> Iterate:
        point, real = self.first_point(), self.likelihood.real
        factor = np.ascontiguousarray(point.factor, self.likelihood.complex)
        position = np.append(factor.view(real), real.type(point.floor**0.5))
        loss, gradient = self._evaluate(position)
        return Iterate(position, gradient, (), (self._mark(loss),))

    def step(self, state: Iterate) -> Iterate | Stop:
        if len(state.trail) > _WINDOW:
            gain = (state.trail[-1 - _WINDOW][0] - state.loss) / _WINDOW * self.likelihood.shots
            free = parameters(self.likelihood.dimension, self.describe(state)[0])
            if gain < self.tolerance * free:
                return Stop.CONVERGED
        if len(state.trail) > self.max_steps:
            return Stop.MAX_STEPS
        following = self._search(state, state.pairs)
        if following is None and state.pairs:
            following = self._search(state, ())
        return following or Stop.CONVERGED

    def describe(self, state: Iterate) -> tuple[int, float]:
        return len(state.position) // (2 * self.likelihood.dimension), state.loss

    def pack(self, state: Iterate, finished: bool) -> Arrays:
        arrays = {"position": state.position, "trail": np.array(state.trail)}
        if not finished:
            arrays["gradient"] = state.gradient
            for k, (step, change, _) in enumerate(state.pairs):
                arrays |= {f"step{k}": step, f"change{k}": change}
        return arrays

    def unpack(self, arrays: Mapping[str, Array]) -> Iterate:
        count = sum(name.startswith("step") for name in arrays)
        pairs = [(arrays[f"step{k}"], arrays[f"change{k}"]) for k in range(count)]
        return Iterate(
            np.array(arrays["position"]),
            arrays.get("gradient", np.empty(0)),
            tuple((step, change, float(step @ change)) for step, change in pairs),
            tuple((loss, int(n), int(calls)) for loss, n, calls in arrays["trail"].tolist()),
        )

    def _factor(self, vector: Array) -> Array:
        return vector[:-1].view(self.likelihood.complex).reshape(self.likelihood.dimension, -1)

    def _mark(self, loss: float) -> tuple[float, int, int]:
        return loss, self.likelihood.oracle.sweeps, self.likelihood.oracle.calls

    def _evaluate(self, position: Array) -> tuple[float, Array]:
        loss, slope, floor_slope = self.likelihood.loss_and_slopes(self.point(position))
        gradient = np.empty_like(position)
        np.multiply(slope, 2, out=self._factor(gradient))
        gradient[-1] = 2 * position[-1] * floor_slope
        return loss, gradient

    def _search(
        self, state: Iterate, pairs: tuple[tuple[Array, Array, float], ...]
    ) -> Iterate | None:
        """Backtrack along the quasi-Newton direction; None when rounding leaves nothing to gain."""
        direction = self._direction(state, pairs)
        slope = float(direction @ state.gradient)
        # Never step further than the size of the factor itself.
        length = min(
            1.0, float(np.linalg.norm(state.position) / (np.linalg.norm(direction) + 1e-30))
        )
        rounding = 1e-15 if self.likelihood.real == np.float64 else 1e-10
        for _ in range(_BACKTRACKS):
            if not -slope * length > rounding:
                break
            step = length * direction
            position = state.position + step
            loss, gradient = self._evaluate(position)
            if loss <= state.loss + _ARMIJO * length * slope:
                change = gradient - state.gradient
                if (curvature := float(step @ change)) > 0:
                    kept = min(MAX_PAIRS, max(MIN_PAIRS, HISTORY_BYTES // (2 * step.nbytes)))
                    pairs = (*pairs, (step, change, curvature))[-kept:]
                return Iterate(position, gradient, pairs, (*state.trail, self._mark(loss)))
            parabola = -slope * length / (2 * (loss - state.loss - slope * length))
            length *= min(0.5, max(0.1, parabola))
        return None

    def _direction(self, state: Iterate, pairs: tuple[tuple[Array, Array, float], ...]) -> Array:
        precondition = self._preconditioner(state.position)
        direction, shares = -state.gradient, []
        for step, change, curvature in reversed(pairs):
            shares.append(float(step @ direction) / curvature)
            direction -= shares[-1] * change
        direction = precondition(direction)
        if pairs:
            _, change, curvature = pairs[-1]
            direction *= curvature / float(change @ precondition(change))
        else:
            direction *= 0.25
        for (step, change, curvature), share in zip(pairs, reversed(shares), strict=True):
            direction += (share - float(change @ direction) / curvature) * step
        return direction

    def _preconditioner(self, position: Array) -> Callable[[Array], Array]:
        """The curvature along an atom grows with its weight, so divide by U†U, damped."""
        factor, floor = self._factor(position), float(position[-1]) ** 2
        gram = factor.conj().T @ factor
        damping = _DAMPING * (float(gram.trace().real) + floor)
        gram.flat[:: len(gram) + 1] += damping
        inverse = np.linalg.inv(gram)

        def precondition(vector: Array) -> Array:
            result = np.empty_like(vector)
            np.dot(self._factor(vector), inverse, out=self._factor(result))
            result[-1] = vector[-1] / (floor + 10 * damping)
            return result

        return precondition
