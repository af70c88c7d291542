"""Counts of product settings, held digit by digit so that the device may have any width."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qtomo.readers.messages import counted
from qtomo.readers.reading import Part, Reading
from qtomo_common import paulis
from qtomo_common.arrays import Array
from qtomo_common.dataset import Dataset
from qtomo_common.errors import LimitError
from qtomo_common.measurements import PAULI_POVMS, ProductMeasurement
from qtomo_common.product_counts import product_dataset


@dataclass(frozen=True, eq=False)
class Tally(Part):
    """Row m saw `digits[m]` under the POVMs `povms[bases[setting[m]]]`. Rows may repeat."""

    bases: Array
    setting: Array
    digits: Array
    counts: Array
    povms: Array = field(default_factory=lambda: PAULI_POVMS)
    mirrored: Array | None = None
    """The digits under the other bit order, if that is not simply their reverse."""

    @classmethod
    def of(cls, measurement: ProductMeasurement, counts: Array) -> Tally:
        digits = np.empty((measurement.rows, measurement.qubits), np.uint8)
        for qubit in range(measurement.qubits):
            digits[:, qubit] = measurement.letters(qubit) % measurement.radix
        povms = PAULI_POVMS if is_pauli_table(measurement.povms) else measurement.povms
        return cls(measurement.bases, measurement.setting, digits, counts, povms)

    @classmethod
    def joined(cls, tallies: Sequence[Tally]) -> Tally:
        """Pool Pauli tallies of one width."""
        if len(tallies) == 1:
            return tallies[0]
        offsets = np.cumsum([0] + [len(tally.bases) for tally in tallies])
        return cls(
            np.concatenate([tally.bases for tally in tallies]),
            np.concatenate([tally.setting + offsets[k] for k, tally in enumerate(tallies)]),
            np.concatenate([tally.digits for tally in tallies]),
            np.concatenate([tally.counts for tally in tallies]),
        )

    @property
    def qubits(self) -> int:
        return int(self.bases.shape[1])

    @property
    def settings(self) -> int:
        used = np.bincount(self.setting, self.counts, len(self.bases)) > 0
        return len(distinct_rows(self.bases[used])[0])

    def reversed(self) -> Tally:
        """Return the same counts with the last digit of an outcome on the first qubit."""
        other = self.digits[:, ::-1] if self.mirrored is None else self.mirrored
        return replace(self, digits=other, mirrored=self.digits)

    def on(self, qubits: Sequence[int]) -> Tally:
        kept = list(qubits)
        return Tally(
            self.bases[:, kept], self.setting, self.digits[:, kept], self.counts, self.povms
        )

    def select(self, qubits: Sequence[int], reading: Reading) -> list[Part]:
        tally = self.on(qubits)
        blind = np.asarray(_unread(tally.povms)[tally.bases].all(axis=1))
        if not blind.any():
            return [tally]
        reading.note(f"Left out {counted(int(blind.sum()), 'setting')} that read none of --subset.")
        rows = ~blind[tally.setting]
        setting = (np.cumsum(~blind) - 1)[tally.setting[rows]]
        kept = Tally(
            tally.bases[~blind], setting, tally.digits[rows], self.counts[rows], self.povms
        )
        return [kept] if rows.any() else []

    def dataset(self, reading: Reading) -> Dataset:
        radix = self.povms.shape[1]
        if radix**self.qubits >= 2**63:
            raise LimitError(
                f"{radix}^{self.qubits} outcomes are too many. Choose qubits with --subset."
            )
        povms, bases = distinct_povms(self.povms, self.bases)
        bases, place = distinct_rows(bases)
        setting = place[self.setting]
        read = ~_unread(povms)[bases]
        # Whatever a device reports for a qubit that was not read is summed over.
        digits = self.digits if read.all() else self.digits * read[setting]
        return product_dataset(bases, setting, _packed(digits, radix), self.counts, povms)


def is_pauli_table(povms: Array) -> bool:
    return np.array_equal(povms, PAULI_POVMS)


def distinct_povms(povms: Array, bases: Array) -> tuple[Array, Array]:
    """Return each POVM in use once, and the bases renumbered. Pauli's table stays whole."""
    if is_pauli_table(povms):
        return PAULI_POVMS, bases
    used, bases = np.unique(bases, return_inverse=True)
    flat = povms[used].reshape(len(used), -1).view(float).round(12) + 0.0
    _, first, place = np.unique(flat, axis=0, return_index=True, return_inverse=True)
    return povms[used[first]], place.ravel()[bases]


def distinct_rows(table: Array) -> tuple[Array, Array]:
    """Return the distinct rows of small whole numbers, and the index of each row among them."""
    radix = int(table.max(initial=0)) + 1
    if radix ** table.shape[1] < 2**63:
        keys = _packed(table, radix)
    else:
        rows = np.ascontiguousarray(table)
        keys = rows.view(np.dtype((np.void, rows.itemsize * rows.shape[1]))).ravel()
    distinct, place = np.unique(keys, return_inverse=True)
    example = np.empty(len(distinct), np.int64)
    example[place] = np.arange(len(table))
    return table[example], place


def _packed(digits: Array, radix: int) -> Array:
    weights = radix ** np.arange(digits.shape[1] - 1, -1, -1, dtype=np.int64)
    return np.asarray(np.einsum("mq,q->m", digits, weights))


def _unread(povms: Array) -> Array:
    return np.asarray(abs(povms[:, 0] - paulis.MATRICES[paulis.UNREAD]).max(axis=(1, 2)) < 1e-12)
