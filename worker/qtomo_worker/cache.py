"""Shards and row vectors under their names. The least recently used go first."""

import threading
from collections import OrderedDict
from collections.abc import Iterable
from typing import TypeVar

from qtomo_common.errors import LimitError
from qtomo_common.machine import format_bytes
from qtomo_common.primitives import RowVector
from qtomo_common.rpc.errors import NotFoundError
from qtomo_worker.engine import PreparedShard

Entry = PreparedShard | RowVector
E = TypeVar("E", PreparedShard, RowVector)


class Cache:
    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.nbytes = 0
        self._entries: OrderedDict[str, tuple[Entry, int]] = OrderedDict()
        self._pinned: dict[str, PreparedShard] = {}
        self._lock = threading.Lock()

    def pin(self, name: str, shard: PreparedShard) -> None:
        """Keep a shard for good, outside the capacity."""
        with self._lock:
            self._pinned[name] = shard

    def put(self, name: str, entry: Entry) -> None:
        size = entry.values.nbytes if isinstance(entry, RowVector) else entry.nbytes
        if size > self.capacity:
            raise LimitError(
                f"A shard needs {format_bytes(size)}, and the worker's cache holds "
                f"{format_bytes(self.capacity)}. Raise its --cache, or use more --shards."
            )
        with self._lock:
            self._drop(name)
            while self.nbytes + size > self.capacity:
                self._drop(next(iter(self._entries)))
            self._entries[name] = entry, size
            self.nbytes += size

    def get(self, name: str, kind: type[E]) -> E:
        with self._lock:
            entry: Entry | None = self._pinned.get(name)
            if entry is None and name in self._entries:
                self._entries.move_to_end(name)
                entry = self._entries[name][0]
        if not isinstance(entry, kind):
            what = "row vector" if kind is RowVector else "shard"
            raise NotFoundError(f"The worker holds no {what} {name[:64]!r}. Send it again.")
        return entry

    def release(self, names: Iterable[str]) -> None:
        with self._lock:
            for name in names:
                self._drop(name)

    def pinned(self) -> list[str]:
        with self._lock:
            return list(self._pinned)

    def names(self) -> list[str]:
        """Return what may be dropped, the most recently used last."""
        with self._lock:
            return list(self._entries)

    def _drop(self, name: str) -> None:
        if name in self._entries:
            self.nbytes -= self._entries.pop(name)[1]
