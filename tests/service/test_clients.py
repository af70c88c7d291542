"""The blocking client runs coroutines without a loop. None of that may show."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest

import qtomo
from service.cases import ENDLESS, QUICK, assert_same, counts


async def test_the_blocking_client_works_inside_a_running_loop(shared):
    result = shared.client.fit(counts(), shards=2, **QUICK)
    assert_same(result, qtomo.fit(counts(), shards=2, **QUICK))


def test_a_watch_outlives_the_loop_in_which_it_began(shared):
    job = shared.client.submit(counts(), **ENDLESS)
    statuses = job.watch(timeout=60)

    async def first():
        return next(statuses)

    try:
        assert not asyncio.run(first()).ended
    finally:
        job.cancel()
    assert list(statuses)[-1].state == "cancelled"


def test_threads_share_a_client(shared):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: shared.client.fit(counts(), shards=2, **QUICK), range(4)))
    for result in results:
        assert_same(result, results[0])


def test_ctrl_c_cancels_the_job(shared):
    def interrupt(_progress):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        shared.client.fit(counts(), progress=interrupt, **ENDLESS)
    with pytest.raises(qtomo.QtomoError, match="was cancelled"):
        shared.client.job(shared.client.jobs()[-1].id).result(timeout=60)


async def test_cancelling_the_task_cancels_the_job(shared):
    async with qtomo.AsyncClient(shared.master.address) as client:
        task = asyncio.create_task(
            client.fit(counts(), progress=lambda _: task.cancel(), **ENDLESS)
        )
        with pytest.raises(asyncio.CancelledError):
            await task
        with pytest.raises(qtomo.QtomoError, match="was cancelled"):
            await client.job((await client.jobs())[-1].id).result(timeout=60)
