"""Data sets, and the comparison with an undisturbed run."""

from functools import cache

import numpy as np

import dense
import qtomo
from qtomo_common.dataset import Dataset
from qtomo_common.measurements import (
    CombinedMeasurement,
    LocalMeasurement,
    ProductMeasurement,
    SparseMeasurement,
)

QUICK = {"rank": 1, "max_sweeps": 5}
LONG = {"method": "atomic", "shards": 4, "max_rank": 2, "max_sweeps": 120}
"""About ten seconds under the brake, and a fraction of a second without it."""
ENDLESS = {**LONG, "max_sweeps": 100_000, "stop_tolerance": 0.0}


@cache
def counts(qubits=4, settings=40, shots=200):
    return qtomo.simulate(qubits, rank=2, settings=settings, shots=shots, seed=qubits)[0]


def assert_same(result, expected):
    """The same bits, and the same summary apart from the time."""
    for name, array in expected.state.to_arrays().items():
        np.testing.assert_array_equal(result.state.to_arrays()[name], array, err_msg=name)
    np.testing.assert_equal(result.summary | {"seconds": 0}, expected.summary | {"seconds": 0})


@cache
def undisturbed():
    return qtomo.fit(counts(), **LONG)


def _projectors(unitary):
    return np.array([np.outer(row.conj(), row) for row in unitary])


def _product(povms, rng, settings=12):
    bases = rng.integers(len(povms), size=(settings, 3))
    outcomes = len(povms[0]) ** 3
    return ProductMeasurement(
        np.array(povms), bases, *np.divmod(np.arange(settings * outcomes), outcomes)
    )


def _unitaries(rng):
    return [_projectors(dense.random_unitary(rng)) for _ in range(4)]


def _local(rng, support):
    side = 2 ** len(support)
    effects = np.concatenate([_projectors(dense.random_unitary(rng, side)) for _ in range(6)])
    return LocalMeasurement(3, np.array(support), effects, np.repeat(np.arange(6), side))


def _sparse(rng):
    source = _local(rng, [1, 2])
    effects = source.dense_effects()
    return SparseMeasurement(3, *effects.nonzero(), effects[effects.nonzero()], source.setting)


_PAULIS = [[dense.pauli_effect(x, bit) for bit in "01"] for x in "XYZ"]
_READOUT = np.array([[0.95, 0.1], [0.05, 0.9]])
FAMILIES = {
    "pauli": lambda rng: _product(_PAULIS, rng),
    "unitaries": lambda rng: _product(_unitaries(rng), rng),
    "readout": lambda rng: _product(np.einsum("at,ktij->kaij", _READOUT, _PAULIS), rng),
    "four-outcome": lambda rng: _product(
        [_projectors(dense.random_unitary(rng, 4)[:, :2])], rng, 1
    ),
    "projectors": lambda rng: _product(np.concatenate(_unitaries(rng))[:, None], rng, 80),
    "local": lambda rng: _local(rng, [2, 0]),
    "explicit": lambda rng: _local(rng, [0, 1, 2]),
    "sparse": _sparse,
    "combined": lambda rng: CombinedMeasurement(
        [_product(_PAULIS, rng), _local(rng, [1]), _sparse(rng)]
    ),
}


def family_dataset(family, rng):
    measurement = FAMILIES[family](rng)
    means = 500 * dense.born(measurement.dense_effects(), dense.random_density(rng, 3, 2))
    if family != "projectors":
        return Dataset(measurement, rng.poisson(means))
    exposure, accidentals = rng.uniform(0.5, 2, len(means)), rng.uniform(0, 3, len(means))
    return Dataset(measurement, rng.poisson(exposure * means + accidentals), exposure, accidentals)
