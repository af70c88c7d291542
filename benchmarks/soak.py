"""Many small jobs from many clients while daemons are killed, and status calls beside a large job.

Run `python -m benchmarks.soak`. It prints Markdown, and fails if a job is lost, doubled or wrong.
"""

import argparse
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from benchmarks.tables import markdown_table
from tests.service.harness import Cluster, Daemon

import qtomo
from qtomo_common.machine import format_bytes

FIFTHS = 5
_JOB_SECONDS = 900
_STATUS_PAUSE = 0.01


def small_job(number: int) -> dict[str, Any]:
    """Every job has counts of its own, so that a result given to the wrong job shows."""
    dataset, _ = qtomo.simulate(3, settings="all", seed=number)
    return {"data": dataset, "rank": 1, "shards": 1 + number % 2}


@contextmanager
def killing(victims: Sequence[Daemon], seconds: float) -> Iterator[Counter[str]]:
    """Kill and restart one of the daemons, each time the last has been back for `seconds`."""
    kills: Counter[str] = Counter()
    stop, chooser = threading.Event(), random.Random(0)

    def kill_now_and_then() -> None:
        while not stop.wait(seconds):
            victim = chooser.choice(victims)
            victim.restart()
            kills[victim.role] += 1
            victim.ready()

    with ThreadPoolExecutor(1) as pool:
        killer = pool.submit(kill_now_and_then)
        try:
            yield kills
        finally:
            stop.set()
            killer.result()


def soak(
    cluster: Cluster,
    victims: Sequence[Daemon],
    expected: Sequence[qtomo.State],
    arguments: argparse.Namespace,
    after_each: Callable[[], None] = lambda: None,
) -> dict[str, int]:
    address = cluster.master.address
    earlier = {job.id for job in cluster.client.jobs()}
    acknowledged: set[str] = set()
    outcomes: list[str] = []

    def work(client: qtomo.Client, numbers: range) -> None:
        for number in numbers:
            try:
                job = client.submit(**small_job(number))
                acknowledged.add(job.id)
                found, wanted = job.result(_JOB_SECONDS).state.to_arrays(), expected[number]
                same = all(np.array_equal(found[n], a) for n, a in wanted.to_arrays().items())
                outcomes.append("right" if same else "wrong")
            except (qtomo.QtomoError, TimeoutError) as error:
                print(f"Job {number}: {error}", file=sys.stderr)
                outcomes.append("lost")
            after_each()

    clients = [cluster.enter_context(qtomo.Client(address)) for _ in range(arguments.clients)]
    for client in clients:
        client.workers()
    shares = [range(k, len(expected), len(clients)) for k in range(len(clients))]
    began = time.perf_counter()
    with killing(victims, arguments.kill_every) as kills, ThreadPoolExecutor(len(clients)) as pool:
        list(pool.map(work, clients, shares))
    listed = {job.id for job in cluster.client.jobs()} - earlier
    return {
        "Master kills": kills["master"],
        "Worker kills": kills["worker"],
        "Right": outcomes.count("right"),
        "Wrong": outcomes.count("wrong"),
        "Lost": max(outcomes.count("lost"), len(acknowledged - listed)),
        "Duplicated": len(listed - acknowledged),
        "Seconds": round(time.perf_counter() - began),
    }


def run_soaks(cluster: Cluster, workers: Sequence[Daemon], arguments: argparse.Namespace) -> bool:
    """A killed process starts with fresh memory, so memory is watched in a round that spares it."""
    expected = [
        qtomo.fit(**small_job(number), threads=1, progress=False).state
        for number in range(arguments.jobs)
    ]
    rounds = {"Any daemon": soak(cluster, [cluster.master, *workers], expected, arguments)}
    spared = [psutil.Process(daemon.process.pid) for daemon in (cluster.master, workers[0])]
    samples: list[list[int]] = []
    rounds["One worker"] = soak(
        cluster,
        workers[1:],
        expected,
        arguments,
        lambda: samples.append([process.memory_info().rss for process in spared]),
    )
    print(f"\n{arguments.jobs} jobs from {arguments.clients} clients in each round:\n")
    rows = [[name, *map(str, found.values())] for name, found in rounds.items()]
    print(markdown_table(["Killed", *rounds["Any daemon"]], rows))

    medians = np.array([np.median(part, axis=0) for part in np.array_split(samples, FIFTHS)])
    print("\nMedian resident memory in each fifth of the second round:\n")
    rows = [
        [name, *(f"{size / 2**20:.1f} MiB" for size in sizes)]
        for name, sizes in zip(("Master", "The spared worker"), medians.T, strict=True)
    ]
    print(markdown_table(["Process", *map(str, range(1, FIFTHS + 1))], rows), flush=True)
    return all(r["Right"] == arguments.jobs and not r["Duplicated"] for r in rounds.values())


def time_status_calls(cluster: Cluster, qubits: int) -> None:
    dataset, _ = qtomo.simulate(qubits, shots=min(65536, 2**qubits // 4))
    job = cluster.client.submit(dataset)
    seconds, ended = [], False
    while not ended:
        began = time.perf_counter()
        ended = job.status().ended
        seconds.append(time.perf_counter() - began)
        time.sleep(_STATUS_PAUSE)
    summary = job.result().summary
    memory = psutil.Process(cluster.master.process.pid).memory_info().rss
    print(
        f"\nStatus calls, 10 ms apart, through a fit of {qubits} qubits ({summary['outcomes']:,} "
        f"outcomes, {summary['seconds']:.0f} s; the master holds {format_bytes(memory)} after):\n"
    )
    figures = [f"{1000 * s:.1f} ms" for s in np.percentile(seconds, (50, 99, 100))]
    print(markdown_table(["Calls", "Median", "p99", "Slowest"], [[str(len(seconds)), *figures]]))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=500, help="in each round; 0 skips both")
    parser.add_argument("--clients", type=int, default=20)
    parser.add_argument("--kill-every", type=float, default=2.0, metavar="SECONDS")
    parser.add_argument("--qubits", type=int, default=18, help="of the large job; 0 skips it")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
        cluster.start_master()
        workers = [cluster.start_worker(), cluster.start_worker()]
        cluster.wait_for(*workers)
        sound = not arguments.jobs or run_soaks(cluster, workers, arguments)
        if arguments.qubits:
            cluster.wait_for(*workers)
            time_status_calls(cluster, arguments.qubits)
    return int(not sound)


if __name__ == "__main__":
    sys.exit(main())
