"""Do the intervals of entanglement, entropy, Pauli sums and calibrated data hold the truth?

    python -m benchmarks.intervals [STUDY ...] [--trials K] [--seed K]

Every study uses simulated data, and prints a Markdown table. A cell gives the share of the
intervals that held the truth, and their median width; then the share withheld, if any were.
"""

import itertools
from functools import reduce
from types import SimpleNamespace

import numpy as np
from benchmarks.studies import chosen_studies
from benchmarks.tables import heading, row

import qtomo
from qtomo_common.options import Options
from qtomo_common.summary import Summary
from qtomo_estimator.evidence.direct import DirectEstimates
from qtomo_estimator.evidence.findings import Findings
from qtomo_estimator.quantities import NamedQuantity

REGIMES = (
    *("pure", "nearly pure", "GHZ", "nearly GHZ", "product", "nearly product"),
    *("separable, rank 2", "barely entangled", "full rank"),
)


def projector(vector):
    return np.outer(vector, vector.conj()) / np.vdot(vector, vector).real


def regime_state(regime, qubits, rng):
    size = 2**qubits

    def pure(size=size):
        return projector(rng.normal(size=(size, 2)) @ [1, 1j])

    def product():
        return reduce(np.kron, [pure(2) for _ in range(qubits)])

    white, ghz = np.eye(size) / size, projector(np.eye(size)[0] + np.eye(size)[-1])
    edge = 1 / (1 + size / 2) + 0.02  # A GHZ state in white noise is separable up to 1/(1 + D/2).
    return {
        "pure": pure,
        "nearly pure": lambda: 0.98 * pure() + 0.02 * white,
        "GHZ": lambda: ghz,
        "nearly GHZ": lambda: 0.98 * ghz + 0.02 * white,
        "product": product,
        "nearly product": lambda: 0.98 * product() + 0.02 * pure(),
        "separable, rank 2": lambda: 0.6 * product() + 0.4 * product(),
        "barely entangled": lambda: edge * ghz + (1 - edge) * white,
        "full rank": lambda: sum(weight * pure() for weight in rng.dirichlet(np.ones(size))),
    }[regime]()


def intervals(data, target, **options):
    """Skip the fit, on which no interval rests: the maximally mixed state stands in for it."""
    state = qtomo.State(np.zeros(0), np.zeros((2**data.qubits, 0)), 1.0)
    rng = np.random.default_rng(int(data.counts @ data.counts))
    run = SimpleNamespace(
        dataset=data, options=Options(**options), rng=lambda _: rng, report=lambda: None
    )
    summary = Summary()
    findings = Findings(run, state, target, DirectEstimates(data, state))
    findings.write(summary, poor_fit=False, incomplete=False)
    return summary.headline() | summary.observables | summary.quantities


def cell(outcomes):
    given = [(ends, truth) for ends, truth in outcomes if ends]
    if not given:
        return "withheld"
    held = np.mean([low - 1e-6 <= truth <= high + 1e-6 for (low, high), truth in given])
    width = np.median([high - low for (low, high), _ in given])
    withheld = 1 - len(given) / len(outcomes)
    return f"{held:.0%}, {width:.3f}" + f" ({withheld:.0%})" * (withheld > 0)


def coverage(qubits, labels, shot_counts, trials, seed):
    """The mixed target is the true state in even trials, and a tenth of the way off in odd."""
    terms = {"X" * qubits: 0.5, "Z" * qubits: -1.0, "Z" + "I" * (qubits - 1): 1.0}
    (observable,) = Options(observables=[terms]).observables
    heading("Shots", "State", *(f"`{label}`" for label in labels), "Mixed target", "Pauli sum")
    for shots, regime in itertools.product(shot_counts, REGIMES):
        outcomes = []
        for trial in range(trials):
            rng = np.random.default_rng([seed, qubits, shots, REGIMES.index(regime), trial])
            rho = regime_state(regime, qubits, rng)
            truth, away = qtomo.State.of(rho), 0.1 * (trial % 2 or 1 - np.trace(rho @ rho) < 1e-9)
            target = qtomo.State.of((1 - away) * rho + away * regime_state("pure", qubits, rng))
            data, _ = qtomo.simulate(qubits, 1, "all", shots, int(rng.integers(2**32)), truth)
            found = intervals(data, target, quantities=labels, observables=[observable])
            truths = {label: NamedQuantity.parse(label, qubits).of(truth) for label in labels}
            truths |= {"fidelity": truth.fidelity(target), observable: truth.expectation(terms)}
            outcomes.append([(found[name].interval, value) for name, value in truths.items()])
        row(f"{shots:,}", regime, *map(cell, zip(*outcomes, strict=True)))


