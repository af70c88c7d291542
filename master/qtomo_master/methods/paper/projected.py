"""The baselines that step on D×D matrices: `dense-pgd` and `lr-pgd`."""

from collections.abc import Iterator

import numpy as np

from qtomo_common.arrays import Array
from qtomo_common.state import State
from qtomo_master.methods.lanczos import lanczos
from qtomo_master.methods.paper.descent import Descent
from qtomo_master.methods.paper.likelihood import Point
from qtomo_master.methods.paper.moves import lanczos_start
from qtomo_master.methods.paper.needs import rank_budget
from qtomo_master.methods.paper.simplex import project_to_simplex, prune

_BLOCK_COLUMNS = 64
_RITZ_TOLERANCE = 1e-7


class DenseProjected(Descent):
    """Projected-gradient maximum likelihood from I/D: ρ ← proj_𝒟(ρ + ηG)."""

    def first_point(self) -> Point:
        dimension = self.oracle.dimension
        probabilities = self.run.dataset.measurement.traces() / dimension
        atoms = np.eye(dimension, dtype=complex)
        return self.likelihood.at(np.full(dimension, 1 / dimension), atoms, probabilities)

    def proposals(self, point: Point, slot: int) -> Iterator[Point]:
        gradient = self._gradient_matrix(point)
        density = (point.atoms * point.weights) @ point.atoms.conj().T
        for step in self.options.step_grid:
            yield self._project(density + step * gradient, point)

    def state(self, point: Point) -> State:
        """The atoms are orthogonal already, and a decomposition of them would cost D³."""
        order = np.argsort(-point.weights, kind="stable")
        return State(point.weights[order], point.atoms[:, order])

    def eigenpairs(self, matrix: Array, near: Point) -> tuple[Array, Array]:
        return np.linalg.eigh(matrix)

    def _project(self, matrix: Array, near: Point) -> Point:
        values, vectors = self.eigenpairs(matrix, near)
        kept, weights = prune(project_to_simplex(values), 0.0)
        return self.likelihood.of_density(weights, vectors[:, kept])

    def _gradient_matrix(self, point: Point) -> Array:
        dimension, ratio = self.oracle.dimension, self.likelihood.ratio_rows(point)
        width = min(dimension, _BLOCK_COLUMNS)
        gradient = np.empty((dimension, dimension), complex)
        for first in range(0, dimension, width):
            columns = np.eye(dimension, width, -first, dtype=complex)
            gradient[:, first : first + width] = self.oracle.apply_gradient(columns, ratio)
        return gradient


class LowRankProjected(DenseProjected):
    """The same step, projected onto the states of rank R at most."""

    @property
    def rank(self) -> int:
        return rank_budget(self.options, self.oracle.dimension)

    def first_point(self) -> Point:
        return self.likelihood.of_density(*self.random_mixture(self.rank))

    def state(self, point: Point) -> State:
        return State.from_factor(point.factor)

    def eigenpairs(self, matrix: Array, near: Point) -> tuple[Array, Array]:
        """Run Lanczos on the matrix until its pairs are exact, while that is the quicker way."""
        rng = self.run.rng("eigenvectors")
        start, steps = lanczos_start(near, rng), 32 + 4 * self.rank
        while 4 * steps <= len(matrix):
            ritz = lanczos(matrix.dot, start, steps, self.rank, rng)
            if ritz.residuals.max() <= _RITZ_TOLERANCE:
                return ritz.values, ritz.vectors
            steps *= 2
        values, vectors = np.linalg.eigh(matrix)
        return values[-self.rank :], vectors[:, -self.rank :]
