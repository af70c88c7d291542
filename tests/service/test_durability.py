"""Masters that die, and disks that fill."""

import resource
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import qtomo
from qtomo_common.errors import LimitError
from qtomo_common.rpc.errors import StorageError
from qtomo_master.jobs.manager import MAX_ATTEMPTS
from qtomo_master.jobs.store import Store
from service.cases import LONG, QUICK, assert_same, counts, undisturbed
from service.forked import command
from service.harness import wait_until
from service.proxy import Proxy

pytestmark = pytest.mark.slow


def large():
    return counts(12, 100, 4000)


def test_the_master_is_killed_and_stopped_during_a_solve(cluster):
    master = cluster.start_master("--checkpoint-seconds", 0.05)
    cluster.wait_for(cluster.start_worker())
    cluster.brake.touch()
    job = cluster.client.submit(counts(), **LONG)
    with ThreadPoolExecutor(1) as pool:
        watched = pool.submit(list, job.watch(timeout=120))
        wait_until(lambda: list(cluster.data.glob("jobs/*/checkpoint.npz")))
        master.restart(QTOMO_CHECKPOINT_SECONDS=600)
        master.logged(f"job={job.id} Resuming from its checkpoint")
        resumed = job.status().sweeps
        wait_until(lambda: job.status().sweeps > resumed + 3)
        reached = job.status().sweeps
        master.stop()
        master.restart()
        master.ready()
        assert job.status().sweeps >= reached
        cluster.brake.unlink()
        assert watched.result()[-1].state == "done"
    assert_same(job.result(), undisturbed())
    cluster.assert_nothing_leaks()


def test_the_master_is_killed_writing_an_input_and_then_a_result(cluster):
    master = cluster.start_master(FAULT_DIE_WRITING="input.npz")
    cluster.wait_for(cluster.start_worker())
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(lambda: cluster.client.submit(counts(), **LONG).result(timeout=120))
        for following in ("result.npz", ""):
            assert master.process.wait(120) == -9
            assert list(cluster.data.glob("jobs/*/.*.partial"))
            master.restart(FAULT_DIE_WRITING=following)
        assert_same(result.result(), undisturbed())
    assert len(cluster.client.jobs()) == 1
    cluster.assert_nothing_leaks()


def test_a_broken_upload_or_a_lost_reply_makes_one_job(cluster):
    master = cluster.start_master()
    worker = cluster.start_worker()
    with (
        Proxy(master.address) as proxy,
        ThreadPoolExecutor(1) as pool,
        qtomo.Client(proxy.address) as client,
    ):
        client.jobs()
        proxy.upload_allowance = 300_000
        submitted = pool.submit(client.submit, large(), shards=2, **QUICK)
        wait_until(lambda: proxy.upload_allowance < 0)
        master.restart()
        proxy.heal()
        first = submitted.result()
        assert_same(first.result(), qtomo.fit(large(), shards=2, **QUICK))

        proxy.drop_replies = True
        submitted = pool.submit(client.submit, counts(), **LONG)
        wait_until(lambda: len(cluster.client.jobs()) == 2)
        master.restart()
        proxy.heal()
        second = submitted.result()
        assert_same(second.result(), undisturbed())
    assert [job.id for job in cluster.client.jobs()] == [first.id, second.id]
    cluster.wait_for(worker)
    cluster.assert_nothing_leaks()


def test_a_request_id_names_one_job(shared):
    with ThreadPoolExecutor(6) as pool:
        jobs = list(
            pool.map(
                lambda _: shared.client.submit(counts(), request_id="'; --", **QUICK), range(6)
            )
        )
    assert len({job.id for job in jobs}) == 1
    with pytest.raises(qtomo.InputError, match=f"made job {jobs[0].id}, from other data"):
        shared.client.submit(counts(), request_id="'; --", rank=2)


