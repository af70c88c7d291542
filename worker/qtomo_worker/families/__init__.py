"""How each measurement family acts on vectors."""

from qtomo_common.measurements import (
    CombinedMeasurement,
    LocalMeasurement,
    Measurement,
    ProductMeasurement,
    SparseMeasurement,
)
from qtomo_worker.families.base import Action
from qtomo_worker.families.plain import CombinedAction, LocalAction, SparseAction
from qtomo_worker.families.product import faster_action


def action_of(measurement: Measurement) -> Action:
    match measurement:
        case ProductMeasurement():
            return faster_action(measurement)(measurement)
        case LocalMeasurement():
            return LocalAction(measurement)
        case SparseMeasurement():
            return SparseAction(measurement)
        case CombinedMeasurement():
            return CombinedAction(measurement, [action_of(part) for part in measurement.parts])
    raise TypeError(f"No kernel serves the family {measurement.family!r}.")
