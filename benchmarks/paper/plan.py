"""Which runs make up the paper's four experiments."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

TRUE_RANK = 4
SHOTS = 512
DEFAULT_GAMMA = 2

DENSE = ("dense-pgd", "lr-pgd")
BASELINES = (*DENSE, "factored-rgd", "frank-wolfe")
METHODS = (*BASELINES, "atomic", "auto")
VARIANTS = ("atom-only", "atom-weights", "known-rank", "full")


@dataclass(frozen=True)
class Case:
    """One method, or one variant of `atomic`, on one random instance."""

    method: str
    qubits: int
    gamma: float = DEFAULT_GAMMA
    trial: int = 0

    @property
    def settings(self) -> int:
        return round(8 * self.gamma * self.qubits)

    @property
    def name(self) -> str:
        return f"{self.method}-n{self.qubits}-gamma{self.gamma:g}-trial{self.trial}"


@dataclass(frozen=True)
class Profile:
    name: str
    trials: int
    jobs: int
    """Trials at once. Each may take the whole memory cap."""
    seconds: float
    """A method is told to stop after so long, and reports where it got to."""
    grace_seconds: float
    """It is killed if its last step takes this much longer."""
    memory_gib: float
    gammas: tuple[float, ...]
    sizes: tuple[int, ...]
    recovery_sizes: tuple[int, ...] = (6, 12)
    """The paper's 12 qubits, and a size at which the dense methods can finish."""
    tradeoff_qubits: int = 14
    """One of `sizes`."""
    ablation_sizes: tuple[int, ...] = (6, 10)

    def cases(self) -> Iterator[Case]:
        """Yield each run once: trial by trial, and within a trial the smaller problems first."""
        points = set(product(self.recovery_sizes, self.gammas))
        points |= {(qubits, DEFAULT_GAMMA) for qubits in self.sizes}
        for trial in range(self.trials):
            for qubits, gamma in sorted(points):
                yield from (Case(method, qubits, gamma, trial) for method in METHODS)
            for qubits in self.ablation_sizes:
                yield from (Case(variant, qubits, trial=trial) for variant in VARIANTS)


PROFILES = {
    "quick": Profile(
        name="quick",
        trials=2,
        jobs=2,
        seconds=30,
        grace_seconds=10,
        memory_gib=6,
        gammas=(2, 4, 8, 16),
        sizes=(4, 6, 8, 10, 12, 14),
    ),
    "full": Profile(
        name="full",
        trials=20,
        jobs=1,
        seconds=600,
        grace_seconds=300,
        memory_gib=18,
        gammas=(0.5, 1, 2, 4, 8, 16, 32),
        sizes=(4, 6, 8, 10, 12, 14, 16),
    ),
}
