"""What gRPC costs: a whole fit against the embedded engine, and a model for many workers.

Run `python -m benchmarks.cluster` on a quiet machine. It prints Markdown.
"""

import argparse
import asyncio
import math
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np
from benchmarks.tables import markdown_table
from tests.service.harness import Cluster
from threadpoolctl import threadpool_limits

import qtomo
from qtomo.embedded import EmbeddedExecutor
from qtomo_common.machine import available_cores, format_bytes
from qtomo_common.measurements import LocalMeasurement, Measurement
from qtomo_common.rpc.address import Address
from qtomo_estimator.oracle import Executor, Observations, Oracle, TrialState
from qtomo_estimator.sharding import cut
from qtomo_master.remote.executor import RemoteExecutor
from qtomo_master.remote.pool import WorkerPool

AMPLITUDE_BYTES = 8
LINKS = {"Loopback": math.inf, "10 Gbit/s": 10e9 / 8, "1 Gbit/s": 1e9 / 8}
_CALIBRATION_QUBITS = (6, 19)
_SAMPLED_SETTINGS = 8


@dataclass(frozen=True)
class Cost:
    """Of one sweep at rank 1, in single precision."""

    seconds: float
    master_seconds: float
    wire_bytes: float = 0.0


@dataclass(frozen=True)
class Line:
    """Seconds as a function of the bytes of one vector."""

    fixed: float
    per_byte: float

    @classmethod
    def through(cls, sizes: Sequence[int], seconds: Sequence[float]) -> "Line":
        per_byte, fixed = np.polyfit(sizes, seconds, 1)
        return cls(fixed, per_byte)

    def __call__(self, size: float) -> float:
        return self.fixed + self.per_byte * size

    def __str__(self) -> str:
        return f"{milliseconds(self.fixed)} + {milliseconds(self.per_byte * 2**20)} per MiB"


@dataclass(frozen=True)
class Model:
    master: Line
    """The master's processor time for one worker."""
    trip: Line
    """What the first worker's round trip adds to its kernel."""

    def per_worker(self, size: int, bandwidth: float = math.inf) -> float:
        """The master's processor and its link work at the same time, so the slower one counts."""
        return max(self.master(size), 2 * size / bandwidth)

    def sweep(self, kernel: float, size: int, workers: int, bandwidth: float = math.inf) -> float:
        first = self.trip(size) + 2 * size / bandwidth
        return kernel / workers + first + (workers - 1) * self.per_worker(size, bandwidth)


def milliseconds(seconds: float) -> str:
    return f"{1000 * seconds:,.{0 if seconds >= 0.1 else 1 if seconds >= 0.01 else 2}f} ms"


def compare_fits(cluster: Cluster, dataset: qtomo.Dataset, trials: int) -> None:
    def timed(fit: Callable[[], qtomo.Result]) -> tuple[float, float, float]:
        began = time.perf_counter()
        summary = fit().summary
        return summary["sweeps"], summary["seconds"], time.perf_counter() - began

    fits = {
        "Embedded, two threads": lambda: qtomo.fit(dataset, threads=2, progress=False),
        "Two one-thread workers": lambda: cluster.client.fit(dataset),
    }
    runs = []
    for _ in range(1 + trials):
        runs.append([timed(fit) for fit in fits.values()])
        # Every trial pays for sending its shards.
        cluster.wait_until_idle()
    embedded, remote = np.median(runs[1:], axis=0)
    rows = [
        [name, f"{sweeps:.0f}", f"{fit:.2f} s", f"{whole:.2f} s"]
        for name, (sweeps, fit, whole) in zip(fits, (embedded, remote), strict=True)
    ]
    rows.append(["Ratio", "", *(f"{ratio:.2f}" for ratio in remote[1:] / embedded[1:])])
    print(f"A default fit; the median of {trials}. The last column adds the upload, storing the")
    print("job and its result on disk, and the download.\n")
    print(markdown_table(["Engine", "Sweeps", "The fit's `seconds`", "Call to result"], rows))


def time_sweeps(
    measurement: Measurement,
    shards: int,
    executor: Executor,
    repeats: int,
    wire_bytes: Callable[[], int] = lambda: 0,
) -> Cost:
    oracle = Oracle(cut(measurement, shards), executor)
    frequency = np.full(measurement.rows, 1 / measurement.rows, np.float32)
    data = Observations(oracle.rows(frequency), 1e-12)
    reals = np.random.default_rng(0).normal(size=(measurement.dimension, 2))
    factor = (reals / np.linalg.norm(reals)).astype(np.float32).view(np.complex64)
    for _ in range(3):
        oracle.sweep(TrialState(factor, 0.01), data)
    seconds, processor, sent = [], time.process_time(), wire_bytes()
    for _ in range(repeats):
        began = time.perf_counter()
        oracle.sweep(TrialState(factor, 0.01), data)
        seconds.append(time.perf_counter() - began)
    processor, sent = time.process_time() - processor, wire_bytes() - sent
    return Cost(median(seconds), processor / repeats, sent / repeats)


def embedded_sweep(measurement: Measurement, repeats: int) -> float:
    with EmbeddedExecutor(1) as executor:
        return time_sweeps(measurement, 1, executor, repeats).seconds


