"""The job commands, health, reflection, metrics and logs."""

import json
import re
import socket
import urllib.request
from dataclasses import replace

import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from prometheus_client.parser import text_string_to_metric_families

import qtomo
from qtomo_common.dataset import Source
from qtomo_common.rpc.address import Address
from qtomo_common.rpc.transport import open_channel
from qtomo_protos.v1 import tomography_pb2, tomography_pb2_grpc
from service.cases import QUICK, assert_same, counts
from service.forked import command


def test_the_job_commands(shared, tmp_path):
    def run(*arguments, status=0):
        done = command(*arguments, QTOMO_MASTER=shared.master.address)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done.stdout

    data, saved = tmp_path / "counts.json", tmp_path / "result.npz"
    run("simulate", "--qubits", 2, "--settings", "all", "--shots", 100, "-o", data)
    printed = run("submit", data, "--rank", 1, "--target", "bell", "--shards", 2)
    assert re.fullmatch(r"\w+\n", printed)
    job = printed.strip()
    summary = json.loads(run("result", job, "--wait", "--json", "-o", saved))
    assert_same(qtomo.Result.load(saved), qtomo.fit(data, rank=1, target="bell", shards=2))
    status = json.loads(run("status", job, "--json"))
    assert (status["state"], status["sweeps"]) == ("done", summary["sweeps"])
    assert (
        json.loads(run("watch", job, "--json")) == status == json.loads(run("jobs", "--json"))[-1]
    )
    assert "done" in run("cancel", job)
    assert run("workers").count("alive") == 2
    run("delete", job)
    assert not (shared.data / "jobs" / job).exists()
    run("status", job, status=2)


def test_a_name_stays_text(shared):
    named = replace(counts(), source=Source(files=("[red]\x1b[2J\n.json",)))
    shared.client.submit(named, **QUICK).result()
    assert r"[red]\x1b[2J\n.json" in command("jobs", "--master", shared.master.address).stdout


def test_an_absent_master_is_an_error_and_not_a_wait():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        client = qtomo.Client(address, reconnect_seconds=0.2)
        with client, pytest.raises(qtomo.QtomoError, match=f"reach the master at {address}"):
            client.jobs()


def test_a_port_in_use_is_refused(shared, tmp_path):
    second = command("master", "--listen", shared.master.address, "--data-dir", tmp_path)
    assert second.returncode == 1
    assert "Cannot listen" in second.stderr


def test_jobs_are_listed_in_pages(shared):
    for _ in range(3):
        shared.client.submit(counts(), **QUICK).result()
    request, found = tomography_pb2.ListJobsRequest(page_size=2), []
    with open_channel(Address.parse(shared.master.address), None, "master") as channel:
        while not found or request.page_token:
            page = tomography_pb2_grpc.TomographyStub(channel).ListJobs(request, 10)
            assert len(page.jobs) <= 2
            found += [job.id for job in page.jobs]
            request.page_token = page.next_page_token
    assert found == [job.id for job in shared.client.jobs()]


def test_health_and_reflection(shared):
    for daemon, service in ((shared.master, "Tomography"), (shared.workers[0], "Worker")):
        name = f"qtomo.v1.{service}"
        with open_channel(Address.parse(daemon.address), None, daemon.role) as channel:
            request = health_pb2.HealthCheckRequest(service=name)
            reply = health_pb2_grpc.HealthStub(channel).Check(request, 10)
            assert reply.status == reply.SERVING
            database = ProtoReflectionDescriptorDatabase(channel)
            assert name in database.get_services()
            assert database.FindFileContainingSymbol(name).service[0].name == service


def scrape(daemon):
    url = daemon.logged(r"http://[\d.:]+/metrics")[0]
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
        families = text_string_to_metric_families(page.read().decode())
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_metrics_and_logs_follow_a_job(shared):
    for other in shared.client.jobs():
        list(shared.client.job(other.id).watch())
    master, worker = shared.master, shared.workers[0]
    before = scrape(master) | scrape(worker)
    job = shared.client.submit(counts(5), shards=3, **QUICK)
    job.result()
    after = scrape(master) | scrape(worker)
    done, sweeps = ("qtomo_master_jobs_ended_total", "done"), ("qtomo_worker_calls_total", "Sweep")
    assert after[done] == before[done] + 1
    assert after[sweeps] > before.get(sweeps, 0)
    assert after["qtomo_master_workers",] == 2
    records = [json.loads(line) for line in master.log.splitlines()]
    said = [record["message"].split()[0] for record in records if record.get("job") == job.id]
    assert said == ["Accepted:", "Started;", "Done."]
    assert f"job={job.id} Received shard" in worker.log
