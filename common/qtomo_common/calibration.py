"""The counts behind the readout error in a data set's effects, which say how well it is known."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qtomo_common.arrays import Array, Arrays, checked, checked_indices, nested, required, unnested
from qtomo_common.errors import InputError
from qtomo_common.measurements import (
    CombinedMeasurement,
    LocalMeasurement,
    Measurement,
    ProductMeasurement,
)
from qtomo_common.measurements.base import MAX_INDEXED_QUBITS

MAX_JOINT_QUBITS = 4
_SAME = 1e-9


@dataclass(frozen=True, eq=False)
class CalibrationCounts:
    """The calibration of one qubit, or the joint one of all the qubits of a small data set.

    It belongs to whichever effects on those qubits hold its matrix, so pooling keeps no account.
    """

    qubits: Array
    tallies: Array
    """Counts, indexed [read, prepared]."""

    def __post_init__(self) -> None:
        name = "The calibration's"
        qubits = checked_indices(
            f"{name} qubits", self.qubits, np.int64, (None,), MAX_INDEXED_QUBITS
        )
        if not 0 < len(qubits) <= MAX_JOINT_QUBITS:
            raise InputError(f"{name} counts must be of 1 to {MAX_JOINT_QUBITS} qubits each.")
        tallies = checked(f"{name} counts", self.tallies, np.float64, (1 << len(qubits),) * 2)
        object.__setattr__(self, "qubits", qubits)
        object.__setattr__(self, "tallies", tallies)
        if tallies.min() < 0 or tallies.sum(axis=0).min() <= 0 or not invertible(self.matrix):
            raise InputError(f"{name} counts give no readout matrix. Load the raw data again.")

    @property
    def matrix(self) -> Array:
        """P(read | prepared)."""
        return np.asarray(self.tallies / self.tallies.sum(axis=0))

    def rate_errors(self) -> Array:
        """Return the change in the matrix as each error rate p rises by √(p(1 − p)/n).

        A flip more and a success more keep a rate that was seen as zero from counting as exact.
        """
        shots = self.tallies.sum(axis=0) + 2
        rates = (self.tallies + 2 / len(shots)) / shots
        read, prepared = np.nonzero(1 - np.eye(len(shots)))
        errors = np.sqrt(rates * (1 - rates) / shots)[read, prepared]
        changes, rate = np.zeros((len(errors), *rates.shape)), np.arange(len(errors))
        changes[rate, read, prepared], changes[rate, prepared, prepared] = errors, -errors
        return changes


def invertible(matrix: Array) -> bool:
    return bool(np.linalg.svd(matrix, compute_uv=False)[-1] > _SAME)


def distinct(calibrations: Iterable[CalibrationCounts]) -> tuple[CalibrationCounts, ...]:
    """Drop repeats: files that share a calibration share its noise, which does not average out."""
    return tuple({(c.qubits.tobytes(), c.tallies.tobytes()): c for c in calibrations}.values())


def on_qubits(
    calibrations: Iterable[CalibrationCounts], qubits: Sequence[int]
) -> tuple[CalibrationCounts, ...]:
    """Return those that lie within these qubits, renumbered by their places among them."""
    return tuple(
        CalibrationCounts(np.array([qubits.index(q) for q in c.qubits]), c.tallies)
        for c in calibrations
        if set(c.qubits) <= set(qubits)
    )


def calibrations_to_arrays(calibrations: Sequence[CalibrationCounts]) -> Arrays:
    arrays: Arrays = {}
    for k, calibration in enumerate(calibrations):
        arrays |= nested(str(k), {"qubits": calibration.qubits, "tallies": calibration.tallies})
    return arrays


def calibrations_from_arrays(arrays: Mapping[str, Array]) -> tuple[CalibrationCounts, ...]:
    entries = (unnested(str(k), arrays) for k in range((len(arrays) + 1) // 2))
    return tuple(CalibrationCounts(required(e, "qubits"), required(e, "tallies")) for e in entries)


def recalibrated(
    measurement: Measurement, calibrations: Sequence[CalibrationCounts], changes: Sequence[Array]
) -> Measurement:
    """Return the measurement with each calibration's matrix M changed to M + δ.

    Effects that hold M are E = M Π for projectors Π, and gain δ Π.
    """
    if isinstance(measurement, CombinedMeasurement):
        parts = [recalibrated(part, calibrations, changes) for part in measurement.parts]
        return CombinedMeasurement(parts)
    pairs = list(zip(calibrations, changes, strict=True))
    if isinstance(measurement, ProductMeasurement) and measurement.radix == 2:
        owner, entry, bases = measurement.povms_by_qubit()
        povms = measurement.povms[entry]
        moved = povms.copy()
        for calibration, change in pairs:
            if len(calibration.qubits) == 1:
                own = owner == calibration.qubits[0]
                moved[own] += _gain(povms[own], calibration.matrix, change)
        return ProductMeasurement(moved, bases, measurement.setting, measurement.outcome)
    if isinstance(measurement, LocalMeasurement):
        effects, side = measurement.effects, measurement.effects.shape[1]
        whole = measurement.setting_starts()[:-1][measurement.outcomes_per_setting() == side]
        rows, moved = np.add.outer(whole, np.arange(side)), effects.copy()
        for calibration, change in pairs:
            if len(change) == side:
                moved[rows] += _gain(effects[rows], calibration.matrix, change)
        return LocalMeasurement(measurement.qubits, measurement.support, moved, measurement.setting)
    return measurement


def _gain(povms: Array, matrix: Array, change: Array) -> Array:
    """Return δ Π for each POVM that is M Π, and zero for the others."""
    ideal = np.einsum("ta,kaij->ktij", np.linalg.inv(matrix), povms)
    projective = abs(ideal @ ideal - ideal).max(axis=(1, 2, 3)) < 1e-6
    rank_one = abs(np.einsum("ktii->kt", ideal) - 1).max(axis=1) < 1e-6
    return np.asarray(np.einsum("k,at,ktij->kaij", projective & rank_one, change, ideal))
