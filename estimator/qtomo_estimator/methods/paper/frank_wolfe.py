"""The baseline `frank-wolfe`: add the leading eigenvector of G, then correct the weights."""

from collections.abc import Iterator

import numpy as np

from qtomo_common.arrays import Array
from qtomo_common.state import State
from qtomo_estimator.lanczos import lanczos, random_atoms
from qtomo_estimator.methods.needs import rank_budget
from qtomo_estimator.methods.paper.mixtures import Mixture
from qtomo_estimator.methods.paper.moves import reweight
from qtomo_estimator.methods.paper.stepping import PaperMethod

_CORRECTIONS = 5


class FrankWolfe(PaperMethod):
    """The number of atoms can reach D, unless the options bound the rank."""

    def first_point(self) -> Mixture:
        return self.mixtures.of_mixture(*self.random_mixture(1))

    def proposals(self, point: Mixture, slot: int) -> Iterator[Mixture]:
        vertex = self._leading_eigenvector(point, slot)
        atoms = np.hstack([point.atoms, vertex])
        responses = [*point.responses, *self.mixtures.responses(vertex)]

        def mixed(step: float) -> Mixture:
            weights = np.append((1 - step) * point.weights, step)
            probabilities = (1 - step) * point.probabilities + step * responses[-1]
            return self.mixtures.at(weights, atoms, probabilities, responses)

        # A step past the vertex would leave the set of states.
        steps = [min(step, 1.0) for step in self.options.step_grid]
        trials = (self._truncated(mixed(step)) for step in steps)
        yield self._corrected(self.first_accepted(point, trials) or point)

    def _leading_eigenvector(self, point: Mixture, slot: int) -> Array:
        ratio, rng = self.mixtures.ratio_rows(point), self.run.rng(f"lanczos {slot}")
        return lanczos(
            lambda vector: self.oracle.apply_gradient(vector[:, None], ratio)[:, 0],
            random_atoms(rng, self.oracle.dimension, 1)[:, 0],
            self.options.lanczos_steps,
            1,
            rng,
        ).vectors

    def _corrected(self, point: Mixture) -> Mixture:
        """Take projected-gradient steps on the weights. Aᵀc comes from the cached responses."""
        for _ in range(_CORRECTIONS):
            ratio = self.mixtures.ratio(point)
            ascent = np.array([response @ ratio for response in point.responses])
            trials = reweight(self.mixtures, point, ascent, self.options.step_grid)
            if (better := self.first_accepted(point, trials)) is None:
                break
            point = better
        return point

    def _truncated(self, point: Mixture) -> Mixture:
        """Keep the leading eigenvectors, if there are more atoms than are allowed or of use."""
        budget = self.oracle.dimension
        if self.options.rank or self.options.max_rank:
            budget = rank_budget(self.options, budget)
        if point.rank <= budget:
            return point
        spectral = State.from_factor(point.factor)
        weights = spectral.weights[:budget]
        return self.mixtures.of_mixture(weights / weights.sum(), spectral.atoms[:, :budget])
