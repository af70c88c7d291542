import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dense
from qtomo import InputError, State

shapes = st.tuples(st.integers(0, 2**32), st.integers(1, 6), st.sampled_from([0.0, 0.3]))


def draw(shape, qubits=3):
    """Return a state with atoms that are not orthogonal, and its matrix."""
    seed, rank, floor = shape
    rng = np.random.default_rng(seed)
    atoms = dense.random_vectors(rng, 2**qubits, rank)
    weights = rng.dirichlet(np.ones(rank)) * (1 - floor)
    rho = (atoms * weights) @ atoms.conj().T + floor * np.eye(2**qubits) / 2**qubits
    return State(weights, atoms, floor), rho


def root(rho):
    values, vectors = np.linalg.eigh(rho)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.conj().T


@given(shapes)
def test_figures_of_one_state(shape):
    state, rho = draw(shape)
    values = np.linalg.eigvalsh(rho).clip(1e-300)
    assert state.dense() == pytest.approx(rho)
    assert state.purity() == pytest.approx(np.trace(rho @ rho).real)
    assert state.entropy() == pytest.approx(-values @ np.log2(values), abs=1e-9)
    terms = {"XYZ": 0.5, "IYI": -2.0, "III": 0.25}
    operator = sum(weight * dense.pauli(label) for label, weight in terms.items())
    assert state.expectation(terms) == pytest.approx(np.trace(rho @ operator).real)


@given(shapes, shapes)
def test_figures_of_two_states(first, second):
    (a, rho), (b, sigma) = draw(first), draw(second)
    fidelity = np.linalg.norm(root(rho) @ root(sigma), "nuc") ** 2
    assert a.fidelity(b) == pytest.approx(fidelity, abs=1e-6)
    assert a.fidelity(sigma) == pytest.approx(fidelity, abs=1e-6)
    assert a.distance(b) == pytest.approx(np.linalg.norm(rho - sigma), abs=1e-9)
    assert a.trace_distance(b) == pytest.approx(np.linalg.norm(rho - sigma, "nuc") / 2, abs=1e-9)


@given(shapes, st.permutations(range(4)), st.integers(1, 4))
def test_reduced_states_keep_the_order_asked_for(shape, order, count):
    state, rho = draw(shape, qubits=4)
    kept = order[:count]
    assert state.reduced(kept).dense() == pytest.approx(dense.partial_trace(rho, kept), abs=1e-7)


@given(shapes)
def test_entanglement_of_two_qubits(shape):
    state, rho = draw((shape[0], 1, shape[2] / 3))
    pair = dense.partial_trace(rho, [2, 0])
    transposed = pair.reshape(2, 2, 2, 2).transpose(2, 1, 0, 3).reshape(4, 4)
    negativity = (np.linalg.norm(transposed, "nuc") - 1) / 2
    flipped = dense.pauli("YY") @ pair.conj() @ dense.pauli("YY")
    roots = np.sort(np.sqrt(abs(np.linalg.eigvals(pair @ flipped))))
    assert state.negativity([2], [0]) == pytest.approx(negativity, abs=1e-9)
    assert state.concurrence(2, 0) == pytest.approx(max(0, roots[-1] - roots[:-1].sum()), abs=1e-6)


def test_eighteen_qubits_need_no_matrix(rng):
    factors = dense.random_vectors(rng, 2, 18).T
    vector = dense.kron(factors)
    state, dimension = State([0.75], vector[:, None], 0.25), 2**18
    y = np.vdot(factors[3], dense.PAULI["Y"] @ factors[3]).real
    assert state.fidelity(vector) == pytest.approx(0.75 + 0.25 / dimension)
    assert state.trace_distance(vector) == pytest.approx(0.25 * (1 - 1 / dimension))
    assert state.expectation("IIIY" + "I" * 14) == pytest.approx(0.75 * y)
    assert state.reduced([3]).purity() == pytest.approx((1 + 0.75**2) / 2)
    with pytest.raises(InputError, match="18 qubits needs"):
        state.dense()


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([1, 0, 0], "dimension 3"),
        ([1, 1], "trace 2"),
        ([np.nan, 1], "not a finite number"),
        ([[1.5, 0], [0, -0.5]], "negative eigenvalue"),
        ([[0.5, 0.5], [0, 0.5]], "Hermitian"),
        (["1", "0"], "must hold numbers"),
    ],
)
def test_what_is_no_state_is_refused(value, message):
    with pytest.raises(InputError, match=message):
        State.of(value)
