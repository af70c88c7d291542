"""Readout error, put inside the measurement operators. Counts are never inverted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qtomo.readers.trials import Trials
from qtomo_common import paulis
from qtomo_common.arrays import Array
from qtomo_common.calibration import MAX_JOINT_QUBITS, CalibrationCounts, invertible
from qtomo_common.dataset import Dataset
from qtomo_common.errors import InputError
from qtomo_common.measurements import LocalMeasurement, ProductMeasurement
from qtomo_common.text import counted

_MAX_JOINT_ELEMENTS = 1 << 23
"""In the dense effects of a joint readout: 128 MiB."""


@dataclass(frozen=True, eq=False)
class Calibration:
    tallies: Array
    """(qubits, read, prepared) counts or probabilities. A single matrix may serve every qubit."""
    follows_keys: bool = False
    """Whether entry i is for character i of an outcome, and so must be reversed with the bits."""
    trials: Trials | None = None
    """What was read on all the qubits together, where that was given."""

    def on(self, qubits: Sequence[int]) -> Calibration:
        trials = self.trials.on(qubits) if self.trials else None
        return Calibration(self.tallies[list(qubits)], trials=trials)

    def matched(self, width: int, subset: Sequence[int] | None, keys_reversed: bool) -> Calibration:
        """Return the calibration of the qubits of `subset`, or of all `width` of them."""
        qubits = list(subset or range(width))
        if self.tallies.ndim == 2:
            found = Calibration(np.broadcast_to(self.tallies, (len(qubits), 2, 2)))
        else:
            entries = list(range(len(self.tallies)))
            if self.follows_keys and keys_reversed:
                entries.reverse()
            if len(entries) not in (width, len(qubits)):
                raise InputError(
                    f"the calibration covers {counted(len(entries), 'qubit')}, but the data has "
                    f"{width}. Give one for just these with --calibration, or pass "
                    "--no-calibration."
                )
            found = self.on([entries[q] for q in qubits] if len(entries) == width else entries)
        found._require_usable(qubits)
        return found

    @property
    def matrices(self) -> Array:
        """P(read | prepared) for each qubit."""
        return np.asarray(self.tallies / self.tallies.sum(axis=1, keepdims=True))

    def _require_usable(self, qubits: Sequence[int]) -> None:
        totals = self.tallies.sum(axis=1, keepdims=True)
        if not totals.all():
            index, _, bit = np.argwhere(totals == 0)[0]
            raise InputError(
                f"the calibration never prepares qubit {qubits[index]} in {bit}. Add the counts "
                "of all zeros and of all ones."
            )
        matrices = self.matrices
        if (useless := matrices[:, 0, 0] + matrices[:, 1, 1] <= 1).any():
            raise InputError(
                f"by the calibration, qubit {qubits[int(useless.argmax())]} is read wrongly at "
                "least half the time. Check that 0 and 1 have not changed places in it."
            )


def with_readout(dataset: Dataset, calibration: Calibration) -> Dataset:
    """Replace each qubit's effects by E'_a = Σ_t P(a|t) E_t, with `matrices[qubit, a, t]`."""
    measurement = _ideal(dataset)
    assert measurement.rotated is not None
    qubit, entry, bases = measurement.povms_by_qubit()
    read = measurement.rotated.codes[entry] != paulis.UNREAD
    povms = measurement.povms[entry]
    povms[read] = np.einsum("kat,ktij->kaij", calibration.matrices[qubit[read]], povms[read])
    noisy = ProductMeasurement(povms, bases, measurement.setting, measurement.outcome)
    known = range(dataset.qubits if calibration.trials and calibration.trials.counted else 0)
    counts = tuple(CalibrationCounts(np.array([q]), calibration.tallies[q]) for q in known)
    return replace(dataset, measurement=noisy, calibrations=counts)


def joint_obstacle(datasets: Sequence[Dataset], trials: Trials) -> str | None:
    """Return what to do before the joint matrix can be used, or None if it can be now."""
    qubits = trials.read.shape[1]
    if qubits > MAX_JOINT_QUBITS:
        return (
            f"fit up to {MAX_JOINT_QUBITS} qubits with --subset, and calibrate every state of them"
        )
    if not (totals := trials.joint().sum(axis=0)).all():
        return f"calibrate all {len(totals)} states of these qubits"
    if not invertible(trials.joint() / totals):
        return "calibrate again, since some prepared states cannot be told apart"
    for measurement in map(_ideal, datasets):
        assert measurement.rotated is not None
        if (measurement.rotated.codes[measurement.bases] == paulis.UNREAD).any():
            return "read every qubit in every setting"
        if measurement.settings << 3 * qubits > _MAX_JOINT_ELEMENTS:
            return f"use at most {_MAX_JOINT_ELEMENTS >> 3 * qubits:,} settings"
    return None


def with_joint_readout(dataset: Dataset, trials: Trials) -> Dataset:
    """Do as `with_readout`, with one matrix P(a|t) over the outcomes of all the qubits."""
    dataset, side = dataset.with_all_outcomes(), dataset.measurement.dimension
    counts = CalibrationCounts(np.arange(dataset.qubits), trials.joint())
    ideal = dataset.measurement.dense_effects().reshape(-1, side, side, side)
    effects = np.einsum("at,ktij->kaij", counts.matrix, ideal).reshape(-1, side, side)
    joint = LocalMeasurement(dataset.qubits, counts.qubits, effects, dataset.measurement.setting)
    return replace(dataset, measurement=joint, calibrations=(counts,) if trials.counted else ())


def _ideal(dataset: Dataset) -> ProductMeasurement:
    """Return the measurement, if it is one that a calibration can be put into."""
    measurement = dataset.measurement
    if not isinstance(measurement, ProductMeasurement) or measurement.rotated is None:
        raise InputError(
            "a readout calibration needs settings that read each qubit as 0 or 1. For other "
            "measurements, put the error into the effects and leave the calibration out."
        )
    used = np.unique(measurement.bases)
    if measurement.rotated.noisy[used[measurement.rotated.codes[used] != paulis.UNREAD]].any():
        raise InputError(
            "the effects already include readout error, so the calibration would count it twice. "
            "Leave the calibration out."
        )
    return measurement
