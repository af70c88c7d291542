"""The baseline `factored-rgd`: Riemannian gradient descent on ρ = UU†, with ‖U‖ = 1."""

from collections.abc import Iterator

import numpy as np

from qtomo_master.methods.paper.descent import Descent
from qtomo_master.methods.paper.likelihood import Point
from qtomo_master.methods.paper.needs import rank_budget


class Factored(Descent):
    def first_point(self) -> Point:
        rank = rank_budget(self.options, self.oracle.dimension)
        return self.likelihood.of_density(*self.random_mixture(rank))

    def proposals(self, point: Point, slot: int) -> Iterator[Point]:
        """Step along the tangent (G − tr(Gρ)) U, and scale back onto the sphere."""
        factor = point.factor
        pull = self.oracle.apply_gradient(factor, self.likelihood.ratio_rows(point))
        direction = pull - np.vdot(factor, pull).real * factor
        for step in self.options.step_grid:
            moved = factor + step * direction
            lengths = np.linalg.norm(moved, axis=0)
            # A column that the data does not need shrinks until it underflows.
            alive = lengths > 1e-100
            weights = lengths[alive] ** 2 / (lengths @ lengths)
            yield self.likelihood.of_density(weights, moved[:, alive] / lengths[alive])
