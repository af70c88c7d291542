"""Noise on each qubit after each gate, and the mixed state that a circuit then makes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import product
from typing import Self

import numpy as np

from qtomo.circuits.circuit import Circuit, apply_matrix
from qtomo.circuits.expectations import Expectations
from qtomo_common import paulis
from qtomo_common.arrays import Array
from qtomo_common.errors import InputError, LimitError
from qtomo_common.machine import format_bytes, memory_limit

Rates = float | Sequence[float] | Array
"""One rate for all qubits, or one for each."""

MAX_QUBITS = 12
MAX_WORK = 1 << 35
"""Gates on several qubits, times 4^N: 2,048 gates at 12 qubits, which take minutes."""
_WIDEST_TRANSFER = 3
_GROUND = np.array([0.0, 0.0, 1.0, 1.0])


@dataclass(frozen=True, eq=False)
class Noise:
    """For each qubit, the rates of three channels that act on it in this order.

    Attributes:
        depolarising: ρ → (1 − p) ρ + p I/2.
        decay: |1⟩ falls to |0⟩ with probability γ, and coherences shrink by √(1 − γ).
        dephasing: ρ → (1 − p) ρ + p ZρZ.
    """

    depolarising: Array
    decay: Array
    dephasing: Array

    @classmethod
    def of(
        cls, qubits: int, depolarising: Rates = 0, decay: Rates = 0, dephasing: Rates = 0
    ) -> Self:
        return cls(
            _checked_rates("depolarising", depolarising, qubits),
            _checked_rates("decay", decay, qubits),
            _checked_rates("dephasing", dephasing, qubits),
        )

    def __bool__(self) -> bool:
        return bool(self.depolarising.any() or self.decay.any() or self.dephasing.any())

    def transfer(self, qubit: int) -> Array:
        """Return the matrix that acts on a qubit's expectations of X, Y, Z and I."""
        kept, decay = 1 - self.depolarising[qubit], self.decay[qubit]
        across = kept * (1 - decay) ** 0.5 * (1 - 2 * self.dephasing[qubit])
        matrix = np.diag([across, across, kept * (1 - decay), 1])
        matrix[paulis.Z, paulis.UNREAD] = decay
        return matrix


def evolve(circuit: Circuit, noise: Noise) -> Expectations:
    """Return the state made from |0…0⟩, with noise after each gate on the qubits it touched."""
    _check_size(circuit)
    channels = [noise.transfer(q) for q in range(circuit.qubits)]
    # A pass over 4^N numbers is the cost. So what acts on one qubit waits for a wider gate, and a
    # qubit joins the tensor only then: until that time its axis has length 1.
    waiting = [_GROUND[:, None]] * circuit.qubits
    values = np.ones((1,) * circuit.qubits)
    for gate in circuit.gates:
        if len(gate.qubits) == 1:
            (q,) = gate.qubits
            waiting[q] = channels[q] @ _transfer(gate.matrix) @ waiting[q]
            continue
        if len(gate.qubits) <= _WIDEST_TRANSFER:
            before = reduce(np.kron, [waiting[q] for q in gate.qubits])
            values = _transferred(_transfer(gate.matrix) @ before, values, gate.qubits)
        else:
            values = _caught_up(waiting, values).after(gate.matrix, gate.qubits).values
            waiting = [np.eye(4)] * circuit.qubits
        for q in gate.qubits:
            waiting[q] = channels[q]
    return _caught_up(waiting, values)


def _transfer(unitary: Array) -> Array:
    """Return tr(P U Q U†) / d for all Pauli strings P and Q."""
    strings = _pauli_strings(len(unitary).bit_length() - 1)
    turned = (unitary @ strings @ unitary.conj().T).reshape(len(strings), -1)
    return np.asarray((strings.reshape(turned.shape).conj() @ turned.T).real / len(unitary))


@cache
def _pauli_strings(qubits: int) -> Array:
    return np.array([paulis.pauli_matrix(np.array(c)) for c in product(range(4), repeat=qubits)])


def _transferred(matrix: Array, values: Array, qubits: tuple[int, ...]) -> Array:
    return apply_matrix(matrix, values, qubits, (4,) * len(qubits))


def _caught_up(waiting: list[Array], values: Array) -> Expectations:
    for first in range(0, len(waiting), 2):
        pair = tuple(range(first, min(first + 2, len(waiting))))
        values = _transferred(reduce(np.kron, [waiting[q] for q in pair]), values, pair)
    return Expectations(np.ascontiguousarray(values))


def _checked_rates(name: str, rates: Rates, qubits: int) -> Array:
    try:
        values = np.asarray(rates, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is {rates!r}, but must be a number or a list of them.") from error
    if values.shape not in ((), (1,), (qubits,)):
        raise InputError(
            f"{name} has {values.size} rates, but the circuit has {qubits} qubits. "
            "Give one rate, or a list with one for each qubit."
        )
    outside = values[~((values >= 0) & (values <= 1))]
    if outside.size:
        raise InputError(f"{name} has the rate {outside[0]:g}, but a rate must lie in 0..1.")
    return np.broadcast_to(values, qubits)


def _check_size(circuit: Circuit) -> None:
    if circuit.qubits > MAX_QUBITS:
        raise LimitError(
            f"The circuit has {circuit.qubits} qubits, and the limit with noise after each gate is "
            f"{MAX_QUBITS}. Use fewer qubits, or --white-noise in place of that noise."
        )
    entries = 4**circuit.qubits
    if 80 * entries > memory_limit():
        raise LimitError(
            f"Noise on {circuit.qubits} qubits needs about {format_bytes(80 * entries)} of memory, "
            f"and this machine has {format_bytes(memory_limit())}. Use fewer qubits."
        )
    joining = sum(len(gate.qubits) > 1 for gate in circuit.gates)
    if joining * entries > MAX_WORK:
        raise LimitError(
            f"The circuit has {joining:,} gates on several qubits, and the limit with noise on "
            f"{circuit.qubits} qubits is {MAX_WORK // entries:,}. Use a shorter or narrower one."
        )
