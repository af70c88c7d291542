"""A master from start to stop."""

import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from prometheus_client import CollectorRegistry

from qtomo_common.rpc import metrics, transport
from qtomo_common.rpc.address import Address
from qtomo_common.rpc.credentials import Credentials
from qtomo_common.rpc.jobs import TOMOGRAPHY_SERVICE
from qtomo_master.jobs.limits import Limits
from qtomo_master.jobs.manager import JobManager
from qtomo_master.jobs.store import Store
from qtomo_master.metrics import MasterCollector
from qtomo_master.remote.pool import WorkerPool
from qtomo_master.service import CLUSTER_SERVICE, MasterService

log = logging.getLogger("qtomo.master")

_STOP_GRACE = 0.5


@dataclass(frozen=True, kw_only=True)
class MasterSettings:
    listen: Address
    data_dir: Path
    workers: tuple[Address, ...] = ()
    limits: Limits = field(default_factory=Limits)
    checkpoint_seconds: float = 5.0
    worker_timeout: float = 10.0
    credentials: Credentials | None = None
    insecure: bool = False
    metrics: Address | None = None


@asynccontextmanager
async def running_master(settings: MasterSettings) -> AsyncIterator[Address]:
    """Serve for as long as the block lasts. It is entered once jobs can be accepted."""
    for address in filter(None, (settings.listen, settings.metrics)):
        transport.require_protection(address, settings.credentials, settings.insecure)
    async with AsyncExitStack() as stack:
        store = Store(settings.data_dir)
        stack.callback(store.close)
        pool = WorkerPool(settings.credentials, settings.worker_timeout)
        stack.push_async_callback(pool.close)
        manager = JobManager(
            settings.data_dir, store, pool, settings.limits, settings.checkpoint_seconds
        )
        stack.push_async_callback(manager.stop)
        registry = CollectorRegistry()
        registry.register(MasterCollector(manager, pool))
        service = MasterService(manager, pool, settings.credentials, registry)

        server = grpc.aio.server(handlers=service.handlers(), options=transport.SERVER_OPTIONS)
        checks = health.aio.HealthServicer()
        health_pb2_grpc.add_HealthServicer_to_server(checks, server)
        names = (TOMOGRAPHY_SERVICE, CLUSTER_SERVICE)
        reflection.enable_server_reflection(
            (*names, health.SERVICE_NAME, reflection.SERVICE_NAME), server
        )
        bound = transport.bind(server, settings.listen, settings.credentials, mutual=False)
        stack.enter_context(metrics.exposed(registry, settings.metrics))
        await manager.recover()
        await pool.connect(settings.workers)

        # Nothing is served before this point, so health never says SERVING too early.
        for name in ("", *names):
            await checks.set(name, health_pb2.HealthCheckResponse.SERVING)
        await server.start()
        stack.push_async_callback(server.stop, _STOP_GRACE)
        stack.push_async_callback(checks.enter_graceful_shutdown)
        log.info("The master is listening on %s", bound)
        yield bound
