from collections import Counter

import numpy as np
import pytest

from qtomo_common.measurements import projective_povms
from qtomo_common.product_counts import ProductCounts, product_dataset


def tallied(bases, digits, counts):
    found = Counter()
    for basis, outcome, count in zip(bases.tolist(), digits.tolist(), counts, strict=True):
        found[*basis, *outcome] += count
    return found


@pytest.mark.parametrize(("width", "numbered"), [(5, True), (5, False), (100, False)])
def test_the_data_set_of_some_qubits_sums_over_the_others(rng, width, numbered):
    bases, digits = rng.integers(3, size=(20, width)), rng.integers(2, size=(300, width))
    setting, counts, kept = rng.integers(20, size=300), rng.integers(1, 9, size=300), [4, 0, 1]
    raw = ProductCounts(bases, setting, digits, counts)
    if numbered:
        raw = ProductCounts.of(raw.dataset())
    dataset = raw.on(kept).dataset()
    found = dataset.measurement
    bits = found.outcome[:, None] >> np.array([2, 1, 0]) & 1
    expected = tallied(bases[setting][:, kept], digits[:, kept], counts)
    assert tallied(found.bases[found.setting], bits, dataset.counts) == expected


def test_wide_settings_of_many_povms_come_in_lexical_order(rng):
    povms = projective_povms(np.linalg.qr(rng.normal(size=(600, 2, 2)))[0])
    bases = rng.integers(600, size=(50, 12))
    dataset = product_dataset(bases, np.arange(50), np.zeros(50, int), np.ones(50), povms)
    assert dataset.measurement.bases.tolist() == sorted(bases.tolist())
