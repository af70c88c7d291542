"""Workers that come and go."""

import signal

import grpc
import pytest

import qtomo
from qtomo_protos.v1 import worker_pb2, worker_pb2_grpc
from service.cases import ENDLESS, LONG, QUICK, assert_same, counts, undisturbed
from service.harness import wait_until
from service.proxy import Proxy

pytestmark = pytest.mark.slow


def start_braked(cluster, options=LONG):
    cluster.brake.touch()
    job = cluster.client.submit(counts(), **options)
    wait_for_progress(job)
    return job


def wait_for_progress(job):
    start = job.status().sweeps
    wait_until(lambda: (status := job.status()).sweeps > start + 1 or status.ended)
    assert job.status().state == "running"


def finish(cluster, job):
    cluster.brake.unlink()
    assert_same(job.result(), undisturbed())


def test_a_job_outlives_frozen_killed_and_absent_workers(cluster):
    cluster.start_master("--worker-timeout", 1.5)
    first, second = cluster.start_worker(), cluster.start_worker()
    cluster.wait_for(first, second)

    job = start_braked(cluster)
    first.process.send_signal(signal.SIGSTOP)
    cluster.wait_for(second)
    finish(cluster, job)
    first.process.send_signal(signal.SIGCONT)
    cluster.wait_for(first, second)

    job = start_braked(cluster)
    first.kill()
    finish(cluster, job)

    first.restart()
    cluster.wait_for(first, second)
    job = start_braked(cluster)
    first.kill()
    second.stop()
    wait_until(lambda: "Waiting for workers" in job.status().message)
    assert job.status().state == "running"
    cluster.start_worker()
    finish(cluster, job)
    cluster.assert_nothing_leaks()


def test_a_worker_that_is_cut_off_or_forgets_is_sent_its_shards_again(cluster):
    worker = cluster.start("worker", "--threads", 1)
    with Proxy(worker.address) as proxy:
        cluster.start_master("--worker", proxy.address, "--worker-timeout", 1)
        job = start_braked(cluster)
        with grpc.insecure_channel(worker.address, [("grpc.enable_http_proxy", 0)]) as channel:
            stub = worker_pb2_grpc.WorkerStub(channel)
            held = stub.Describe(worker_pb2.DescribeRequest(), 10).cached
            stub.Release(worker_pb2.ReleaseRequest(names=held), 10)
        wait_until(lambda: cluster.client.workers()[0].shards_sent == 4 + 4)
        proxy.drop_replies = True
        wait_until(lambda: "Waiting for workers" in job.status().message)
        proxy.heal()
        finish(cluster, job)
        assert cluster.client.workers()[0].shards_sent == 4 + 4
        cluster.assert_nothing_leaks()


def test_a_newcomer_gets_work_a_slow_one_less_and_a_cancel_frees_both(cluster):
    cluster.start_master("--max-running", 1)
    waiting = cluster.client.submit(counts(), **QUICK)
    assert waiting.status().state == "queued"
    assert "Waiting for workers" in waiting.status().message
    assert waiting.cancel().state == "cancelled"

    slow = cluster.start_worker(FAULT_DELAY=0.06)
    job = start_braked(cluster, ENDLESS)
    behind = cluster.client.submit(counts(), **QUICK)
    fast = cluster.start_worker()
    cluster.wait_for(slow, fast)
    wait_until(lambda: cluster.alive()[fast.address].shards > 2)
    assert behind.status().state == "queued"
    with pytest.raises(TimeoutError):
        job.result(timeout=0)
    with pytest.raises(qtomo.QtomoError, match="Cancel it first"):
        job.delete()

    assert job.cancel().state == "cancelled"
    with pytest.raises(qtomo.QtomoError, match="cancelled"):
        job.result()
    cluster.brake.unlink()
    assert behind.result().rank == 1
    cluster.assert_nothing_leaks()


def test_a_job_that_kills_workers_fails_and_the_rest_goes_on(cluster):
    cluster.start_master()
    workers = [cluster.start_worker(FAULT_FATAL_QUBITS=3) for _ in range(4)]
    cluster.wait_for(*workers)
    innocent = start_braked(cluster)
    with pytest.raises(qtomo.QtomoError, match="lost 3 times in a row"):
        cluster.client.submit(counts(3, 20), shards=1).result()
    finish(cluster, innocent)
    assert len(cluster.alive()) == 1
    cluster.assert_nothing_leaks()


def test_a_worker_too_small_for_a_job_is_left_out_of_it(cluster):
    cluster.start_master()
    small = cluster.start_worker("--cache", "100")
    with pytest.raises(qtomo.QtomoError, match=r"No worker can run this job.*100 B.*--cache"):
        cluster.client.submit(counts(), **LONG).result()
    cluster.wait_for(small, cluster.start_worker())
    assert_same(cluster.client.submit(counts(), **LONG).result(), undisturbed())
