"""The files that commit e08a400 wrote open whole. `write_files.py` made them; they never change."""

import json
import shutil
from dataclasses import asdict

import numpy as np
import pytest

import qtomo
from release import RELEASE
from service.forked import command

TARGET = np.array([3, 1j, -2, 0, 1 + 1j, 2j, -1, 2 - 1j]) / np.sqrt(26)
TRUTH = 0.9 * np.outer(TARGET, TARGET.conj()) + 0.1 * np.eye(8) / 8
JOBS = DONE, FAILED, INTERRUPTED = json.loads((RELEASE / "jobs.json").read_text())


def assert_is_stored_in(path, state, summary):
    """Compare with the file as NumPy alone reads it."""
    with np.load(path, allow_pickle=False) as stored:
        for name in ("atoms", "weights", "floor"):
            np.testing.assert_allclose(getattr(state, name), stored[name], rtol=0, atol=1e-14)
        stored_summary = json.loads(str(stored["summary"]))
    assert {key: summary[key] for key in stored_summary} == stored_summary


def assert_near_the_truth(result):
    assert np.linalg.norm(result.state.dense() - TRUTH) < 0.03


@pytest.fixture
def master(cluster):
    shutil.copytree(RELEASE / "data", cluster.data)
    cluster.start_master()
    return cluster.client


def test_a_result_opens_and_loses_nothing_when_saved_again(tmp_path):
    result = qtomo.Result.load(RELEASE / "result.npz")
    assert_is_stored_in(RELEASE / "result.npz", result.state, result.summary)
    assert_near_the_truth(result)
    assert result.fidelity == pytest.approx(result.state.fidelity(TARGET))
    assert result.fidelity_interval == tuple(result.summary["fidelity_interval"])
    assert set(result.summary["observables"]) == {"XYZ", "IZY"}
    result.save(tmp_path / "again.npz")
    again = qtomo.Result.load(tmp_path / "again.npz")
    assert_is_stored_in(RELEASE / "result.npz", again.state, again.summary)


def test_a_result_gives_a_report(tmp_path):
    done = command("report", RELEASE / "result.npz", "-o", tmp_path / "page.html")
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "page.html").read_text()
    fidelity = qtomo.Result.load(RELEASE / "result.npz").fidelity
    for text in (f"{fidelity:.3f}", "IZY", "qtomo fit counts.json --target target.npy"):
        assert text in page


def test_a_true_state_opens():
    state = qtomo.Result.load(RELEASE / "truth.npz").state
    np.testing.assert_allclose(state.dense(), TRUTH, atol=1e-12)


@pytest.mark.parametrize("name", ["counts.json", "readout.npz"])
def test_counts_open_and_give_their_state(name):
    """Without its calibration, the second would give a state 0.2 from the truth."""
    dataset = qtomo.load(RELEASE / name)
    assert (dataset.qubits, dataset.settings, dataset.shots) == (3, 27, 27 * 4000)
    assert_near_the_truth(qtomo.fit(dataset))


def test_ended_jobs_keep_their_status_result_and_message(master):
    listed = master.jobs()
    assert [status.id for status in listed] == [job["id"] for job in JOBS]
    for status, stored in zip(listed[:2], (DONE, FAILED), strict=True):
        assert asdict(status).items() >= stored.items()
    result = master.job(DONE["id"]).result(timeout=60)
    path = RELEASE / "data/jobs" / DONE["id"] / "result.npz"
    assert_is_stored_in(path, result.state, result.summary)
    with pytest.raises(qtomo.QtomoError) as failure:
        master.job(FAILED["id"]).result(timeout=60)
    assert FAILED["message"] in str(failure.value)


def test_an_interrupted_job_finishes_on_the_shard_files(master, cluster):
    """The master may go on from the checkpoint or start again, but must not misread it."""
    assert (RELEASE / "data/jobs" / INTERRUPTED["id"] / "checkpoint.npz").exists()
    cluster.start_worker(*(f"--shard={RELEASE}/shard-{k}-of-2.npz" for k in (1, 2)))
    result = master.job(INTERRUPTED["id"]).result(timeout=120)
    assert_near_the_truth(result)
    undisturbed = qtomo.fit(RELEASE / "readout.npz", target=TARGET, shards=2)
    assert result.state.distance(undisturbed.state) < 1e-3
    assert result.fidelity == pytest.approx(undisturbed.fidelity, abs=1e-3)
    [worker] = master.workers()
    assert worker.calls > 0
    assert worker.shards_sent == 0
    cluster.assert_nothing_leaks()
