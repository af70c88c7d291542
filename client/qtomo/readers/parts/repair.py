"""Rounded unitaries and effects: made exact when they are near, refused when they are not."""

import numpy as np

from qtomo.readers.reading import Reading
from qtomo_common.arrays import Array
from qtomo_common.errors import InputError
from qtomo_common.measurements.base import EFFECT_TOLERANCE

NEAR = 5e-3
"""How far an effect, or the sum of a setting's effects, may be from a valid one."""
NEARLY_UNITARY = 0.02
_EXACT = 1e-13


def nearest_unitaries(matrices: Array, reading: Reading) -> Array:
    left, singular, right = np.linalg.svd(matrices)
    errors = abs(singular - 1).max(axis=-1)
    if errors.max() > NEARLY_UNITARY:
        raise InputError(
            f"unitaries[{errors.argmax()}] is not unitary: it changes lengths by "
            f"{errors.max():.3g}. Write each entry as [re, im], with at least three decimals."
        )
    if errors.max() > EFFECT_TOLERANCE:
        reading.note("Replaced rounded unitaries by the nearest exact ones.")
    return np.asarray(left @ right)


def positive_effects(name: str, effects: Array, reading: Reading) -> Array:
    adjoints = effects.conj().swapaxes(1, 2)
    scale = abs(effects).max(axis=(1, 2))
    skew = abs(effects - adjoints).max(axis=(1, 2))
    if (far := skew > NEAR * scale).any():
        raise InputError(
            f"{name}[{far.argmax()}] is not Hermitian. An effect equals its own adjoint."
        )
    effects = (effects + adjoints) / 2
    values = np.linalg.eigvalsh(effects)
    if (far := values[:, 0] < -NEAR * values[:, -1]).any():
        raise InputError(
            f"{name}[{far.argmax()}] has the negative eigenvalue {values[far.argmax(), 0]:.3g}. "
            "Effects must be positive: pass the projectors, not the observable."
        )
    if (rounded := values[:, 0] < -_EXACT * scale).any():
        if values.min() < -EFFECT_TOLERANCE:
            reading.note("Replaced rounded effects by the nearest positive ones.")
        values, vectors = np.linalg.eigh(effects[rounded])
        effects[rounded] = (vectors * values.clip(0)[:, None]) @ vectors.conj().swapaxes(1, 2)
    return np.asarray(effects)


def completed(effects: Array, reading: Reading) -> Array | None:
    """Rescale one setting's effects to sum to the identity: E → S^(−1/2) E S^(−1/2), S = Σ E.

    Return None if S is not nearly a multiple of the identity.
    """
    values, vectors = np.linalg.eigh(effects.sum(axis=0))
    if abs(values - 1).max() < 1e-10:
        return effects
    if values[0] < 1e-12 or abs(values / values.mean() - 1).max() > NEAR:
        return None
    if abs(values - 1).max() > EFFECT_TOLERANCE:
        reading.note("Rescaled effects that summed nearly to a multiple of the identity.")
    root = (vectors / np.sqrt(values)) @ vectors.conj().T
    return np.asarray(root @ effects @ root)
