"""Closed by default: TLS, tokens, roles and malformed messages."""

import shutil
import stat
from dataclasses import replace

import grpc
import numpy as np
import pytest
from grpc import StatusCode

import qtomo
from qtomo import certs
from qtomo_common.measurements import measurement_to_arrays
from qtomo_common.options import Options
from qtomo_common.primitives import RowVector
from qtomo_common.rpc import codec
from qtomo_common.rpc.address import Address
from qtomo_common.rpc.credentials import Credentials, bearer
from qtomo_common.rpc.errors import UnauthenticatedError
from qtomo_common.rpc.jobs import submission
from qtomo_common.rpc.transport import open_channel
from qtomo_protos.v1 import cluster_pb2, tomography_pb2, worker_pb2
from service.cases import QUICK, counts
from service.forked import Forked, command
from service.harness import Cluster

TOMOGRAPHY = list(tomography_pb2.DESCRIPTOR.services_by_name["Tomography"].methods_by_name)
WORKER = list(worker_pb2.DESCRIPTOR.services_by_name["Worker"].methods_by_name)


def ask(daemon, credentials, method, messages=(b"",), token=None):
    """Send raw messages to one of our daemons. Return the status code, and replies or details."""
    with open_channel(Address.parse(daemon.address), credentials, daemon.role) as channel:
        call = channel.stream_stream(f"/qtomo.v1.{method}")
        try:
            return StatusCode.OK, list(call(iter(messages), 30, bearer(token) if token else ()))
        except grpc.RpcError as error:
            return error.code(), error.details()


@pytest.mark.parametrize("method", TOMOGRAPHY)
def test_every_rpc_needs_a_clients_token(secure, method):
    client, worker = secure.roles["client"], secure.roles["worker"]
    for token, code in [
        (None, StatusCode.UNAUTHENTICATED),
        (client.client_tokens[0][:-1], StatusCode.UNAUTHENTICATED),
        (worker.worker_tokens[0], StatusCode.PERMISSION_DENIED),
    ]:
        assert ask(secure.master, client, f"Tomography/{method}", token=token)[0] == code


def test_a_client_cannot_register_a_worker(secure):
    client = secure.roles["client"]
    request = [
        cluster_pb2.RegisterRequest(
            port=Address.parse(secure.worker.address).port
        ).SerializeToString()
    ]
    for token, code in [
        (None, StatusCode.UNAUTHENTICATED),
        (client.client_tokens[0], StatusCode.PERMISSION_DENIED),
        (secure.roles["worker"].worker_tokens[0], StatusCode.OK),
    ]:
        assert ask(secure.master, client, "Cluster/Register", request, token)[0] == code


def test_only_this_clusters_master_may_call_a_worker(secure):
    own = secure.roles["master"]
    foreign = replace(certs.issue()["master"], authority=own.authority)
    for credentials in (None, secure.roles["client"], foreign):
        assert ask(secure.worker, credentials, "Worker/Describe")[0] == StatusCode.UNAVAILABLE
    for method in WORKER:
        code, _ = ask(secure.worker, secure.roles["worker"], f"Worker/{method}")
        assert code == StatusCode.PERMISSION_DENIED
    assert ask(secure.worker, own, "Worker/Describe")[0] == StatusCode.OK


def test_a_worker_with_a_foreign_certificate_gets_no_work(secure, tmp_path):
    own, foreign = secure.roles["worker"], certs.issue()["worker"]
    certs.write(
        tmp_path, {"worker": replace(own, certificate=foreign.certificate, key=foreign.key)}
    )
    with Cluster(tmp_path, Forked) as outside:
        outside.master = secure.master
        stranger = outside.start_worker("--tls", tmp_path / "worker")
        stranger.logged("Registered")
        secure.master.logged(f"No answer from the worker at {stranger.address}")
        assert list(secure.alive()) == [secure.worker.address]
        stranger.stop()


def test_clients_say_what_is_wrong_with_their_credentials(secure, tmp_path, monkeypatch):
    address = secure.master.address
    for tls, advice in [(None, "needs --tls"), (certs.issue()["client"], "this cluster's")]:
        client = qtomo.Client(address, tls=tls, reconnect_seconds=0)
        with client, pytest.raises(qtomo.QtomoError, match=advice):
            client.jobs()
    with pytest.raises(qtomo.InputError, match="only sent over TLS"):
        qtomo.Client(address, token="secret")
    shutil.copy(secure.tls / "client" / "ca.pem", tmp_path)
    monkeypatch.setenv("QTOMO_TLS", str(tmp_path))
    with qtomo.Client(address) as client, pytest.raises(UnauthenticatedError, match="QTOMO_TOKEN"):
        client.submit(counts())
    monkeypatch.setenv("QTOMO_TOKEN", secure.roles["client"].client_tokens[0])
    with qtomo.Client(address) as client:
        assert client.submit(counts(), **QUICK).result().rank == 1


def test_health_under_tls(secure):
    tls = secure.tls
    assert command("health", secure.master.address, QTOMO_TLS=tls / "client").returncode == 0
    assert command("health", "--worker", secure.worker.address, "--tls", tls).returncode == 0
    assert command("health", secure.master.address).returncode == 1


