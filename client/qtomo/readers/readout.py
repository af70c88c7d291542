"""Readout error, put inside the measurement operators. Counts are never inverted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qtomo_common import paulis
from qtomo_common.arrays import Array
from qtomo_common.dataset import Dataset
from qtomo_common.errors import InputError
from qtomo_common.measurements import ProductMeasurement
from qtomo_common.text import counted


@dataclass(frozen=True, eq=False)
class Calibration:
    tallies: Array
    """(qubits, read, prepared) counts or probabilities. A single matrix may serve every qubit."""
    follows_keys: bool = False
    """Whether entry i is for character i of an outcome, and so must be reversed with the bits."""

    def matrices(self, width: int, subset: Sequence[int] | None, keys_reversed: bool) -> Array:
        """Return P(read | prepared) for the qubits of `subset`, or for all `width` of them."""
        tallies = self.tallies[::-1] if self.follows_keys and keys_reversed else self.tallies
        qubits = list(subset or range(width))
        if tallies.ndim == 2:
            tallies = np.broadcast_to(self.tallies, (len(qubits), 2, 2))
        elif len(tallies) == width:
            tallies = tallies[qubits]
        elif len(tallies) != len(qubits):
            raise InputError(
                f"the calibration covers {counted(len(tallies), 'qubit')}, but the data has "
                f"{width}. Give one for just these with --calibration, or pass --no-calibration."
            )
        totals = tallies.sum(axis=1, keepdims=True)
        if not totals.all():
            index, _, bit = np.argwhere(totals == 0)[0]
            raise InputError(
                f"the calibration never prepares qubit {qubits[index]} in {bit}. Add the counts "
                "of all zeros and of all ones."
            )
        matrices = tallies / totals
        if (useless := matrices[:, 0, 0] + matrices[:, 1, 1] <= 1).any():
            raise InputError(
                f"by the calibration, qubit {qubits[useless.argmax()]} is read wrongly at least "
                "half the time. Check that 0 and 1 have not changed places in it."
            )
        return np.asarray(matrices)


def with_readout(dataset: Dataset, matrices: Array) -> Dataset:
    """Replace each qubit's effects by E'_a = Σ_t P(a|t) E_t, with `matrices[qubit, a, t]`."""
    measurement = dataset.measurement
    if not isinstance(measurement, ProductMeasurement) or measurement.rotated is None:
        raise InputError(
            "a readout calibration needs settings that read each qubit as 0 or 1. For other "
            "measurements, put the error into the effects and leave the calibration out."
        )
    qubits, size = measurement.qubits, len(measurement.povms)
    used, bases = np.unique(measurement.bases + size * np.arange(qubits), return_inverse=True)
    qubit, entry = np.divmod(used, size)
    read = measurement.rotated.codes[entry] != paulis.UNREAD
    if measurement.rotated.noisy[entry[read]].any():
        raise InputError(
            "the effects already include readout error, so the calibration would count it twice. "
            "Leave the calibration out."
        )
    povms = measurement.povms[entry]
    povms[read] = np.einsum("kat,ktij->kaij", matrices[qubit[read]], povms[read])
    noisy = ProductMeasurement(
        povms, bases.reshape(-1, qubits), measurement.setting, measurement.outcome
    )
    return replace(dataset, measurement=noisy)
