"""Raw counts of product settings, on any number of qubits, and their way into a `Dataset`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qtomo_common import paulis
from qtomo_common.arrays import Array, checked, checked_indices, distinct_rows, packed
from qtomo_common.dataset import Dataset, Source
from qtomo_common.errors import InputError, LimitError
from qtomo_common.measurements import PAULI_POVMS, ProductMeasurement


@dataclass(frozen=True, eq=False)
class ProductCounts:
    """Row m saw `outcome[m]`, `counts[m]` times, under the POVMs `povms[bases[setting[m]]]`.

    Nothing is checked or sorted yet, and rows and settings may repeat. The data set of some of
    the qubits is `counts.on(qubits).dataset()`.
    """

    bases: Array
    setting: Array
    outcome: Array
    """(rows, qubits) digits, for any width, or (rows,) numbers as in a `ProductMeasurement`."""
    counts: Array
    povms: Array = field(default_factory=lambda: PAULI_POVMS)

    @classmethod
    def of(cls, dataset: Dataset) -> ProductCounts | None:
        """Return a view of a data set, or None unless it has complete product settings."""
        measured = dataset.measurement
        if not isinstance(measured, ProductMeasurement) or dataset.exposure is not None:
            return None
        povms = PAULI_POVMS if np.array_equal(measured.povms, PAULI_POVMS) else measured.povms
        return cls(measured.bases, measured.setting, measured.outcome, dataset.counts, povms)

    @classmethod
    def joined(cls, parts: Sequence[ProductCounts]) -> ProductCounts:
        """Put the rows of several together. They must agree in `qubits` and in `radix`."""
        if len(parts) == 1:
            return parts[0]
        povms, bases = PAULI_POVMS, np.concatenate([part.bases for part in parts])
        if not all(part.is_pauli for part in parts):
            povms = np.concatenate([part.povms for part in parts])
            bases = _chained([part.bases for part in parts], [len(part.povms) for part in parts])
        setting = _chained([part.setting for part in parts], [len(part.bases) for part in parts])
        numbered = all(part.outcome.ndim == 1 for part in parts)
        outcome = np.concatenate([part.outcome if numbered else part.digits for part in parts])
        return cls(bases, setting, outcome, np.concatenate([part.counts for part in parts]), povms)

    @property
    def qubits(self) -> int:
        return int(self.bases.shape[1])

    @property
    def radix(self) -> int:
        """The number of outcomes of one qubit."""
        return int(self.povms.shape[1])

    @property
    def is_pauli(self) -> bool:
        return self.povms is PAULI_POVMS

    @property
    def settings(self) -> int:
        """The number of distinct settings that have counts."""
        used = np.bincount(self.setting, self.counts, len(self.bases)) > 0
        return len(distinct_rows(self.bases[used])[0])

    @cached_property
    def digits(self) -> Array:
        """(rows, qubits): the outcome of each qubit in each row."""
        return self.outcome if self.outcome.ndim == 2 else self.on(range(self.qubits)).outcome

    def on(self, qubits: Sequence[int]) -> ProductCounts:
        """Return the counts of these qubits alone, in this order."""
        if self.outcome.ndim == 2:
            digits = self.outcome[:, list(qubits)]
        else:
            digits = np.empty((len(self.outcome), len(qubits)), np.uint8)
            for column, qubit in enumerate(qubits):
                place_value = self.radix ** (self.qubits - 1 - qubit)
                digits[:, column] = self.outcome // place_value % self.radix
        return replace(self, bases=self.bases[:, list(qubits)], outcome=digits)

    def dataset(self) -> Dataset:
        if self.radix**self.qubits >= 2**63:
            raise LimitError(
                f"{self.radix}^{self.qubits} outcomes are too many. Choose qubits with --subset."
            )
        povms, bases = _distinct_povms(self.povms, self.bases)
        setting, outcome = self.setting, self.outcome
        if outcome.ndim == 2:
            bases, place = distinct_rows(bases)
            setting, read = place[setting], ~unread(povms)[bases]
            # Whatever a device reports for a qubit that was not read is summed over.
            outcome = packed(outcome if read.all() else outcome * read[setting], self.radix)
        return product_dataset(bases, setting, outcome, self.counts, povms)


def unread(povms: Array) -> Array:
    """Say which POVMs leave their qubit unread: their first effect is the identity."""
    return np.asarray(abs(povms[:, 0] - paulis.MATRICES[paulis.UNREAD]).max(axis=(1, 2)) < 1e-12)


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
    big_endian = np.min_scalar_type(len(povms)).newbyteorder(">")  # For lexical order at any width.
    bases, place = distinct_rows(bases.astype(big_endian)[used])
    bases, place = bases.astype(np.int32), place.astype(np.int32)
    setting = place[np.cumsum(used) - 1][setting]
    setting, outcome, counts = _sorted_and_pooled(setting, outcome, counts)
    return Dataset(ProductMeasurement(povms, bases, setting, outcome), counts, source=source)


def _chained(indices: Sequence[Array], sizes: Sequence[int]) -> Array:
    """Join indices into tables of these sizes, as indices into the tables laid end to end."""
    starts = np.cumsum([0, *sizes[:-1]], dtype=np.int32)
    return np.concatenate([part + start for part, start in zip(indices, starts, strict=True)])


def _distinct_povms(povms: Array, bases: Array) -> tuple[Array, Array]:
    """Return each POVM in use once, and the bases renumbered. Pauli's table stays whole."""
    if np.array_equal(povms, PAULI_POVMS):
        return PAULI_POVMS, bases
    used, bases = np.unique(bases, return_inverse=True)
    flat = povms[used].reshape(len(used), -1).view(float).round(12) + 0.0
    _, first, place = np.unique(flat, axis=0, return_index=True, return_inverse=True)
    return povms[used[first]], place.ravel()[bases]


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
