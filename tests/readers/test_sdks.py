"""Live objects from the SDKs in, and states back out to them.

The SDKs are imported inside the tests, so that the rest of the suite runs without them.
"""

import json
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import dense
import qtomo
from readers.support import codes, counts_of, density, fit, measured, read

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings(
        *(f"ignore:::{name}" for name in ("qiskit.*", "cirq.*", "pennylane.*", "qutip.*"))
    ),
]

ROOT = Path(__file__).parents[2]
BASES = dense.all_labels(3)
GATES = [("RY", 1.1, 0), ("RX", 0.6, 1), ("CX", 0, 1), ("RX", 2.2, 2), ("CX", 1, 2), ("RZ", 0.9, 0)]


def prepared_state():
    def on(factors):
        return dense.kron([factors.get(qubit, np.eye(2)) for qubit in range(3)])

    state = np.eye(8)[0]
    for name, first, qubit in GATES:
        if name == "CX":
            gate = on({first: np.diag([1, 0])}) + on(
                {first: np.diag([0, 1]), qubit: dense.PAULI["X"]}
            )
        else:
            gate = np.cos(first / 2) * on({}) - 1j * np.sin(first / 2) * on(
                {qubit: dense.PAULI[name[1]]}
            )
        state = gate @ state
    return state


STATE = prepared_state()


def qiskit_circuit(*registers):
    from qiskit import QuantumCircuit, QuantumRegister

    circuit = QuantumCircuit(QuantumRegister(3), *registers)
    for name, *arguments in GATES:
        getattr(circuit, name.lower())(*arguments)
    return circuit


def run_experiment(kind, circuit, noise=None, **options):
    from qiskit_aer import AerSimulator

    backend = AerSimulator(seed_simulator=3, noise_model=noise, max_parallel_threads=1)
    experiment = kind(circuit, backend=backend, **options)
    return experiment.run(shots=3000, analysis=None, backend_run=True).block_for_results()


def test_qiskit_experiments_with_a_register_of_its_own(file):
    from qiskit import ClassicalRegister
    from qiskit_experiments.framework import ExperimentEncoder
    from qiskit_experiments.library import StateTomography

    circuit = qiskit_circuit(ClassicalRegister(1))
    data = run_experiment(StateTomography, circuit)
    assert fit(data).state.fidelity(STATE) > 0.99
    dumped = file(json.dumps(data.data(), cls=ExperimentEncoder))
    assert read(dumped) == read(data.data()) == read(data)


def test_mitigated_qiskit_experiments_on_a_subset():
    from qiskit_aer.noise import NoiseModel, ReadoutError
    from qiskit_experiments.library import MitigatedStateTomography

    noise = NoiseModel()
    for qubit, (up, down) in enumerate([(0.02, 0.2), (0.05, 0.05), (0.15, 0.03)]):
        noise.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    data = run_experiment(
        MitigatedStateTomography, qiskit_circuit(), noise, measurement_indices=[2, 0]
    )
    expected = dense.partial_trace(density(STATE), [2, 0])
    errors = [
        np.linalg.norm(fit(data, calibration=calibration).state.dense() - expected)
        for calibration in (None, False)
    ]
    assert errors[0] < 0.06 < 0.15 < errors[1]


def test_qiskit_counts():
    from qiskit_aer import AerSimulator

    circuits = []
    for basis in BASES:
        circuits.append(circuit := qiskit_circuit())
        for qubit, letter in enumerate(basis):
            circuit.rx(np.pi / 2 * (letter == "Y"), qubit)
            circuit.ry(-np.pi / 2 * (letter == "X"), qubit)
        circuit.measure_all()
    job = AerSimulator(seed_simulator=3, max_parallel_threads=1).run(circuits).result()
    counts = dict(zip(BASES, job.get_counts(), strict=True))
    result = fit(counts, target=STATE)
    assert result.fidelity > 0.99
    assert "bit-order" in codes(result)
    hexadecimal = {basis: job.data(k)["counts"] for k, basis in enumerate(BASES)}
    integers = {basis: row.int_outcomes() for basis, row in counts.items()}
    assert read(hexadecimal) == read(integers) == read(counts)


