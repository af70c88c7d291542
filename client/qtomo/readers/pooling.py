"""Several data sets of one state, as one."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from qtomo.readers.parts.tally import distinct_povms, is_pauli_table
from qtomo_common.dataset import Dataset
from qtomo_common.errors import InputError
from qtomo_common.measurements import CombinedMeasurement, ProductMeasurement
from qtomo_common.product_counts import product_dataset


def pooled(datasets: Sequence[Dataset]) -> Dataset:
    if len({dataset.exposure is None for dataset in datasets}) > 1:
        raise InputError(
            "some of the data has complete settings and some has Poisson rows, and they share no "
            "intensity. Fit them apart, or give every row an exposure."
        )
    products, others = defaultdict(list), []
    for dataset in datasets:
        measurement = dataset.measurement
        if isinstance(measurement, ProductMeasurement) and dataset.exposure is None:
            products[measurement.radix].append((measurement, dataset))
        else:
            others.append(dataset)
    parts = [_pooled_products(group) for group in products.values()] + others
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


def _pooled_products(group: Sequence[tuple[ProductMeasurement, Dataset]]) -> Dataset:
    if len(group) == 1:
        return group[0][1]
    parts = [measurement for measurement, _ in group]
    povms, bases = parts[0].povms, np.concatenate([part.bases for part in parts])
    if not all(is_pauli_table(part.povms) for part in parts):
        offsets = np.cumsum([0] + [len(part.povms) for part in parts[:-1]])
        bases = bases + np.repeat(offsets, [part.settings for part in parts])[:, None]
        povms, bases = distinct_povms(np.concatenate([part.povms for part in parts]), bases)
    firsts = np.cumsum([0] + [part.settings for part in parts])
    return product_dataset(
        bases,
        np.concatenate([part.setting + firsts[k] for k, part in enumerate(parts)]),
        np.concatenate([part.outcome for part in parts]),
        np.concatenate([dataset.counts for _, dataset in group]),
        povms,
    )
