"""A 95% interval for a nonlinear figure f(ρ), by Neyman's construction on a few trial states.

The statistic T is f of the measured matrix, made into a state. Near a pure or a separable state
T is biased, by an amount that changes within one standard error, so a bootstrap about the
estimate fails. Instead, ask of each trial state whether it could have given the observed T: add
the measurement's noise to it, and see whether T falls in the central 95% of what comes out. The
interval ends where the answer changes, interpolating between the trial states.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from qtomo_common.arrays import Array
from qtomo_common.summary import Interval
from qtomo_estimator.evidence.direct.pauli_vector import PauliVector, matrices_of
from qtomo_estimator.evidence.functionals import densities, nearby_states

Functional = Callable[[Array], Array]

_TAIL = 0.025
_DRAWS = 100
"""Few suffice, since the noise along the slope of f is laid out evenly and not drawn."""
_LEGS = (2.25, 2.0, 3.0, 3.0, 3.0, 3.0)
"""Standard errors in each leg of a walk. The first passes the end of a linear figure's interval,
at 2. Together they make 16, the length of the noise in the 255 strings of four qubits."""
_STOPS = np.linspace(0.2, 1, 5)


class _Trial(NamedTuple):
    truth: float
    least: float
    most: float
    """T lies from `least` to `most` in 95% of experiments on a state with f = `truth`."""


class Belt:
    def __init__(self, vector: PauliVector, rng: np.random.Generator) -> None:
        variances, directions = np.linalg.eigh(vector.covariance[1:, 1:])
        deviations = (directions * np.sqrt(variances.clip(0))) @ directions.T
        self._modes = matrices_of(np.pad(deviations, ((0, 0), (1, 0))))
        """The noise in the measured matrix is Σ z_k modes[k], for standard normal z."""
        measured = matrices_of(vector.values[None])
        self._estimate = nearby_states(measured)
        self._flattened = _flattened(measured[0], self._modes)
        self._draws = rng.normal(size=(_DRAWS, len(self._modes)))

    def interval(self, figure: Functional, limits: Interval, peak: Array | None = None) -> Interval:
        """Return the interval. `peak` is the factor of the only state at the upper limit."""
        observed = float(figure(self._estimate)[0])
        slope = self._slope(figure, self._estimate)
        along = ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
        noise = self._noise(self._draws + np.outer(along - self._draws @ slope, slope))

        def tried(state: Array) -> _Trial:
            outcomes = figure(nearby_states(densities(state) + noise))
            ends = np.quantile(outcomes, [_TAIL, 1 - _TAIL], method="hazen")
            return _Trial(figure(state)[0], *ends)

        trials = []
        for sign, limit in zip((-1, 1), limits, strict=True):
            for state in self._walk(figure, sign, slope):
                trials.append(last := tried(state))
                spare = last.most - observed if sign < 0 else observed - last.least
                if spare < 0 or sign * (last.truth - limit) + spare > -1e-9:
                    break
        # The estimate's own noise can bias T so much that every state on the walks is excluded.
        # They then say nothing of how large the bias really is, so T itself is kept inside.
        lost = all(t.most < observed for t in trials) or all(t.least > observed for t in trials)
        if self._flattened is not None:
            trials.append(tried(self._flattened))
        truths, least, most = np.transpose(trials)
        ends = [_lower_end(truths, most, observed), -_lower_end(-truths, -least, -observed)]
        ends += [observed] * lost
        if peak is not None and tried(peak[None]).least <= observed:
            ends.append(limits[1])
        low, high = np.clip(np.round([min(ends), max(ends)], 9), *limits).tolist()
        return low, high

    def _noise(self, amounts: Array) -> Array:
        return np.tensordot(amounts, self._modes, 1)

    def _slope(self, figure: Functional, state: Array) -> Array:
        """Return the unit vector z of the noise that raises T most."""
        matrix = densities(state)
        up, down = (figure(nearby_states(matrix + sign * self._modes)) for sign in (1, -1))
        length = np.linalg.norm(up - down)
        return np.asarray((up - down) / length if length else np.eye(len(up))[0])

    def _walk(self, figure: Functional, sign: int, slope: Array) -> Iterator[Array]:
        """Yield states ever further up or down the slope of f, from the estimate."""
        state = self._estimate
        for leg in _LEGS:
            steps = self._noise(np.outer(sign * leg * _STOPS, slope))
            path = nearby_states(densities(state) + steps)
            yield (state := path[[(sign * figure(path)).argmax()]])
            slope = self._slope(figure, state)


def _lower_end(truths: Array, reach: Array, observed: float) -> float:
    """Return the least f from which T still reaches the observed value."""
    spare = reach - observed
    able = spare >= 0
    # Near the lowest trial state, take T to move with f.
    ends = [(truths - spare)[truths.argmin()], *truths[able]]
    share = spare[able, None] / (spare[able, None] - spare[~able])
    crossings = truths[able, None] + share * (truths[~able] - truths[able, None])
    return float(min(*ends, crossings.min(initial=np.inf)))


def _flattened(measured: Array, modes: Array) -> Array | None:
    """Return the most mixed of the plausible states, or None if the spectrum is resolved.

    Noise spreads equal eigenvalues apart. So level as many of the smallest as could be equal
    (their spread is within three standard deviations of what noise gives), and raise their sum
    by two standard errors.
    """
    values, vectors = np.linalg.eigh(measured)
    modes = vectors.conj().T @ modes @ vectors
    for size in range(len(values), 1, -1):
        block = modes[:, :size, :size]
        traces = np.einsum("kii->k", block).real
        traceless = (block - traces[:, None, None] * np.eye(size) / size).reshape(len(modes), -1)
        gram = (traceless @ traceless.conj().T).real
        if size * values[:size].var() < gram.trace() + 3 * (2 * (gram**2).sum()) ** 0.5:
            tail = max(values[:size].sum(), 0) + 2 * np.linalg.norm(traces)
            tail, kept = min(tail, size / len(values)), values[size:].clip(1e-12)
            spectrum = np.r_[np.full(size, tail / size), kept / kept.sum() * (1 - tail)]
            return np.asarray(vectors * np.sqrt(spectrum))[None]
    return None
