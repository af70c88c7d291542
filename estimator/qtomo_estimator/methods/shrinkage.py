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
_DECISIVE_GAIN = 12.5
"""Nats: five standard deviations."""
_STRONG_WEIGHT = 0.25
"""Well above the noise on an eigenvalue, wherever full rank is offered."""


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


def shrunk_state(full: State, simpler: Sequence[tuple[float, State]], gain: float) -> State:
    """Mix shares of simpler fits into the full-rank one, but keep its strong atoms' weights.

    Those are measured well with no model, and are just where a simple model is biased. They also
    set the fidelity, which then does not depend on the shares. `gain` is the nats by which the
    mixture beats the best simple fit. While that is small, the weights move only part of the way,
    so that the answer does not jump as the mixture takes over.
    """
    matrix = full.dense()
    mixture = matrix + sum(share * (state.dense() - matrix) for share, state in simpler)
    values, vectors = np.linalg.eigh(mixture)
    values, strong = values.clip(0), values > _STRONG_WEIGHT
    measured = np.vecdot(vectors[:, strong], matrix @ vectors[:, strong], axis=0).real
    values[strong] += min(1.0, gain / _DECISIVE_GAIN) * (measured - values[strong])
    values[~strong] *= max(0.0, 1 - values[strong].sum()) / max(values[~strong].sum(), 1e-15)
    return State.from_factor(vectors * np.sqrt(values))
