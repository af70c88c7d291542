"""qtomo on a Dask cluster. Dask starts and restarts the processes; the work goes over gRPC."""

from __future__ import annotations

import asyncio
import concurrent.futures
import os
import secrets
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from qtomo import certs
from qtomo.client import Client
from qtomo_common.errors import InputError
from qtomo_common.rpc.address import Address
from qtomo_master.daemon import MasterSettings, running_master
from qtomo_worker.daemon import WorkerSettings, running_worker

try:
    import distributed
    from distributed.comm import get_address_host, parse_address
    from distributed.utils import get_ip
except ImportError as error:
    raise ImportError("qtomo.dask needs Dask: pip install 'qtomo[dask]'") from error

__all__ = ["start"]


def start(
    cluster: Any, *, data_dir: str | os.PathLike[str] | None = None, listen: str | None = None
) -> Client:
    """Start a master here and a worker in every Dask worker, present or future. Return a client.

    `cluster` is a Dask client, a cluster or a scheduler's address. Closing the returned client
    stops everything that this call started. With a `data_dir`, jobs outlive it and resume at the
    next start. `listen` is the master's HOST:PORT, by default on the route to the scheduler.
    Credentials are made afresh, and reach the workers over Dask's own connections.
    """
    with ExitStack() as stack:
        dask = cluster
        if not isinstance(dask, distributed.Client):
            dask = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        if dask.asynchronous:
            raise InputError("qtomo.dask.start needs a Dask client that is not asynchronous.")
        route = _route_to(dask.scheduler.address)
        issued = certs.issue()
        settings = MasterSettings(
            listen=Address.parse(listen, listening=True) if listen else Address(route, 0),
            data_dir=Path(
                data_dir or stack.enter_context(tempfile.TemporaryDirectory(prefix="qtomo-"))
            ),
            credentials=issued["master"],
        )
        name = f"qtomo-{secrets.token_hex(4)}"
        # The master stops first, because its jobs need the workers to reach a checkpoint.
        stack.callback(_unregister, dask, name)
        master = stack.enter_context(_master_on_a_thread(settings))
        if master.is_wildcard:
            master = Address(route, master.port)
        plugin = _WorkerPlugin(
            WorkerSettings(listen=Address(route, 0), master=master, credentials=issued["worker"])
        )
        dask.register_plugin(plugin, name=name)
        client = Client(str(master), tls=issued["client"])
        client._resources.push(stack.pop_all())
        return client


class _WorkerPlugin(distributed.WorkerPlugin):  # type: ignore[misc]
    """The worker lives in Dask's process, so that it ends with it."""

    def __init__(self, settings: WorkerSettings) -> None:
        self._settings = settings
        self._running: ExitStack | None = None

    async def setup(self, worker: distributed.Worker) -> None:
        settings = replace(
            self._settings,
            listen=Address(_route_to(worker.address, own=True), 0),
            threads=worker.state.nthreads,
            max_memory=worker.memory_manager.memory_limit,
        )
        self._running = ExitStack()
        await asyncio.to_thread(self._running.enter_context, running_worker(settings))

    async def teardown(self, worker: distributed.Worker) -> None:
        if self._running:
            await asyncio.to_thread(self._running.close)


def _route_to(dask_address: str, own: bool = False) -> str:
    """Return this machine's IP address as seen from a Dask address, which may be its `own`."""
    if parse_address(dask_address)[0] == "inproc":
        return "127.0.0.1"
    host = get_address_host(dask_address)
    return host if own else str(get_ip(host))


def _unregister(dask: distributed.Client, name: str) -> None:
    if dask.status == "running":
        with suppress(ValueError, OSError):  # It was never registered, or the cluster has gone.
            dask.unregister_worker_plugin(name)


@contextmanager
def _master_on_a_thread(settings: MasterSettings) -> Iterator[Address]:
    started: concurrent.futures.Future[Address] = concurrent.futures.Future()
    stop: concurrent.futures.Future[None] = concurrent.futures.Future()

    async def serve() -> None:
        try:
            async with running_master(settings) as address:
                started.set_result(address)
                await asyncio.wrap_future(stop)
        except Exception as error:
            if started.done():
                raise
            started.set_exception(error)

    thread = threading.Thread(target=lambda: asyncio.run(serve()), name="qtomo-master", daemon=True)
    thread.start()
    try:
        yield started.result()
    finally:
        stop.set_result(None)
        thread.join()