async def remote_sweep(measurement: Measurement, workers: Sequence[Address], repeats: int) -> Cost:
    """Be the master, with its own pool and executor, so that its processor time can be read."""
    pool = WorkerPool(None, timeout=60)
    await pool.connect(workers)
    executor = RemoteExecutor(pool, "benchmark", max_losses=1)

    def wire_bytes() -> int:
        return sum(link.traffic.bytes_sent + link.traffic.bytes_received for link in pool.alive)

    try:
        return await asyncio.to_thread(
            time_sweeps, measurement, len(workers), executor, repeats, wire_bytes
        )
    finally:
        executor.close()
        await pool.close()


def calibrate(worker: Address, repeats: int) -> Model:
    """Time one worker on one trivial effect, so that the model sees none of what checks it."""
    sizes, master, trip = [], [], []
    for qubits in _CALIBRATION_QUBITS:
        trivial = LocalMeasurement(qubits, np.array([0]), np.eye(2)[None], np.zeros(1, int))
        cost = asyncio.run(remote_sweep(trivial, [worker], 5 * repeats))
        sizes.append(AMPLITUDE_BYTES << qubits)
        master.append(cost.master_seconds)
        trip.append(cost.seconds - embedded_sweep(trivial, 5 * repeats))
    return Model(Line.through(sizes, master), Line.through(sizes, trip))


def check_model(
    model: Model, measurement: Measurement, kernel: float, workers: Sequence[Address], repeats: int
) -> None:
    size, rows = AMPLITUDE_BYTES * measurement.dimension, []
    print("\nA sweep on W workers, with a factor of V bytes and a kernel time of C on one core,")
    print("moves 2WV bytes and takes C/W + t + (W − 1)m. Calibrated on a trivial measurement, the")
    print(f"master's work for each worker is m = {model.master} of V,")
    print(f"and the first round trip t = {model.trip}.")
    print(f"Here C = {milliseconds(kernel)} and V = {format_bytes(size)}. Each cell is the model,")
    print("then the measurement. A sweep is timed only where every worker has a core.\n")
    for count in (2**k for k in range(len(workers).bit_length())):
        cost = asyncio.run(remote_sweep(measurement, workers[:count], repeats))
        timed = milliseconds(cost.seconds) if count <= available_cores() else "–"
        rows.append(
            [
                str(count),
                f"{2 * count * size:,} / {cost.wire_bytes:,.0f}",
                f"{milliseconds(count * model.master(size))} / {milliseconds(cost.master_seconds)}",
                f"{milliseconds(model.sweep(kernel, size, count))} / {timed}",
            ]
        )
    print(markdown_table(["Workers", "Bytes", "Master's processor", "Sweep"], rows))


def show_limits(model: Model, kernels: dict[int, float]) -> None:
    print("\nThe master becomes the limit at W = √(C/m), where one more worker costs more than it")
    print("saves. On a link of limited speed, m is the time of 2V bytes if that is longer. The")
    print("model gives these numbers of one-core workers, and the sweep's speed-up there:\n")
    rows = []
    for qubits, kernel in kernels.items():
        size, cells = AMPLITUDE_BYTES << qubits, []
        for bandwidth in LINKS.values():
            best = max(1, round(math.sqrt(kernel / model.per_worker(size, bandwidth))))
            cells.append(f"{best} ({kernel / model.sweep(kernel, size, best, bandwidth):.1f}×)")
        rows.append([str(qubits), milliseconds(kernel), format_bytes(size), *cells])
    print(markdown_table(["Qubits", "C", "V", *LINKS], rows))
    print(f"\nBeyond the first row, C is timed on {_SAMPLED_SETTINGS} settings of 65,536 shots and")
    print("scaled to 16 settings a qubit. The method's own algebra on the master is not counted.")


def sampled_kernel(qubits: int) -> float:
    sample, _ = qtomo.simulate(qubits, settings=_SAMPLED_SETTINGS, shots=65536)
    return embedded_sweep(sample.measurement, 5) * 16 * qubits / _SAMPLED_SETTINGS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--qubits", type=int, default=16)
    parser.add_argument("--shots", type=int, default=16384)
    parser.add_argument("--trials", type=int, default=5, help="whole fits of each kind")
    parser.add_argument("--sweeps", type=int, default=30, help="for each timing of the model")
    parser.add_argument("--workers", type=int, default=8, help="the most that check the model")
    parser.add_argument("--larger", type=int, nargs="*", default=[20, 22], metavar="QUBITS")
    arguments = parser.parse_args()
    dataset, _ = qtomo.simulate(arguments.qubits, shots=arguments.shots)
    print(f"{dataset.qubits} qubits, {dataset.settings} settings of {arguments.shots:,} shots.\n")
    with (
        threadpool_limits(1),
        tempfile.TemporaryDirectory() as folder,
        Cluster(Path(folder)) as cluster,
    ):
        cluster.start_master()
        cluster.wait_for(cluster.start_worker(), cluster.start_worker())
        compare_fits(cluster, dataset, arguments.trials)
        for daemon in cluster.daemons:
            daemon.stop()

        daemons = [cluster.start("worker", "--threads", 1) for _ in range(arguments.workers)]
        workers = [Address.parse(daemon.ready().address) for daemon in daemons]
        model = calibrate(workers[0], arguments.sweeps)
        kernel = embedded_sweep(dataset.measurement, arguments.sweeps)
        check_model(model, dataset.measurement, kernel, workers, arguments.sweeps)
    show_limits(model, {dataset.qubits: kernel} | {n: sampled_kernel(n) for n in arguments.larger})


if __name__ == "__main__":
    main()
