"""The master's state as Prometheus metrics."""

import asyncio
from collections.abc import Iterable, Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from qtomo_master.jobs.manager import JobManager
from qtomo_master.jobs.record import JobState
from qtomo_master.remote.pool import WorkerPool

_TRAFFIC = {
    "calls": "Primitives that a worker evaluated on a shard.",
    "shards_sent": "Shards sent to a worker.",
    "bytes_sent": "Bytes of calls and shards sent to a worker.",
    "bytes_received": "Bytes of replies received from a worker.",
}
_SCRAPE_SECONDS = 10


class MasterCollector(Collector):
    """Scraped on another thread, so it asks the event loop, which owns the state."""

    def __init__(self, manager: JobManager, pool: WorkerPool) -> None:
        self._manager = manager
        self._pool = pool
        self._loop = asyncio.get_running_loop()

    def collect(self) -> Iterable[Metric]:
        async def snapshot() -> list[Metric]:
            return list(self._metrics())

        return asyncio.run_coroutine_threadsafe(snapshot(), self._loop).result(_SCRAPE_SECONDS)

    def _metrics(self) -> Iterator[Metric]:
        manager, pool = self._manager, self._pool
        waiting = GaugeMetricFamily("qtomo_master_jobs", "Jobs not yet ended.", labels=["state"])
        for state in (JobState.QUEUED, JobState.RUNNING):
            waiting.add_metric([state], manager.count(state))
        yield waiting
        ended = CounterMetricFamily("qtomo_master_jobs_ended", "Jobs ended.", labels=["state"])
        for state in (JobState.DONE, JobState.FAILED, JobState.CANCELLED):
            ended.add_metric([state], manager.outcomes[state])
        yield ended
        yield GaugeMetricFamily("qtomo_master_workers", "Workers alive.", len(pool.alive))
        yield CounterMetricFamily("qtomo_master_worker_losses", "Workers lost.", pool.losses)
        for name, meaning in _TRAFFIC.items():
            family = CounterMetricFamily(f"qtomo_master_{name}", meaning, labels=["worker"])
            for address, link in pool.links.items():
                family.add_metric([str(address)], getattr(link.traffic, name))
            yield family
