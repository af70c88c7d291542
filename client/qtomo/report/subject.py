"""A result as the views see it, with what several of them need computed once."""

from functools import cached_property

import numpy as np

from qtomo_common.arrays import Array
from qtomo_common.marginals import Marginals
from qtomo_common.noisy_state import NoisyState
from qtomo_common.result import Result
from qtomo_common.state import State
from qtomo_common.summary import Summary


class Subject:
    def __init__(self, result: Result) -> None:
        self.state = result.state
        self.summary, self.damaged = Summary.read(result.summary)
        self.summary.purity = result.state.purity()

    @cached_property
    def matrix(self) -> Array:
        return self.state.dense()

    @cached_property
    def spectral(self) -> State:
        """The same state with its eigenvectors for atoms, largest first."""
        state = self.state
        ready = isinstance(state, NoisyState) or not state.rank
        return state if ready else State.from_factor(state.factor, state.floor)

    @cached_property
    def populations(self) -> Array:
        state = self.state
        return np.asarray(abs(state.atoms) ** 2 @ state.weights + state.floor / state.dimension)

    @cached_property
    def marginals(self) -> Marginals:
        return Marginals.of(self.state)

    def bits(self, index: int) -> str:
        return format(index, f"0{self.state.qubits}b")
