"""Simulated Pauli counts of a known state."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np

from qtomo.targets import Target, resolve_target
from qtomo_common import paulis
from qtomo_common.arrays import Array
from qtomo_common.dataset import MAX_COUNT, Dataset, Source
from qtomo_common.errors import InputError, LimitError
from qtomo_common.kronecker import apply_kronecker, batches, distributions
from qtomo_common.machine import format_bytes, memory_limit
from qtomo_common.measurements import PAULI_POVMS
from qtomo_common.measurements.base import checked_qubits
from qtomo_common.product_counts import product_dataset
from qtomo_common.state import State
from qtomo_estimator.lanczos import random_atoms

SETTINGS_PER_QUBIT = 16


def simulate(
    qubits: int,
    rank: int = 1,
    settings: int | str | Sequence[str] | None = None,
    shots: int = 512,
    seed: int = 0,
    state: Target | None = None,
    white_noise: float = 0.0,
    readout_error: float = 0.0,
) -> tuple[Dataset, State]:
    """Return counts, and the state that they were drawn from.

    Args:
        qubits: The number of qubits.
        rank: The number of Haar-random atoms, with weights uniform on the simplex.
        settings: How many random Pauli settings (by default 16 per qubit), "all", or their labels.
        shots: Shots for each setting.
        seed: The same seed gives the same state and counts.
        state: "ghz", "w" or any other state, in place of a random one.
        white_noise: The weight of the maximally mixed state.
        readout_error: The chance that each bit is misread. The data set knows it, as if calibrated.
    """
    qubits = checked_qubits(qubits)
    require_whole("rank", rank, 1, 1 << qubits)
    require_whole("shots", shots, 1, int(MAX_COUNT))
    require_whole("seed", seed, 0, 2**63)
    if not 0 <= white_noise <= 1 or not 0 <= readout_error < 0.5:
        raise InputError("The white noise must lie in 0..1, and the readout error below 0.5.")
    _require_memory(64 * rank << qubits, f"A state of {qubits} qubits and rank {rank}")
    rng = np.random.default_rng(seed)
    truth = _random_state(qubits, rank, rng) if state is None else resolve_target(state, qubits)
    if truth.qubits != qubits:
        raise InputError(f"The state has {truth.qubits} qubits, not {qubits}.")
    kept = 1 - white_noise
    truth = State(truth.weights * kept, truth.atoms, truth.floor * kept + white_noise)
    bases = choose_bases(qubits, settings, rng)
    _require_memory(50 * len(bases) * min(shots, 1 << qubits), "So many settings and shots")

    channel = np.array([[1 - readout_error, readout_error], [readout_error, 1 - readout_error]])
    factor, found = truth.factor, []
    for batch in batches(len(bases), truth.dimension):
        table = distributions(paulis.ROTATIONS[bases[batch]], factor, truth.floor)
        if readout_error:
            table = apply_kronecker(np.broadcast_to(channel, (1, qubits, 2, 2)), table)
        drawn = rng.multinomial(shots, table / table.sum(axis=1, keepdims=True))
        setting, outcome = drawn.nonzero()
        found.append(((setting + batch.start).astype(np.int32), outcome, drawn[setting, outcome]))
    povms = PAULI_POVMS.copy()
    povms[:3] = np.einsum("at,ktij->kaij", channel, povms[:3])
    setting, outcome, counts = (np.concatenate(column) for column in zip(*found, strict=True))
    del found
    return product_dataset(
        bases, setting, outcome, counts, povms, Source(format="simulated")
    ), truth


def choose_bases(
    qubits: int, settings: int | str | Sequence[str] | None, rng: np.random.Generator
) -> Array:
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


def _random_state(qubits: int, rank: int, rng: np.random.Generator) -> State:
    weights = np.sort(rng.dirichlet(np.ones(rank)))[::-1]
    return State(weights, random_atoms(rng, 1 << qubits, rank))


def _require_memory(needed: int, what: str) -> None:
    if needed > memory_limit():
        raise LimitError(
            f"{what} would need about {format_bytes(needed)} of memory, and this machine has "
            f"{format_bytes(memory_limit())}. Simulate something smaller."
        )
