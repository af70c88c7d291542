import pytest

from qtomo.certs import ROLES
from qtomo_common.rpc.credentials import Credentials
from service.cases import LONG, assert_same, counts, undisturbed
from service.forked import Forked, command
from service.harness import Cluster


@pytest.fixture(autouse=True)
def _own_environment(monkeypatch):
    for name in ("QTOMO_TLS", "QTOMO_TOKEN", "QTOMO_WORKER_TOKEN", "QTOMO_MASTER"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path, Forked) as cluster:
        yield cluster


@pytest.fixture(scope="session")
def shared(tmp_path_factory):
    """A master with one worker listed and one registered, for tests that harm nothing."""
    with Cluster(tmp_path_factory.mktemp("shared"), Forked) as cluster:
        metrics = ("--metrics", "127.0.0.1:0")
        listed = cluster.start("worker", "--threads", 2, *metrics)
        cluster.start_master("--worker", listed.address, *metrics, QTOMO_LOG_FORMAT="json")
        cluster.workers = [listed, cluster.start_worker()]
        cluster.wait_for(*cluster.workers)
        yield cluster
        for daemon in cluster.daemons:
            daemon.stop()


@pytest.fixture(scope="session")
def secure(tmp_path_factory):
    """A master and a worker under TLS. They must still work after all that is sent to them."""
    with Cluster(tmp_path_factory.mktemp("secure")) as cluster:
        cluster.tls = tls = cluster.directory / "credentials"
        assert command("certs", "-o", tls).returncode == 0
        cluster.roles = {role: Credentials.load(tls / role, role) for role in ROLES}
        cluster.start_master("--log-level", "debug", tls=tls)
        cluster.worker = cluster.start_worker("--tls", tls / "worker", "--log-level", "debug")
        cluster.wait_for(cluster.worker)
        yield cluster
        assert_same(cluster.client.submit(counts(), **LONG).result(), undisturbed())
        secrets = cluster.roles["master"].client_tokens + cluster.roles["master"].worker_tokens
        for daemon in cluster.daemons:
            daemon.stop()
            assert not any(secret in daemon.log for secret in (*secrets, "PRIVATE KEY"))
