"""How large a circuit file may be, so that a few lines cannot ask for hours or gigabytes."""

from dataclasses import dataclass

from qtomo_common.errors import LimitError

MAX_BYTES = 4 << 20
MAX_STATEMENTS = 50_000
MAX_OPERATORS = 200
"""In one statement."""
MAX_TOKENS = 1_000_000
MAX_NESTING = 32
MAX_QUBITS = 10_000
MAX_GATE_QUBITS = 8
MAX_GATES = 100_000
MAX_LOOP = 100_000
MAX_STEPS = 2_000_000
MAX_NUMBER = 10**18


@dataclass
class Budget:
    """The work done so far, which loops and definitions multiply.

    A step is a statement, a term of an expression, a qubit named, or 16 entries of a matrix.
    """

    gates: int = 0
    steps: int = 0

    def spend(self, steps: int = 1, gates: int = 0) -> None:
        self.steps += steps
        self.gates += gates
        check(self.gates, MAX_GATES, "gates, once loops and definitions are written out")
        check(self.steps, MAX_STEPS, "steps of work, once loops and definitions are written out")


def check(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise LimitError(
            f"the circuit is past the limit of {limit:,} {what}. Simplify it, or give its state "
            "as a .npy vector."
        )
