"""How long a sweep takes. Shards are cut by this, and a worker picks its kernel by it.

The unit is roughly a nanosecond on one core, for one atom. Only ratios need to be right. The
coefficients are fits to timings of the kernels.
"""

import numpy as np

from qtomo_common.arrays import Array
from qtomo_common.dataset import Dataset
from qtomo_common.measurements import (
    CombinedMeasurement,
    LocalMeasurement,
    Measurement,
    ProductMeasurement,
    SparseMeasurement,
)
from qtomo_common.measurements.base import EFFECT_TOLERANCE
from qtomo_estimator.counting import Counting

_TRIE_BLOCK_ROWS = 256
_ROW_NANOSECONDS = 1.5
_GRID_QUBITS, _GRID_CELLS = 9, 6**9
"""All Pauli settings of nine qubits: 80 MiB for each thread."""
MATRIX_QUBITS = 8
"""Up to here, channels are swept on any measurement, through the D×D matrix."""


def block_costs(measurement: Measurement) -> tuple[Array, Array]:
    """Return the ends of the row ranges that a shard keeps whole, and the cost of each."""
    rows = measurement.rows
    match measurement:
        case ProductMeasurement():
            return _product_costs(measurement)
        case LocalMeasurement():
            side = measurement.effects.shape[1]
            per_row = side * side + 2 * measurement.dimension * side / rows
            return np.arange(1, rows + 1), np.full(rows, per_row)
        case SparseMeasurement():
            return np.arange(1, rows + 1), 10.0 + 30 * np.bincount(measurement.effect, None, rows)
        case CombinedMeasurement():
            ends, costs = zip(*map(block_costs, measurement.parts), strict=True)
            shifted = [own + measurement.row_starts[k] for k, own in enumerate(ends)]
            return np.concatenate(shifted), np.concatenate(costs)
    raise TypeError(f"The family {measurement.family!r} has no cost model.")


def sweep_seconds(measurement: Measurement) -> float:
    return float(block_costs(measurement)[1].sum()) * 1e-9


def transform_nanoseconds(qubits: int, settings: int, rows: int, noisy: bool = False) -> float:
    per_setting = 100 + qubits * (0.5 if noisy else 0.09) * 2.0**qubits
    return settings * per_setting + _ROW_NANOSECONDS * rows


def transform_cost(measurement: ProductMeasurement) -> float:
    """Estimate a sweep that rotates the whole vector once for each setting."""
    if measurement.rotated is None or measurement.qubits < 3:
        return np.inf
    noisy = bool(measurement.rotated.noisy[measurement.bases].any())
    return transform_nanoseconds(measurement.qubits, measurement.settings, measurement.rows, noisy)


def trie_cost(measurement: ProductMeasurement) -> float:
    """Estimate a sweep that contracts only the prefixes of the rows held."""
    wide = np.linalg.eigvalsh(measurement.povms)[..., 0] > EFFECT_TOLERANCE
    # A projector halves the block that is left. An effect of rank two leaves it as long as it was.
    kept = 0.5 + 0.5 * np.asarray(wide.any(axis=1))[measurement.bases].mean(axis=0)
    choices = [len(np.unique(column)) for column in measurement.bases.T]
    prefixes = np.minimum(np.cumprod(choices, dtype=float), measurement.settings)
    outcomes = float(measurement.radix) ** np.arange(1, measurement.qubits + 1)
    nodes = np.minimum(prefixes * outcomes, measurement.rows)
    return float(nodes @ (12 + 0.6 * measurement.dimension * np.cumprod(kept)))


def grid_cost(measurement: Measurement, rank: int) -> float:
    """Estimate a whole sweep, at this rank, through the grid of all products of the effects."""
    if not isinstance(measurement, ProductMeasurement) or measurement.qubits > _GRID_QUBITS:
        return np.inf
    sizes = [measurement.radix * len(np.unique(column)) for column in measurement.bases.T]
    if (cells := float(np.prod(sizes, dtype=float))) > _GRID_CELLS:
        return np.inf
    matrix = measurement.dimension**2 * (6 * measurement.qubits + 0.8 * rank)
    return 40_000 * measurement.qubits + 10 * cells + 20 * measurement.rows + matrix


def channel_cost(measurement: Measurement) -> float:
    """Estimate a sweep by the kernel for a channel on each qubit."""
    if not isinstance(measurement, ProductMeasurement) or measurement.rotated is None:
        return np.inf
    per_setting = measurement.qubits * (100 + 1.6 * measurement.dimension)
    return 200_000 + measurement.settings * per_setting + 8 * measurement.rows


def can_sweep_channels(dataset: Dataset) -> bool:
    by_kernel = Counting.of(dataset).fixed_shots and channel_cost(dataset.measurement) < np.inf
    return by_kernel or dataset.qubits <= MATRIX_QUBITS


def _product_costs(measurement: ProductMeasurement) -> tuple[Array, Array]:
    transform, trie, rows = transform_cost(measurement), trie_cost(measurement), measurement.rows
    if transform <= trie:
        starts = measurement.setting_starts()
        per_setting = (transform - _ROW_NANOSECONDS * rows) / measurement.settings
        return starts[1:], per_setting + _ROW_NANOSECONDS * np.diff(starts)
    step = min(_TRIE_BLOCK_ROWS, max(1, rows // _TRIE_BLOCK_ROWS))
    ends = np.append(np.arange(step, rows, step), rows)
    return ends, np.diff(ends, prepend=0) * trie / rows
