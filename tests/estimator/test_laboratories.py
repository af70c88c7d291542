"""Real counts, against the values that their authors published."""

from collections import Counter

import numpy as np
import pytest
from scipy.io import loadmat

import qtomo

# Ten ions at 0..5 ms: the published purity and the direct fidelity, each with its error.
BRYDGES = [
    (0.742, 0.127, 0.685, 0.064),
    (0.749, 0.077, 0.742, 0.035),
    (0.824, 0.064, 0.747, 0.024),
    (0.766, 0.056, 0.679, 0.020),
    (0.675, 0.053, 0.652, 0.018),
    (0.713, 0.051, 0.627, 0.017),
]


@pytest.fixture
def three_ions(data_dir):
    folder = data_dir / "innsbruck-3ion"
    cases = [
        (
            path,
            np.load(folder / f"{path.stem.replace('counts', 'reference')}.npy"),
            np.load(folder / f"target_{path.stem[-2:]}.npy"),
        )
        for path in sorted(folder.glob("counts_*.json"))
    ]
    assert len(cases) == 20
    return cases


def test_full_rank_gives_the_authors_matrices(three_ions):
    for path, reference, _ in three_ions:
        assert abs(qtomo.fit(path, rank="full").state.dense() - reference).max() < 1e-3


def test_the_default_gives_the_authors_fidelities(three_ions):
    misses = [
        abs(qtomo.fit(path, target=target).fidelity - np.vdot(target, reference @ target).real)
        for path, reference, target in three_ions
    ]
    assert max(misses) < 0.02
    assert sorted(misses)[17] < 0.01


def test_ghz_on_a_superconducting_device(data_dir):
    result = qtomo.fit(data_dir / "ibmq-ghz3" / "counts.json", rank="full", target="ghz")
    assert result.fidelity == pytest.approx(0.9053, abs=0.002)


@pytest.mark.parametrize("pair", ["a1_a1", "a1_b1", "a3_b3", "b1_b1", "c1_c2"])
def test_seventeen_settings_do_not_fix_six_ions(pair, data_dir):
    folder = data_dir / "innsbruck-6ion"
    result = qtomo.fit(folder / f"counts_{pair}.json", target=folder / f"target_{pair}.npy")
    assert "incomplete-settings" in [warning.code for warning in result.warnings]
    if pair == "c1_c2":
        assert result.summary["direct"]["fidelity"]["value"] == pytest.approx(49 / 50)


@pytest.mark.parametrize("time", range(6))
def test_ten_ions(time, data_dir):
    folder = data_dir / "brydges-10ion"
    stored = loadmat(folder / f"unitaries_10_T_{time}_flr_1.mat")
    settings = [
        {
            "unitaries": [np.stack([u.real, u.imag], axis=-1).tolist() for u in unitaries],
            "counts": Counter(f"{outcome:010b}" for outcome in shots),
        }
        for unitaries, shots in zip(stored["unitaries"], stored[f"qstates{time}"], strict=True)
    ]
    result = qtomo.fit({"qubits": 10, "settings": settings}, target=folder / f"target_t{time}.npy")
    published = {"purity": BRYDGES[time][:2], "fidelity": BRYDGES[time][2:]}
    for name, (value, error) in published.items():
        assert result.summary["direct"][name]["value"] == pytest.approx(value, abs=error / 2)
        if abs(result.summary[name] - value) > 3 * error:
            assert "estimates-disagree" in [warning.code for warning in result.warnings]
