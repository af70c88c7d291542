"""Direct estimates from stabiliser settings, strings drawn for a target, and grids of POVMs."""

from itertools import product

import numpy as np
import pytest

import dense
import designs
from qtomo import State
from qtomo_common.paulis import parse_pauli, pauli_label
from qtomo_estimator.evidence.direct import dual_frames, pauli_averages
from qtomo_estimator.evidence.direct.target_strings import drawn_strings, letter_shares

DFE = "direct fidelity estimation"


def shares(vector):
    """Every Pauli string, and its ⟨P⟩²/D."""
    qubits = len(vector).bit_length() - 1
    letters = np.array([dense.PAULI[letter] for letter in "XYZI"])
    rho = np.outer(vector, vector.conj())
    plus, minus = (designs.probabilities(sign * rho, [letters] * qubits) for sign in (1, -1))
    return np.array(dense.all_labels(qubits, "XYZI")), (plus - minus) ** 2 / len(vector)


def cluster_stabiliser(bits):
    """The product of the generators Z X Z at the chosen qubits, but for its sign."""
    padded = [0, *bits, 0]
    return "".join("IZXY"[2 * b + (padded[q] ^ padded[q + 2])] for q, b in enumerate(bits))


def with_errors(rng, vector):
    """The target, a coherent error, and a dephasing on one qubit: three vectors."""
    other = dense.random_vectors(rng, len(vector), 1)[:, 0]
    turned = designs.on_qubit(np.diag([1, np.exp(0.5j)]), 1, vector)
    flipped = designs.on_qubit(dense.PAULI["Z"], 4, vector)
    return [0.7**0.5 * turned, 0.2**0.5 * flipped, 0.1**0.5 * other]


def test_the_targets_strings_are_drawn_by_their_shares(rng):
    vector = dense.random_vectors(rng, 4, 1)[:, 0]
    labels, chances = shares(vector)
    drawn = np.array([pauli_label(codes) for codes in drawn_strings(vector, 4000, rng)])
    assert (drawn[:, None] == labels).mean(axis=0) == pytest.approx(chances, abs=0.025)
    table = chances.reshape(4, 4)
    assert letter_shares(vector) == pytest.approx(np.array([table.sum(axis=1), table.sum(axis=0)]))


@pytest.mark.parametrize("misread", [False, True])
def test_settings_that_hold_all_stabilisers_of_twelve_qubits(misread, rng):
    blocks = [designs.cat("010", b=1j / 2**0.5), designs.cat("000"), np.eye(64)[37]]
    vector = dense.kron(blocks)
    first, second = ["ZZZ", "XXY", "XYX", "YXX", "YYY"], ["ZZZ", "XXX", "XYY", "YXY", "YYX"]
    labels = [a + b + "Z" * 6 for a in first for b in second]
    state, shots = with_errors(rng, vector), rng.integers(500, 2000, 25)
    data = designs.measured(state, labels, shots, misread=misread)
    found = designs.direct(data).fidelity(State.of(vector))
    assert (found.method, found.assumes) == ("Pauli averages", None)
    assert found.value == pytest.approx(designs.overlap(vector, state), abs=1e-5)


def test_averages_are_the_same_with_and_without_a_table(rng, monkeypatch):
    vector = dense.random_vectors(rng, 32, 1)[:, 0]
    labels = [*dense.all_labels(5), "XIZYI", "IIZYI"]
    data = designs.measured(with_errors(rng, vector), labels, rng.integers(1, 50, 245), rng, True)
    tabled = designs.direct(data).fidelity(State.of(vector))
    monkeypatch.setattr(pauli_averages, "_TABLE_QUBITS", 0)
    streamed = designs.direct(data).fidelity(State.of(vector))
    assert (streamed.value, streamed.error) == pytest.approx((tabled.value, tabled.error))


