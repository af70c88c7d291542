"""Intervals for entanglement, entropy, Pauli sums and a mixed target, against dense formulas."""

import numpy as np
import pytest

import dense
import qtomo
from qtomo_common.options import Options
from qtomo_common.pauli_sums import parse_pauli_sum
from qtomo_estimator.evidence.direct.base import Estimator
from qtomo_estimator.evidence.pauli_sums import pauli_sum
from qtomo_estimator.evidence.subsystems import Subsystems


def concurrence(rho):
    flip = dense.pauli("YY")
    roots = np.sqrt(np.sort(np.linalg.eigvals(rho @ flip @ rho.conj() @ flip).real.clip(0)))
    return max(0, roots[-1] - roots[:-1].sum())


def negativity(rho, first, second):
    part, sides = dense.partial_trace(rho, first + second), (2 ** len(first), 2 ** len(second))
    transposed = part.reshape(sides * 2).swapaxes(0, 2).reshape(part.shape)
    return (np.linalg.norm(transposed, "nuc") - 1) / 2


def entropy(rho):
    return -sum(p * np.log2(p) for p in np.linalg.eigvalsh(rho) if p > 1e-12)


def expectation(rho, terms):
    return sum(weight * np.trace(rho @ dense.pauli(p)).real for p, weight in terms.items())


def holds(interval, value, slack=1e-6):
    return interval[0] - slack <= value <= interval[1] + slack


def explicit_effects(rng, rho, shots):
    """Measure in random bases of the whole space, which are no products."""
    bases = [dense.random_unitary(rng, len(rho)) for _ in range(3 * len(rho))]
    effects = np.array([np.einsum("ia,ja->aij", u, u.conj()) for u in bases])
    counts = [rng.multinomial(shots, dense.born(setting, rho)) for setting in effects]
    return {
        "effects": np.concatenate(effects),
        "counts": np.concatenate(counts),
        "setting": np.repeat(np.arange(len(bases)), len(rho)),
    }


