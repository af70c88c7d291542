"""Write the files of a release, with that release's own commands.

With the release installed, run `python -m release.write_files FOLDER` in tests/. A folder is
written once. A later release gets a folder of its own.
"""

import json
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from service.harness import Cluster, environment, wait_until

FIT = "counts.json --target target.npy --observable XYZ --observable IZY"


def write(folder, cluster):
    def run(line, **variables):
        words = [sys.executable, "-m", "qtomo", *line.split()]
        return subprocess.check_output(words, cwd=folder, env=environment(**variables), text=True)

    np.save(folder / "target.npy", np.array([3, 1j, -2, 0, 1 + 1j, 2j, -1, 2 - 1j]) / np.sqrt(26))
    simulate = "simulate --qubits 3 --state target.npy --white-noise 0.1 --settings all"
    run(f"{simulate} --shots 4000 --seed 1 -o counts.json --truth truth.npz")
    run(f"{simulate} --shots 4000 --seed 2 -o readout.npz --readout-error 0.05")
    run(f"fit {FIT} -o result.npz")
    run("shard readout.npz --shards 2 -o .")

    master = cluster.start_master("--checkpoint-seconds", 0)

    def submit(arguments):
        return cluster.client.job(run(f"submit {arguments}", QTOMO_MASTER=master.address).strip())

    worker = cluster.start_worker()
    submit(FIT).result()
    worker.stop()

    worker = cluster.start_worker("--max-memory", "1KiB")
    cluster.wait_for(worker)
    *_, failed = submit("counts.json --rank 2").watch()
    assert failed.state == "failed"
    worker.stop()

    job = submit("readout.npz --target target.npy --shards 2")
    worker = cluster.start_worker()
    wait_until(lambda: job.status().sweeps > 60 and list(cluster.data.glob("jobs/*/checkpoint*")))
    worker.process.send_signal(signal.SIGSTOP)
    jobs = json.loads(run("jobs --json", QTOMO_MASTER=master.address))
    master.kill()
    assert [job["state"] for job in jobs] == ["done", "failed", "running"]
    shutil.copytree(cluster.data, folder / "data")
    (folder / "jobs.json").write_text(json.dumps(jobs, indent=1) + "\n")


if __name__ == "__main__":
    destination = Path(sys.argv[1])
    destination.mkdir()
    with tempfile.TemporaryDirectory() as scratch, Cluster(Path(scratch)) as daemons:
        write(destination, daemons)