def test_a_design_that_almost_spans_the_target_says_so_and_is_wider(rng):
    vector = designs.cat("000000")
    equator = [label for label in dense.all_labels(6, "XY") if label.count("Y") % 2 == 0]
    state = with_errors(rng, vector)
    data = designs.measured(state, ["ZZZZZZ", *equator[2:]], 5000, rng)
    found = designs.direct(data).fidelity(State.of(vector))
    assert "3.1% of the target" in found.assumes
    assert found.error == pytest.approx(2 / 64, rel=0.05)
    assert found.value == pytest.approx(designs.overlap(vector, state), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("identity", ["I", "Z"])
@pytest.mark.parametrize(
    ("family", "misread"), [("cluster", True), ("ghz", False), ("w", False), ("random", False)]
)
def test_strings_drawn_for_the_target(family, misread, identity, rng):
    vector = {
        "cluster": designs.cluster(8),
        "ghz": designs.cat("0" * 8),
        "w": np.eye(256)[2 ** np.arange(8)].sum(axis=0) / 8**0.5,
        "random": dense.random_vectors(rng, 256, 1)[:, 0],
    }[family]
    (labels, chances), state, found = shares(vector), with_errors(rng, vector), []
    for _ in range(50):
        drawn = rng.choice(labels, 100, p=chances / chances.sum())
        settings = [label.replace("I", identity) for label in drawn]
        data = designs.measured(state, settings, 200, rng, misread)
        found.append(designs.direct(data).fidelity(State.of(vector)))
    drawn = [estimate for estimate in found if estimate and estimate.method == DFE]
    assert len(drawn) >= 45
    assert "drawn at random" in drawn[0].assumes
    designs.assert_calibrated(drawn, designs.overlap(vector, state), widest=1.7)


@pytest.mark.parametrize("identity", ["I", "Z"])
def test_a_hand_picked_list_is_no_random_draw(identity, rng):
    vector, unit = designs.cluster(12), np.eye(12, dtype=int)

    def estimate(choices):
        labels = [cluster_stabiliser(bits).replace("I", identity) for bits in choices]
        data = designs.measured([vector], labels, 20, rng)
        return designs.direct(data).fidelity(State.of(vector))

    assert estimate(rng.integers(2, size=(30, 12))).method == DFE
    assert estimate(unit) is None
    assert estimate([*unit, *(unit[1:] + unit[:-1])]) is None
    assert estimate([(0,) * 7 + bits for bits in product([0, 1], repeat=5)]) is None


def test_uniform_settings_are_not_taken_for_a_draw_for_the_target(rng):
    for vector in dense.random_vectors(rng, 128, 5).T:
        data = designs.measured([vector], designs.random_labels(rng, 7, 60), 50, rng)
        assert designs.direct(data).fidelity(State.of(vector)).method == "classical shadow"


def grid(rng, kind, qubits):
    """A turned SIC on each qubit, or three skew axes with readout error."""
    if kind == "sic":
        corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / 3**0.5
        sic = np.array([designs.povm(axis)[0] / 2 for axis in corners])
        return [[u @ sic @ u.conj().T for u in (dense.random_unitary(rng) for _ in range(qubits))]]
    axes = np.eye(3) + 0.2 * rng.normal(size=(qubits, 3, 3))
    axes /= np.linalg.norm(axes, axis=2, keepdims=True)
    return list(product(*([designs.povm(axis, True) for axis in three] for three in axes)))


@pytest.mark.parametrize("kind", ["sic", "axes"])
@pytest.mark.parametrize("table", [6, 300, 1 << 22])
def test_dual_frames_invert_a_complete_grid(kind, table, rng, monkeypatch):
    monkeypatch.setattr(dual_frames, "_TABLE_ELEMENTS", table)
    vector = dense.random_vectors(rng, 64, 1)[:, 0]
    rho = designs.locally_noisy(rng, vector, 0.05)
    direct = designs.direct(designs.measured(rho, grid(rng, kind, 6), 1e6))
    found = direct.fidelity(State.of(vector))
    assert (found.value, found.method) == (
        pytest.approx(designs.overlap(vector, rho)),
        "dual frames",
    )
    expected = np.trace(rho @ dense.pauli("YIZXIY")).real
    assert direct.expectation(parse_pauli("YIZXIY", 6)).value == pytest.approx(expected)


def test_dual_frames_know_their_errors(rng):
    vector, settings = dense.random_vectors(rng, 64, 1)[:, 0], grid(rng, "sic", 6)
    rho = designs.locally_noisy(rng, vector, 0.05)
    directs = [designs.direct(designs.measured(rho, settings, 3000, rng)) for _ in range(100)]
    found = [direct.fidelity(State.of(vector)) for direct in directs]
    designs.assert_calibrated(found, designs.overlap(vector, rho))


def test_an_incomplete_grid_has_no_duals(rng):
    rho, settings = dense.random_density(rng, 3, 2), grid(rng, "axes", 3)
    assert dual_frames.DualFrames.if_suited(designs.measured(rho, settings, 10))
    assert not dual_frames.DualFrames.if_suited(designs.measured(rho, settings[1:], 10))
    assert not dual_frames.DualFrames.if_suited(designs.measured(rho, settings[:18], 10))
