"""The paper's methods as a user asks for them."""

import numpy as np
import pytest

import qtomo
from paper.support import experiment
from qtomo_common.errors import InputError, LimitError
from qtomo_common.product_counts import product_dataset
from qtomo_estimator.methods import METHODS


@pytest.mark.parametrize("method", [method for method in METHODS if method != "auto"])
def test_each_method_is_reached_by_name(method):
    case = experiment(1, shots=5000)
    rank = 2 if method in ("lr-pgd", "factored-rgd") else None
    result = qtomo.fit(
        case.dataset, method=method, rank=rank, target=case.truth, stop_tolerance=1e-7
    )
    assert result.summary["method"] == method
    assert result.fidelity > 0.98


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "lr-pgd"}, "fixed rank. Give one with --rank"),
        ({"method": "factored-rgd", "max_rank": 2}, "fixed rank. Give one with --rank"),
        ({"method": "dense-pgd", "rank": 2}, "use the method lr-pgd"),
        ({"method": "frank-wolfe", "variant": "atom-only"}, "variant belongs to"),
        ({"method": "lr-pgd", "rank": 2, "rank_penalty": 0.1}, "rank_penalty belongs to"),
        ({"method": "atomic", "variant": "known-rank"}, "Give it with --rank"),
        ({"method": "atomic", "variant": "known-rank", "rank": 3, "initial_rank": 2}, "below"),
        ({"method": "atomic", "rank": 2, "initial_rank": 3}, "rank is fixed at 2"),
        ({"method": "atomic", "max_rank": 2, "initial_rank": 3}, "above max_rank, 2"),
        ({"method": "atomic", "max_rank": 2, "ritz_pairs": 3}, "above the highest rank, 2"),
    ],
)
def test_options_that_a_method_cannot_honour_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        qtomo.fit(experiment(1).dataset, **options)


@pytest.mark.parametrize(
    ("options", "size"),
    [({"method": "dense-pgd"}, "128 TiB"), ({"method": "lr-pgd", "rank": 1}, "64 TiB")],
)
def test_a_dense_method_is_refused_with_the_memory_it_would_need(options, size):
    dataset = product_dataset(np.zeros((1, 20), int), [0], [5], [100])
    with pytest.raises(LimitError, match=f"would need {size}"):
        qtomo.fit(dataset, **options)


def test_a_budget_that_ends_the_search_is_a_warning():
    result = qtomo.fit(experiment(1).dataset, method="atomic", max_oracle_calls=10)
    assert result.summary["stop"] == "max-oracle-calls"
    assert "not-converged" in [warning.code for warning in result.warnings]


@pytest.mark.parametrize("method", ["atomic", "dense-pgd", "frank-wolfe"])
def test_counts_of_a_single_outcome_give_that_state(method):
    result = qtomo.fit(product_dataset([[1]], [0], [0], [1000]), method=method)
    assert result.state.expectation("Y") > 0.99
