"""Today's public surface holds all of the released one. It may add, but not take or change.

A failure here means that someone's program would break. Mend the code; surface.json stays.
"""

import json

import numpy as np
import pytest

import qtomo
from release import RELEASE
from release.surface import breaks, describe
from service.forked import command

RELEASED = json.loads((RELEASE / "surface.json").read_text())
COUNTS = RELEASE / "counts.json"

# These hide behind **options, so no signature shows them.
LOAD_DEFAULTS = {"bit_order": "auto", "r_sign": "minus"} | dict.fromkeys(
    ("subset", "calibration", "shots", "bits")
)
FIT_DEFAULTS = {
    "method": "auto",
    "rank": None,
    "max_rank": None,
    "seed": 0,
    "shards": None,
    "max_sweeps": None,
    "max_seconds": None,
    "observables": (),
    "variant": "full",
    "initial_rank": None,
    "epsilon": 1e-8,
    "rank_penalty": 1e-3,
    "accept_margin": 1e-10,
    "prune_below": 1e-3,
    "reweight_every": 5,
    "refactor_every": 50,
    "ritz_pairs": None,
    "lanczos_steps": 30,
    "step_grid": [2.0**-j for j in range(11)],
    "stop_window": 20,
    "stop_tolerance": 1e-4,
    "max_oracle_calls": 100_000,
    "max_memory_gib": 64.0,
}


def test_the_released_surface_is_kept(cluster):
    today = describe(cluster)
    broken = [line for name, old in RELEASED.items() for line in breaks(name, old, today[name])]
    assert not broken, "\n".join(broken)


def test_fit_keeps_its_keywords_and_their_defaults():
    """A summary's `options` lists those that differ from the defaults."""
    assert qtomo.fit(COUNTS, **FIT_DEFAULTS, **LOAD_DEFAULTS).summary["options"] == {}
    with pytest.raises(qtomo.InputError, match="no_such_option"):
        qtomo.fit(COUNTS, no_such_option=None)


def test_load_keeps_its_keywords():
    spelt_out = qtomo.load(COUNTS, **LOAD_DEFAULTS)
    np.testing.assert_array_equal(spelt_out.counts, qtomo.load(COUNTS).counts)
    with pytest.raises(qtomo.InputError, match="no_such_option"):
        qtomo.load(COUNTS, no_such_option=None)


@pytest.mark.parametrize(
    "options",
    [
        {"rank": "full"},
        {"method": "dense-pgd"},
        {"method": "lr-pgd", "rank": 2},
        {"method": "factored-rgd", "rank": 2},
        {"method": "frank-wolfe"},
        {"method": "atomic", "variant": "atom-only"},
        {"method": "atomic", "variant": "atom-weights"},
        {"method": "atomic", "variant": "known-rank", "rank": 2},
    ],
    ids=lambda options: " ".join(map(str, options.values())),
)
def test_methods_and_variants_keep_their_names(options):
    result = qtomo.fit(COUNTS, max_sweeps=3, **options)
    assert result.summary["options"] == options | {"max_sweeps": 3}


@pytest.mark.parametrize("variable", ["QTOMO_TOKEN", "QTOMO_WORKER_TOKEN"])
def test_the_variables_that_have_no_flag_are_read(variable, tmp_path):
    flags = ("--listen", "127.0.0.1:0", "--data-dir", tmp_path)
    refused = command("master", *flags, **{variable: "a token without any TLS"})
    assert refused.returncode == 2
    assert variable in refused.stderr


@pytest.mark.parametrize("section", RELEASED)
def test_any_removal_is_a_break_and_an_addition_is_not(section):
    released = RELEASED[section]
    for name in released:
        renamed = {key + "2" * (key == name): value for key, value in released.items()}
        [line] = breaks(section, released, renamed)
        assert line.startswith(f"{name} was")
        assert not breaks(section, released, released | renamed)


_FIRST, _SECOND = '["first", "positional or keyword"]', '["second", "positional or keyword"]'


@pytest.mark.parametrize(
    ("section", "name", "before", "after", "allowed"),
    [
        ("python", "State.negativity", f"{_FIRST}, {_SECOND}", f"{_SECOND}, {_FIRST}", False),
        ("python", "State.negativity", f", {_SECOND}", "", False),
        ("python", "State.negativity", "second", "other", False),
        ("python", "State.negativity", _SECOND, '["second", "keyword only"]', False),
        ("python", "State.negativity", "positional or keyword", "positional only", False),
        ("python", "State.negativity", _SECOND, f'{_SECOND}, ["log", "keyword only"]', False),
        ("python", "State.negativity", _SECOND, f'{_SECOND}, ["log", "keyword only", "0"]', True),
        ("python", "State.negativity", _SECOND, '["second", "positional or keyword", "0"]', True),
        ("python", "State.dense", '"12"', '"10"', False),
        ("python", "State.dense", ', "12"', "", False),
        ("python", "State.purity", "call", "attribute", False),
        ("python", "qtomo.fit", ', ["options", "var keyword"]', "", False),
        ("python", "qtomo.load", "var positional", "positional or keyword", False),
        ("python", "qtomo.InputError", '"ValueError", ', "", False),
        ("python", "async job.status", "await", "call", False),
        ("commands", "simulate --shots", "512", "1024", False),
        ("commands", "status --master", "QTOMO_MASTER", "QTOMO_ADDRESS", False),
        ("commands", "status --master", '"QTOMO_MASTER"', '"QTOMO_MASTER", "MASTER"', True),
        ("commands", "fit --json", ', "switch": true', "", False),
        ("commands", "fit --observable", '"repeats": true', "", False),
        ("commands", "fit -o", "--output", "--observable", False),
        ("commands", "master --log-format", ', "json"', "", False),
        ("commands", "plan", '"--qubits"', '"--qubits", "--rank"', False),
        ("commands", "plan", '"--qubits"', "", True),
        ("json", "fit: .rank", "integer", "number", False),
        ("json", "fit: .purity", "number", "null", False),
        ("json", "fit: .floor", "number", "integer", True),
        ("protocol", "qtomo.v1.PauliSetting.basis", "= 1", "= 3", False),
        ("protocol", "qtomo.v1.Tomography/Watch", "stream ", "", False),
    ],
)
def test_a_change_is_a_break_unless_old_uses_still_work(section, name, before, after, allowed):
    released = RELEASED[section]
    changed = json.loads(json.dumps(released[name]).replace(before, after))
    assert changed != released[name]
    assert len(breaks(section, released, released | {name: changed})) == (0 if allowed else 1)
