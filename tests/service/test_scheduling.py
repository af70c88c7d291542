"""Placement, the queue and the cache, without processes."""

import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qtomo_common.errors import LimitError
from qtomo_common.options import Options
from qtomo_common.primitives import RowVector
from qtomo_common.rpc.errors import NotFoundError
from qtomo_estimator.request import Request
from qtomo_master.jobs.limits import Limits
from qtomo_master.jobs.queue import startable
from qtomo_master.jobs.record import Record
from qtomo_master.jobs.request import admitted, job_memory
from qtomo_master.remote.scheduling import Placement, Worker, shard_count
from qtomo_worker.cache import Cache
from service.cases import counts


def play(placement, seconds_per_shard, calls=20):
    """Run calls on workers of known speed, and return how many shards each ends with."""
    workers = list(seconds_per_shard)
    for _ in range(calls):
        counts = Counter(placement.assign(workers))
        taken = {w: math.ceil(n / w.threads) * seconds_per_shard[w] for w, n in counts.items()}
        placement.observe(taken, workers)
    owners = placement.assign(workers)
    return [owners.count(worker) for worker in workers]


def test_shards_follow_threads():
    assert play(Placement("abcdefgh"), {Worker(threads=3): 0.1, Worker(threads=1): 0.1}) == [6, 2]


def test_shards_go_where_they_are_held():
    workers = [Worker(holds={"b"}), Worker(holds={"a", "c"}), Worker()]
    assert Placement("abc").assign(workers) == [workers[1], workers[0], workers[1]]


@pytest.mark.parametrize(("threads", "shards"), [(1, 2), (2, 2), (1, 8), (4, 4), (4, 16)])
def test_a_newcomer_gets_its_share(threads, shards):
    placement, first = Placement([str(k) for k in range(shards)]), Worker(threads)
    play(placement, {first: 0.1})
    assert min(play(placement, {first: 0.1, Worker(threads): 0.1})) >= max(1, shards // 4)


def test_a_slow_worker_gets_less_and_recovers():
    placement, fast, slow = Placement("abcdefgh"), Worker(), Worker()
    assert play(placement, {fast: 0.1, slow: 0.3}) == [6, 2]
    assert play(placement, {fast: 0.1, slow: 5.0}) == [8, 0]
    assert play(placement, {fast: 0.1, slow: 0.1}, calls=200) == [4, 4]


def test_noise_moves_nothing(rng):
    placement, workers = Placement("abcd"), [Worker(), Worker()]
    owners = placement.assign(workers)
    for _ in range(2000):
        placement.observe({w: rng.uniform(0.005, 0.03) for w in workers}, workers)
        assert placement.assign(workers) == owners


def test_jobs_spread_over_workers():
    workers = [Worker(), Worker(), Worker()]
    assert {Placement([digest]).assign(workers)[0] for digest in "abc"} == set(workers)


@given(st.lists(st.sets(st.integers(0, 3), min_size=1), min_size=1, max_size=8))
def test_only_the_shards_of_a_lost_worker_move(memberships):
    workers, placement, before = [Worker(1 + k % 2) for k in range(4)], Placement("abcde"), []
    for members in memberships:
        present = [workers[k] for k in sorted(members)]
        owners = placement.assign(present)
        assert set(owners) <= set(present)
        assert all(new is old for new, old in zip(owners, before, strict=False) if old in present)
        assert [sum(w.placed.values()) for w in workers] == [owners.count(w) for w in workers]
        before = owners
    placement.release()
    assert not any(worker.placed for worker in workers)


def test_only_heavy_sweeps_are_cut_finer():
    assert shard_count(1, 4, 1e-4, 2**4) == 1
    assert shard_count(2, 2, 0.04, 2**16) == 2
    assert shard_count(2, 2, 2.0, 2**20) == 8


def job(sweep_seconds, memory=1, attempts=0):
    texts = dict.fromkeys(("id", "request_id", "fingerprint", "name", "method"), "")
    sizes = {"sweep_seconds": sweep_seconds, "memory": memory, "attempts": attempts}
    return Record(**texts, **sizes, qubits=1, submitted=0)


def test_a_small_job_passes_large_ones():
    queued = [job(5), job(0.05), job(0.05), job(1e-5), job(1e-5)]
    assert startable(queued, [job(5)], slots=1, memory=100) == [queued[1], queued[3]]


def test_a_job_that_waits_for_memory_is_passed_only_by_the_smallest():
    queued = [job(5, memory=90), job(5), job(0.05), job(1e-5)]
    assert startable(queued, [job(5, memory=20)], slots=4, memory=100) == [queued[3]]
    assert startable(queued, [], slots=4, memory=10) == [queued[0]]


def test_jobs_that_keep_meeting_a_crash_take_turns():
    queued = [job(1, attempts=2), job(1, attempts=2), job(1)]
    assert startable(queued, [], slots=4, memory=100) == [queued[0], queued[2]]


def test_an_open_rank_cannot_grow_past_a_limit():
    def highest(limits, **options):
        return admitted(Request(counts(10, 3, 3), Options(**options)), limits).options.max_rank

    assert highest(Limits()) is None
    assert highest(Limits(max_rank=3)) == highest(Limits(max_rank=3), method="atomic") == 3
    assert highest(Limits(max_rank=3), rank=2) is None
    at_five = job_memory(counts(10, 3, 3), Options(rank=5))
    assert highest(Limits(max_memory=at_five), max_rank=9) == 5
    assert highest(Limits(max_memory=at_five - 1)) == 4


def test_the_cache_drops_what_was_used_longest_ago():
    cache, row = Cache(capacity=200), RowVector(np.zeros(10))
    cache.put("a", row)
    cache.put("b", row)
    assert cache.get("a", RowVector) is row
    cache.put("c", row)
    assert cache.nbytes == 160
    assert cache.get("a", RowVector) is row
    with pytest.raises(NotFoundError):
        cache.get("b", RowVector)
    with pytest.raises(LimitError, match="800 B"):
        cache.put("d", RowVector(np.zeros(100)))