@pytest.mark.skipif(sys.platform != "linux", reason="prlimit is Linux's")
def test_a_write_that_fails_harms_only_its_job(cluster):
    master = cluster.start_master("--checkpoint-seconds", 0)
    cluster.start_worker()
    resource.prlimit(master.process.pid, resource.RLIMIT_FSIZE, (100_000, 100_000))
    with pytest.raises(StorageError, match=r"cannot write the job's input.*Free space"):
        cluster.client.submit(large())
    doomed = cluster.client.submit(counts(13, 10, 10), **QUICK)
    bystander = cluster.client.submit(counts(), **LONG)
    with pytest.raises(qtomo.QtomoError, match="cannot write the job's result"):
        doomed.result()
    assert_same(bystander.result(), undisturbed())
    assert [job.state for job in cluster.client.jobs()] == ["failed", "done"]
    doomed.delete()
    cluster.assert_nothing_leaks()


def test_recovery_copes_with_damage(cluster):
    master = cluster.start_master()
    jobs = [cluster.client.submit(counts(), **LONG) for _ in range(3)]
    master.kill()
    (cluster.data / "jobs" / jobs[0].id / "checkpoint.npz").write_bytes(b"PK torn")
    (cluster.data / "jobs" / jobs[1].id / "input.npz").write_bytes(b"")
    with closing(sqlite3.connect(cluster.data / "jobs.sqlite")) as database, database:
        database.execute("UPDATE jobs SET attempts = ? WHERE id = ?", (MAX_ATTEMPTS, jobs[2].id))
    master.restart()
    cluster.start_worker()
    assert_same(jobs[0].result(), undisturbed())
    with pytest.raises(qtomo.QtomoError, match="input is missing or damaged"):
        jobs[1].result()
    with pytest.raises(qtomo.QtomoError, match="The master died 6 times"):
        jobs[2].result()


def test_a_second_master_on_the_directory_is_refused(shared):
    second = command("master", "--listen", "127.0.0.1:0", "--data-dir", shared.data)
    assert second.returncode == 2
    assert "Another master is using" in " ".join(second.stderr.split())


def test_a_store_that_is_newer_or_missing_is_left_alone(tmp_path):
    Store(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / "jobs.sqlite")) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(qtomo.InputError, match="schema version 99"):
        Store(tmp_path)
    (tmp_path / "jobs.sqlite").unlink()
    (tmp_path / "jobs" / ("0" * 16)).mkdir(parents=True)
    with pytest.raises(qtomo.InputError, match="lists no jobs"):
        Store(tmp_path)


async def test_a_request_past_a_limit_is_refused_with_its_figure(cluster):
    cluster.start_master(
        *("--max-qubits", 24, "--max-rank", 8, "--max-upload", "200KiB", "--max-memory", "300MiB"),
        QTOMO_MAX_QUEUE=2,
    )

    def zeros(qubits):
        return {"Z" * qubits: {"0" * qubits: 5}}

    order = {"bit_order": "as-written"}
    async with qtomo.AsyncClient(cluster.master.address) as other:
        for data, options, message in [
            (zeros(25), order, "25 qubits.*limit is 24.*--max-qubits"),
            (counts(), {"rank": "full"}, "rank 16.*limit is 8"),
            (counts(12, 200, 4000), {}, r"takes \d.* MiB.*limit is 200 KiB"),
            (zeros(24), order, r"needs \d.* GiB of memory.*limit is 300 MiB"),
        ]:
            with pytest.raises(LimitError, match=message):
                cluster.client.submit(data, **options)
            with pytest.raises(LimitError, match=message):
                await other.submit(data, **options)
    jobs = [cluster.client.submit(counts(), request_id=key) for key in "ab"]
    with pytest.raises(LimitError, match="would hold 3 jobs"):
        cluster.client.submit(counts())
    assert cluster.client.submit(counts(), request_id="b").id == jobs[1].id
    jobs[0].cancel()
    cluster.client.submit(counts()).cancel()
    cluster.master.restart()
    cluster.start_worker()
    assert jobs[1].result().summary["options"] == {"max_rank": 8, "model": "auto"}
