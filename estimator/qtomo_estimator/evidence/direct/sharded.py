"""The pass over random settings, spread over the shards and so over all cores or workers."""

import numpy as np

from qtomo_common.arrays import Array
from qtomo_common.errors import UnsupportedError
from qtomo_common.measurements import ProductMeasurement
from qtomo_estimator.evidence.direct.setting_sums import setting_sums
from qtomo_estimator.run import Run
from qtomo_estimator.sharding import cut

_WORTH_SPREADING = 1 << 18
"""Settings times D. A smaller pass takes a few milliseconds."""


def sharded_setting_sums(
    run: Run, measurement: ProductMeasurement, counts: Array, factor: Array | None
) -> Array:
    """Return what `setting_sums` would."""
    if measurement.settings * measurement.dimension < _WORTH_SPREADING:
        return setting_sums(measurement, counts, factor)
    oracle = run.oracle
    if measurement is not run.dataset.measurement:
        oracle = oracle.on(cut(measurement, len(oracle.shards)))
    try:
        pieces = oracle.setting_sums(counts, factor)
    except UnsupportedError:
        return setting_sums(measurement, counts, factor)

    sums = np.empty((measurement.settings, pieces[0].shape[1]))
    firsts = np.cumsum([0] + [shard.measurement.rows for shard in oracle.shards[:-1]])
    for first, piece in zip(firsts, pieces, strict=True):
        sums[measurement.setting[first] :][: len(piece)] = piece
    # Pairs of shots do not add up over the parts of a setting that was cut between shards.
    starts = measurement.setting_starts()
    for setting in np.unique(measurement.setting[np.setdiff1d(firsts, starts)]):
        start, stop = starts[setting : setting + 2]
        sums[setting] = setting_sums(measurement.slice(start, stop), counts[start:stop], factor)[0]
    return sums
