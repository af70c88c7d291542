"""A learned channel in the words that people use: depolarising, decay and dephasing."""

import numpy as np

from qtomo_common.arrays import Array
from qtomo_common.pauli_basis import transfer_matrices
from qtomo_common.paulis import UNREAD, X, Y, Z
from qtomo_common.summary import QubitNoise


def describe_channels(kraus: Array) -> list[QubitNoise]:
    """Find the rates p, γ and d of `qtomo simulate` that act most like each qubit's channel.

    They shift ⟨Z⟩ by γ, scale it by (1 − p)(1 − γ), and scale ⟨X⟩ and ⟨Y⟩ by
    (1 − p)(1 − 2d)√(1 − γ). A negative γ is excitation, and a negative d is an excess of bit flips.
    """
    described = []
    for transfer in transfer_matrices(kraus):
        decay, across = transfer[Z, UNREAD], (transfer[X, X] + transfer[Y, Y]) / 2
        survives = max(1 - abs(decay), 1e-9)
        kept = transfer[Z, Z] / survives
        dephasing = (1 - across / (max(kept, 1e-9) * survives**0.5)) / 2
        rest = transfer - np.diag([across, across, transfer[Z, Z], 1])
        rest[Z, UNREAD] = 0
        described.append(QubitNoise(1 - kept, decay, dephasing, float(np.linalg.norm(rest))))
    return described
