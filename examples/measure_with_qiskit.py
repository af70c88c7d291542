"""Measure a Qiskit circuit in every Pauli basis, fit its state, and hand it back to Qiskit."""

from itertools import product

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import DensityMatrix, Statevector, state_fidelity

import qtomo

circuit = QuantumCircuit(3)
circuit.ry(1.1, 0)
circuit.rx(0.6, 1)
circuit.cx(0, 1)
circuit.cx(1, 2)
circuit.rx(2.2, 2)


def measuring(basis: str) -> QuantumCircuit:
    """Letter i of the basis is for qubit i."""
    measured = circuit.copy()
    for qubit, letter in enumerate(basis):
        if letter == "Y":
            measured.sdg(qubit)
        if letter != "Z":
            measured.h(qubit)
    measured.measure_all()
    return measured


bases = ["".join(letters) for letters in product("XYZ", repeat=circuit.num_qubits)]
# A generator, since an integer seed would give every circuit the same random numbers.
sampler = StatevectorSampler(seed=np.random.default_rng(1))
results = sampler.run([measuring(basis) for basis in bases], shots=1000).result()

# Qiskit writes qubit 0 last: in its outcomes, and in the index of a state.
result = qtomo.fit(dict(zip(bases, results, strict=True)), bit_order="reversed")
rho = DensityMatrix(result.state.dense()).reverse_qargs()

print(f"rank {result.rank}, fidelity {state_fidelity(rho, Statevector(circuit)):.4f}")
