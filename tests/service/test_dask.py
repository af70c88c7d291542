"""A real LocalCluster. It runs in a process of its own, as a user's script would."""

import subprocess
import sys
from pathlib import Path

import pytest

from service.harness import environment

SCRIPT = """
import os, signal, threading
import distributed
import qtomo, qtomo.dask
from service.cases import assert_same, counts
from service.harness import wait_until

OPTIONS = {"method": "atomic", "shards": 4, "max_sweeps": 600, "stop_tolerance": 0.0}

def threads():
    return [t.name for t in threading.enumerate() if t.name.startswith("qtomo")]

def alive():
    return {worker.address for worker in client.workers() if worker.alive}

if __name__ == "__main__":
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", scheduler_port=0,
        dashboard_address="127.0.0.1:0",
    ) as cluster, cluster.get_client() as dask:
        with qtomo.dask.start(dask) as client:
            [victim] = dask.run(os.getpid).values()
            cluster.scale(2)
            wait_until(lambda: len(alive()) == 2)
            before = alive()
            job = client.submit(counts(8, 128), **OPTIONS)
            wait_until(lambda: job.status().sweeps > 3)
            os.kill(victim, signal.SIGKILL)
            assert job.status().state == "running"
            result = job.result(timeout=200)
            # Dask replaces the worker, and the new one joins by itself.
            wait_until(lambda: len(alive()) == 2 and alive() != before)
        wait_until(lambda: not threads() and not any(dask.run(threads).values()))
    assert_same(result, qtomo.fit(counts(8, 128), **OPTIONS))
"""


@pytest.mark.slow
def test_a_job_survives_the_loss_of_a_dask_worker(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py"],
        cwd=tmp_path,
        env=environment(PYTHONPATH=Path(__file__).parents[1], TMPDIR=tmp_path),
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert not list(tmp_path.glob("qtomo-*"))
