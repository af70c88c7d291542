"""Whether the settings could have been drawn uniformly, a qubit at a time."""

import numpy as np

from qtomo_common import paulis
from qtomo_common.arrays import Array
from qtomo_estimator.evidence.direct.histograms import Histograms
from qtomo_estimator.evidence.direct.scan_design import equatorial

MIN_SETTINGS = 20
"""From here on, two standard errors of a mean hold 94% by Student's t."""
_ONE_QUBIT_LIMIT, _PAIR_LIMIT = 23.0, 28.5
"""Chi-squared values, on 2 and on 4 degrees of freedom, that chance passes once in 10⁵."""
_SUM_LIMIT = 5.0
"""In standard deviations: 4.3 is once in 10⁵, and few settings make the tail a little longer."""


def looks_random(data: Histograms) -> bool:
    """Test that the axes are isotropic on each qubit, and independent on each pair.

    A fault too slight to show on any one shows in the sum over all qubits, or over all pairs.
    """
    if len(data.bases) < MIN_SETTINGS or (data.codes == paulis.UNREAD).any():
        return False
    bases = data.bases[:: -(-len(data.bases) // 5000)]
    axes, count, qubits = data.readout.axes[bases], len(bases), data.qubits
    # A parity scan. Of twenty different Pauli settings, at most 8 can lie there on three qubits.
    if equatorial(axes).mean() > 3 / 4:
        return False
    excess = (axes[..., :, None] * axes[..., None, :] - np.eye(3) / 3).reshape(count, -1)
    single = 3 * (excess.sum(axis=0).reshape(qubits, 9) ** 2).sum(axis=1) / count
    pair = 9 * ((excess.T @ excess).reshape(qubits, 9, qubits, 9) ** 2).sum(axis=(1, 3)) / count
    pair = pair[np.triu_indices(qubits, 1)]
    return _by_chance(single, 2, _ONE_QUBIT_LIMIT) and _by_chance(pair, 4, _PAIR_LIMIT)


def _by_chance(statistics: Array, degrees: int, limit: float) -> bool:
    """Judge the largest χ², and the sum: the cube root of χ²/k is normal, with variance 2/9k."""
    if not len(statistics):
        return True
    variance = 2 / (9 * degrees * len(statistics))
    excess = (statistics.mean() / degrees) ** (1 / 3) - (1 - variance)
    return bool(statistics.max() < limit and excess < _SUM_LIMIT * variance**0.5)
