"""Model-free estimates: what the counts say of a figure, whatever the rank of the state."""

from collections.abc import Callable

from qtomo_common.arrays import Array
from qtomo_common.dataset import Dataset
from qtomo_common.state import State
from qtomo_common.summary import Direct
from qtomo_estimator.evidence.direct.base import Estimator
from qtomo_estimator.evidence.direct.histograms import Histograms
from qtomo_estimator.evidence.direct.least_squares import MAX_QUBITS, LeastSquares
from qtomo_estimator.evidence.direct.pauli_averages import PauliAverages
from qtomo_estimator.evidence.direct.randomised import Randomised


class DirectEstimates(Estimator):
    """Asks each estimator that suits the data in turn, the most precise first."""

    def __init__(self, dataset: Dataset, fitted: State) -> None:
        histograms = Histograms.if_suited(dataset)
        averages = PauliAverages.if_suited(histograms) if histograms else None
        # At its largest size, least squares takes longer than the fit and gains little.
        too_slow = averages and dataset.qubits >= MAX_QUBITS
        candidates = (
            None if too_slow else LeastSquares.if_suited(dataset, fitted),
            averages,
            Randomised.if_suited(histograms, fitted) if histograms else None,
        )
        self._estimators = [estimator for estimator in candidates if estimator is not None]
        self.measured = next((e.measured for e in self._estimators if e.measured is not None), None)

    def unmeasured(self) -> list[str]:
        return self._estimators[0].unmeasured() if self._estimators else []

    def fidelity(self, target: State) -> Direct | None:
        return self._first(lambda estimator: estimator.fidelity(target))

    def purity(self) -> Direct | None:
        return self._first(lambda estimator: estimator.purity())

    def expectation(self, codes: Array) -> Direct | None:
        return self._first(lambda estimator: estimator.expectation(codes))

    def _first(self, ask: Callable[[Estimator], Direct | None]) -> Direct | None:
        return next(filter(None, map(ask, self._estimators)), None)
