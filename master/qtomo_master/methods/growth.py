"""Starting points: new atoms come from the leading Ritz vectors of G."""

import numpy as np

from qtomo_master.methods.likelihood import Factored, Likelihood

_LANCZOS_STEPS = 6
_LEAST_NEW_WEIGHT = 0.005


def maximally_mixed(likelihood: Likelihood) -> Factored:
    return Factored(np.zeros((likelihood.dimension, 0), likelihood.complex), 1.0)


def grown(likelihood: Likelihood, point: Factored, rank: int, rng: np.random.Generator) -> Factored:
    """Return `point` with atoms added up to `rank`, paid for by half of its floor.

    Grown from the maximally mixed state, this is a spectral start. The floor that remains smooths
    the likelihood while the atoms find their basin.
    """
    new = rank - point.rank
    ritz = likelihood.ascent_directions(
        likelihood.probabilities(point), new, _LANCZOS_STEPS + 2 * new, rng
    )
    weight = max(point.floor / 2, _LEAST_NEW_WEIGHT * point.trace())
    return Factored(np.hstack([point.factor, ritz.vectors * (weight / new) ** 0.5]), weight)