def test_credentials_are_private_and_never_overwritten(secure, tmp_path):
    files = {path: path.read_bytes() for path in secure.tls.glob("*/*")}
    assert {path.name for path in secure.tls.glob("client/*")} == {"ca.pem", "client-token"}
    assert {stat.S_IMODE(path.stat().st_mode) for path in files} == {0o600}
    assert stat.S_IMODE(secure.data.stat().st_mode) == 0o700
    assert command("certs", "-o", secure.tls).returncode == 2
    assert command("certs", "-o", secure.tls, "--keep").returncode == 0
    assert files == {path: path.read_bytes() for path in secure.tls.glob("*/*")}

    mixed = shutil.copytree(secure.tls / "master", tmp_path / "mixed")
    (mixed / "client-token").write_text("short")
    with pytest.raises(qtomo.InputError, match="at least 16"):
        Credentials.load(mixed, "master")
    shutil.copy(secure.tls / "worker" / "key.pem", mixed)
    with pytest.raises(qtomo.InputError, match="belong together"):
        Credentials.load(mixed, "master")


@pytest.mark.parametrize("role", ["master", "worker"])
def test_beyond_loopback_a_daemon_needs_tls(role, tmp_path):
    refused = command(role, "--listen", "0.0.0.0:0", QTOMO_DATA_DIR=tmp_path / "data")
    assert refused.returncode == 2
    assert "--insecure" in refused.stderr
    assert not (tmp_path / "data").exists()


def bundle(header, arrays):
    del header.arrays[:]
    header.arrays.extend(codec.specs(arrays))
    return list(codec.encode(header, arrays))


def test_the_master_refuses_malformed_messages(secure):
    client = secure.roles["client"]

    def refusal(method, messages):
        return ask(secure.master, client, f"Tomography/{method}", messages, client.client_tokens[0])

    def submit(changes=(), **fields):
        header, arrays = submission(counts(), Options(), None, "")
        header.MergeFrom(tomography_pb2.SubmitRequest(**fields))
        return bundle(header, arrays | dict(changes))

    def typed(basis, outcome):
        setting = tomography_pb2.PauliSetting(basis=basis, counts={outcome: 1})
        return [tomography_pb2.SubmitRequest(settings=[setting]).SerializeToString()]

    before, rows = secure.client.jobs(), counts().measurement.rows
    for method in TOMOGRAPHY:
        assert refusal(method, [b"\xff\xff"])[0] == StatusCode.INVALID_ARGUMENT
    for messages, complaint in [
        ([], "Send the counts"),
        ([*submit(), b"\x0a\x01x"], "more data"),
        (submit({"dataset/counts": np.full(rows, np.nan)}), "not a finite number"),
        (submit({"dataset/counts": np.ones(rows + 1)}), "has shape"),
        (submit({"dataset/measurement/outcome": np.arange(rows) + 16}), "must lie in 0..15"),
        (submit({"dataset/measurement/bases": np.array(1.5)}), "must hold integers"),
        (submit({"target/floor": np.array(1.0)}), '"weights" is missing'),
        (submit({"../escape": np.ones(1)}), "neither"),
        (submit(options_json='{"rank": -1}'), "option rank"),
        (submit(options_json="["), "not valid JSON"),
        (submit(request_id="x" * 201), "at most 200"),
        (typed("XQ", "00"), "settings[0] has the basis"),
        (typed("XZ", "02"), "settings[0] has the outcome"),
    ]:
        code, details = refusal("Submit", messages)
        assert (code, complaint in details) == (StatusCode.INVALID_ARGUMENT, True), details
    for method in ("GetStatus", "Watch", "GetResult", "Cancel", "Delete"):
        request = tomography_pb2.JobRequest(id="../jobs").SerializeToString()
        assert refusal(method, [request])[0] == StatusCode.NOT_FOUND
    assert [job.id for job in secure.client.jobs()] == [job.id for job in before]


def test_a_worker_refuses_malformed_messages(secure):
    def send(method, messages):
        return ask(secure.worker, secure.roles["master"], f"Worker/{method}", messages)

    # No job uses this shard, so the master never releases it midway.
    measurement = counts(shots=150).measurement
    arrays, rows = measurement_to_arrays(measurement), measurement.rows
    _, [raw] = send("LoadShard", bundle(worker_pb2.LoadShardRequest(), arrays))
    digest = worker_pb2.LoadShardReply.FromString(raw).digest

    def sweep(vectors=None, frequency=None, shard=digest, **fields):
        row = RowVector(np.ones(rows) if frequency is None else frequency)
        part = worker_pb2.Part(shard=shard, frequency=row.name)
        vectors = np.ones((16, 1), complex) if vectors is None else vectors
        request = worker_pb2.CallRequest(parts=[part], **fields)
        return bundle(request, {"vectors": vectors, part.frequency: row.values})

    for method in WORKER:
        assert send(method, [b"\xff\xff"])[0] == StatusCode.INVALID_ARGUMENT
    for messages in [
        [b""],
        sweep(np.ones((15, 1), complex)),
        sweep(np.ones(16, complex)),
        sweep(np.ones((16, 1))),
        sweep(np.full((16, 1), np.inf, complex)),
        sweep(frequency=np.ones(rows - 1)),
        sweep(frequency=np.full(rows, np.nan)),
        sweep(floor=np.nan),
    ]:
        assert send("Sweep", messages)[0] == StatusCode.INVALID_ARGUMENT
    assert send("ApplyGradient", sweep())[0] == StatusCode.INVALID_ARGUMENT
    assert send("Sweep", sweep(shard="0" * 64))[0] == StatusCode.NOT_FOUND
    for changes, code in [
        ({"outcome": arrays["outcome"] + 16}, StatusCode.INVALID_ARGUMENT),
        ({"bases": np.zeros((40, 50), int)}, StatusCode.RESOURCE_EXHAUSTED),
    ]:
        assert send("LoadShard", bundle(worker_pb2.LoadShardRequest(), arrays | changes))[0] == code
    code, replies = send("Sweep", sweep() + sweep())
    assert (code, len(replies)) == (StatusCode.OK, 2)
