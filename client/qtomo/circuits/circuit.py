"""A circuit as a list of matrices, and what it does without noise."""

from dataclasses import dataclass

import numpy as np

from qtomo_common.arrays import Array
from qtomo_common.errors import LimitError
from qtomo_common.machine import format_bytes, memory_limit


@dataclass(frozen=True, eq=False)
class Gate:
    """A unitary on some qubits. The first of them is the most significant bit of the matrix."""

    name: str
    matrix: Array
    qubits: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Circuit:
    """Gates in the order in which they act. Qubit 0 is the most significant bit."""

    qubits: int
    gates: tuple[Gate, ...]

    def vector(self) -> Array:
        """Return the state that the circuit makes from |0…0⟩."""
        self._require_memory(1)
        return self._applied_to(np.eye(1 << self.qubits, 1, dtype=complex))[:, 0]

    def unitary(self) -> Array:
        """Return the D×D matrix of the whole circuit."""
        self._require_memory(1 << self.qubits)
        return self._applied_to(np.eye(1 << self.qubits, dtype=complex))

    def _applied_to(self, columns: Array) -> Array:
        tensor = columns.reshape((2,) * self.qubits + (-1,))
        for gate in self.gates:
            tensor = apply_matrix(gate.matrix, tensor, gate.qubits)
        return tensor.reshape(columns.shape)

    def _require_memory(self, columns: int) -> None:
        if 64 * columns << self.qubits > memory_limit():
            raise LimitError(
                f"A circuit of {self.qubits} qubits is too wide to work out in this machine's "
                f"{format_bytes(memory_limit())} of memory. Use one with fewer qubits."
            )


def apply_matrix(
    matrix: Array, tensor: Array, axes: tuple[int, ...], lengths: tuple[int, ...] | None = None
) -> Array:
    """Multiply these axes of a tensor, taken together as one index, by a matrix.

    `lengths` are those of the axes afterwards, if the matrix is not square.
    """
    order = [*axes, *(axis for axis in range(tensor.ndim) if axis not in axes)]
    moved = tensor.transpose(order)
    product = matrix @ moved.reshape(matrix.shape[1], -1)
    shape = moved.shape if lengths is None else lengths + moved.shape[len(axes) :]
    return np.asarray(product.reshape(shape).transpose(np.argsort(order)))
