"""What a model-free estimator offers."""

import numpy as np

from qtomo_common.arrays import Array
from qtomo_common.state import State
from qtomo_common.summary import Direct

UNMEASURED_WEIGHT = 1e-8
"""The share of an observable that may lie outside what was measured: only rounding."""
ALMOST = 0.1
"""The most of a target that may go unmeasured. It joins the error, for an interval of ±0.2."""
NAMED = 6
"""How many unmeasured Pauli strings a warning names."""


class Estimator:
    """Unbiased estimates from the counts alone. Each is None where the settings do not allow it."""

    measured: int | None = None
    """The number of independent expectation values that the settings measure, where known."""

    def unmeasured(self) -> list[str]:
        """Return the first few Pauli strings that the settings leave open, shortest first."""
        return []

    def fidelity(self, target: State) -> Direct | None:
        """Estimate ⟨φ|ρ|φ⟩ for a pure target."""
        return None

    def purity(self) -> Direct | None:
        return None

    def purity_near(self, target: State) -> Direct | None:
        """Estimate the purity of a state that was meant to be this pure one."""
        return self.purity()

    def expectation(self, codes: Array) -> Direct | None:
        return None


def purity_error(linear: float, quadratic: float) -> float:
    """Return the standard error of |v + δ|², for true values v with noise δ.

    Its variance is Var(2 v·δ) + Var(|δ|²), the linear and the quadratic part. `linear` is computed
    with the noisy values in place of v, which adds twice the quadratic part to it.
    """
    return float(max(linear - quadratic, quadratic) ** 0.5)


def shot_sums(table: Array, scores: Array) -> Array:
    """Return, for each setting, its shots' total score, the variance of that, and a rare shot's.

    `table` holds the counts, and `scores` what one shot of each outcome adds.
    """
    shots, totals = table.sum(axis=1, dtype=float), (table * scores).sum(axis=1)
    # A lone shot cannot be centred, which errs on the wide side.
    several = shots >= 2
    squares = (scores - (several * totals / shots)[:, None]) ** 2
    variances = (table * squares).sum(axis=1) * shots / (shots - several)
    return np.array([totals, variances, squares.max(axis=1)])
