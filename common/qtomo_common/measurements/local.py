"""Dense effects on a few qubits. On all the qubits, they are explicit effects."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from qtomo_common.arrays import Array, Arrays, checked, checked_indices, required
from qtomo_common.errors import InputError
from qtomo_common.measurements.base import (
    EFFECT_TOLERANCE,
    Measurement,
    checked_qubits,
    checked_setting,
    require_positive,
)


class LocalMeasurement(Measurement):
    """E_m = effects[m] on the qubits of `support`, in that order, and the identity elsewhere.

    Every outcome of a setting is a row, whether or not it was seen.
    """

    family = "local"

    def __init__(self, qubits: int, support: Array, effects: Array, setting: Array) -> None:
        self.qubits = checked_qubits(qubits)
        self.support = checked_indices("support", support, np.int64, (None,), self.qubits)
        if not 0 < len(np.unique(self.support)) == len(self.support):
            raise InputError(f"support must name distinct qubits, not {self.support.tolist()}.")
        side = 1 << len(self.support)
        self.effects = checked("effects", effects, np.complex128, (None, side, side))
        self.setting = checked_setting(setting, len(self.effects))
        require_positive("effects", self.effects)

    def traces(self) -> Array:
        copies = 2.0 ** (self.qubits - len(self.support))
        return np.asarray(np.einsum("mii->m", self.effects).real * copies)

    def complete(self) -> Array:
        sums = np.add.reduceat(self.effects, self.setting_starts()[:-1])
        return np.asarray(abs(sums - np.eye(sums.shape[1])).max(axis=(1, 2)) < EFFECT_TOLERANCE)

    def dense_effects(self) -> Array:
        rest = np.setdiff1d(np.arange(self.qubits), self.support)
        padded = np.kron(self.effects, np.eye(1 << len(rest)))
        place = np.argsort(np.concatenate([self.support, rest]))
        tensor = padded.reshape((self.rows,) + (2,) * (2 * self.qubits))
        return tensor.transpose(0, *(1 + place), *(1 + self.qubits + place)).reshape(padded.shape)

    def slice(self, start: int, stop: int) -> Measurement:
        setting = self.setting[start:stop] - self.setting[start]
        return LocalMeasurement(self.qubits, self.support, self.effects[start:stop], setting)

    def to_arrays(self) -> Arrays:
        return {
            "qubits": np.array(self.qubits),
            "support": self.support,
            "effects": self.effects,
            "setting": self.setting,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        qubits = checked_qubits(required(arrays, "qubits"))
        return cls(qubits, *(required(arrays, name) for name in ("support", "effects", "setting")))
