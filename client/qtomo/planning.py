"""How much to measure for a wanted fidelity, and what the fit will then cost."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from qtomo.simulation import SETTINGS_PER_QUBIT, choose_bases, require_whole
from qtomo_common import paulis
from qtomo_common.errors import InputError
from qtomo_common.options import Options
from qtomo_estimator.costs import transform_nanoseconds
from qtomo_estimator.request import memory_needed

MAX_QUBITS = 39
"""Settings are drawn as numbers below 3^N, which must fit in 64 bits."""
MAX_RANK = 256
_SETTINGS_PER_ATOM = 16
_SPECTRA, _OUTCOMES = 101, 400
_LEAST_SHOTS = 10
_PURE_OVERHEAD, _MIXED_OVERHEAD = 1.1, 1.4
"""Measured: what a finite list of Pauli settings costs beside Haar-random ones."""
_DETECTED_BELOW = 0.3


@dataclass(frozen=True)
class Plan:
    qubits: int
    rank: int
    fidelity: float
    settings: int
    shots_per_setting: int
    shots: int
    memory_bytes: int
    seconds: float
    """A rough time for the fit on one core."""
    bases: list[str]


def plan(qubits: int, rank: int = 1, fidelity: float = 0.99, seed: int = 0) -> Plan:
    """Plan for the fit to reach this fidelity with a typical true state of this rank."""
    require_whole("qubits", qubits, 1, MAX_QUBITS)
    require_whole("rank", rank, 1, min(MAX_RANK, 1 << qubits))
    require_whole("seed", seed, 0, 2**63)
    if not 0.5 <= fidelity <= 1 - 1e-9:
        raise InputError(f"The fidelity is {fidelity}, but must be from 0.5 to just below 1.")
    dimension = 1 << qubits
    settings = min(3**qubits, max(SETTINGS_PER_QUBIT * qubits, _SETTINGS_PER_ATOM * rank))
    per_setting = max(_LEAST_SHOTS, ceil(_shots_needed(qubits, rank, 1 - fidelity) / settings))
    rows = ceil(settings * dimension * per_setting / (per_setting + dimension))
    # Each rank up to one past the true one is fitted, in some twenty sweeps of its own width.
    sweeps = 40 * rank + 10 * (rank + 1) * (rank + 2)
    bases = choose_bases(qubits, settings, np.random.default_rng(seed))
    return Plan(
        qubits,
        rank,
        fidelity,
        settings,
        per_setting,
        settings * per_setting,
        memory_needed(qubits, rows, Options(rank=rank + 1)),
        1 + 1e-9 * (sweeps * transform_nanoseconds(qubits, settings, rows) + 200 * rows),
        [paulis.pauli_label(codes) for codes in bases],
    )


def _shots_needed(qubits: int, rank: int, infidelity: float) -> float:
    """Invert the Fisher information of a Haar-random mixture, for the median over its weights.

    A shot carries a share κ_r = E[w_r |a_r|² / p] of its information to atom r, so that the atom's
    D − R free amplitudes cost an infidelity of (D − R) / (n κ_r). An atom that is too faint to
    be detected costs 2 w_r: its weight is both missing and misplaced in the floor.
    """
    rng = np.random.default_rng(0)
    weights = rng.dirichlet(np.ones(rank), _SPECTRA)
    responses = weights[:, None] * rng.exponential(size=(_OUTCOMES, rank))
    shares = (responses / responses.sum(axis=2, keepdims=True)).mean(axis=1)
    overhead = _PURE_OVERHEAD if rank == 1 else _MIXED_OVERHEAD
    amplitudes = overhead * ((1 << qubits) - (rank + 1) / 2)
    low, high = 1.0, 1e40
    while high > 1.001 * low:
        shots = (low * high) ** 0.5
        noise = amplitudes / (shots * shares)
        lost = np.where(noise < _DETECTED_BELOW * weights, noise, 2 * weights).sum(axis=1)
        low, high = (shots, high) if np.median(lost) > infidelity else (low, shots)
    return high
