"""Targets that are circuits, cluster states or rounded matrices."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dense
import qtomo
from qtomo import InputError, State
from qtomo.targets import resolve_target

HERE = Path(__file__).parent
PAIR = "OPENQASM 2.0; qreg q[2]; ry(pi/3) q[0]; s q[0]; x q[1]; cx q[0],q[1];"


def four_digits(matrix):
    return np.vectorize(lambda z: complex(f"{z:.4g}"))(matrix)


ROUNDINGS = {
    "three decimals": lambda matrix: matrix.round(3),
    "four decimals": lambda matrix: matrix.round(4),
    "eight decimals": lambda matrix: matrix.round(8),
    "four digits": four_digits,
    "single precision": lambda matrix: matrix.astype(np.complex64),
    "both": lambda matrix: matrix.round(4).astype(np.complex64),
}


@pytest.mark.parametrize("qubits", [1, 2, 5])
def test_cluster_is_the_state_of_its_stabilisers(qubits):
    state = resolve_target("Cluster", qubits)
    for q in range(qubits):
        label = ("I" * q + "ZXZ" + "I" * qubits)[1 : qubits + 1]
        assert state.expectation(label) == pytest.approx(1)


@pytest.mark.parametrize("name", ["pair.qasm", "PAIR.QASM", "pair.qasm3", "pair.qasm.txt"])
def test_a_circuit_is_a_target(name, tmp_path):
    (tmp_path / name).write_text(PAIR)
    assert resolve_target(tmp_path / name, 2).fidelity([0, 0.75**0.5, 0.5j, 0]) == pytest.approx(1)
    with pytest.raises(InputError, match="has 2 qubits, not 3"):
        resolve_target(tmp_path / name, 3)


def test_the_command_writes_counts_the_truth_and_the_ideal(tmp_path):
    (tmp_path / "pair.qasm").write_text(PAIR)
    flags = "--circuit pair.qasm --decay 0.02,0.1 --depolarising 0.03 --dephasing 0.01 --seed 4"
    command = f"-m qtomo simulate {flags} -o c.json --truth t.npz --ideal i.npz"
    subprocess.run([sys.executable, *command.split()], cwd=tmp_path, check=True)
    data, truth = qtomo.simulate(
        circuit=tmp_path / "pair.qasm", decay=[0.02, 0.1], depolarising=0.03, dephasing=0.01, seed=4
    )
    assert qtomo.load(tmp_path / "c.json").counts.tolist() == data.counts.tolist()
    assert resolve_target(tmp_path / "t.npz", 2).distance(truth) < 1e-7
    assert resolve_target(tmp_path / "i.npz", 2).distance([0, 0.75**0.5, 0.5j, 0]) < 1e-7


def test_a_rounded_pure_target_keeps_its_fidelity_and_its_interval():
    result = qtomo.fit(HERE / "random4.json", target=HERE / "random4-rounded.npy")
    low, high = result.fidelity_interval
    assert result.fidelity == pytest.approx(0.618, abs=0.003)
    assert low < 0.618 < high


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("weights", [[1], [0.95, 0.05]])
def test_rounding_adds_no_eigenvalue_and_hides_no_clear_one(rounding, weights, rng):
    for qubits in [1, 2, 3, 4, 6] * 3:
        vectors = dense.random_unitary(rng, 2**qubits)[:, : len(weights)]
        rho = (vectors * weights) @ vectors.conj().T
        state = State.of(ROUNDINGS[rounding](rho))
        assert state.rank == len(weights)
        assert state.distance(rho) < 0.01


def test_rounding_that_errs_the_same_way_everywhere():
    assert State.of(resolve_target("cluster", 6).dense().round(3)).rank == 1


@pytest.mark.parametrize(
    "matrix",
    [
        np.diag([0.999, 0.001]),
        np.diag([0.999, 0, 0.001, 0]),
        np.diag([0.999999, 0.000001]),
        [[0.5, 0.499], [0.499, 0.5]],
        [[0.7, 0.4], [0.4, 0.3]],
        0.249 * np.ones((4, 4)) + 0.001 * np.eye(4),
        0.498 * np.outer([1, 0, 0, 1], [1, 0, 0, 1]) + 0.001 * np.eye(4),
    ],
)
def test_exact_mixed_matrices_stay_as_they_are(matrix):
    assert State.of(matrix).dense() == pytest.approx(np.array(matrix), abs=1e-12)


@pytest.mark.parametrize("weight", [1e-3, 1e-8])
def test_a_slightly_mixed_matrix_in_full_precision_stays_mixed(weight, rng):
    rho = (1 - weight) * dense.random_density(rng, 3, 1) + weight * np.eye(8) / 8
    assert State.of(rho).dense() == pytest.approx(rho, abs=1e-13)


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("qubits", [1, 3, 6])
def test_rounding_does_not_excuse_a_negative_eigenvalue(qubits, rounding, rng):
    vectors = dense.random_unitary(rng, 2**qubits)[:, :2]
    with pytest.raises(InputError, match="negative eigenvalue"):
        State.of(ROUNDINGS[rounding]((vectors * [1.02, -0.02]) @ vectors.conj().T))
