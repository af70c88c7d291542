"""The baseline `factored-rgd`: Riemannian gradient descent on ρ = UU†, with ‖U‖ = 1."""

from collections.abc import Iterator

import numpy as np

from qtomo_estimator.methods.needs import rank_budget
from qtomo_estimator.methods.paper.mixtures import Mixture
from qtomo_estimator.methods.paper.stepping import PaperMethod


class RiemannianGradient(PaperMethod):
    def first_point(self) -> Mixture:
        rank = rank_budget(self.options, self.oracle.dimension)
        return self.mixtures.of_density(*self.random_mixture(rank))

    def proposals(self, point: Mixture, slot: int) -> Iterator[Mixture]:
        """Step along the tangent (G − tr(Gρ)) U, and scale back onto the sphere."""
        factor = point.factor
        pull = self.oracle.apply_gradient(factor, self.mixtures.ratio_rows(point))
        direction = pull - np.vdot(factor, pull).real * factor
        for step in self.options.step_grid:
            moved = factor + step * direction
            lengths = np.linalg.norm(moved, axis=0)
            # A column that the data does not need shrinks until it underflows.
            alive = lengths > 1e-100
            weights = lengths[alive] ** 2 / (lengths @ lengths)
            yield self.mixtures.of_density(weights, moved[:, alive] / lengths[alive])
