"""A test of fit that sees noise on single qubits, however seldom an outcome repeats.

A setting of many qubits has more outcomes than shots, so its counts say little one by one. But
every shot also measures each qubit and each pair. Pooled over the settings, those expectations are
known to a fraction of a percent, and are compared here with the state's.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import gammaincc, ndtr

from qtomo_common import paulis
from qtomo_common.arrays import Array
from qtomo_common.dataset import Dataset
from qtomo_common.marginals import Marginals
from qtomo_common.measurements import ProductMeasurement
from qtomo_common.state import State
from qtomo_common.summary import MarginalTest
from qtomo_estimator.counting import Counting

_MOST_ROWS, _MOST_SETTINGS = 250_000, 50_000
"""More would cost time, and see only noise too faint to matter."""
_SAMPLED_SHOTS = 1000
_LEAST_SHOTS = 200
_LEAST_VARIANCE = 0.05
"""Keeps a parity that nearly never flips from ruling the sum, where it is far from Gaussian."""
_ERROR_PER_DEPOLARISING = 0.75
"""Depolarising an entangled qubit by p gives it an error, and so costs fidelity, of 3p/4."""


@dataclass(frozen=True, eq=False)
class _Pooled:
    """For each pooled expectation, in units of its standard error."""

    residual: Array
    variance: Array
    by_white_noise: Array
    by_local_noise: Array
    """The fall of the prediction with depolarising: of all qubits at once, and of each."""
    sample: Array
    """(shots, expectations): the residuals of single shots, scaled to stand for all of them."""


def marginal_test(
    dataset: Dataset, state: State, blur: float, hidden: float, rng: np.random.Generator
) -> MarginalTest | None:
    """Test all the expectations together, and then for more or less noise on every qubit.

    The fit's own error may shrink its expectations by up to `blur`, and structure too faint to
    fit has the squared norm `hidden`. Neither counts as a misfit. None is returned unless every
    qubit is read as 0 or 1.
    """
    measurement = dataset.measurement
    if not isinstance(measurement, ProductMeasurement) or measurement.rotated is None:
        return None
    if dataset.qubits < 2 or dataset.shots < _LEAST_SHOTS or not Counting.of(dataset).fixed_shots:
        return None
    pooled = _pool(dataset, measurement, state, hidden / state.dimension, rng)
    white, local, sample = pooled.by_white_noise, pooled.by_local_noise, pooled.sample
    sharper = np.clip(pooled.residual @ white / max(white @ white, 1e-30), 0, blur)
    residual = pooled.residual - sharper * white

    # The expectations share shots. Their sum of squares has variance 2 tr C², for covariance C.
    narrow = (sample if len(sample) > sample.shape[1] else sample.T).astype(np.float32)
    gram = (narrow.T @ narrow).astype(float)
    square = (gram**2).sum() - ((sample**2).sum(axis=1) ** 2).sum()
    mean, statistic = pooled.variance.sum(), float(residual @ residual)
    scale = 2 * max(square, pooled.variance @ pooled.variance) / mean
    overall = gammaincc(mean / scale, statistic / scale)

    strength = max(float(local @ local), 1e-12)
    spread = (
        max(float(np.linalg.norm(sample @ local)) ** 2, local**2 @ pooled.variance, 1e-12) ** 0.5
    )
    to_infidelity = _ERROR_PER_DEPOLARISING * dataset.qubits / strength
    along = 2 * ndtr(-abs(residual @ local) / spread)
    return MarginalTest(
        statistic,
        float(mean),
        float(min(1.0, 2 * min(overall, along))),
        float(-(residual @ local) * to_infidelity),
        float(spread * to_infidelity),
    )


def _pool(
    dataset: Dataset,
    measurement: ProductMeasurement,
    state: State,
    faint: float,
    rng: np.random.Generator,
) -> _Pooled:
    qubits = measurement.qubits
    every = max(-(-measurement.rows // _MOST_ROWS), -(-measurement.settings // _MOST_SETTINGS))
    # Sorted settings repeat in powers of three, so a stride must not share that factor.
    every += every % 3 == 0
    rows = np.flatnonzero(measurement.setting % every == 0)
    setting, counts = measurement.setting[rows] // every, dataset.counts[rows]
    shots, starts = dataset.setting_shots[::every], np.flatnonzero(np.diff(setting, prepend=-1))
    drawn = rng.choice(len(rows), _SAMPLED_SHOTS, p=counts / counts.sum())

    # The sign of a bit has the mean Σ_a sense[a] ⟨σ_a⟩, readout error included. A last qubit that
    # always reads +1 turns single qubits into pairs.
    signed = measurement.povms[:, 0] - measurement.povms[:, 1]
    senses = paulis.traces(signed)[measurement.bases[::every]] / 2
    senses = np.concatenate([senses, np.tile(np.eye(4)[3], (len(senses), 1, 1))], axis=1)
    bits = [(measurement.outcome[rows] >> (qubits - 1 - q) & 1).astype(bool) for q in range(qubits)]
    bits.append(np.zeros(len(rows), bool))
    marginals, order = Marginals.of(state), np.add.outer([1, 1, 1, 0], [1, 1, 1, 0])

    columns = []
    for first, second in combinations(range(qubits + 1), 2):
        single, odd = second == qubits, bits[first] ^ bits[second]
        table = marginals.table(first, None if single else second)
        left, right = senses[:, first], senses[:, second]
        predicted, white, local = (
            np.vecdot(left @ (table * weight), right) for weight in (1, order > 0, order)
        )
        observed = 1 - 2 * np.add.reduceat(counts * odd, starts) / shots
        weights = left[:, :3] if single else (left[:, :3, None] * right[:, None, :3]).reshape(-1, 9)
        squares = weights**2
        information = shots @ squares
        scatter = shots * (1 - 2 * predicted * observed + predicted**2)
        seen = scatter.clip(0) @ squares
        # Where errors are rare, the counts may by chance show next to none.
        variance = np.maximum(seen, (shots * (1 - predicted**2)) @ squares) + faint * information**2
        # The unit must not depend on the counts, or it would favour the residuals of one sign.
        foreseen = (shots * (1 + _LEAST_VARIANCE - predicted**2)) @ squares + faint * information**2
        unit = np.where(information > 1e-9, foreseen, np.inf) ** -0.5
        sums = np.stack([observed - predicted, white, local]) * shots @ weights * unit
        deviations = (1 - 2 * odd[drawn] - predicted[setting[drawn]])[:, None]
        sample = deviations * weights[setting[drawn]] * unit * np.sqrt(variance / (seen + 1e-9))
        columns.append((sums[0], variance * unit**2, sums[1], sums[2], sample))
    *vectors, sample = (np.concatenate(parts, axis=-1) for parts in zip(*columns, strict=True))
    residual, variance, white, local = vectors
    sample = (sample - sample.mean(axis=0)) * (shots.sum() / _SAMPLED_SHOTS) ** 0.5
    return _Pooled(residual, np.maximum(variance, 1e-12), white, local, sample)