def test_cirq_results_with_a_key_for_each_qubit(file):
    import cirq

    qubits = cirq.LineQubit.range(3)
    preparation = [
        cirq.CX(qubits[first], qubits[k])
        if name == "CX"
        else getattr(cirq, name.lower())(first)(qubits[k])
        for name, first, k in GATES
    ]
    to_z, simulator = {"X": cirq.H, "Y": cirq.X**0.5, "Z": cirq.I}, cirq.Simulator(seed=3)
    results = {}
    for basis in BASES:
        rotations = [to_z[letter](qubit) for letter, qubit in zip(basis, qubits, strict=True)]
        circuit = cirq.Circuit(preparation, rotations, cirq.measure_each(*qubits[::-1]))
        results[basis] = simulator.run(circuit, repetitions=1000)
    assert fit(results).state.fidelity(STATE) > 0.99
    assert read(file(cirq.to_json(results))) == read(results)


def test_pennylane_shadows():
    import pennylane as qml

    @qml.set_shots(5000)
    @qml.qnode(qml.device("default.qubit", wires=3, seed=3))
    def measure():
        for name, first, qubit in GATES:
            qml.CNOT([first, qubit]) if name == "CX" else getattr(qml, name)(first, qubit)
        return qml.classical_shadow(wires=range(3), seed=3)

    shadow = measure()
    assert fit(shadow).state.fidelity(STATE) > 0.98
    bits, recipes = shadow
    expected = counts_of(qtomo.load(shadow))
    assert read((bits, recipes)) == read(qml.ClassicalShadow(bits, recipes)) == expected


@pytest.mark.parametrize("sdk", ["qiskit", "cirq"])
def test_the_examples(capsys, sdk):
    runpy.run_path(str(ROOT / f"examples/measure_with_{sdk}.py"), run_name="__main__")
    assert 0.99 < float(capsys.readouterr().out.split()[-1]) < 1.0001


def test_the_documented_lines_keep_each_qubit_in_its_place():
    import cirq
    import pennylane as qml
    import qiskit.quantum_info as qi
    import qutip

    page = (ROOT / "docs/formats.md").read_text()
    lines = dict(
        re.findall(r"^\| (Qiskit|Cirq|PennyLane|QuTiP) \| `(.+?)` \|$", page, re.MULTILINE)
    )
    result = fit(measured(STATE))
    names = {
        "cirq": cirq,
        "qml": qml,
        "qi": qi,
        "qutip": qutip,
        "n": 3,
        "rho": result.state.dense(),
    }

    def documented(sdk):
        exec(f"value = {lines[sdk]}", names)
        return names["value"]

    @qml.qnode(qml.device("default.mixed", wires=3))
    def in_pennylane():
        documented("PennyLane")
        return qml.expval(qml.Y(0) @ qml.X(1) @ qml.Z(2))

    qubits = cirq.LineQubit.range(3)
    in_cirq = cirq.Y(qubits[0]) * cirq.X(qubits[1]) * cirq.Z(qubits[2])
    in_qiskit = qi.SparsePauliOp.from_sparse_list([("YXZ", [0, 1, 2], 1)], 3)
    in_qutip = qutip.tensor(qutip.sigmay(), qutip.sigmax(), qutip.sigmaz())
    values = [
        documented("Qiskit").expectation_value(in_qiskit),
        in_cirq.expectation_from_density_matrix(documented("Cirq").data, {q: q.x for q in qubits}),
        in_pennylane(),
        qutip.expect(in_qutip, documented("QuTiP")),
    ]
    expected, mirror = (np.vdot(STATE, dense.pauli(label) @ STATE) for label in ("YXZ", "ZXY"))
    assert min(abs(expected), abs(expected - mirror)) > 0.1
    np.testing.assert_allclose(values, expected, atol=0.02)
