"""Several measurements of one state, side by side."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from qtomo_common.arrays import (
    Array,
    Arrays,
    array_to_text,
    nested,
    required,
    text_to_array,
    unnested,
)
from qtomo_common.errors import InputError
from qtomo_common.measurements.base import Measurement
from qtomo_common.measurements.local import LocalMeasurement
from qtomo_common.measurements.product import ProductMeasurement
from qtomo_common.measurements.sparse import SparseMeasurement

_SIMPLE_FAMILIES: tuple[type[Measurement], ...] = (
    ProductMeasurement,
    LocalMeasurement,
    SparseMeasurement,
)


class CombinedMeasurement(Measurement):
    """The rows of each part in turn, with the settings numbered through."""

    family = "combined"

    def __init__(self, parts: Sequence[Measurement]) -> None:
        self.parts: list[Measurement] = []
        for part in parts:
            self.parts += part.parts if isinstance(part, CombinedMeasurement) else [part]
        sizes = sorted({part.qubits for part in self.parts})
        if len(sizes) != 1:
            raise InputError(f"The parts of a measurement must have one size, not {sizes} qubits.")
        self.qubits = sizes[0]
        self.row_starts = np.cumsum([0] + [part.rows for part in self.parts])
        self._first_settings = np.cumsum([0] + [part.settings for part in self.parts])
        self.setting = np.concatenate(
            [part.setting + int(self._first_settings[k]) for k, part in enumerate(self.parts)]
        )

    def label(self, setting: int) -> str:
        k = int(np.searchsorted(self._first_settings, setting, side="right")) - 1
        return f"part {k}, {self.parts[k].label(setting - int(self._first_settings[k]))}"

    def outcomes_per_setting(self) -> Array:
        return np.concatenate([part.outcomes_per_setting() for part in self.parts])

    def with_all_outcomes(self) -> tuple[Measurement, Array]:
        parts, places = zip(*(part.with_all_outcomes() for part in self.parts), strict=True)
        every = CombinedMeasurement(parts)
        return every, np.concatenate([rows + every.row_starts[k] for k, rows in enumerate(places)])

    def traces(self) -> Array:
        return np.concatenate([part.traces() for part in self.parts])

    def complete(self) -> Array:
        return np.concatenate([part.complete() for part in self.parts])

    def dense_effects(self) -> Array:
        return np.concatenate([part.dense_effects() for part in self.parts])

    def slice(self, start: int, stop: int) -> Measurement:
        parts = [
            part.slice(max(start - first, 0), min(stop - first, part.rows))
            for part, first in zip(self.parts, self.row_starts[:-1], strict=True)
            if first < stop and start < first + part.rows
        ]
        return parts[0] if len(parts) == 1 else CombinedMeasurement(parts)

    def to_arrays(self) -> Arrays:
        arrays: Arrays = {}
        for k, part in enumerate(self.parts):
            arrays |= nested(str(k), measurement_to_arrays(part))
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        count = sum(name.endswith("/family") for name in arrays)
        return cls([_rebuild(unnested(str(k), arrays), _SIMPLE_FAMILIES) for k in range(count)])


def measurement_to_arrays(measurement: Measurement) -> Arrays:
    """Return plain numeric arrays, for a file or the wire."""
    return {"family": text_to_array(measurement.family)} | measurement.to_arrays()


def measurement_from_arrays(arrays: Mapping[str, Array]) -> Measurement:
    """Rebuild and validate a measurement of any family."""
    return _rebuild(arrays, (*_SIMPLE_FAMILIES, CombinedMeasurement))


def _rebuild(arrays: Mapping[str, Array], families: Sequence[type[Measurement]]) -> Measurement:
    name = array_to_text(required(arrays, "family"))
    for family in families:
        if family.family == name:
            return family.from_arrays(arrays)
    raise InputError(f"The measurement family {name[:40]!r} is unknown. Upgrade qtomo here.")
