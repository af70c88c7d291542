"""Direct estimates of Σ w_P ⟨P⟩, with the covariance of strings that share shots."""

from collections.abc import Mapping

import numpy as np

from qtomo_common import paulis
from qtomo_common.arrays import Array
from qtomo_common.dataset import Dataset
from qtomo_common.measurements import ProductMeasurement
from qtomo_common.summary import Direct
from qtomo_estimator.evidence.direct import DirectEstimates
from qtomo_estimator.evidence.direct.base import UNMEASURED_WEIGHT
from qtomo_estimator.evidence.direct.histograms import Histograms
from qtomo_estimator.evidence.direct.pauli_index import index_of
from qtomo_estimator.evidence.subsystems import Subsystems

_MAX_ELEMENTS = 1 << 23
"""In the equations for the weights of the settings: 64 MiB."""


def pauli_sum(
    terms: Mapping[str, float], subsystems: Subsystems, direct: DirectEstimates
) -> Direct | None:
    """Estimate the sum by the most precise way that the settings allow."""
    dataset = subsystems.dataset
    strings = np.array([paulis.parse_pauli(label, dataset.qubits) for label in terms])
    weights = np.array(list(terms.values()))
    strings, weights = strings[weights != 0], weights[weights != 0]
    support = tuple(np.flatnonzero((strings != paulis.UNREAD).any(axis=0)).tolist())
    if not support:
        return Direct(float(weights.sum()), 0.0, "constant")
    if vector := subsystems.vector(support):
        places = [index_of(codes[list(support)]) for codes in strings]
        return vector.linear(np.bincount(places, weights, len(vector.values)))
    return _shot_by_shot(dataset, strings, weights) or _term_by_term(direct, strings, weights)


def _shot_by_shot(dataset: Dataset, strings: Array, weights: Array) -> Direct | None:
    """Give each shot its share of the whole sum, and take the spread within each setting."""
    measurement = dataset.measurement
    if not (data := Histograms.if_suited(dataset)):
        return None
    assert isinstance(measurement, ProductMeasurement)
    signs = np.array([1, -1]) @ data.unmixing
    scores, constant, unseen = np.zeros(measurement.rows), 0.0, 0.0
    for codes, weight in zip(strings, weights, strict=True):
        if not len(qubits := np.flatnonzero(codes != paulis.UNREAD)):
            constant += weight
            continue
        if (per_shot := _shot_weights(data, qubits, codes[qubits])) is None:
            return None
        rows = np.flatnonzero(per_shot[measurement.setting])
        setting, outcome = measurement.setting[rows], measurement.outcome[rows]
        parities = weight * per_shot[setting]
        for qubit in qubits:
            parities *= signs[data.bases[setting, qubit], outcome >> (data.qubits - 1 - qubit) & 1]
        scores[rows] += parities
        unseen = unseen + abs(weight * per_shot)
    totals = np.bincount(measurement.setting, dataset.counts * scores)
    # A lone shot cannot be centred, which errs on the wide side.
    several = data.shots >= 2
    scores -= (several * totals / data.shots)[measurement.setting]
    squares = np.bincount(measurement.setting, dataset.counts * scores**2)
    variance = squares @ (data.shots / (data.shots - several))
    # Allow for a shot with every sign reversed, so that a perfect record still has an error.
    variance += (2 * np.max(unseen)) ** 2
    return Direct(float(constant + totals.sum()), float(variance**0.5), "Pauli averages")


def _shot_weights(data: Histograms, qubits: Array, letters: Array) -> Array | None:
    """Return the weight c_s of a shot of each setting, such that Σ_s n_s c_s (its parity) = P.

    Pauli settings that measure P share equally. Other axes take the least Σ n_s c_s².
    """
    codes = data.codes[:, qubits]
    if codes.max() <= paulis.UNREAD or len(codes) * 3 ** len(qubits) > _MAX_ELEMENTS:
        matching = (codes == letters).all(axis=1)
        return np.asarray(matching / (matching @ data.shots)) if matching.any() else None
    measured = np.sqrt(data.shots * (codes != paulis.UNREAD).all(axis=1))[:, None]
    for axes in data.readout.axes[data.bases[:, qubits].T]:
        measured = (measured[:, :, None] * axes[:, None]).reshape(len(codes), -1)
    wanted = np.arange(measured.shape[1]) == np.ravel_multi_index(
        tuple(letters), (3,) * len(qubits)
    )
    solution = np.linalg.lstsq(measured.T, 1.0 * wanted, rcond=1e-6)[0]
    if ((solution @ measured - wanted) ** 2).sum() > UNMEASURED_WEIGHT:
        return None
    return np.asarray(solution / np.sqrt(data.shots))


def _term_by_term(direct: DirectEstimates, strings: Array, weights: Array) -> Direct | None:
    """Add the errors of the terms, which is the most that any covariance could give."""
    value = error = 0.0
    for codes, weight in zip(strings, weights, strict=True):
        if (term := direct.expectation(codes)) is None:
            return None
        value, error = value + weight * term.value, error + abs(weight) * term.error
    return Direct(float(value), float(error), "term by term")
