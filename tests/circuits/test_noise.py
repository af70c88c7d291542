"""Noisy circuits against Kraus operators on dense matrices."""

import numpy as np
import pytest

import dense
import qtomo
from qtomo.circuits.circuit import Circuit, Gate
from qtomo_common.errors import LimitError


def embedded(matrix, where, qubits):
    order = np.argsort([*where, *(q for q in range(qubits) if q not in where)])
    full = np.kron(matrix, np.eye(2 ** (qubits - len(where)))).reshape((2,) * 2 * qubits)
    return full.transpose(*order, *(order + qubits)).reshape(2**qubits, -1)


def channels(depolarising, decay, dephasing):
    one, x, y, z = (dense.PAULI[letter] for letter in "IXYZ")
    return [
        [(1 - 0.75 * depolarising) ** 0.5 * one, *(depolarising**0.5 / 2 * p for p in (x, y, z))],
        [np.diag([1, (1 - decay) ** 0.5]), np.array([[0, decay**0.5], [0, 0]])],
        [(1 - dephasing) ** 0.5 * one, dephasing**0.5 * z],
    ]


def evolved(circuit, rates):
    rho = np.diag(np.eye(2**circuit.qubits)[0])
    for gate in circuit.gates:
        noise = [(kraus, [q]) for q in gate.qubits for kraus in channels(*rates[:, q])]
        for kraus, where in [([gate.matrix], gate.qubits), *noise]:
            operators = [embedded(k, where, circuit.qubits) for k in kraus]
            rho = sum(k @ rho @ k.conj().T for k in operators)
    return rho


def random_case(rng, qubits, places):
    gates = (Gate("any", dense.random_unitary(rng, 2 ** len(where)), where) for where in places)
    rates = rng.uniform(0, 0.2, (3, qubits))
    keywords = dict(zip(("depolarising", "decay", "dephasing"), rates, strict=True))
    circuit = Circuit(qubits, tuple(gates))
    return {"circuit": circuit, **keywords}, evolved(circuit, rates)


@pytest.mark.parametrize(
    ("qubits", "places"),
    [
        (1, [(0,), (0,)]),
        (3, []),
        (4, [(3,), (3, 0), (0,), (0,), (1, 3), (1,)]),
        (5, [(4,), (2, 0, 3), (1,), (3, 0, 4, 1), (2,), (1, 2)]),
    ],
)
def test_the_true_and_the_ideal_state(qubits, places, rng):
    keywords, rho = random_case(rng, qubits, places)
    truth, ideal = (qtomo.simulate(**keywords, ideal=ideal)[1] for ideal in (False, True))
    assert truth.dense() == pytest.approx(rho, abs=1e-12)
    assert ideal.dense() == pytest.approx(evolved(keywords["circuit"], np.zeros((3, qubits))))
    assert ideal.rank == 1


def test_counts_follow_the_born_rule_with_every_kind_of_noise(rng):
    keywords, rho = random_case(rng, 3, [(2, 0), (1,), (0, 1)])
    data, truth = qtomo.simulate(
        settings="all", shots=10**9, white_noise=0.2, readout_error=0.1, **keywords
    )
    noisy = 0.8 * rho + 0.2 * np.eye(8) / 8
    confusion = dense.kron([np.array([[0.9, 0.1], [0.1, 0.9]])] * 3)
    expected = [
        confusion @ dense.born([dense.pauli_effect(b, o) for o in dense.all_labels(3, "01")], noisy)
        for b in dense.all_labels(3)
    ]
    assert truth.dense() == pytest.approx(noisy)
    assert data.counts / 10**9 == pytest.approx(np.ravel(expected), abs=1e-4)


@pytest.mark.parametrize("qubits", [1, 2, 5])
@pytest.mark.parametrize("name", ["ghz", "w", "cluster"])
def test_named_circuits_make_the_named_states(name, qubits):
    made, named = qtomo.simulate(qubits, circuit=name)[1], qtomo.simulate(qubits, state=name)[1]
    assert made.fidelity(named) == pytest.approx(1)


def test_the_seed_fixes_the_random_gates_and_depth_spreads_entanglement():
    def ideal(seed=1, circuit="brickwork", **keywords):
        return qtomo.simulate(4, seed=seed, circuit=circuit, ideal=True, **keywords)[1]

    assert ideal().fidelity(ideal(decay=0.1, settings=3)) == pytest.approx(1)
    assert ideal().fidelity(ideal(seed=2)) < 0.9
    assert ideal(circuit="product").reduced([1]).purity() == pytest.approx(1)
    assert ideal(depth=1).reduced([0, 1]).purity() == pytest.approx(1)
    assert ideal(depth=2).reduced([0, 1]).purity() < 0.99


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "number of qubits"),
        ({"circuit": "ghz"}, "number of qubits"),
        ({"state": "ghz"}, "number of qubits"),
        ({"qubits": 2, "circuit": "gzh"}, "neither a file nor one of product"),
        ({"qubits": 2, "decay": 0.1}, "Give --circuit"),
        ({"qubits": 2, "circuit": "ghz", "state": "w"}, "Drop --state"),
        ({"qubits": 2, "circuit": "ghz", "depth": 3}, "Only brickwork"),
        ({"qubits": 2, "circuit": "brickwork", "depth": 0}, "depth is 0"),
        ({"qubits": 3, "circuit": "ghz", "decay": [0.1, 0.2]}, "decay has 2 rates"),
        ({"qubits": 2, "circuit": "ghz", "dephasing": [0.1, np.nan]}, "the rate nan"),
        ({"qubits": 2, "circuit": "ghz", "depolarising": 5}, "the rate 5"),
    ],
)
def test_bad_requests(arguments, message):
    with pytest.raises(qtomo.InputError, match=message):
        qtomo.simulate(**arguments)


def test_only_noisy_gates_have_a_limit_of_twelve_qubits():
    with pytest.raises(LimitError, match="13 qubits"):
        qtomo.simulate(13, circuit="ghz", decay=0.01)
    with pytest.raises(LimitError, match="5,500 gates"):
        qtomo.simulate(12, circuit="brickwork", depth=1000, decay=0.01)
    assert qtomo.simulate(13, circuit="ghz", settings=2, white_noise=0.1)[0].qubits == 13
