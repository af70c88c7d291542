"""The fidelity with a cat state a|x⟩ + b|x̄⟩, from populations and a parity scan.

F = |a|² p(x) + |b|² p(x̄) + Re(a*b) C + Im(a*b) S, where the parity is C cos Nφ + S sin Nφ + ….
"""

from __future__ import annotations

import numpy as np

from qtomo_common.arrays import Array
from qtomo_common.state import State
from qtomo_common.summary import Direct, ParityScan
from qtomo_estimator.evidence.direct.base import UNMEASURED_WEIGHT, Estimator
from qtomo_estimator.evidence.direct.histograms import Histograms
from qtomo_estimator.evidence.direct.scan_design import ScanDesign, Weights

_METHOD = "parity scan"


class CatEstimates(Estimator):
    def __init__(self, data: Histograms) -> None:
        self._data = data

    def fidelity(self, target: State) -> Direct | None:
        if (cat := _cat(target)) is None or not (design := ScanDesign.find(self._data, cat[0])):
            return None
        a, b = cat[1]
        overlap = a.conjugate() * b
        if (weights := design.weights(overlap.real, overlap.imag)) is None:
            return None
        populations = self._populations(design, abs(a) ** 2, abs(b) ** 2)
        coherence = _weighted(weights, *self._parities(design))
        return _sum(populations, coherence, 1.0)

    def scan(self, target: State | None) -> ParityScan | None:
        """Return what the scan shows, for the target's two strings if it is a scan of those."""
        cat = None if target is None else _cat(target)
        design = None if cat is None else ScanDesign.find(self._data, cat[0])
        if design is None:
            design = ScanDesign.find(self._data)
            if design is None or len(design.scan) < 2:
                return None
        string = "".join(str(int(bit)) for bit in design.bits)
        populations, parities = self._populations(design, 1.0, 1.0), self._parities(design)
        first, second = design.weights(1, 0), design.weights(0, 1)
        cosine, sine = (_weighted(w, *parities) if w else None for w in (first, second))
        if not (first and second and cosine and sine):
            return ParityScan(string, populations, cosine, sine)
        size, phase = np.hypot(cosine.value, sine.value), np.arctan2(sine.value, cosine.value)

        def at_phase(angle: float) -> Direct:
            mixed = np.cos(angle) * first.of_settings + np.sin(angle) * second.of_settings
            return _weighted(Weights(mixed, first.absent | second.absent), *parities)

        # Noise along (C, S) changes its length, and noise across it turns it.
        coherence, across = at_phase(phase), at_phase(phase + np.pi / 2)
        turn = Direct(float(phase), float(across.error / max(size, 1e-9)), _METHOD, across.assumes)
        best = _sum(populations, coherence, 0.5)
        return ParityScan(string, populations, cosine, sine, coherence, turn, best)

    def _populations(self, design: ScanDesign, first: float, second: float) -> Direct:
        """Estimate first · p(x) + second · p(x̄)."""
        data = self._data
        # [POVM, value of the qubit, outcome]. Along −Z, the two values change places.
        down = data.readout.axes[:, 2, None, None] < 0
        reads = np.where(down, data.unmixing[:, ::-1], data.unmixing)
        (counts, _, at_string), (_, _, at_complement) = (
            data.products(design.populations, {q: reads[:, int(b)] for q, b in enumerate(bits)})
            for bits in (design.bits, 1 - design.bits)
        )
        scores, shots = first * at_string + second * at_complement, counts.sum()
        mean = counts @ scores / shots
        # One more shot that hits and one that misses keep the error from vanishing.
        squares = counts @ (scores - mean) ** 2 + (max(first, second) - mean) ** 2 + mean**2
        return Direct(float(mean), float(squares / (shots + 2) / shots) ** 0.5, _METHOD)

    def _parities(self, design: ScanDesign) -> tuple[Array, Array]:
        """Return each phase's parity, and its variance."""
        totals, squares = self._data.parities(design.scan, np.arange(self._data.qubits))
        # One more shot of each sign keeps the error from vanishing when all agree.
        variances = squares / design.shots - (totals / (design.shots + 2)) ** 2
        return totals / design.shots, variances / design.shots


def _cat(target: State) -> tuple[Array, Array] | None:
    """Return the bits of x and the amplitudes (a, b), if the target is a cat state."""
    vector = target.atoms[:, 0]
    index = int(abs(vector).argmax())
    index = min(index, len(vector) - 1 - index)
    amplitudes = vector[[index, -1 - index]]
    weights = abs(amplitudes) ** 2
    if weights.sum() < 1 - UNMEASURED_WEIGHT or weights.min() < UNMEASURED_WEIGHT:
        return None
    return index >> np.arange(target.qubits)[::-1] & 1, amplitudes


def _weighted(weights: Weights, parities: Array, variances: Array) -> Direct:
    assumes = None
    if absent := [str(frequency) for frequency in sorted(weights.absent)]:
        listed = " or ".join(filter(None, [", ".join(absent[:-1]), absent[-1]]))
        assumes = (
            f"the parity has no part at frequency {listed}, which these phases cannot tell from "
            "the cat state's."
        )
    value, variance = weights.of_settings @ parities, weights.of_settings**2 @ variances
    return Direct(float(value), float(variance) ** 0.5, _METHOD, assumes)


def _sum(populations: Direct, coherence: Direct, scale: float) -> Direct:
    value = scale * (populations.value + coherence.value)
    error = scale * float(np.hypot(populations.error, coherence.error))
    return Direct(value, error, _METHOD, coherence.assumes)
