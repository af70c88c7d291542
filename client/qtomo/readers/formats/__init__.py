"""One module for each format. The first that accepts a content reads it."""

from qtomo.readers.formats import (
    arrays,
    cirq,
    count_table,
    expectation_values,
    kwiat,
    kwiat_json,
    mapping,
    photonic,
    qiskit_experiments,
    settings,
    shadows,
)
from qtomo.readers.reading import Reader

READERS: tuple[Reader, ...] = (
    kwiat,
    kwiat_json,
    settings,
    arrays,
    shadows,
    qiskit_experiments,
    cirq,
    photonic,
    expectation_values,
    count_table,
    mapping,
)
