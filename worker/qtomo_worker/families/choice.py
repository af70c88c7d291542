"""Picks, call by call, the cheapest way to sweep a shard. That depends on the rank."""

import numpy as np

from qtomo_common.arrays import Array
from qtomo_common.errors import LimitError
from qtomo_common.measurements import Measurement, ProductMeasurement
from qtomo_common.primitives import NoisyResponses, NoisySweep, Reply
from qtomo_estimator import costs
from qtomo_worker.families import action_of
from qtomo_worker.families.base import Action
from qtomo_worker.families.channels import ChannelKernel
from qtomo_worker.families.dense import DenseAction, GridAction, MatrixAction


class Actions:
    """What only high ranks or channels need is built when it is first used."""

    def __init__(self, measurement: Measurement) -> None:
        self._measurement = measurement
        self._by_columns = action_of(measurement)
        self._column_cost = 1e9 * costs.sweep_seconds(measurement)
        self._channel_cost = costs.channel_cost(measurement)
        self._grid_costs = costs.grid_cost(measurement, 0), costs.grid_cost(measurement, 1)
        self._grid: GridAction | None = None
        self._kernel: ChannelKernel | None = None

    def for_rank(self, rank: int) -> Action:
        return self._grid_below(rank, rank * self._column_cost) or self._by_columns

    def noisy_responses(self, call: NoisyResponses) -> Array:
        return self._for_channels(call.factor.shape[1], poisson=False).responses(call)

    def noisy_sweep(self, call: NoisySweep) -> Reply:
        poisson = bool(call.exposure or call.background)
        return self._for_channels(call.factor.shape[1], poisson).noisy_sweep(call)

    def _for_channels(self, rank: int, poisson: bool) -> DenseAction | ChannelKernel:
        measurement, cost = self._measurement, np.inf if poisson else rank * self._channel_cost
        if grid := self._grid_below(rank, cost):
            return grid
        if cost < np.inf and isinstance(measurement, ProductMeasurement):
            self._kernel = self._kernel or ChannelKernel(measurement)
            return self._kernel
        if measurement.qubits > costs.MATRIX_QUBITS:
            raise LimitError(
                f"Beyond {costs.MATRIX_QUBITS} qubits, channels are swept only on settings that "
                "read each qubit as 0 or 1."
            )
        return MatrixAction(self._by_columns)

    def _grid_below(self, rank: int, cost: float) -> GridAction | None:
        fixed, with_one = self._grid_costs
        if fixed == np.inf or fixed + rank * (with_one - fixed) >= cost:
            return None
        assert isinstance(self._measurement, ProductMeasurement)
        self._grid = self._grid or GridAction(self._measurement)
        return self._grid
