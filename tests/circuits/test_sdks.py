"""What Qiskit and Cirq export, and Qiskit Aer's noisy states."""

import numpy as np
import pytest

import qtomo
from qtomo.circuits.gates import KNOWN_GATES, known_matrix
from qtomo.circuits.qasm import parse_circuit

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::DeprecationWarning")]


def overlap(ours, theirs):
    """Return 1 for unitaries that differ by a global phase at most."""
    return abs(np.vdot(ours, theirs)) / len(ours)


def matrix_of(circuit):
    from qiskit.quantum_info import Operator

    return Operator(circuit).reverse_qargs().data


def test_known_gates_are_qiskits_with_their_phases(rng):
    from qiskit.circuit import library

    theirs = library.get_standard_gate_name_mapping()
    theirs |= {"rc3x": library.RC3XGate(), "c3sqrtx": library.C3SXGate(), "c3x": library.C3XGate()}
    shared = sorted(theirs.keys() & KNOWN_GATES.keys())
    assert len(shared) > 45
    for name in shared:
        angles = rng.normal(size=KNOWN_GATES[name].parameters)
        gate = theirs[name].base_class(*angles)
        assert known_matrix(name, *angles) == pytest.approx(matrix_of(gate)), name


@pytest.mark.parametrize("version", ["qasm2", "qasm3"])
@pytest.mark.parametrize("seed", range(8))
def test_qiskit_exports(version, seed):
    import qiskit
    from qiskit.circuit.random import random_circuit
    from qiskit.quantum_info import random_unitary

    circuit = qiskit.QuantumCircuit(qiskit.QuantumRegister(2, "b"), qiskit.QuantumRegister(3, "a"))
    circuit.compose(random_circuit(5, 12, seed=seed), inplace=True)
    circuit.append(random_circuit(4, 2, seed=seed).to_gate(), [4, 0, 2, 1])
    circuit.unitary(random_unitary(4, seed), [3, 1])
    circuit.mcx([4, 0, 1, 3], 2)
    circuit.cry(0.3, 2, 0, ctrl_state=0)
    circuit.delay(100, 1)
    expected = matrix_of(circuit)
    circuit.measure_all()
    text = getattr(qiskit, version).dumps(circuit)
    assert overlap(parse_circuit(text).unitary(), expected) == pytest.approx(1, abs=1e-9)


def test_a_circuit_transpiled_to_physical_qubits():
    from qiskit import qasm3, transpile
    from qiskit.circuit.random import random_circuit
    from qiskit.providers.fake_provider import GenericBackendV2

    backend = GenericBackendV2(4, ["ecr", "rz", "sx", "x"], seed=0)
    circuit = transpile(random_circuit(4, 5, seed=1), backend, seed_transpiler=0)
    text = qasm3.dumps(circuit)
    assert "$3" in text
    assert overlap(parse_circuit(text).unitary(), matrix_of(circuit)) == pytest.approx(1, abs=1e-9)


@pytest.mark.filterwarnings("ignore:OpenQASM 2.0 does not support global phase")
@pytest.mark.parametrize("version", ["2.0", "3.0"])
@pytest.mark.parametrize("seed", range(4))
def test_cirq_exports(version, seed):
    import cirq

    a, b, c, d = qubits = cirq.LineQubit.range(4)
    circuit = cirq.testing.random_circuit(qubits, 10, 0.9, random_state=seed) + cirq.Circuit(
        cirq.PhasedXZGate(x_exponent=0.1, z_exponent=0.2, axis_phase_exponent=0.3)(b),
        cirq.MatrixGate(cirq.testing.random_unitary(4, random_state=seed))(d, a),
        [cirq.FSimGate(0.3, 0.4)(c, a), cirq.CCZ(d, b, a), cirq.X(c) ** -0.5, cirq.H(d) ** 0.3],
        cirq.measure(*qubits, key="all of them"),
    )
    ours = parse_circuit(circuit.to_qasm(version=version)).unitary()
    assert overlap(ours, circuit.unitary()) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("qubits", [2, 3, 5, 7])
def test_noisy_states_are_aers(qubits, rng, tmp_path):
    from qiskit import QuantumCircuit, qasm3, transpile
    from qiskit.circuit.random import random_circuit
    from qiskit_aer import AerSimulator, noise

    circuit = random_circuit(qubits, 10, max_operands=min(3, qubits), seed=qubits)
    depolarising, decay, dephasing = rng.uniform(0, 0.03, (3, qubits))
    noisy = QuantumCircuit(qubits)
    for step in circuit.data:
        where = [circuit.find_bit(qubit).index for qubit in step.qubits]
        alone = circuit.copy_empty_like()
        alone.append(step)
        # Aer 0.18.4 misapplies the matrices of cy, dcx and rccx when they come as `unitary`.
        noisy.compose(transpile(alone, basis_gates=["u", "cx"], optimization_level=0), inplace=True)
        for q in where:
            noisy.append(noise.depolarizing_error(depolarising[q], 1), [q])
            noisy.append(noise.amplitude_damping_error(decay[q]), [q])
            noisy.append(noise.pauli_error([("Z", dephasing[q]), ("I", 1 - dephasing[q])]), [q])
    noisy.save_density_matrix()
    theirs = AerSimulator(method="density_matrix").run(noisy).result().data()["density_matrix"]

    (tmp_path / "c.qasm").write_text(qasm3.dumps(circuit))
    _, truth = qtomo.simulate(
        circuit=tmp_path / "c.qasm", depolarising=depolarising, decay=decay, dephasing=dephasing
    )
    assert abs(truth.dense() - theirs.reverse_qargs().data).max() < 1e-12
