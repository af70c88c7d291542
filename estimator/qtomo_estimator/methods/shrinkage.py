"""Mixing fits of different models, in the shares that held-out shots like best.

A simple model is biased, and a fit of full rank is noisy. A mixture shrinks the weak atoms of the
second towards the first, and beats both. Its shares also vary smoothly with the data, where a
choice of one model would jump.
"""

from collections.abc import Sequence
from itertools import combinations, product
from typing import Any

import numpy as np

from qtomo_common.state import State
from qtomo_estimator.held_out import Candidate, Fold

_STEPS = 50
"""Shares are searched in steps of 2%."""


def best_mixture(
    folds: list[Fold], candidates: Sequence[Candidate[Any]]
) -> tuple[list[float], float]:
    """Return the shares α of the candidates, and the held-out score of their mixture.

    That score is Σ α_k score_k − Σ α_k α_l gain_kl over the pairs, to second order in their
    differences. The gain is made exact for an even mixture: 4 Σ counts · log cosh(½ log p_k/p_l).
    """
    gains = np.zeros((len(candidates),) * 2)
    for k, fold in enumerate(folds):
        seen = fold.held_out.frequency > 0
        counts = fold.held_out.shots * fold.held_out.frequency[seen]
        trials = (fold.blurred(candidate.fits[k]) for candidate in candidates)
        logs = [np.log(fold.held_out.probabilities(trial)[seen]) for trial in trials]
        for i, j in combinations(range(len(logs)), 2):
            gains[i, j] += 4 * counts @ np.log(np.cosh((logs[i] - logs[j]) / 2))
    leading = np.array(list(product(range(_STEPS + 1), repeat=len(candidates) - 1)))
    shares = np.column_stack([leading, _STEPS - leading.sum(axis=1)]) / _STEPS
    shares = shares[shares[:, -1] >= 0]
    scores = shares @ [c.score for c in candidates] - ((shares @ gains) * shares).sum(axis=1)
    return shares[scores.argmin()].tolist(), float(scores.min())


def mixed_state(parts: Sequence[tuple[float, State]]) -> State:
    """Return Σ share · state, with its eigenvectors for atoms."""
    values, vectors = np.linalg.eigh(sum(share * state.dense() for share, state in parts))
    return State.from_factor(vectors * np.sqrt(values.clip(0)))
