"""Which worker computes which shard: a state machine without I/O or a clock."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import geometric_mean

REVIEW_SECONDS = 0.5
"""Placement is reviewed after this much time in calls, which evens out their noise."""
_WORTH_MOVING = 0.85
_FORGIVENESS = 0.98
"""At each review, a worker without work has its pace raised to this power, to be tried again."""

_SHARDS_PER_LANE = 4
_LEAST_LANES = 2
_SHORTEST_SHARD_SECONDS = 0.025
_SECONDS_PER_AMPLITUDE = 1e-7
"""A shard should compute for about ten times as long as its reply takes to cross a fast link."""


def lanes_to_plan_for(threads: int) -> int:
    """Plan for a second worker even when there is one thread, so that a newcomer can help."""
    return max(threads, _LEAST_LANES)


def shard_count(least: int, lanes: int, sweep_seconds: float, dimension: int) -> int:
    """Cut finer than one shard a lane, so that work can move, where the extra replies are cheap."""
    shortest = max(_SHORTEST_SHARD_SECONDS, _SECONDS_PER_AMPLITUDE * dimension)
    per_lane = min(_SHARDS_PER_LANE, int(sweep_seconds / shortest / lanes))
    return max(least, lanes * per_lane)


@dataclass(eq=False)
class Worker:
    """What placement knows about a worker. All jobs share it."""

    threads: int = 1
    pace: float = 1.0
    """Its time for a shard, relative to the other workers'."""
    holds: set[str] = field(default_factory=set)
    placed: dict[Placement, int] = field(default_factory=dict)


class Placement:
    """The owners of one job's shards, which are taken to cost the same."""

    def __init__(self, digests: Sequence[str]) -> None:
        self.digests = digests
        self._owners: dict[int, Worker] = {}
        self._counts: Counter[Worker] = Counter()
        self._busy: dict[Worker, float] = {}
        self._moving_seconds = 0.0

    def assign(self, workers: Sequence[Worker]) -> list[Worker]:
        """Return each shard's owner. Shards stay where they are while their owner is on offer."""
        for k, digest in enumerate(self.digests):
            if self._owners.get(k) not in workers:
                holders = [worker for worker in workers if digest in worker.holds]
                self._move(k, self._soonest(holders or workers))
        return [self._owners[k] for k in range(len(self.digests))]

    def note_transfer(self, seconds: float) -> None:
        """The longer a shard takes to send, the more evidence it takes to move one."""
        self._moving_seconds = max(self._moving_seconds, seconds)

    def observe(self, seconds: Mapping[Worker, float], workers: Sequence[Worker]) -> None:
        """Take the time that each owner needed for one call, and now and then move shards."""
        if seconds.keys() != self._counts.keys():
            return
        for worker, taken in seconds.items():
            self._busy[worker] = self._busy.get(worker, 1e-9) + taken
        if workers and max(self._busy.values()) >= max(REVIEW_SECONDS, 2 * self._moving_seconds):
            self._learn_paces(workers)
            self._rebalance(workers)

    def release(self) -> None:
        for worker in self._counts:
            del worker.placed[self]
        self._owners, self._counts = {}, Counter()

    def _finish(self, worker: Worker, shards: int) -> float:
        """Predict a call's time. Between whole rounds of threads, fewer shards count as better."""
        threads = worker.threads
        rounds = (3 * math.ceil(shards / threads) + 2 * shards / threads) / 5
        return worker.pace * rounds * self._crowding(worker, shards)

    def _crowding(self, worker: Worker, shards: int) -> float:
        wanted = worker.placed | {self: shards}
        return max(1, sum(min(n, worker.threads) for n in wanted.values()) / worker.threads)

    def _soonest(self, workers: Sequence[Worker]) -> Worker:
        return min(workers, key=lambda w: (self._finish(w, self._counts[w] + 1), len(w.placed)))

    def _learn_paces(self, workers: Sequence[Worker]) -> None:
        measured = {
            w: self._busy[w] / math.ceil(shards / w.threads) / self._crowding(w, shards)
            for w, shards in self._counts.items()
        }
        scale = geometric_mean(w.pace for w in measured) / geometric_mean(measured.values())
        for worker, pace in measured.items():
            worker.pace = math.sqrt(worker.pace * pace * scale)
        for worker in workers:
            if not worker.placed:
                worker.pace **= _FORGIVENESS
        self._busy = {}

    def _rebalance(self, workers: Sequence[Worker]) -> None:
        for _ in self.digests:
            source = max(self._counts, key=lambda w: self._finish(w, self._counts[w]))
            goal = self._soonest(workers)
            after = self._finish(goal, self._counts[goal] + 1)
            if after > _WORTH_MOVING * self._finish(source, self._counts[source]):
                return
            owned = [k for k, owner in self._owners.items() if owner is source]
            self._move(max(owned, key=lambda k: self.digests[k] in goal.holds), goal)

    def _move(self, k: int, goal: Worker) -> None:
        if (source := self._owners.get(k)) is not None:
            self._counts[source] -= 1
            source.placed[self] -= 1
            if not self._counts[source]:
                del self._counts[source], source.placed[self]
        self._owners[k] = goal
        self._counts[goal] += 1
        goal.placed[self] = self._counts[goal]
        self._busy = {}
