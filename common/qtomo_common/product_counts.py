"""Counts of product settings, brought to one canonical order."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qtomo_common.arrays import Array, checked, checked_indices
from qtomo_common.dataset import Dataset, Source
from qtomo_common.errors import InputError
from qtomo_common.measurements import PAULI_POVMS, ProductMeasurement


def product_dataset(
    bases: ArrayLike,
    setting: ArrayLike,
    outcome: ArrayLike,
    counts: ArrayLike,
    povms: Array = PAULI_POVMS,
    source: Source | None = None,
) -> Dataset:
    """Build a data set from rows in any order; `bases[setting[m]]` indexes `povms`.

    Repeated settings and outcomes are pooled, and zeros and empty settings dropped, so that the
    same experiment gives the same data set however its file was laid out.
    """
    source = source or Source()
    bases = checked_indices("bases", bases, np.int32, (None, None), len(povms))
    counts = checked("counts", counts, np.float64, (None,))
    setting = checked_indices("setting", setting, np.int32, counts.shape, len(bases))
    outcome = checked("outcome", outcome, np.int64, counts.shape)
    if counts.min(initial=0) < 0:
        raise InputError(
            f"counts[{counts.argmin()}] is {counts.min():g}, but counts cannot be negative. "
            "Pass raw counts, and the calibration in place of mitigated values."
        )
    if not counts.any() or not bases.size:
        raise InputError("There are no counts, so there is nothing to fit.")
    if not counts.all():
        seen = counts > 0
        setting, outcome, counts = setting[seen], outcome[seen], counts[seen]

    used = np.zeros(len(bases), bool)
    used[setting] = True
    if empty := int((~used).sum()):
        note = f"Dropped {empty} empty setting{'s' * (empty > 1)}."
        source = replace(source, notes=(*source.notes, note))
    bases, renumbered = _distinct_rows(bases[used])
    setting = renumbered[np.cumsum(used) - 1][setting]
    setting, outcome, counts = _sorted_and_pooled(setting, outcome, counts)
    return Dataset(ProductMeasurement(povms, bases, setting, outcome), counts, source=source)


def _distinct_rows(table: Array) -> tuple[Array, Array]:
    """Return the distinct rows in lexical order, and where each row went."""
    order = np.lexsort(table.T[::-1])
    table = table[order]
    new = np.append(True, (table[1:] != table[:-1]).any(axis=1))
    place = np.empty(len(order), np.int32)
    place[order] = np.cumsum(new) - 1
    return table[new], place


def _sorted_and_pooled(setting: Array, outcome: Array, counts: Array) -> tuple[Array, Array, Array]:
    same_setting = setting[1:] == setting[:-1]
    rising = (setting[1:] > setting[:-1]) | (same_setting & (outcome[1:] > outcome[:-1]))
    if rising.all():
        return setting, outcome, counts
    span = int(outcome.max()) + 1
    if outcome.min() >= 0 and span * (int(setting.max()) + 1) < 2**63:
        # One key sorts several times faster than two, and a stable sort exploits sorted runs.
        order = np.argsort(setting.astype(np.int64) * span + outcome, kind="stable")
    else:
        order = np.lexsort((outcome, setting))
    setting, outcome, counts = setting[order], outcome[order], counts[order]
    new = np.append(True, (setting[1:] != setting[:-1]) | (outcome[1:] != outcome[:-1]))
    if new.all():
        return setting, outcome, counts
    return setting[new], outcome[new], np.add.reduceat(counts, np.flatnonzero(new))
