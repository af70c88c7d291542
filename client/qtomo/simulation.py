"""Simulated Pauli counts of a known state, or of a circuit with noise."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from qtomo.circuits import named
from qtomo.circuits.circuit import Circuit
from qtomo.circuits.expectations import Expectations
from qtomo.circuits.noise import Noise, Rates, evolve
from qtomo.targets import Target, resolve_target
from qtomo_common import paulis
from qtomo_common.arrays import Array
from qtomo_common.dataset import MAX_COUNT, Dataset, Source
from qtomo_common.errors import InputError, LimitError
from qtomo_common.kronecker import apply_to_every_qubit, batches, distributions
from qtomo_common.machine import format_bytes, memory_limit
from qtomo_common.measurements import PAULI_POVMS
from qtomo_common.measurements.base import checked_qubits
from qtomo_common.product_counts import product_dataset
from qtomo_common.state import State
from qtomo_estimator.lanczos import random_atoms

SETTINGS_PER_QUBIT = 16
DEFAULT_DEPTH, MAX_DEPTH = 2, 1000

Settings = int | str | Sequence[str] | None
CircuitSource = str | os.PathLike[str] | Circuit

_NO_QUBITS = "The number of qubits is missing. Give --qubits, or a file for --circuit or --state."


@dataclass(frozen=True, eq=False)
class Preparation:
    """The state that was meant, and the noise on it. Counts can be drawn from it many times."""

    ideal: State
    after_gates: Expectations | None = None
    """The state with the noise of the gates, if they have any."""
    white_noise: float = 0.0

    def truth(self) -> State:
        """Return the state with all its noise. With noisy gates this factors a D×D matrix."""
        state = self.ideal if self.after_gates is None else self.after_gates.state()
        kept = 1 - self.white_noise
        return State(state.weights * kept, state.atoms, state.floor * kept + self.white_noise)

    def distributions(self, bases: Array) -> Iterator[tuple[slice, Array]]:
        """Yield batches of the settings, each with its table of outcome probabilities."""
        dimension = self.ideal.dimension
        if self.after_gates is None:
            truth = self.truth()
            factor = truth.factor
            for batch in batches(len(bases), dimension):
                yield batch, distributions(paulis.ROTATIONS[bases[batch]], factor, truth.floor)
        else:
            for batch in batches(len(bases), dimension):
                table = self.after_gates.distributions(bases[batch])
                yield batch, (1 - self.white_noise) * table + self.white_noise / dimension


def simulate(
    qubits: int | None = None,
    rank: int = 1,
    settings: Settings = None,
    shots: int = 512,
    seed: int = 0,
    state: Target | None = None,
    white_noise: float = 0.0,
    readout_error: float = 0.0,
    *,
    circuit: CircuitSource | None = None,
    depth: int | None = None,
    depolarising: Rates = 0.0,
    decay: Rates = 0.0,
    dephasing: Rates = 0.0,
    ideal: bool = False,
) -> tuple[Dataset, State]:
    """Return counts, and the state that they were drawn from.

    Args:
        qubits: The number of qubits. It may be left out if a file or an array gives it.
        rank: The number of Haar-random atoms, with weights uniform on the simplex.
        settings: How many random Pauli settings (by default 16 per qubit), "all", or their labels.
        shots: Shots for each setting.
        seed: The same seed gives the same state and counts.
        state: "ghz", "w" or any other state, in place of a random one.
        white_noise: The weight of the maximally mixed state.
        readout_error: The chance that each bit is misread. The data set knows it, as if calibrated.
        circuit: An OpenQASM file, or "product", "cluster", "ghz", "w" or "brickwork".
        depth: The layers of "brickwork", by default 2.
        depolarising: After each gate, ρ → (1 − p) ρ + p I/2 on each qubit that it touched. This
            and the next two are one rate, or one for each qubit.
        decay: Then |1⟩ falls to |0⟩ with this probability.
        dephasing: Then ρ → (1 − p) ρ + p ZρZ.
        ideal: Return the state without any noise, to use as a target, in place of the true one.
    """
    rng = generator(seed)
    check_draw(shots, readout_error)
    rates = (depolarising, decay, dephasing)
    prepared = prepare(qubits, rank, state, circuit, depth, rates, white_noise, rng)
    dataset = draw(prepared, settings, shots, rng, readout_error)
    return dataset, prepared.ideal if ideal else prepared.truth()


def generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(require_whole("seed", seed, 0, 2**63))


def prepare(
    qubits: int | None,
    rank: int,
    state: Target | None,
    circuit: CircuitSource | None,
    depth: int | None,
    rates: tuple[Rates, Rates, Rates],
    white_noise: float,
    rng: np.random.Generator,
) -> Preparation:
    """Return the state that these arguments of `simulate` describe."""
    qubits = None if qubits is None else checked_qubits(qubits)
    if not 0 <= white_noise <= 1:
        raise InputError(f"The white noise is {white_noise}, but must lie in 0..1.")
    if depth is not None and str(circuit).lower() != "brickwork":
        raise InputError("Only brickwork has a depth. Add --circuit brickwork, or drop --depth.")
    if circuit is None:
        ideal = _choose_state(qubits, rank, state, rng)
        if Noise.of(ideal.qubits, *rates):
            raise InputError(
                "Depolarising, decay and dephasing act after gates, and there are none. "
                "Give --circuit, or use --white-noise."
            )
        return Preparation(ideal, None, white_noise)
    if state is not None or rank != 1:
        raise InputError("The circuit makes the state. Drop --state and --rank, or --circuit.")
    chosen = _choose_circuit(qubits, circuit, depth, rng)
    noise = Noise.of(chosen.qubits, *rates)
    after_gates = evolve(chosen, noise) if noise else None
    return Preparation(State.of(chosen.vector()), after_gates, white_noise)


def check_draw(shots: int, readout_error: float) -> None:
    require_whole("shots", shots, 1, int(MAX_COUNT))
    if not 0 <= readout_error < 0.5:
        raise InputError(f"The readout error is {readout_error}, but must be from 0 to below 0.5.")


def draw(
    prepared: Preparation,
    settings: Settings,
    shots: int,
    rng: np.random.Generator,
    readout_error: float = 0.0,
) -> Dataset:
    """Choose the settings, and return counts of each."""
    qubits = prepared.ideal.qubits
    bases = choose_bases(qubits, settings, rng)
    _require_memory(50 * len(bases) * min(shots, 1 << qubits), "So many settings and shots")

    channel = np.array([[1 - readout_error, readout_error], [readout_error, 1 - readout_error]])
    found = []
    for batch, table in prepared.distributions(bases):
        if readout_error:
            table = apply_to_every_qubit(channel, table)
        drawn = rng.multinomial(shots, table / table.sum(axis=1, keepdims=True))
        setting, outcome = drawn.nonzero()
        found.append(((setting + batch.start).astype(np.int32), outcome, drawn[setting, outcome]))
    povms = PAULI_POVMS.copy()
    povms[:3] = np.einsum("at,ktij->kaij", channel, povms[:3])
    setting, outcome, counts = (np.concatenate(column) for column in zip(*found, strict=True))
    del found
    return product_dataset(bases, setting, outcome, counts, povms, Source(format="simulated"))


def choose_bases(qubits: int, settings: Settings, rng: np.random.Generator) -> Array:
    """Return sorted (B, N) basis codes. Random ones repeat only once all 3^N have been used."""
    if settings is None:
        settings = SETTINGS_PER_QUBIT * qubits
    if isinstance(settings, Sequence) and not isinstance(settings, str):
        bases = np.array([paulis.parse_pauli(label, qubits) for label in settings])
        if not len(bases) or (bases == paulis.UNREAD).any():
            raise InputError("Give at least one setting, with X, Y or Z for every qubit.")
        return bases
    total = 3**qubits
    count = total if settings == "all" else require_whole("settings", settings, 1, 2**62)
    _require_memory(200 * qubits * count, f"A list of {count} settings")
    rounds, extra = divmod(count, total)
    every = np.tile(np.arange(total), rounds) if rounds else np.zeros(0, int)
    numbers = np.sort(np.append(every, rng.choice(total, extra, replace=False)))
    return np.asarray(numbers[:, None] // 3 ** np.arange(qubits)[::-1] % 3)


def require_whole(name: str, value: object, lowest: int, highest: int) -> int:
    if not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        raise InputError(f"{name} is {value!r}, but must be a whole number in {lowest}..{highest}.")
    return int(value)


def _choose_state(
    qubits: int | None, rank: int, state: Target | None, rng: np.random.Generator
) -> State:
    if qubits is None:
        if state is None:
            raise InputError(_NO_QUBITS)
        return resolve_target(state, None)
    require_whole("rank", rank, 1, 1 << qubits)
    _require_memory(64 * rank << qubits, f"A state of {qubits} qubits and rank {rank}")
    chosen = _random_state(qubits, rank, rng) if state is None else resolve_target(state, qubits)
    if chosen.qubits != qubits:
        raise InputError(f"The state has {chosen.qubits} qubits, not {qubits}.")
    return chosen


def _choose_circuit(
    qubits: int | None, source: CircuitSource, depth: int | None, rng: np.random.Generator
) -> Circuit:
    if isinstance(source, str) and source.lower() in named.NAMES:
        if qubits is None:
            raise InputError(_NO_QUBITS)
        depth = require_whole("depth", DEFAULT_DEPTH if depth is None else depth, 1, MAX_DEPTH)
        return named.named_circuit(source.lower(), qubits, depth, rng)
    if isinstance(source, Circuit):
        if qubits not in (None, source.qubits):
            raise InputError(f"The circuit has {source.qubits} qubits, not {qubits}.")
        return source
    if not isinstance(source, str | os.PathLike) or not os.path.exists(source):  # noqa: PTH110
        raise InputError(
            f"The circuit {str(source)[:200]!r} is neither a file nor one of "
            f"{', '.join(named.NAMES)}. Save it as OpenQASM 2 or 3, and give the path."
        )
    from qtomo.circuits.qasm import read_circuit

    return read_circuit(source, qubits)


def _random_state(qubits: int, rank: int, rng: np.random.Generator) -> State:
    weights = np.sort(rng.dirichlet(np.ones(rank)))[::-1]
    return State(weights, random_atoms(rng, 1 << qubits, rank))


def _require_memory(needed: int, what: str) -> None:
    if needed > memory_limit():
        raise LimitError(
            f"{what} would need about {format_bytes(needed)} of memory, and this machine has "
            f"{format_bytes(memory_limit())}. Simulate something smaller."
        )
