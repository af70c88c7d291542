"""The model `noisy`: a few atoms, and then one learned channel on each qubit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qtomo_common import paulis
from qtomo_common.arrays import Array
from qtomo_common.noisy_state import NoisyState
from qtomo_common.pauli_basis import transfer_matrices
from qtomo_common.state import State
from qtomo_estimator.likelihood import Likelihood
from qtomo_estimator.models.atoms import Atoms, new_atoms
from qtomo_estimator.models.base import Model
from qtomo_estimator.oracle import TrialState

_JUMPS = np.array([[[0, 1], [0, 0]], [[0, 0], [1, 0]], np.diag([1, -1]) / 2**0.5], complex)
"""Decay, excitation and dephasing: an orthonormal basis of the traceless matrices."""
_FIRST_AMPLITUDE = 0.1
"""Each jump starts with a chance of about 1%. At zero it would have no gradient."""
_CURVATURE = 0.25
"""Of the loss along an amplitude, beside that along an atom. Measured: it takes fewest steps."""
_NEW_WEIGHT = 0.01


@dataclass(frozen=True, eq=False)
class Noisy(Model):
    """ρ = (Λ_0 ⊗ Λ_1 ⊗ …)(UU†).

    A qubit's Kraus operators are I and three traceless jumps, each times S^(−1/2), where S is the
    sum of their squares A†A. That keeps the trace. It reaches any channel near the identity, apart
    from a unitary, which the atoms can supply themselves.
    """

    name = "noisy"
    largest_trusted_error = 0.3
    """The atoms then lose error²/2 = 0.045 in fidelity, and can hide as much noise."""

    factor: Array
    amplitudes: Array
    """(N, 3) real amplitudes of `_JUMPS`, for noise that is symmetric about Z. Or else (N, 3, 3)
    complex ones, each row of which combines them into one jump."""

    @classmethod
    def around(cls, atoms: Atoms) -> Noisy:
        """Return these atoms with a little noise of every kind in place of their floor."""
        scale = atoms.trial().trace() ** 0.5 / max(float(np.linalg.norm(atoms.factor)), 1e-15)
        qubits = len(atoms.factor).bit_length() - 1
        return cls(atoms.factor * scale, np.full((qubits, 3), _FIRST_AMPLITUDE))

    @classmethod
    def of(cls, state: State, likelihood: Likelihood) -> Noisy:
        assert isinstance(state, NoisyState)
        jumps = state.channels[:, 1:] @ np.linalg.inv(state.channels[:, :1])
        amplitudes = np.einsum("qkij,lij->qkl", jumps, _JUMPS.conj())
        if abs(amplitudes * (1 - np.eye(3))).max() < 1e-12:
            amplitudes = np.einsum("qkk->qk", amplitudes).real
        unit = cls(np.ascontiguousarray(state.before_noise.factor, likelihood.complex), amplitudes)
        return cls(unit.factor * likelihood.best_intensity(unit.trial()) ** 0.5, amplitudes)

    def state(self) -> NoisyState:
        operators, _, _, root = self._normalised()
        return NoisyState(State.from_factor(self.factor), operators @ root[:, None])

    @property
    def rank(self) -> int:
        return int(self.factor.shape[1])

    @property
    def free_parameters(self) -> int:
        return self._atoms().free_parameters + self.amplitudes.size

    @property
    def symmetric(self) -> bool:
        return self.amplitudes.ndim == 2

    def vector(self) -> Array:
        noise = np.ascontiguousarray(self.amplitudes).view(np.float64).ravel()
        atoms = self._atoms().vector()
        return np.concatenate([atoms, noise], dtype=atoms.dtype)

    def moved_to(self, vector: Array) -> Noisy:
        atoms, noise = self._split(vector)
        amplitudes = noise.astype(np.float64).view(self.amplitudes.dtype)
        return Noisy(
            self._atoms().moved_to(atoms).factor, amplitudes.reshape(self.amplitudes.shape)
        )

    def trial(self) -> TrialState:
        operators, _, _, root = self._normalised()
        return TrialState(self.factor, 0.0, transfer_matrices(operators @ root[:, None]))

    def gradient(self, slope: TrialState) -> Array:
        operators, roots, vectors, root = self._normalised()
        assert slope.channels is not None
        # R_ab = ½ tr(σ_a K σ_b K†) gives ∂F/∂K*, and K = A S^(−1/2) then depends on A twice.
        mixed = np.einsum("qab,aij,blm->qijlm", slope.channels, paulis.MATRICES, paulis.MATRICES)
        by_kraus = np.einsum("qijlm,qkjl->qkim", mixed, operators @ root[:, None]) / 2
        by_root = np.einsum("qkji,qkjl->qil", operators.conj(), by_kraus)
        by_root = _adjoint(vectors) @ (by_root + _adjoint(by_root)) @ vectors
        # In the eigenbasis of S, a change of S changes S^(−1/2) by these divided differences.
        left, right = roots[:, :, None], roots[:, None]
        by_sum = vectors @ (-by_root / (left * right * (left + right))) @ _adjoint(vectors)
        by_operators = by_kraus @ root[:, None] + operators @ by_sum[:, None]
        noise = 2 * np.einsum("qkij,lij->qkl", by_operators[:, 1:], _JUMPS.conj())
        if self.symmetric:
            noise = np.einsum("qkk->qk", noise).real
        atoms = self._atoms().gradient(slope)
        noise = np.ascontiguousarray(noise).view(np.float64).ravel()
        return np.concatenate([atoms, noise], dtype=atoms.dtype)

    def preconditioner(self) -> Callable[[Array], Array]:
        on_atoms = self._atoms().preconditioner()

        def precondition(vector: Array) -> Array:
            atoms, noise = self._split(vector)
            return np.concatenate([on_atoms(atoms), noise / _CURVATURE])

        return precondition

    def blurred(self, share: float) -> TrialState:
        """The atoms' error also hides noise, by at least twice as much; see `noise_search`."""
        return self.depolarised(2 * share / len(self.amplitudes)).trial().blurred(share)

    def unsymmetric(self) -> Noisy:
        """Return the same state, with channels that are free to take any form."""
        return Noisy(self.factor, self._combinations())

    def depolarised(self, chance: float) -> Noisy:
        """Return this with so much more chance of a random Pauli error on each qubit."""
        # A jump of amplitude a happens with a chance of about a²/2, and there are three.
        added = 2 * chance / 3
        if self.symmetric:
            return Noisy(self.factor, np.sqrt(self.amplitudes**2 + added))
        rates = _adjoint(self.amplitudes) @ self.amplitudes + (added + 1e-14) * np.eye(3)
        return Noisy(self.factor, _adjoint(np.linalg.cholesky(rates)))

    def grown(self, likelihood: Likelihood, rank: int, rng: np.random.Generator) -> Noisy:
        """Add atoms up to `rank`, along the leading eigenvectors of G."""
        new, trial = rank - self.rank, self.trial()
        added = new_atoms(likelihood, trial, new, _NEW_WEIGHT * trial.trace(), rng)
        return Noisy(np.hstack([self.factor, added]), self.amplitudes)

    def restarted(self, likelihood: Likelihood, rng: np.random.Generator) -> Noisy:
        fresh = Noisy.around(self._atoms().restarted(likelihood, rng))
        return fresh if self.symmetric else fresh.unsymmetric()

    def _atoms(self) -> Atoms:
        return Atoms(self.factor, 0.0)

    def _split(self, vector: Array) -> tuple[Array, Array]:
        return vector[: 2 * self.factor.size + 1], vector[2 * self.factor.size + 1 :]

    def _combinations(self) -> Array:
        if not self.symmetric:
            return self.amplitudes
        return np.asarray(self.amplitudes[:, None] * np.eye(3, dtype=complex))

    def _normalised(self) -> tuple[Array, Array, Array, Array]:
        """Return the operators A, the roots of the eigenvalues of S, its eigenvectors, S^(−1/2)."""
        jumps = np.einsum("qkl,lij->qkij", self._combinations(), _JUMPS)
        operators = np.concatenate([np.broadcast_to(np.eye(2), (len(jumps), 1, 2, 2)), jumps], 1)
        values, vectors = np.linalg.eigh((_adjoint(operators) @ operators).sum(axis=1))
        roots = np.sqrt(values)
        return operators, roots, vectors, vectors / roots[:, None] @ _adjoint(vectors)


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)
