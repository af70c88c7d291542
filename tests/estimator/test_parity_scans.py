"""Direct estimates from populations and a parity scan."""

from pathlib import Path

import numpy as np
import pytest

import dense
import designs
import qtomo
from qtomo import State
from qtomo.cli.summary import summary_lines
from qtomo.report.page import render_report
from qtomo.targets import named_state
from qtomo_common.summary import Summary
from qtomo_estimator.evidence.direct.histograms import Histograms
from qtomo_estimator.evidence.direct.randomness import looks_random

CASES = Path(__file__).parent / "cases"
PHASES = {
    "over pi": np.arange(7) * np.pi / 7,
    "over 2 pi": np.arange(14) * np.pi / 7,
    "uneven": np.array([0.1, 0.5, 0.8, 1.3, 1.7, 2.2, 2.4, 2.9, 4.0]),
}


def scan(string, phases, offsets=0.0):
    angles = np.outer(phases, [1 - 2 * int(bit) for bit in string]) + offsets
    return ["Z" * len(string), *np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=2)]


def nearly(rng, vector):
    """A state with coherences at every frequency."""
    other = dense.random_density(rng, len(vector).bit_length() - 1, 2)
    return 0.6 * np.outer(vector, vector.conj()) + 0.4 * other


@pytest.mark.parametrize("phases", PHASES)
@pytest.mark.parametrize("string", ["000000", "011010"])
@pytest.mark.parametrize("misread", [False, True])
def test_a_scan_that_spans_the_target_is_exact(phases, string, misread, rng):
    vector = designs.cat(string, 0.6j, 0.8 * np.exp(0.7j))
    rho, settings = nearly(rng, vector), scan(string, PHASES[phases], rng.normal(size=6))
    shots = rng.integers(500, 2000, len(settings))
    direct = designs.direct(designs.measured(rho, settings, shots, misread=misread))
    found, summary = direct.fidelity(State.of(vector)), direct.parity_scan()
    assert (found.value, found.assumes) == (pytest.approx(designs.overlap(vector, rho)), None)
    x = int(string, 2)
    assert summary.string == string
    assert summary.populations.value == pytest.approx((rho[x, x] + rho[-1 - x, -1 - x]).real)
    assert summary.coherence.value == pytest.approx(2 * abs(rho[x, -1 - x]))
    best = designs.cat(string, b=np.exp(1j * summary.best_phase.value) / 2**0.5)
    assert summary.best_fidelity.value == pytest.approx(designs.overlap(best, rho))


def test_axes_may_point_the_other_way(rng):
    vector = designs.cat("00000", 0.6, 0.8j)
    rho, settings = nearly(rng, vector), scan("00000", PHASES["over pi"])
    settings[0] = np.outer([1, -1, 1, -1, -1], [0, 0, 1])
    settings[3][2] *= -1
    found = designs.direct(designs.measured(rho, settings, 1000)).fidelity(State.of(vector))
    assert (found.value, found.assumes) == (pytest.approx(designs.overlap(vector, rho)), None)


@pytest.mark.parametrize(
    ("settings", "absent"),
    [
        (["ZZZZZZ", "XXXXXX", "YYYYYY"], "frequency 2,"),
        (["ZZZZZZ", "XXXXXX"], "frequency 0, 2 or 4,"),
        (scan("000000", np.arange(5) * np.pi / 5), "frequency 4,"),
        (scan("000000", np.linspace(0, 1, 12)), "frequency 0, 2 or 4,"),
    ],
)
def test_too_few_phases_say_what_is_assumed(settings, absent):
    ghz = designs.cat("000000")
    state = [designs.cat("000000", 0.6, 0.6j**0.5), 0.2 * np.eye(64)[5]]
    state = [part / sum(np.vdot(p, p).real for p in state) ** 0.5 for part in state]
    found = designs.direct(designs.measured(state, settings, 1000)).fidelity(State.of(ghz))
    assert found.value == pytest.approx(designs.overlap(ghz, state))
    assert absent in found.assumes


def test_what_the_phases_leave_open_is_none():
    turned = designs.cat("000000", b=0.5**0.5 * 1j)
    direct = designs.direct(designs.measured([turned], scan("0" * 6, np.arange(6) * np.pi / 6), 99))
    assert direct.fidelity(State.of(turned)) is None
    assert list(direct.parity_scan().figures()) == ["populations", "cosine"]


def test_a_scan_of_other_strings_says_nothing_of_the_target():
    direct = designs.direct(
        designs.measured([designs.cat("001100")], scan("000000", PHASES["uneven"]), 100)
    )
    assert direct.fidelity(State.of(designs.cat("001100"))) is None


@pytest.mark.parametrize("settings", ["all", 200])
def test_other_designs_are_no_scan(settings):
    data, ghz = qtomo.simulate(5, 1, settings, 10, state="ghz")
    assert designs.direct(data).parity_scan(ghz) is None


@pytest.mark.parametrize("qubits", [2, 6, 12])
@pytest.mark.parametrize("phases", [20, 21, 40])
def test_a_scan_is_never_taken_for_random_settings(qubits, phases, rng):
    settings = scan("0" * qubits, rng.uniform(0, 2 * np.pi, phases))
    for chosen in (settings, settings[1:]):
        data = designs.measured([designs.cat("0" * qubits)], chosen, 5, rng)
        assert not looks_random(Histograms.if_suited(data))


@pytest.mark.slow
def test_errors_match_the_scatter(rng):
    vector = designs.cat("010011", 0.5**0.5, 0.5**0.5 * np.exp(1j))
    rho, settings = designs.locally_noisy(rng, vector, 0.04), scan("010011", PHASES["uneven"])
    directs = [designs.direct(designs.measured(rho, settings, 300, rng, True)) for _ in range(150)]
    target, entry = State.of(vector), rho[-1 - 0b010011, 0b010011]
    designs.assert_calibrated([d.fidelity(target) for d in directs], designs.overlap(vector, rho))
    designs.assert_calibrated([d.parity_scan().coherence for d in directs], 2 * abs(entry))
    designs.assert_calibrated([d.parity_scan().best_phase for d in directs], np.angle(entry))


@pytest.mark.parametrize(
    ("name", "fidelity", "error", "populations", "cosine"),
    [("ghz6", 0.6819, 0.0043, 0.8090, 0.5548), ("ghz20", 0.8435, 0.011, 0.929, 0.758)],
)
def test_scans_with_values_computed_elsewhere(name, fidelity, error, populations, cosine):
    data = qtomo.load(CASES / f"{name}-parity.json.gz")
    direct, ghz = designs.direct(data), named_state("ghz", data.qubits)
    found, summary = direct.fidelity(ghz), direct.parity_scan()
    values = found.value, summary.populations.value, summary.cosine.value
    assert values == pytest.approx((fidelity, populations, cosine), abs=1e-4)
    assert (found.error, found.assumes) == (pytest.approx(error, rel=0.05), None)
    assert direct.purity(ghz) is None


def test_the_terminal_and_the_report_show_the_scan_and_its_assumption(rng):
    settings = scan("00000", np.arange(4) * np.pi / 4)
    result = qtomo.fit(designs.measured(nearly(rng, designs.cat("00000")), settings, 500, rng))
    coherence = result.summary["parity_scan"]["coherence"]
    text = " ".join(" ".join(summary_lines(Summary.read(result.summary)[0])).split())
    assert f"coherence {coherence['value']:.4f} +- {coherence['error']:.4f}" in text
    for shown in (text, render_report(result)):
        assert shown.count("the parity has no part at frequency 3,") == 1
        assert "best phase" in shown.lower()
