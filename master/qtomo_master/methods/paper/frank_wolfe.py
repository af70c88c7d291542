"""The baseline `frank-wolfe`: add the leading eigenvector of G, then correct the weights."""

from collections.abc import Iterator

import numpy as np

from qtomo_common.arrays import Array
from qtomo_common.state import State
from qtomo_master.methods.lanczos import lanczos, random_atoms
from qtomo_master.methods.paper.descent import Descent
from qtomo_master.methods.paper.likelihood import Point
from qtomo_master.methods.paper.moves import reweight
from qtomo_master.methods.paper.needs import rank_budget

_CORRECTIONS = 5


class FrankWolfe(Descent):
    """The number of atoms can reach D, unless the options bound the rank."""

    def first_point(self) -> Point:
        return self.likelihood.of_mixture(*self.random_mixture(1))

    def proposals(self, point: Point, slot: int) -> Iterator[Point]:
        vertex = self._leading_eigenvector(point, slot)
        atoms = np.hstack([point.atoms, vertex])
        responses = [*point.responses, *self.likelihood.responses(vertex)]

        def mixed(step: float) -> Point:
            weights = np.append((1 - step) * point.weights, step)
            probabilities = (1 - step) * point.probabilities + step * responses[-1]
            return self.likelihood.at(weights, atoms, probabilities, responses)

        # A step past the vertex would leave the set of states.
        steps = [min(step, 1.0) for step in self.options.step_grid]
        trials = (self._truncated(mixed(step)) for step in steps)
        yield self._corrected(self.first_accepted(point, trials) or point)

    def _leading_eigenvector(self, point: Point, slot: int) -> Array:
        ratio, rng = self.likelihood.ratio_rows(point), self.run.rng(f"lanczos {slot}")
        return lanczos(
            lambda vector: self.oracle.apply_gradient(vector[:, None], ratio)[:, 0],
            random_atoms(rng, self.oracle.dimension, 1)[:, 0],
            self.options.lanczos_steps,
            1,
            rng,
        ).vectors

    def _corrected(self, point: Point) -> Point:
        """Take projected-gradient steps on the weights. Aᵀc comes from the cached responses."""
        for _ in range(_CORRECTIONS):
            ratio = self.likelihood.ratio(point)
            ascent = np.array([response @ ratio for response in point.responses])
            trials = reweight(self.likelihood, point, ascent, self.options.step_grid)
            if (better := self.first_accepted(point, trials)) is None:
                break
            point = better
        return point

    def _truncated(self, point: Point) -> Point:
        """Keep the leading eigenvectors, if there are more atoms than are allowed or of use."""
        budget = self.oracle.dimension
        if self.options.rank or self.options.max_rank:
            budget = rank_budget(self.options, budget)
        if point.rank <= budget:
            return point
        spectral = State.from_factor(point.factor)
        weights = spectral.weights[:budget]
        return self.likelihood.of_mixture(weights / weights.sum(), spectral.atoms[:, :budget])
