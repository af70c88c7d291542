"""Measure a Cirq circuit in every Pauli basis, fit its state, and hand it back to Cirq."""

from itertools import product

import cirq

import qtomo

qubits = cirq.LineQubit.range(3)
circuit = cirq.Circuit(
    cirq.ry(1.1)(qubits[0]),
    cirq.rx(0.6)(qubits[1]),
    cirq.CNOT(qubits[0], qubits[1]),
    cirq.CNOT(qubits[1], qubits[2]),
    cirq.rx(2.2)(qubits[2]),
)
TO_Z = {"X": cirq.H, "Y": cirq.X**0.5, "Z": cirq.I}


def measuring(basis: str) -> cirq.Circuit:
    """Letter i of the basis is for qubit i."""
    rotations = [TO_Z[letter](qubit) for letter, qubit in zip(basis, qubits, strict=True)]
    return circuit + cirq.Circuit(rotations, cirq.measure(*qubits, key="m"))


bases = ["".join(letters) for letters in product("XYZ", repeat=len(qubits))]
simulator = cirq.Simulator(seed=1)
results = {basis: simulator.run(measuring(basis), repetitions=1000) for basis in bases}

# Cirq's qubit order is qtomo's, so states pass both ways as they are.
result = qtomo.fit(results)
shape = (2,) * len(qubits)
rho = cirq.density_matrix(result.state.dense(), qid_shape=shape)

fidelity = cirq.fidelity(rho, cirq.final_state_vector(circuit), qid_shape=shape)
print(f"rank {result.rank}, fidelity {fidelity:.4f}")