def two(trials, seed):
    labels = ("concurrence", "negativity", "entropy", "entropy:0", "purity:0")
    coverage(2, labels, (20, 1000), trials, seed)


def three(trials, seed):
    coverage(3, ("negativity:0/1,2", "entropy", "purity:0,1"), (20, 10_000), trials // 2, seed)


def four(trials, seed):
    coverage(4, ("negativity:0,1/2,3", "entropy", "purity:0,1,2"), (300,), trials // 8, seed)


def calibration_counts(rng, qubits, shots, states, together=0.0):
    """Return the true rates, and counts in which the first two bits may also flip together."""
    rates, counts = rng.uniform(0.005, 0.06, (qubits, 2)), {}
    for bits in states:
        prepared = np.array(list(bits), int)
        flips = rng.random((shots, qubits)) < rates[np.arange(qubits), prepared]
        flips[:, :2] ^= rng.random((shots, 1)) < together
        keys, times = np.unique(
            (prepared ^ flips) @ 2 ** np.arange(qubits)[::-1], return_counts=True
        )
        counts[bits] = {f"{key:0{qubits}b}": int(n) for key, n in zip(keys, times, strict=True)}
    return rates, counts


def misread(data, rates, rng):
    """Return Pauli counts as a document, after each bit has passed through its readout error."""
    data, qubits = data.with_all_outcomes(), data.qubits
    matrix = reduce(np.kron, [np.array([[1 - a, b], [a, 1 - b]]) for a, b in rates])
    tables = data.counts.reshape(data.settings, -1).astype(int)
    return {
        "qubits": qubits,
        "settings": [
            {"basis": data.measurement.label(k), "counts": rng.multinomial(n, matrix.T).sum(0)}
            for k, n in enumerate(tables)
        ],
    }


def calibration(trials, seed):
    """All settings × 2,000 shots, and 200 shots each of all zeros and all ones."""
    heading("Qubits", "Calibration", "Fidelity", "Purity", "Pauli sum", "`concurrence:0,1`")
    for qubits, share in ((2, 1), (3, 2), (5, 4)):
        terms = {"ZZ" + "I" * (qubits - 2): 1.0, "X" * qubits: 0.5}
        (observable,) = Options(observables=[terms]).observables
        outcomes = {"as counts": [], "taken as exact": []}
        for trial in range(trials // share):
            rng = np.random.default_rng([seed, qubits, trial])
            target = qtomo.State.of(regime_state("GHZ", qubits, rng))
            truth = qtomo.State.of(0.85 * target.dense() + 0.15 * regime_state("pure", qubits, rng))
            data, _ = qtomo.simulate(qubits, 1, "all", 2000, int(rng.integers(2**32)), truth)
            rates, counts = calibration_counts(rng, qubits, 200, ["0" * qubits, "1" * qubits])
            data = qtomo.load(misread(data, rates, rng), calibration=counts)
            exact = qtomo.Dataset(data.measurement, data.counts)
            truths = {"fidelity": truth.fidelity(target), "purity": truth.purity()}
            truths |= {observable: truth.expectation(terms), "concurrence:0,1": truth.concurrence()}
            for rows, given in zip(outcomes.values(), (data, exact), strict=True):
                options = {"observables": [observable], "quantities": ["concurrence:0,1"]}
                found = intervals(given, target, **options)
                rows.append([(found[name].interval, value) for name, value in truths.items()])
        for name, rows in outcomes.items():
            row(qubits, name, *map(cell, zip(*rows, strict=True)))


def correlations(trials, seed):
    """How often a calibration is found to be correlated. Each bit errs in 0.5% to 6% of shots."""
    heading("Qubits", "States", "Shots", "Independent errors", "Two bits flip together in 2.5%")
    for (qubits, every), shots in itertools.product(((2, 1), (4, 1), (10, 0)), (200, 5000)):
        states = [f"{k:0{qubits}b}" for k in range(2**qubits)][:: 1 if every else 2**qubits - 1]
        data = {"qubits": qubits, "settings": [{"basis": "Z" * qubits, "counts": {states[0]: 9}}]}
        cells = []
        for together, runs in ((0.0, 10 * trials), (0.025, trials)):
            rng, found = np.random.default_rng([seed, qubits, shots]), 0
            for _ in range(runs):
                counts = calibration_counts(rng, qubits, shots, states, together)[1]
                found += "are correlated" in str(qtomo.load(data, calibration=counts).source)
            cells.append(f"{found} of {runs:,}")
        row(qubits, len(states), f"{shots:,}", *cells)


STUDIES = (two, three, four, calibration, correlations)

if __name__ == "__main__":
    studies, arguments = chosen_studies(
        __doc__, STUDIES, trials=(100, "costly studies take a share"), seed=(31, None)
    )
    for study in studies:
        study(arguments.trials, arguments.seed)
