"""The interface of a reader, and what it hands on."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Protocol

from qtomo.readers.options import ReadOptions
from qtomo.readers.readout import Calibration
from qtomo_common.arrays import Array
from qtomo_common.dataset import Dataset
from qtomo_common.product_counts import ProductCounts
from qtomo_common.warning import FitWarning


class Order(Enum):
    """What decides which bit of an outcome belongs to which qubit."""

    OPEN = auto()
    """The format does not say, so the order is inferred from the counts."""
    AS_WRITTEN = auto()
    """The first bit is qubit 0, unless --bit-order says otherwise."""
    FIXED = auto()
    """The file's own metadata says, or there are no bits to order."""


class Part(ABC):
    """Counts of one kind of measurement. Unlike a `Dataset`, it may have any number of qubits."""

    counts: Array

    @property
    @abstractmethod
    def qubits(self) -> int: ...

    @property
    @abstractmethod
    def settings(self) -> int: ...

    @property
    def shots(self) -> float:
        return float(self.counts.sum())

    def product_counts(self) -> ProductCounts | None:
        """Return the counts qubit by qubit, if they are those of complete product settings."""
        return None

    def reversed(self) -> Part:
        """Return the part with each outcome read right to left, if its outcomes have digits."""
        return self

    @abstractmethod
    def select(self, qubits: Sequence[int], reading: Reading) -> list[Part]:
        """Return what was measured on these qubits alone, in this order."""

    @abstractmethod
    def dataset(self, reading: Reading) -> Dataset: ...


@dataclass
class Reading:
    """What was read from one source: its counts, and notes on what the reader assumed."""

    options: ReadOptions
    name: str = ""
    format: str = ""
    files: tuple[str, ...] = ()
    parts: list[Part] = field(default_factory=list)
    order: Order = Order.FIXED
    keys_reversed: bool = False
    """Whether qubit 0 was the last character of the outcomes."""
    calibration: Calibration | None = None
    notes: dict[str, None] = field(default_factory=dict)
    warnings: list[FitWarning] = field(default_factory=list)

    @property
    def qubits(self) -> int:
        return self.parts[0].qubits

    def note(self, text: str) -> None:
        self.notes[text] = None


class Reader(Protocol):
    """A module of `formats`."""

    NAME: str

    def accepts(self, content: Any) -> bool:
        """Say whether the content is meant to be in this format, valid or not."""

    def read(self, content: Any, reading: Reading) -> None: ...
