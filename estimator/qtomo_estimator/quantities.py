"""The figures that a user may ask for by name, such as `negativity:0/1,2`."""

from __future__ import annotations

import re
from dataclasses import dataclass

from qtomo_common.errors import InputError
from qtomo_common.state import MAX_DENSE_QUBITS, State

_EXAMPLES = {
    "concurrence": "concurrence:0,1",
    "negativity": "negativity:0/1,2",
    "entropy": "entropy:0,1",
    "purity": "purity:0,1",
}
_GROUP = re.compile(r"[0-9]{1,9}(,[0-9]{1,9})*")


@dataclass(frozen=True)
class NamedQuantity:
    kind: str
    qubits: tuple[int, ...]
    cut: int = 0
    """For a negativity, how many of the qubits are on the first side."""

    @classmethod
    def parse(cls, label: str, total: int) -> NamedQuantity:
        """Read a label. With no qubits it means all; the negativity of a pair needs no cut."""
        kind, colon, text = label.partition(":")

        def refusal(problem: str) -> InputError:
            example = _EXAMPLES.get(kind) or ", ".join(_EXAMPLES.values())
            return InputError(f"The quantity {label[:80]!r} {problem}. Write it like {example}.")

        if kind not in _EXAMPLES:
            raise refusal("is not known")
        sides = text.split("/") if colon else []
        if len(sides) > 1 + (kind == "negativity") or not all(map(_GROUP.fullmatch, sides)):
            raise refusal("does not list its qubits as it should")
        groups = [sorted(map(int, side.split(","))) for side in sides] or [list(range(total))]
        qubits = [qubit for group in groups for qubit in group]
        if max(qubits) >= total:
            raise refusal(f"names qubit {max(qubits)}, but the data has 0..{total - 1}")
        if len(set(qubits)) < len(qubits):
            raise refusal("names a qubit twice")
        if kind == "concurrence" and len(qubits) != 2:
            raise refusal(f"is of two qubits, not {len(qubits)}")
        if kind != "negativity":
            return cls(kind, tuple(qubits))
        if len(groups) == 1 and len(qubits) != 2:
            raise refusal("needs the qubits on both sides of the cut")
        if len(qubits) > MAX_DENSE_QUBITS:
            raise refusal(f"has {len(qubits)} qubits, but the limit is {MAX_DENSE_QUBITS}")
        return cls(kind, tuple(qubits), len(groups[0]) if len(groups) == 2 else 1)

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the most that any state could give."""
        size = len(self.qubits)
        return {
            "concurrence": (0.0, 1.0),
            "negativity": (0.0, (2 ** min(self.cut, size - self.cut) - 1) / 2),
            "entropy": (0.0, float(size)),
            "purity": (0.5**size, 1.0),
        }[self.kind]

    def of(self, state: State) -> float:
        if self.kind == "concurrence":
            return state.concurrence(*self.qubits)
        if self.kind == "negativity":
            return state.negativity(self.qubits[: self.cut], self.qubits[self.cut :])
        part = state if len(self.qubits) == state.qubits else state.reduced(self.qubits)
        return part.entropy() if self.kind == "entropy" else part.purity()


def named_quantities(labels: tuple[str, ...], total: int) -> dict[str, NamedQuantity]:
    """Return those asked for and, for two qubits, the concurrence and the negativity."""
    asked = {label: NamedQuantity.parse(label, total) for label in labels}
    usual = ("concurrence", "negativity") if total == 2 else ()
    kinds = {quantity.kind for quantity in asked.values()}
    return {kind: NamedQuantity.parse(kind, total) for kind in usual if kind not in kinds} | asked
