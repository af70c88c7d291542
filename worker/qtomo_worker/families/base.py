"""What a measurement family must do for the worker."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from qtomo_common.arrays import Array
from qtomo_common.measurements import Measurement
from qtomo_common.primitives import Reply, Sweep


class Action(ABC):
    """Vectors are contiguous, of shape (D, R) with R ≥ 1, and row vectors have their precision."""

    def __init__(self, measurement: Measurement) -> None:
        self.measurement = measurement

    @abstractmethod
    def probabilities(self, vectors: Array) -> Array:
        """Return Σ_r ⟨v_r|E_m|v_r⟩ for each row."""

    @abstractmethod
    def apply(self, vectors: Array, ratio: Array) -> Array:
        """Return Σ_m ratio_m E_m · vectors."""

    @cached_property
    def traces(self) -> Array:
        return self.measurement.traces()

    def sweep(self, call: Sweep) -> Reply:
        """Take two passes. A family that can fuse them overrides this."""
        flat = self.traces / len(call.factor)
        loss, ratio = weighed(call, self.probabilities(call.factor).clip(0) + call.floor * flat)
        gradient = self.apply(call.factor, ratio) if call.gradient else None
        return Reply(gradient, loss, float(ratio @ flat))


def weighed(call: Sweep, probability: Array) -> tuple[float, Array]:
    """Return the loss and the ratios c_m of a sweep, given tr(E_m σ)."""
    frequency = call.frequency.values
    probability = np.maximum(probability, 0, dtype=np.float64)
    probability += call.epsilon
    if call.background:
        probability += call.background.values
    loss, ratio = -(frequency @ np.log(probability)), frequency / probability
    if call.exposure:
        loss += call.exposure.values @ probability
        ratio -= call.exposure.values
    return float(loss), ratio.astype(frequency.dtype, copy=False)
