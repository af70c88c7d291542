"""What today's release stores, every later one must open.

The files in format-1 are never written again. A new format gets a folder of its own beside it.
They hold exact counts of STATE, on product, local and sparse effects.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import qtomo
from qtomo_common.files import read_arrays, write_arrays
from qtomo_common.rpc.shard_files import read_shard

FORMAT_1 = Path(__file__).with_name("format-1")
STATE = np.array([3, 1j, -2, 0, 1 + 1j, 2j, -1, 2 - 1j]) / np.sqrt(26)


def test_a_data_directory_and_a_shard_file_of_format_1_open(cluster):
    shutil.copytree(FORMAT_1 / "data", cluster.data)
    cluster.start_master()
    jobs = cluster.client.jobs()
    assert [(job.state, job.qubits, job.name) for job in jobs] == [
        (state, 3, "counts.npz") for state in ("done", "cancelled", "queued")
    ]
    cluster.start_worker("--shard", FORMAT_1 / "shard.npz")
    for job in (jobs[0], jobs[2]):
        result = cluster.client.job(job.id).result(timeout=120)
        assert result.state.fidelity(STATE) == pytest.approx(1, abs=1e-4)
        assert result.fidelity == pytest.approx(1, abs=1e-4)
    [worker] = cluster.client.workers()
    assert worker.calls > 0
    assert worker.shards_sent == 0


def test_a_shard_file_that_is_newer_or_damaged_is_refused(tmp_path):
    later = tmp_path / "shard.npz"
    write_arrays(later, read_arrays(FORMAT_1 / "shard.npz") | {"shard_format": np.array(99)})
    with pytest.raises(qtomo.InputError, match=r"shard\.npz.*format 99.*Upgrade"):
        read_shard(later)
    later.write_text("{}")
    with pytest.raises(qtomo.InputError, match="Write one with `qtomo shard`"):
        read_shard(later)
