import pytest

from service.harness import Cluster


@pytest.fixture(autouse=True)
def _own_environment(monkeypatch):
    for name in ("QTOMO_TLS", "QTOMO_TOKEN", "QTOMO_WORKER_TOKEN", "QTOMO_MASTER"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path) as cluster:
        yield cluster


@pytest.fixture(scope="session")
def shared(tmp_path_factory):
    """A master with one worker listed and one registered, for tests that harm nothing."""
    with Cluster(tmp_path_factory.mktemp("shared")) as cluster:
        metrics = ("--metrics", "127.0.0.1:0")
        listed = cluster.start("worker", "--threads", 2, *metrics)
        cluster.start_master("--worker", listed.address, *metrics, QTOMO_LOG_FORMAT="json")
        cluster.workers = [listed, cluster.start_worker()]
        cluster.wait_for(*cluster.workers)
        yield cluster
        for daemon in cluster.daemons:
            daemon.stop()
