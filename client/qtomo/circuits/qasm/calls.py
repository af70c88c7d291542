"""Calls of gates with all their numbers worked out, and the matrices that they stand for."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from qtomo.circuits import gates
from qtomo.circuits.circuit import Circuit, Gate
from qtomo.circuits.qasm import limits
from qtomo.circuits.qasm.places import add_line
from qtomo_common.arrays import Array
from qtomo_common.errors import InputError

GLOBAL_PHASE = "gphase"
WIDEST_WHOLE = 3
"""A defined gate on up to so many qubits is one gate. A wider one is the gates of its body."""


class Modifier(NamedTuple):
    """`ctrl` or `negctrl` with a number of qubits, or `pow` with an exponent; `inv` is pow(−1)."""

    kind: str
    value: float

    @property
    def controls(self) -> int:
        return 0 if self.kind == "pow" else int(self.value)


@dataclass(frozen=True)
class Call:
    name: str
    parameters: tuple[float, ...]
    modifiers: tuple[Modifier, ...]
    qubits: tuple[int, ...]
    """The controls of each modifier in turn, then the gate's own."""
    body: "tuple[Call, ...] | None"
    """For a gate that the file defines, its calls on qubits 0, 1, …."""
    line: int


@dataclass
class Expander:
    budget: limits.Budget
    _matrices: dict[tuple[str, tuple[float, ...], bool], Array] = field(default_factory=dict)

    def gates(self, call: Call) -> list[Gate]:
        try:
            first = sum(modifier.controls for modifier in call.modifiers)
            found = self._unmodified(call, call.qubits[first:])
            for modifier in reversed(call.modifiers):
                if modifier.controls:
                    controls = call.qubits[first - modifier.controls : first]
                    found = [self._controlled(gate, modifier, controls) for gate in found]
                    first -= modifier.controls
                else:
                    found = self._raised(found, modifier.value, call.name, call.qubits[first:])
        except InputError as error:
            raise add_line(error, call.line) from None
        return found

    def _unmodified(self, call: Call, qubits: tuple[int, ...]) -> list[Gate]:
        if call.body is not None and len(qubits) > WIDEST_WHOLE:
            inner = [gate for part in call.body for gate in self.gates(part)]
            self.budget.spend(len(inner))
            return [replace(g, qubits=tuple(qubits[q] for q in g.qubits)) for g in inner]
        key = (call.name, call.parameters, call.body is None)
        if key not in self._matrices:
            self._matrices[key] = self._matrix(call, len(qubits))
        return [Gate(call.name, self._matrices[key], qubits)]

    def _matrix(self, call: Call, width: int) -> Array:
        if call.body is not None:
            return Circuit(
                width, tuple(g for part in call.body for g in self.gates(part))
            ).unitary()
        if call.name == GLOBAL_PHASE:
            return np.full((1, 1), np.exp(1j * call.parameters[0]))
        return gates.known_matrix(call.name, *call.parameters)

    def _controlled(self, gate: Gate, modifier: Modifier, controls: tuple[int, ...]) -> Gate:
        qubits = controls + gate.qubits
        self._allow_matrices(len(qubits), 1)
        matrix = gates.controlled(gate.matrix, len(controls), on=modifier.kind == "ctrl")
        return Gate(f"{modifier.kind} @ {gate.name}", matrix, qubits)

    def _raised(
        self, found: list[Gate], exponent: float, name: str, qubits: tuple[int, ...]
    ) -> list[Gate]:
        if exponent == -1:
            return [self._inverse(gate) for gate in reversed(found)]
        if exponent.is_integer() and len(found) != 1:
            once = self._raised(found, -1.0, name, qubits) if exponent < 0 else found
            self.budget.spend(gates=len(once) * max(0, abs(int(exponent)) - 1))
            return once * abs(int(exponent))
        # Eigenvectors cost as much as many products do.
        self._allow_matrices(len(qubits), len(found) + 32)
        local = (replace(g, qubits=tuple(map(qubits.index, g.qubits))) for g in found)
        matrix = gates.power(Circuit(len(qubits), tuple(local)).unitary(), exponent)
        return [Gate(f"pow({exponent:g}) @ {name}", matrix, qubits)]

    def _inverse(self, gate: Gate) -> Gate:
        self._allow_matrices(len(gate.qubits), 1)
        return Gate(f"inv @ {gate.name}", gate.matrix.conj().T, gate.qubits)

    def _allow_matrices(self, width: int, count: int) -> None:
        limits.check(width, limits.MAX_GATE_QUBITS, "qubits in one gate with modifiers")
        self.budget.spend(count * max(1, 4**width // 16))
