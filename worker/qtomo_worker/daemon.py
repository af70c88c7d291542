"""A worker from start to stop."""

import logging
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from prometheus_client import CollectorRegistry

from qtomo_common.errors import InputError
from qtomo_common.machine import available_cores, memory_limit
from qtomo_common.rpc import metrics, transport
from qtomo_common.rpc.address import Address
from qtomo_common.rpc.calls import WORKER_SERVICE
from qtomo_common.rpc.credentials import Credentials
from qtomo_common.rpc.shard_files import read_shard
from qtomo_worker.cache import Cache
from qtomo_worker.engine import on_compile, warm_up
from qtomo_worker.registration import keep_registered
from qtomo_worker.service import WorkerService

log = logging.getLogger("qtomo.worker")

_MAX_STREAMS = 512
_STOP_GRACE = 0.5
"""Short, because the master repeats an interrupted call elsewhere."""


@dataclass(frozen=True, kw_only=True)
class WorkerSettings:
    listen: Address
    master: Address | None = None
    advertise: Address | None = None
    """Where the master should connect. Port 0 stands for the port listened on."""
    shards: tuple[Path, ...] = ()
    threads: int | None = None
    max_memory: int | None = None
    cache: int | None = None
    credentials: Credentials | None = None
    insecure: bool = False
    metrics: Address | None = None


@contextmanager
def running_worker(settings: WorkerSettings) -> Iterator[Address]:
    """Serve on other threads for as long as the block lasts. It is entered once ready."""
    for address in filter(None, (settings.listen, settings.metrics)):
        transport.require_protection(address, settings.credentials, settings.insecure)
    _warn_if_unreachable(settings)
    threads = settings.threads or available_cores()
    memory = settings.max_memory or memory_limit()
    cache = Cache(settings.cache or memory // 2)
    registry = CollectorRegistry()
    service = WorkerService(cache, threads, memory, settings.credentials is not None, registry)
    for path in settings.shards:
        shard = read_shard(path)
        cache.pin(shard.digest, service.prepare(shard.measurement))
        log.info("Loaded shard %s from %s.", shard.digest[:12], path)

    with ExitStack() as stack:
        pool = ThreadPoolExecutor(_MAX_STREAMS, "qtomo-rpc")
        stack.callback(pool.shutdown, wait=False)
        server = grpc.server(pool, [service.handler()], options=transport.SERVER_OPTIONS)
        checks = health.HealthServicer()
        _set_health(checks, health_pb2.HealthCheckResponse.NOT_SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(checks, server)
        reflection.enable_server_reflection(
            (WORKER_SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME), server
        )
        bound = transport.bind(server, settings.listen, settings.credentials, mutual=True)
        server.start()
        stack.callback(lambda: server.stop(_STOP_GRACE).wait())
        stack.enter_context(metrics.exposed(registry, settings.metrics))
        log.info("The worker is listening on %s", bound)

        with on_compile(lambda: log.info("Compiling the kernels; later starts reuse them.")):
            warm_up()
        service.ready.set()
        _set_health(checks, health_pb2.HealthCheckResponse.SERVING)
        stack.callback(checks.enter_graceful_shutdown)
        stack.callback(service.ready.clear)
        log.info("Ready, with %d thread%s.", threads, "s" * (threads > 1))
        if settings.master:
            own = settings.advertise or bound
            stop = threading.Event()
            stack.callback(stop.set)
            threading.Thread(
                target=keep_registered,
                args=(
                    settings.master,
                    Address(own.host, own.port or bound.port),
                    settings.credentials,
                    stop,
                ),
                name="qtomo-register",
                daemon=True,
            ).start()
        yield bound


def _set_health(
    checks: health.HealthServicer, status: health_pb2.HealthCheckResponse.ServingStatus
) -> None:
    for name in ("", WORKER_SERVICE):
        checks.set(name, status)


def _warn_if_unreachable(settings: WorkerSettings) -> None:
    if not settings.master or settings.advertise or not settings.listen.is_loopback():
        return
    try:
        local = settings.master.is_wildcard or settings.master.is_loopback()
    except InputError:
        return  # The name may come to exist later.
    if not local:
        log.warning(
            "This worker listens on loopback only. If the master at %s is on another machine, "
            "pass --listen 0.0.0.0:PORT so that it can connect.",
            settings.master,
        )
