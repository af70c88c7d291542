"""States to compare with: named ones, circuits, files and arrays."""

import os

import numpy as np
from numpy.typing import ArrayLike

from qtomo_common.errors import InputError, LimitError
from qtomo_common.files import read_arrays
from qtomo_common.machine import format_bytes, memory_limit
from qtomo_common.result import Result
from qtomo_common.state import State

Target = str | os.PathLike[str] | State | Result | ArrayLike
NAMES = ("ghz", "w", "bell", "cluster")
CIRCUIT_SUFFIXES = (".qasm", ".qasm2", ".qasm3")


def resolve_target(target: Target, qubits: int | None) -> State:
    """Return the state. Only a name needs the number of qubits; a circuit is checked against it."""
    if isinstance(target, Result):
        return target.state
    if isinstance(target, str) and target.lower() in NAMES:
        if qubits is None:
            raise InputError(f'The state "{target}" needs a number of qubits. Give --qubits.')
        return named_state(target.lower(), qubits)
    if isinstance(target, str | os.PathLike):
        return _read_state(target, qubits)
    if type(target).__module__.startswith("qiskit"):
        raise InputError(
            "Qiskit numbers its qubits from the other end. Pass target.reverse_qargs().data."
        )
    return State.of(target)


def named_state(name: str, qubits: int) -> State:
    if name == "bell" and qubits != 2:
        raise InputError(f'The state "bell" has 2 qubits, not {qubits}. Use "ghz", or --subset.')
    if 64 << qubits > memory_limit():
        raise LimitError(
            f"A state of {qubits} qubits needs at least {format_bytes(64 << qubits)} of memory "
            "to work with. Fit some of the qubits with --subset."
        )
    if name == "cluster":
        index = np.arange(1 << qubits)
        neighbouring_ones = np.bitwise_count(index & index >> 1)
        return State.of(np.where(neighbouring_ones % 2, -1, 1) / 2 ** (qubits / 2))
    vector = np.zeros(1 << qubits)
    vector[1 << np.arange(qubits) if name == "w" else [0, -1]] = 1
    return State.of(vector / np.linalg.norm(vector))


def _read_state(path: str | os.PathLike[str], qubits: int | None) -> State:
    if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises on an over-long name
        raise InputError(
            f"The state {os.fspath(path)!r} is neither a file nor one of {', '.join(NAMES)}. "
            "Give a .npy vector or matrix, a .qasm circuit, or a result file."
        )
    if os.fspath(path).lower().removesuffix(".txt").endswith(CIRCUIT_SUFFIXES):
        from qtomo.circuits.qasm import read_circuit

        return State.of(read_circuit(path, qubits).vector())
    arrays = read_arrays(path)
    try:
        if len(arrays) == 1:
            return State.of(*arrays.values())
        return Result.from_arrays(arrays).state
    except InputError as error:
        raise InputError(f"{path} does not hold a state. {error}") from error
