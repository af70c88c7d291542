"""The measurement families: descriptors of effects, with no arithmetic on states."""

from qtomo_common.measurements.base import Measurement
from qtomo_common.measurements.combined import (
    CombinedMeasurement,
    measurement_from_arrays,
    measurement_to_arrays,
)
from qtomo_common.measurements.local import LocalMeasurement
from qtomo_common.measurements.product import PAULI_POVMS, ProductMeasurement, projective_povms
from qtomo_common.measurements.sparse import SparseMeasurement

__all__ = [
    "PAULI_POVMS",
    "CombinedMeasurement",
    "LocalMeasurement",
    "Measurement",
    "ProductMeasurement",
    "SparseMeasurement",
    "measurement_from_arrays",
    "measurement_to_arrays",
    "projective_povms",
]
