import shlex
import subprocess
import sys
from copy import deepcopy

import pytest

import qtomo
from qtomo.report import figures, render_report
from qtomo.report.facts import Facts
from qtomo.report.repeat import command
from qtomo_common.warning import WarningCode
from report.results import HOSTILE, Page, full_summary, hostile_result, random_state, result


@pytest.fixture
def without_plots(monkeypatch):
    """Drawing takes nearly all of a report's time."""
    monkeypatch.setattr(figures, "images", lambda subject, kind: [])


def run_qtomo(*arguments, cwd):
    words = [sys.executable, "-m", "qtomo", *arguments]
    return subprocess.run(words, cwd=cwd, capture_output=True, text=True)


def test_the_verdict_comes_first_and_every_part_follows():
    page = Page(render_report(result()))
    order = [
        "no check raised a warning",
        "fidelity with the target is 0.905",
        "0.891–0.919",
        "direct: 0.884 ± 0.012",
        "The state",
        "−0.2500",
        "lab/counts.json",
        "qtomo 1.2.3",
        "qtomo fit lab/counts.json --target STATE --seed 7 --observable=XYZ --shards 2",
    ]
    places = [page.text.index(text) for text in order]
    assert places == sorted(places)
    assert len(page.images) == 10


def test_a_large_state_shows_amplitudes_and_marginals_in_place_of_its_matrix():
    described = " ".join(Page(render_report(result(13))).images)
    assert "density matrix" not in described
    assert all(word in described for word in ("amplitudes", "Bloch", "pair of qubits"))


@pytest.mark.parametrize("qubits", [1, 7])
def test_the_maximally_mixed_state(qubits):
    page = Page(render_report(result(qubits, rank=0, floor=1.0)))
    assert "maximally mixed" in page.text
    assert "Largest eigenvalues" in page.images


@pytest.mark.usefixtures("without_plots")
def test_a_missing_interval_is_said_with_its_reason():
    changes = {"fidelity_interval": None, "no_interval": {"fidelity": "too few shots."}}
    text = Page(render_report(result(**changes))).text
    assert "0.905, with no confidence interval" in text
    assert "No interval for the fidelity: too few shots." in text


@pytest.mark.usefixtures("without_plots")
@pytest.mark.parametrize("code", [*WarningCode, "from-a-later-version"])
def test_a_warning_withholds_the_clear_verdict(code):
    html = render_report(result(warnings=[{"code": str(code), "message": "Do this next."}]))
    assert "no check raised" not in html
    assert f"{code} Do this next." in Page(html).text


@pytest.mark.parametrize("view", [render_report, qtomo.Result._repr_html_])
def test_hostile_names_and_labels_stay_text(view):
    html = view(hostile_result())
    page = Page(html.encode().decode())
    assert "script" not in page.tags
    assert HOSTILE in page.text
    assert not {"\u202e", "\x1b"} & set(html)
    assert all(b"<script" not in image for image in page.images.values())


def test_a_hostile_name_is_one_argument_of_the_command():
    names = ["a b; rm -r $HOME `id`'.json", "--rank"]
    facts = Facts({"source": {"files": names}, "options": {"step_grid": [1, 0.5]}}, 1.0)
    words = ["qtomo", "fit", names[0], "./--rank", "--step-grid", "1.0,0.5"]
    assert shlex.split(command(facts)) == words


def test_data_from_memory_is_repeated_in_python():
    facts = Facts({"options": {"rank": "full"}, "shards": 1}, 1.0)
    assert command(facts) == "qtomo.fit(data, rank='full', shards=1)"


def places(value, path=()):
    """Yield the path of every entry of a summary, nested ones too."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(min(1, len(value))):
            yield (*path, key)
            yield from places(value[key], (*path, key))


@pytest.mark.usefixtures("without_plots")
@pytest.mark.parametrize(
    "junk", [None, "text", -1, float("nan"), 10**400, True, [], [[]], {"a": 1}]
)
def test_no_damaged_entry_breaks_the_page(junk):
    state = random_state(2, 1)
    for *parents, last in places(full_summary()):
        entry = summary = deepcopy(full_summary())
        for key in parents:
            entry = entry[key]
        entry[last] = junk
        assert "Purity" in render_report(qtomo.Result(state, summary))


@pytest.mark.parametrize("changes", [{"warnings": "none"}, {"warnings": None}, {"history": [{}]}])
@pytest.mark.usefixtures("without_plots")
def test_damage_is_named_and_withholds_the_clear_verdict(changes):
    text = Page(render_report(result(**changes))).text
    assert "cannot be vouched for" in text
    assert f"left out: {next(iter(changes))}." in text


def test_an_empty_summary_still_shows_the_state():
    assert len(Page(render_report(qtomo.Result(random_state(1, 1), {}))).images) == 4


def test_odd_but_valid_numbers_can_be_drawn():
    changes = {
        "history": [{"objective": 1e99 * k, "rank": -k, "sweeps": 0} for k in (1, -1)],
        "rank_scores": [{"rank": 1, "score": 0}],
        "predictions": {"measured": [0, -5], "predicted": [0, 1e99]},
        "worst_settings": [{"setting": "", "shots": 0, "z": 0}],
    }
    assert len(Page(render_report(result(1, **changes))).images) == 8


def test_a_long_run_of_a_large_state_stays_under_2_mb():
    history = [{"objective": 1 / k, "rank": 1 + k % 7, "sweeps": k} for k in range(1, 50_000)]
    assert len(render_report(result(16, history=history)).encode()) < 2_000_000


def test_the_report_command_and_the_command_that_it_prints(tmp_path):
    counts = '{"X": {"0": 700, "1": 300}, "Y": {"0": 850, "1": 150}, "Z": {"0": 400, "1": 600}}'
    (tmp_path / "my counts.json").write_text(counts)
    first = qtomo.fit(tmp_path / "my counts.json", method="atomic", seed=3, observables=["Y"])
    first.save(tmp_path / "result.npz")
    assert run_qtomo("report", "result.npz", "-o", "page.html", cwd=tmp_path).returncode == 0
    html = (tmp_path / "page.html").read_text(encoding="utf-8")
    _, *words = shlex.split(Page(html[html.index("<pre>") : html.index("</pre>")]).text)
    assert run_qtomo(*words, "-o", "again.npz", cwd=tmp_path).returncode == 0
    assert (qtomo.Result.load(tmp_path / "again.npz").state.atoms == first.state.atoms).all()


@pytest.mark.parametrize(
    ("output", "message"), [("page.html", "not a NumPy file"), ("result.npz", "already an input")]
)
def test_the_report_command_refuses_bad_input(output, message, tmp_path):
    (tmp_path / "result.npz").write_text("{}")
    done = run_qtomo("report", "result.npz", "-o", output, cwd=tmp_path)
    assert (done.returncode, message in done.stderr) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["{}"]


@pytest.mark.usefixtures("without_plots")
def test_a_path_that_cannot_be_written(tmp_path):
    with pytest.raises(qtomo.InputError, match="cannot be written"):
        result().report(tmp_path / "absent" / "page.html")
