import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dense
from qtomo_estimator.lanczos import lanczos


def with_spectrum(rng, values):
    vectors = dense.random_unitary(rng, len(values))
    return (vectors * values) @ vectors.conj().T, vectors


def check_pairs(matrix, ritz, values):
    assert_allclose(ritz.values, values, atol=1e-9)
    assert_allclose(ritz.vectors.conj().T @ ritz.vectors, np.eye(len(values)), atol=1e-10)
    assert_allclose(matrix @ ritz.vectors, ritz.vectors * ritz.values, atol=1e-9)


@given(seed=st.integers(0, 2**32 - 1), dimension=st.integers(1, 29), distinct=st.integers(1, 29))
def test_a_dimension_below_the_steps_gives_the_exact_spectrum(seed, dimension, distinct):
    """Repeated eigenvalues close the Krylov space early, and must still all be found."""
    rng = np.random.default_rng(seed)
    values = rng.choice(np.linspace(-1, 2, distinct), dimension)
    matrix, _ = with_spectrum(rng, values)
    ritz = lanczos(matrix.dot, dense.random_vectors(rng, dimension, 1)[:, 0], 30, 8, rng)
    check_pairs(matrix, ritz, np.sort(values)[::-1][:8])


@pytest.mark.parametrize("level", [0.0, 1.0])
def test_a_multiple_of_the_identity_breaks_down_at_every_step(level, rng):
    matrix = level * np.eye(64)
    ritz = lanczos(matrix.dot, dense.random_vectors(rng, 64, 1)[:, 0], 30, 8, rng)
    check_pairs(matrix, ritz, np.full(8, level))


@pytest.mark.parametrize("start", [1, 50])
def test_a_start_that_is_an_eigenvector_still_finds_the_leading_ones(start, rng):
    matrix, vectors = with_spectrum(rng, np.append([0.6, 0.3, 0.1], np.zeros(61)))
    check_pairs(matrix, lanczos(matrix.dot, vectors[:, start], 30, 4, rng), [0.6, 0.3, 0.1, 0])


def test_unconverged_pairs_report_their_residuals_and_their_rayleigh_quotients(rng):
    matrix, _ = with_spectrum(rng, rng.uniform(size=100))
    ritz = lanczos(matrix.dot, dense.random_vectors(rng, 100, 1)[:, 0], 12, 5, rng)
    residuals = np.linalg.norm(matrix @ ritz.vectors - ritz.vectors * ritz.values, axis=0)
    assert residuals.min() > 1e-4
    assert_allclose(ritz.residuals, residuals, rtol=1e-8)
    assert_allclose(ritz.vectors.conj().T @ matrix @ ritz.vectors, np.diag(ritz.values), atol=1e-12)
