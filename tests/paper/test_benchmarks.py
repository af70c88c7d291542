"""The benchmark commands, on problems that take a moment."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def python(*arguments):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)


@pytest.mark.slow
def test_the_papers_experiments_resume_and_end_in_verdicts(tmp_path):
    command = ["-m", "benchmarks.paper", "--profile=smoke", "--results", tmp_path]
    first = python(*command, "--images", tmp_path)
    saved = sorted((tmp_path / "smoke").iterdir())
    assert len(saved) == len(first.stderr.splitlines()) == 10
    assert all(json.loads(path.read_text())["record"]["error"] < 0.5 for path in saved)
    assert "| The objective never rises | holds |" in first.stdout
    assert "| The error falls as γ grows | not tested |" in first.stdout
    assert len(list(tmp_path.glob("*.png"))) == 2
    saved[0].unlink()
    (again,) = python(*command, "--images", tmp_path).stderr.splitlines()
    assert saved[0].stem in again


@pytest.mark.slow
def test_the_peers_get_the_same_counts_in_their_own_conventions(tmp_path):
    """A reversed qubit or a swapped basis would put a peer's error near 1."""
    pytest.importorskip("qiskit_experiments")
    pytest.importorskip("cvxpy")
    python("-m", "benchmarks.peers", "--qubits=2", "--trials=1", "--results", tmp_path)
    runs = json.loads((tmp_path / "peers.json").read_text())["runs"]
    assert [run["error"] < 0.15 for run in runs] == [True] * 3
