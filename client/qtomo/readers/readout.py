"""Readout error, put inside the measurement operators. Counts are never inverted."""

from dataclasses import replace

import numpy as np

from qtomo_common import paulis
from qtomo_common.arrays import Array
from qtomo_common.dataset import Dataset
from qtomo_common.errors import InputError
from qtomo_common.measurements import ProductMeasurement


def with_readout(dataset: Dataset, matrices: Array) -> Dataset:
    """Replace each qubit's effects by E'_a = Σ_t P(a|t) E_t, with `matrices[qubit, a, t]`."""
    measurement = dataset.measurement
    if not isinstance(measurement, ProductMeasurement) or measurement.rotated is None:
        raise InputError(
            "A readout calibration needs settings that read each qubit as 0 or 1. For other "
            "measurements, put the error into the effects and leave the calibration out."
        )
    qubits, size = measurement.qubits, len(measurement.povms)
    used, bases = np.unique(measurement.bases + size * np.arange(qubits), return_inverse=True)
    qubit, entry = np.divmod(used, size)
    read = measurement.rotated.codes[entry] != paulis.UNREAD
    if measurement.rotated.noisy[entry[read]].any():
        raise InputError(
            "The effects already include readout error, so the calibration would count it twice. "
            "Leave the calibration out."
        )
    povms = measurement.povms[entry]
    povms[read] = np.einsum("kat,ktij->kaij", matrices[qubit[read]], povms[read])
    noisy = ProductMeasurement(
        povms, bases.reshape(-1, qubits), measurement.setting, measurement.outcome
    )
    return replace(dataset, measurement=noisy)
