"""The workers that a master knows: those listed, and those that register."""

import asyncio
import logging
import time
from collections.abc import Callable, Container, Iterable
from contextlib import suppress

from qtomo_common.errors import LimitError, QtomoError
from qtomo_common.rpc.address import Address
from qtomo_common.rpc.credentials import Credentials
from qtomo_master.remote.link import Link

log = logging.getLogger("qtomo.master")

_PROBE_SECONDS = 1.0
_RETRY_SECONDS = 0.5
_FORGET_SECONDS = 30.0
_MAX_WORKERS = 4096


class WorkerPool:
    def __init__(self, credentials: Credentials | None, timeout: float) -> None:
        self.links: dict[Address, Link] = {}
        self.alive: list[Link] = []
        self.losses = 0
        self.on_change: Callable[[], None] = lambda: None
        self.in_use: dict[str, Container[str]] = {}
        """For each running job, the shards and row vectors that it may ask for again."""
        self.quarantine = asyncio.Lock()
        """Held by a job that repeats a call after a loss, so that it shares no blame."""
        self._credentials = credentials
        self._timeout = timeout
        self._registered: dict[Address, float] = {}
        self._watchers: set[asyncio.Task[None]] = set()
        self._any_alive = asyncio.Event()

    async def connect(self, listed: Iterable[Address]) -> None:
        """Add the listed workers for good, and give them a moment to answer."""
        tried = [self._add(address) for address in dict.fromkeys(listed)]
        with suppress(TimeoutError):
            async with asyncio.timeout(2 * _PROBE_SECONDS):
                for event in tried:
                    await event.wait()

    def register(self, address: Address) -> None:
        if address not in self.links:
            if len(self.links) >= _MAX_WORKERS:
                raise LimitError(f"The master already has {_MAX_WORKERS} workers, its limit.")
            self._add(address)
        elif address not in self._registered:
            return
        self._registered[address] = time.monotonic()

    async def wait_for_workers(self) -> list[Link]:
        while not self.alive:
            await self._any_alive.wait()
        return self.alive

    async def close(self) -> None:
        self.on_change = lambda: None
        for watcher in self._watchers:
            watcher.cancel()
        await asyncio.gather(*self._watchers, return_exceptions=True)
        for link in self.links.values():
            await link.close()

    def _add(self, address: Address) -> asyncio.Event:
        link = self.links[address] = Link(address, self._credentials, self._timeout, self._changed)
        tried = asyncio.Event()
        watcher = asyncio.create_task(self._watch(link, tried))
        self._watchers.add(watcher)
        watcher.add_done_callback(self._watchers.discard)
        return tried

    async def _watch(self, link: Link, tried: asyncio.Event) -> None:
        while link.alive or not self._forgotten(link.address):
            await link.probe()
            tried.set()
            if link.alive:
                with suppress(QtomoError):
                    await link.tidy(self.in_use.values())
            await asyncio.sleep(_PROBE_SECONDS if link.alive else _RETRY_SECONDS)
        del self.links[link.address], self._registered[link.address]
        log.info("Forgot the worker at %s.", link.address)
        await link.close()

    def _forgotten(self, address: Address) -> bool:
        now = time.monotonic()
        return now - self._registered.get(address, now) > _FORGET_SECONDS

    def _changed(self, link: Link) -> None:
        if link.alive:
            log.info("The worker at %s is ready; threads: %d.", link.address, link.threads)
        else:
            self.losses += link in self.alive
            log.warning("No answer from the worker at %s: %s", link.address, link.problem)
        # A worker that is both listed and registered, under two names, counts once.
        distinct: dict[str, Link] = {}
        for each in self.links.values():
            if each.alive:
                distinct.setdefault(each.description.instance, each)
        self.alive = list(distinct.values())
        if self.alive:
            self._any_alive.set()
        else:
            self._any_alive.clear()
        self.on_change()
