"""The baselines that step on D×D matrices: `dense-pgd` and `lr-pgd`."""

from collections.abc import Iterator

import numpy as np

from qtomo_common.arrays import Array
from qtomo_common.state import State
from qtomo_estimator.lanczos import lanczos
from qtomo_estimator.methods.needs import rank_budget
from qtomo_estimator.methods.paper.mixtures import Mixture
from qtomo_estimator.methods.paper.moves import lanczos_start
from qtomo_estimator.methods.paper.simplex import project_to_simplex, prune
from qtomo_estimator.methods.paper.stepping import PaperMethod

_BLOCK_COLUMNS = 64
_RITZ_TOLERANCE = 1e-7


class DenseProjected(PaperMethod):
    """Projected-gradient maximum likelihood from I/D: ρ ← proj_𝒟(ρ + ηG)."""

    def first_point(self) -> Mixture:
        dimension = self.oracle.dimension
        probabilities = self.run.dataset.measurement.traces() / dimension
        atoms = np.eye(dimension, dtype=complex)
        return self.mixtures.at(np.full(dimension, 1 / dimension), atoms, probabilities)

    def proposals(self, point: Mixture, slot: int) -> Iterator[Mixture]:
        gradient = self._gradient_matrix(point)
        density = (point.atoms * point.weights) @ point.atoms.conj().T
        for step in self.options.step_grid:
            yield self._project(density + step * gradient, point)

    def state(self, point: Mixture) -> State:
        """The atoms are orthogonal already, and a decomposition of them would cost D³."""
        order = np.argsort(-point.weights, kind="stable")
        return State(point.weights[order], point.atoms[:, order])

    def eigenpairs(self, matrix: Array, near: Mixture) -> tuple[Array, Array]:
        return np.linalg.eigh(matrix)

    def _project(self, matrix: Array, near: Mixture) -> Mixture:
        values, vectors = self.eigenpairs(matrix, near)
        kept, weights = prune(project_to_simplex(values), 0.0)
        return self.mixtures.of_density(weights, vectors[:, kept])

    def _gradient_matrix(self, point: Mixture) -> Array:
        dimension, ratio = self.oracle.dimension, self.mixtures.ratio_rows(point)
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

    def first_point(self) -> Mixture:
        return self.mixtures.of_density(*self.random_mixture(self.rank))

    def state(self, point: Mixture) -> State:
        return State.from_factor(point.factor)

    def eigenpairs(self, matrix: Array, near: Mixture) -> tuple[Array, Array]:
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
