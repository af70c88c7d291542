"""The matrices of the gates that have a name in OpenQASM, or in the SDKs that write it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qtomo_common import paulis
from qtomo_common.arrays import Array

X, Y, Z, IDENTITY = paulis.MATRICES
H = (X + Z) / 2**0.5
SX = ((1 + 1j) * IDENTITY + (1 - 1j) * X) / 2
SWAP = np.eye(4)[[0, 2, 1, 3]]


class KnownGate(NamedTuple):
    parameters: int
    qubits: int
    matrix: Callable[..., Array]


def rotation(pauli: Array, angle: float) -> Array:
    """Return exp(−i angle P / 2), for a P whose square is the identity."""
    return np.asarray(np.cos(angle / 2) * np.eye(len(pauli)) - 1j * np.sin(angle / 2) * pauli)


def phase(angle: float) -> Array:
    return np.diag([1, np.exp(1j * angle)])


def euler(theta: float, phi: float, lam: float) -> Array:
    """Return OpenQASM's U(θ, φ, λ), with the global phase that makes its first entry real."""
    return np.asarray(phase(phi) @ rotation(Y, theta) @ phase(lam))


def controlled(matrix: Array, controls: int = 1, on: int = 1) -> Array:
    """Return the gate that applies a matrix where the qubits before it all have the value `on`."""
    result = np.eye(len(matrix) << controls, dtype=complex)
    block = slice(-len(matrix), None) if on else slice(len(matrix))
    result[block, block] = matrix
    return result


def power(matrix: Array, exponent: float) -> Array:
    """Return a power of a unitary, taking the phases of its eigenvalues in (−π, π]."""
    from scipy.linalg import schur

    diagonal, vectors = schur(matrix, output="complex")
    angles = np.angle(diagonal.diagonal())
    angles[angles < 1e-9 - np.pi] += 2 * np.pi
    return np.asarray((vectors * np.exp(1j * exponent * angles)) @ vectors.conj().T)


def _blocks(*blocks: Array) -> Array:
    """Return the gate that applies one 2×2 block for each value of the qubits before the last."""
    size = 2 * len(blocks)
    return np.asarray(np.einsum("ab,aij->aibj", np.eye(len(blocks)), blocks).reshape(size, size))


def _exchange(xx: float, yy: float, zz: float) -> Array:
    first, second, third = map(rotation, (np.kron(p, p) for p in (X, Y, Z)), (xx, yy, zz))
    return np.asarray(first @ second @ third)


def _fixed(matrix: Array) -> KnownGate:
    return KnownGate(0, len(matrix).bit_length() - 1, lambda: matrix)


def _about(pauli: Array) -> KnownGate:
    return KnownGate(1, len(pauli).bit_length() - 1, lambda angle: rotation(pauli, angle))


def _with_control(gate: KnownGate) -> KnownGate:
    return KnownGate(gate.parameters, gate.qubits + 1, lambda *a: controlled(gate.matrix(*a)))


_EULER, _PHASE = KnownGate(3, 1, euler), KnownGate(1, 1, phase)
_IN_PLANE = KnownGate(2, 1, lambda theta, phi: rotation(np.cos(phi) * X + np.sin(phi) * Y, theta))

KNOWN_GATES: dict[str, KnownGate] = {
    **dict.fromkeys(("U", "u", "u3"), _EULER),
    **dict.fromkeys(("p", "phase", "u1"), _PHASE),
    **dict.fromkeys(("cp", "cphase", "cu1"), _with_control(_PHASE)),
    **dict.fromkeys(("CX", "cx"), _fixed(controlled(X))),
    "u2": KnownGate(2, 1, lambda phi, lam: euler(np.pi / 2, phi, lam)),
    "u0": KnownGate(1, 1, lambda _: IDENTITY),
    "id": _fixed(IDENTITY),
    "x": _fixed(X),
    "y": _fixed(Y),
    "z": _fixed(Z),
    "h": _fixed(H),
    "s": _fixed(phase(np.pi / 2)),
    "sdg": _fixed(phase(-np.pi / 2)),
    "t": _fixed(phase(np.pi / 4)),
    "tdg": _fixed(phase(-np.pi / 4)),
    "sx": _fixed(SX),
    "sxdg": _fixed(SX.conj()),
    "rx": _about(X),
    "ry": _about(Y),
    "rz": _about(Z),
    "r": _IN_PLANE,
    "cy": _fixed(controlled(Y)),
    "cz": _fixed(controlled(Z)),
    "ch": _fixed(controlled(H)),
    "cs": _fixed(controlled(phase(np.pi / 2))),
    "csdg": _fixed(controlled(phase(-np.pi / 2))),
    "csx": _fixed(controlled(SX)),
    "crx": _with_control(_about(X)),
    "cry": _with_control(_about(Y)),
    "crz": _with_control(_about(Z)),
    "cu3": _with_control(_EULER),
    "cu": KnownGate(4, 2, lambda *a: controlled(np.exp(1j * a[3]) * euler(*a[:3]))),
    "swap": _fixed(SWAP),
    "iswap": _fixed(np.diag([1, 1j, 1j, 1]) @ SWAP),
    "ecr": _fixed(np.sqrt(0.5) * (np.kron(X, IDENTITY) - np.kron(Y, X))),
    "rxx": _about(np.kron(X, X)),
    "ryy": _about(np.kron(Y, Y)),
    "rzz": _about(np.kron(Z, Z)),
    "rzx": _about(np.kron(Z, X)),
    "ccx": _fixed(controlled(X, 2)),
    "ccz": _fixed(controlled(Z, 2)),
    "cswap": _fixed(controlled(SWAP)),
    "rccx": _fixed(controlled(_blocks(Z, Y))),
    "c3x": _fixed(controlled(X, 3)),
    "c3sqrtx": _fixed(controlled(SX, 3)),
    "rc3x": _fixed(controlled(_blocks(1j * Z, 1j * Y), 2)),
    "c4x": _fixed(controlled(X, 4)),
    # pytket writes these under hqslib1.inc.
    "U1q": _IN_PLANE,
    "Rz": _about(Z),
    "RZZ": _about(np.kron(Z, Z)),
    "Rxxyyzz": KnownGate(3, 2, _exchange),
    "ZZ": _fixed(rotation(np.kron(Z, Z), np.pi / 2)),
}
"""Controls come first. Global phases are those of Qiskit, which matters under `ctrl @`."""


def known_matrix(name: str, *parameters: float) -> Array:
    return np.asarray(KNOWN_GATES[name].matrix(*parameters), complex)
