"""Which queued jobs start now. No I/O.

Jobs run in three lanes by the cost of a sweep, each with slots of its own and each first come,
first served, so that a small job never waits for a large one's slot.
"""

from bisect import bisect
from collections import Counter
from collections.abc import Collection, Iterable

from qtomo_master.jobs.record import Record

_LANE_EDGES = (0.002, 0.1)
_SUSPECT_ATTEMPTS = 2


def lane(job: Record) -> int:
    return bisect(_LANE_EDGES, job.sweep_seconds)


def startable(
    queued: Iterable[Record], running: Collection[Record], slots: int, memory: int
) -> list[Record]:
    """`queued` is oldest first."""
    taken = Counter(map(lane, running))
    free = memory - sum(job.memory for job in running)
    suspect_running = any(job.attempts > _SUSPECT_ATTEMPTS for job in running)
    blocked: set[int] = set()
    chosen: list[Record] = []
    for job in queued:
        # Jobs that were running when the master crashed take turns, to tell which is the cause.
        suspect = job.attempts >= _SUSPECT_ATTEMPTS
        if lane(job) in blocked or taken[lane(job)] >= slots or (suspect and suspect_running):
            continue
        if job.memory > free and (running or chosen):
            # Only the smallest jobs may pass one that waits for memory, or it would starve.
            blocked |= {lane(job), *range(1, len(_LANE_EDGES) + 1)}
            continue
        chosen.append(job)
        taken[lane(job)] += 1
        free -= job.memory
        suspect_running |= suspect
    return chosen
