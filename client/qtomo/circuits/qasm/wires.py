"""The qubits of a program, and what has happened to each so far."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from qtomo.circuits.qasm import limits
from qtomo_common.errors import InputError


@dataclass
class Wires:
    """Keeps a circuit unitary: nothing may follow a measurement, and nothing precede a reset."""

    count: int = 0
    physical: bool = False
    _used: set[int] = field(default_factory=set)
    _measured_at: dict[int, int] = field(default_factory=dict)

    def new_register(self, size: int) -> range:
        """Return the next qubits: registers follow each other as they are declared."""
        if size < 1:
            raise InputError(f"a register cannot have {size} qubits. Give it at least one.")
        self._grow(self.count + size, physical=False)
        return range(self.count - size, self.count)

    def physical_qubit(self, name: str) -> int:
        """Return k for the name $k."""
        qubit = int(name[1:20])
        self._grow(max(self.count, qubit + 1), physical=True)
        return qubit

    def act(self, qubits: Iterable[int]) -> None:
        for qubit in qubits:
            if qubit in self._measured_at:
                raise InputError(
                    f"a gate acts on qubit {qubit} after its measurement on line "
                    f"{self._measured_at[qubit]}, so the circuit makes no single state. Move the "
                    "measurement to the end, or remove it."
                )
            self._used.add(qubit)

    def measure(self, qubits: Iterable[int], line: int) -> None:
        for qubit in qubits:
            self._measured_at.setdefault(qubit, line)

    def reset(self, qubits: Iterable[int]) -> None:
        for qubit in qubits:
            if qubit in self._used:
                raise InputError(
                    f"qubit {qubit} is reset after a gate has acted on it, which no unitary can "
                    "do. Remove the reset, or use a fresh qubit."
                )
            self._measured_at.pop(qubit, None)

    def _grow(self, count: int, physical: bool) -> None:
        if self.count and physical != self.physical:
            raise InputError("registers and physical qubits such as $0 are mixed. Use one kind.")
        limits.check(count, limits.MAX_QUBITS, "qubits")
        self.count, self.physical = count, physical