@pytest.mark.parametrize("family", ["pauli", "explicit"])
def test_each_quantity_is_of_the_right_qubits_and_needs_no_good_fit(family, rng):
    rho = 0.9 * dense.random_density(rng, 3, 1) + 0.1 * dense.random_density(rng, 3, 8)
    target = 0.5 * rho + 0.5 * dense.random_density(rng, 3, 8)
    pair, terms = dense.partial_trace(rho, [0, 2]), {"XYI": 0.5, "IYZ": -2, "III": 1}
    truths = {
        "concurrence:2,0": concurrence(pair),
        "negativity:1/0,2": negativity(rho, [1], [0, 2]),
        "negativity:1,2": negativity(rho, [1], [2]),
        "entropy:0,2": entropy(pair),
        "entropy": entropy(rho),
        "purity:0,2": np.trace(pair @ pair).real,
    }
    data = qtomo.simulate(3, 1, "all", 10**6, state=rho)[0]
    data = data if family == "pauli" else explicit_effects(rng, rho, 10**6)
    good, poor = (
        qtomo.fit(
            data, target=target, quantities=list(truths), observables=terms, rank=rank
        ).summary
        for rank in ("full", 1)
    )
    for label, truth in truths.items():
        figure = good["quantities"][label]
        width = np.ptp(figure["interval"])
        assert width < 0.02
        assert holds(figure["interval"], truth, slack=width / 2)
        assert figure["fitted"] == pytest.approx(truth, abs=0.01)
        assert poor["quantities"][label]["interval"] == figure["interval"]
    width = np.ptp(poor["fidelity_interval"])
    assert width < 0.02
    assert holds(poor["fidelity_interval"], dense.fidelity(rho, target), slack=width / 2)
    observed = poor["observables"]["0.5*XYI - 2*IYZ + III"]["interval"]
    assert observed == pytest.approx([expectation(rho, terms)] * 2, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("shots", [30, 3000])
@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("product", [False, True])
def test_intervals_hold_at_the_boundaries(product, noise, shots, rng):
    held = []
    for seed in range(30):
        pure = dense.kron([dense.random_density(rng, 1, 1) for _ in range(2)])
        pure = pure if product else dense.random_density(rng, 2, 1)
        rho = (1 - noise) * pure + noise * dense.random_density(rng, 2, 4)
        one = dense.partial_trace(rho, [1])
        truths = {
            "concurrence": concurrence(rho),
            "negativity": negativity(rho, [0], [1]),
            "entropy": entropy(rho),
            "entropy:1": entropy(one),
            "purity:1": np.trace(one @ one).real,
        }
        data, _ = qtomo.simulate(2, 1, "all", shots, seed, rho)
        found = qtomo.fit(data, rank=1, quantities=list(truths)).summary["quantities"]
        held.append([holds(found[label]["interval"], truths[label]) for label in truths])
    assert np.mean(held) >= 0.9
    # At 95%, six misses in thirty come three times in a thousand.
    assert np.sum(held, axis=0).min() >= 25


def test_a_bell_pair_is_as_sharp_as_its_stabilisers_and_needs_no_asking():
    found = qtomo.fit(qtomo.simulate(2, 1, "all", 1000, state="bell")[0]).summary["quantities"]
    assert list(found) == ["concurrence", "negativity"]
    assert 0.99 < found["concurrence"]["interval"][0] < found["concurrence"]["interval"][1] == 1


def test_a_large_state_has_intervals_for_its_small_parts_and_reasons_for_the_rest():
    data, truth = qtomo.simulate(7, 2, 200, 200)
    labels = ["entropy:6,1", "purity:0,1,2,3,4", "entropy:0,1,2,3,4"]
    summary = qtomo.fit(data, target=truth, rank=2, quantities=labels).summary
    small, larger, large = summary["quantities"].values()
    assert holds(small["interval"], entropy(dense.partial_trace(truth.dense(), [6, 1])), 0.01)
    part = dense.partial_trace(truth.dense(), range(5))
    assert holds(larger["interval"], np.trace(part @ part).real, 0.01)
    assert "up to 4" in large["no_interval"]
    assert "mixed target" in summary["no_interval"]["fidelity"]


def test_settings_that_leave_a_pair_open_give_no_interval():
    data, _ = qtomo.simulate(2, 1, ["XX", "YY", "ZZ"], state="bell")
    summary = qtomo.fit(data, observables=["XX - YY + ZZ", "XX + XY"]).summary
    assert "do not determine" in summary["quantities"]["concurrence"]["no_interval"]
    witness, unmeasured = summary["observables"].values()
    assert 2.95 < witness["interval"][0] < witness["interval"][1] == 3
    assert unmeasured["direct"] is None


def random_axes(rng, rho, qubits):
    settings = []
    for _ in range(60):
        turns = [dense.random_unitary(rng) for _ in range(qubits)]
        whole = dense.kron(turns)
        counts = rng.multinomial(100, np.diag(whole @ rho @ whole.conj().T).real)
        settings.append({"unitaries": np.array(turns), "counts": counts})
    return qtomo.load({"qubits": qubits, "settings": settings})


@pytest.mark.parametrize(("qubits", "axes"), [(3, "pauli"), (5, "pauli"), (5, "random")])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_sum_knows_the_covariance_of_strings_that_share_shots(qubits, axes, sign, rng):
    """Here all Z agree, so the errors of a sum add up, and those of a difference cancel."""
    rho = 0.1 * dense.random_density(rng, qubits, 2)
    rho[[0, -1], [0, -1]] += [0.5, 0.4]
    terms = {"I" * q + "Z" + "I" * (qubits - 1 - q): sign**q for q in range(qubits)}
    terms["YX" + "I" * (qubits - 2)] = 0.3
    settings, state, found = ["Z" * qubits, "YX" + "Z" * (qubits - 2)], qtomo.State.of(rho), []
    for seed in range(100 if axes == "pauli" else 40):
        data, _ = qtomo.simulate(qubits, 1, settings, 500, seed, state)
        data = data if axes == "pauli" else random_axes(rng, rho, qubits)
        estimate = pauli_sum(terms, Subsystems(data), direct=Estimator())
        found.append((estimate.value, estimate.error))
    values, errors = np.transpose(found)
    assert abs(values.mean() - expectation(rho, terms)) < 3.5 * values.std() / len(values) ** 0.5
    assert 0.75 < errors.mean() / values.std() < 1.35


def test_sums_are_read_as_people_write_them():
    assert parse_pauli_sum("-xx+ .5 YY − 1e-1*ZI + 3*XX", 2) == {"XX": 2, "YY": 0.5, "ZI": -0.1}
    terms = {"XY": -1.0, "ZZ": 1e-7, "II": 1 / 3}
    assert parse_pauli_sum(Options(observables=[terms]).observables[0], 2) == terms


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observables": ["XXX YYY"]}, "cannot be read from 'YYY'"),
        ({"observables": ["XXX +"]}, "cannot be read"),
        ({"observables": [""]}, "cannot be read"),
        ({"observables": ["1e999*XXX"]}, "other units"),
        ({"observables": ["2*XXX + YY"]}, "each of 3 qubits"),
        ({"observables": [{"XXX": 1j}]}, "list of Pauli strings"),
        ({"quantities": "entropy"}, "list of names"),
        ({"quantities": ["tangle"]}, "is not known"),
        ({"quantities": ["concurrence"]}, "of two qubits, not 3"),
        ({"quantities": ["negativity"]}, "both sides of the cut"),
        ({"quantities": ["negativity:0/0,1"]}, "twice"),
        ({"quantities": ["entropy:3"]}, "names qubit 3"),
        ({"quantities": ["entropy:0/1"]}, "like entropy:0,1"),
        ({"bitorder": "reversed"}, "Did you mean 'bit_order'"),
        ({"quantity": ["entropy"]}, "Did you mean 'quantities'"),
        ({"zzz": 1}, "for reading are bit_order.*for fitting are method"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(qtomo.InputError, match=message):
        qtomo.fit(qtomo.simulate(3)[0], **options)
