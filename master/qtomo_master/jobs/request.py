"""What a client asks for, checked."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qtomo_common.arrays import (
    Array,
    Arrays,
    array_to_text,
    checked,
    nested,
    required,
    text_to_array,
    unnested,
)
from qtomo_common.dataset import Dataset
from qtomo_common.errors import InputError, LimitError
from qtomo_common.measurements.base import checked_qubits
from qtomo_common.options import Options
from qtomo_common.product_counts import product_dataset
from qtomo_common.rpc.jobs import options_json
from qtomo_common.state import State
from qtomo_master.jobs.limits import MAX_SHARDS, Limits
from qtomo_master.methods.paper.needs import rank_budget
from qtomo_master.needs import check_request, default_max_rank, memory_needed
from qtomo_protos.v1.tomography_pb2 import PauliSetting, SubmitRequest

REQUEST_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Request:
    dataset: Dataset
    options: Options
    target: State | None

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Request:
        version = checked("request_format", required(arrays, "request_format"), np.int64, ())
        if version != REQUEST_FORMAT:
            raise InputError(f"Request format {version} is not known to this qtomo. Upgrade it.")
        options = Options.from_json(array_to_text(required(arrays, "options")))
        dataset = Dataset.from_arrays(unnested("dataset", arrays))
        target = unnested("target", arrays)
        return cls(dataset, options, State.from_arrays(target) if target else None)

    @property
    def memory(self) -> int:
        """The solver's own needs, and one reply from each shard."""
        dataset, options = self.dataset, self.options
        replies = 16 * (options.shards or 1) * self.rank << dataset.qubits
        return memory_needed(dataset.qubits, dataset.measurement.rows, options) + replies

    @property
    def rank(self) -> int:
        """The highest rank that the options name."""
        options, full = self.options, 1 << self.dataset.qubits
        named = (options.rank or options.max_rank, options.initial_rank, options.ritz_pairs)
        return min(full, max(full if rank == "full" else rank or 1 for rank in named))

    def check(self, limits: Limits) -> None:
        limits.require("max_qubits", self.dataset.qubits, "The data has {} qubits")
        limits.require("max_rank", self.rank, "The job needs rank {}")
        if (self.options.shards or 1) > MAX_SHARDS:
            raise LimitError(
                f"{self.options.shards} shards are too many. Use {MAX_SHARDS} at most."
            )
        limits.require("max_memory", self.memory, "The job needs {} of memory")
        check_request(self.dataset, self.options, self.target)

    def within(self, limits: Limits) -> Request:
        """Lower `max_rank` if the rank is open, and could otherwise grow past a limit."""
        options, full = self.options, 1 << self.dataset.qubits
        if options.rank is not None:
            return self

        def memory_at(rank: int) -> int:
            return replace(self, options=replace(options, rank=rank)).memory

        if options.method == "auto":
            ceiling = min(options.max_rank or default_max_rank(self.dataset.qubits), full)
            affordable = bisect(range(1, ceiling + 1), limits.max_memory, key=memory_at)
        else:
            ceiling = affordable = rank_budget(options, full)
        allowed = max(1, min(affordable, limits.max_rank))
        if allowed == ceiling:
            return self
        return replace(self, options=replace(options, max_rank=allowed))


def submitted_arrays(header: SubmitRequest, arrays: Arrays) -> Arrays:
    """Return a submission as the arrays that are stored."""
    if strays := [name for name in arrays if not name.startswith(("dataset/", "target/"))]:
        raise InputError(f'The array {strays[0][:80]!r} is under neither "dataset/" nor "target/".')
    if bool(header.settings) == bool(unnested("dataset", arrays)):
        raise InputError('Send the counts either as `settings` or as the "dataset/" arrays.')
    if header.settings:
        arrays = arrays | nested("dataset", _pauli_dataset(header.settings).to_arrays())
    arrays = arrays | {"request_format": np.array(REQUEST_FORMAT)}
    return with_options(arrays, Options.from_json(header.options_json))


def with_options(arrays: Arrays, options: Options) -> Arrays:
    return arrays | {"options": text_to_array(options_json(options))}


def _pauli_dataset(settings: Sequence[PauliSetting]) -> Dataset:
    qubits = checked_qubits(len(settings[0].basis))
    bases, setting, outcome, counts = [], [], [], []
    for k, entry in enumerate(settings):
        if len(entry.basis) != qubits or entry.basis.strip("XYZ"):
            raise InputError(
                f"settings[{k}] has the basis {entry.basis[:80]!r}, "
                f"but needs one of X, Y, Z for each of {qubits} qubits."
            )
        bases.append(["XYZ".index(letter) for letter in entry.basis])
        for bits, count in entry.counts.items():
            if len(bits) != qubits or bits.strip("01"):
                raise InputError(
                    f"settings[{k}] has the outcome {bits[:80]!r}, "
                    f"but needs a 0 or a 1 for each of {qubits} qubits."
                )
            setting.append(k)
            outcome.append(int(bits, 2))
            counts.append(float(count))
    return product_dataset(bases, setting, outcome, counts)
