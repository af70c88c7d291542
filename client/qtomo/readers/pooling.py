"""Several data sets of one state, as one."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from qtomo_common.dataset import Dataset
from qtomo_common.errors import InputError
from qtomo_common.measurements import CombinedMeasurement
from qtomo_common.product_counts import ProductCounts


def pooled(datasets: Sequence[Dataset]) -> Dataset:
    """Add up the counts of equal product settings, and put all other settings side by side."""
    if len({dataset.exposure is None for dataset in datasets}) > 1:
        raise InputError(
            "some of the data has complete settings and some has Poisson rows, and they share no "
            "intensity. Fit them apart, or give every row an exposure."
        )
    products, others = defaultdict(list), []
    for dataset in datasets:
        if raw := ProductCounts.of(dataset):
            products[raw.radix].append((raw, dataset))
        else:
            others.append(dataset)
    parts = [
        ProductCounts.joined([raw for raw, _ in group]).dataset() if len(group) > 1 else group[0][1]
        for group in products.values()
    ] + others
    if len(parts) == 1:
        return parts[0]
    exposures = [part.exposure for part in parts if part.exposure is not None]
    accidentals = [0 * p.counts if p.accidentals is None else p.accidentals for p in parts]
    return Dataset(
        CombinedMeasurement([part.measurement for part in parts]),
        np.concatenate([part.counts for part in parts]),
        np.concatenate(exposures) if exposures else None,
        np.concatenate(accidentals) if any(rows.any() for rows in accidentals) else None,
    )
