"""The child process of `benchmarks.peers`. It imports only the tool that it measures."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from benchmarks.isolation import serve

_QISKIT_BASIS = np.array([1, 2, 0])
"""Qiskit numbers its bases Z, X, Y."""


def fit_qtomo(bases: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The whole default fit: the choice of rank, the diagnostics and the intervals."""
    import qtomo
    from qtomo_common.product_counts import product_dataset

    setting, outcome = counts.nonzero()
    dataset = product_dataset(bases, setting, outcome, counts[setting, outcome])
    return qtomo.fit(dataset, threads=1, progress=False).state.dense()


def fit_qiskit(fitter: str, bases: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """A fitter and the rescaling to a physical state, as `StateTomographyAnalysis` runs them."""
    from qiskit_experiments.library.tomography import basis, fitters

    fits, metadata = getattr(fitters, fitter)(
        counts[None],
        counts.sum(axis=1),
        # Its qubit 0 is the least significant bit, so its qubit k is our qubit N − 1 − k.
        _QISKIT_BASIS[bases[:, ::-1]],
        np.zeros((len(bases), 0), int),
        measurement_basis=basis.PauliMeasurementBasis(),
    )
    (state,), _ = fitters.postprocess_fitter(fits, metadata, make_positive=True, qpt=False)
    return state.data


FITS = {
    "qtomo": fit_qtomo,
    "linear inversion": partial(fit_qiskit, "linear_inversion"),
    "SDP": partial(fit_qiskit, "cvxpy_gaussian_lstsq"),
}


def prepare(task: dict[str, Any]) -> Callable[[], dict[str, Any]]:
    fit = FITS[task["tool"]]
    with np.load(task["warm_up"]) as small:
        fit(small["bases"], small["counts"])
    with np.load(task["instance"]) as instance:
        bases, counts, truth = instance["bases"], instance["counts"], instance["truth"]

    def measure() -> dict[str, Any]:
        began = time.perf_counter()
        matrix = fit(bases, counts)
        seconds = time.perf_counter() - began
        return {"seconds": seconds, "error": np.linalg.norm(matrix - truth) / np.linalg.norm(truth)}

    return measure


if __name__ == "__main__":
    serve(prepare)
