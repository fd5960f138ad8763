"""The compiled loops against NumPy, at sizes on both sides of every vector width and tile."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import dense

from rkhsmetamod._ext import gram
from rkhsmetamod._ext.operators import BrownianOperator, DenseOperator, SpectralOperator
from rkhsmetamod._ext.products import Pattern, Products, to_strips
from rkhsmetamod._ext.secular import shrinkage
from rkhsmetamod._ext.spectra import feature_spectrum
from rkhsmetamod.core.anova.groups import MAX_ORDER

SIZES = st.sampled_from([1, 2, 3, 7, 8, 9, 31, 32, 33, 63, 64, 65, 255, 256, 257, 600])
quick = settings(max_examples=60, deadline=None, derandomize=True)


@quick
@given(SIZES, st.integers(1, 5), st.integers(1, 300), st.integers(1, 3))
def test_products_are_the_feature_matrix(n, order, size, threads):
    rng = np.random.default_rng(size)
    indices = np.unique(rng.integers(0, [2] * (order - 1) + [11], (size, order)), axis=0)
    factors = rng.standard_normal((order, 11, n))
    matrix = np.prod([factor[column] for factor, column in zip(factors, indices.T, strict=True)], axis=0)
    products, filled = Products(Pattern(indices), [*map(to_strips, factors)], n), np.empty_like(matrix)
    x, weights = rng.standard_normal(n), rng.standard_normal(len(matrix))
    products.fill(filled, threads)
    assert_allclose(filled, matrix)
    assert_allclose(products.project(x, threads), matrix @ x, atol=1e-10)
    assert_allclose(products.combine(weights, threads), weights @ matrix, atol=1e-10)
    assert products.trace(threads) == pytest.approx(np.sum(matrix**2))
    assert_allclose(SpectralOperator(feature_spectrum(matrix)).times(x, threads), matrix @ x @ matrix, atol=1e-7)


@quick
@given(SIZES, st.integers(1, 5), st.integers(1, 3))
def test_products_of_gram_matrices(n, order, threads):
    rng = np.random.default_rng(n)
    factors = rng.standard_normal((order, n, n))
    factors += factors.transpose(0, 2, 1).copy()
    vectors = rng.standard_normal((6, n))
    wanted = factors.prod(axis=0) @ vectors.T
    operator = DenseOperator([factor[np.tril_indices(n)] for factor in factors], n)
    assert_allclose(operator.times(vectors[0], threads), wanted[:, 0], atol=1e-9)
    assert_allclose(gram.apply_product(list(factors), vectors, threads), wanted, atol=1e-9)
    members, which = np.array([range(order), [0] + [-1] * (order - 1)], dtype=np.intc), np.array([4, 1])
    bands = ([factor[i : i + 90, : i + 90].copy() for factor in factors] for i in range(0, n, 90))
    forms = sum(gram.band_forms(band, members, vectors, which, threads) for band in bands)
    assert_allclose(forms, [vectors[4] @ wanted[:, 4], vectors[1] @ factors[0] @ vectors[1]])


@pytest.mark.parametrize("shape", [(1300,), (3, 600), (40, 5, 7)])
def test_more_features_than_a_batch(shape):
    rng = np.random.default_rng(0)
    indices, factors = np.argwhere(np.ones(shape)), [rng.standard_normal((width, 150)) for width in shape]
    matrix = np.prod([factor[column] for factor, column in zip(factors, indices.T, strict=True)], axis=0)
    products, x = Products(Pattern(indices), [*map(to_strips, factors)], 150), rng.standard_normal(150)
    assert_allclose(products.project(x, 1), matrix @ x, atol=1e-10)
    assert_allclose(products.combine(matrix @ x, 1), matrix @ x @ matrix, atol=1e-8)
    assert_array_equal(products.project(x, 3), products.project(x, 1))


@quick
@given(SIZES, st.integers(1, 3), st.integers(1, 3))
def test_brownian_matrices_need_not_be_stored(n, order, threads):
    rng = np.random.default_rng(n)
    points, x = rng.random((order, 2, n)), rng.standard_normal(n)
    matrix = np.prod([np.minimum.outer(u, u) - np.outer(c, c) for u, c in points], axis=0)
    assert_allclose(BrownianOperator(points).times(x, threads), matrix @ x, atol=1e-10)
    assert BrownianOperator(points).quadratic(x, threads) == pytest.approx(x @ matrix @ x)


@pytest.mark.parametrize("name", dense.KERNELS)
def test_kernel_values(name):
    u = np.r_[0, np.geomspace(1e-9, 20, 300)]
    values = gram.kernel_matrix(gram.FAMILIES[name], u, 0 * u, u, 0 * u, 2)
    assert_allclose(values, dense.KERNELS[name](u[:, None], u), rtol=1e-13)


def test_far_points_have_no_correlation():
    far, zeros = np.array([400.0, 1e9, 1e100]), np.zeros(3)
    assert_allclose(gram.kernel_matrix(gram.FAMILIES["gaussian"], zeros, zeros, far, zeros, 1), 0, atol=1e-300)


@quick
@given(st.integers(0, 999), st.floats(-14, 1), st.sampled_from([0, 1e-9, 1e9]))
def test_shrinkage_puts_the_residual_on_the_ellipsoid(seed, log_share, guess):
    rng = np.random.default_rng(seed)
    values, z = 10 ** rng.uniform(-12, 3, 20), rng.standard_normal(20)
    bound = 10**log_share * (values @ z**2)
    weight = shrinkage(values, z, bound, guess)
    assert values @ (z / (1 + weight * values)) ** 2 == pytest.approx(min(bound, values @ z**2), rel=1e-9)


def test_mismatched_shapes_are_refused():
    with pytest.raises(ValueError, match="do not cover the pattern"):
        Products(Pattern([[0, 3]]), [to_strips(np.ones((2, 5)))] * 2, 5)
    with pytest.raises(ValueError, match="wrong length"):
        DenseOperator([np.ones(5)], 3)


@pytest.mark.parametrize(
    "make_group",
    [
        lambda order: Pattern(np.zeros((1, order))),
        lambda order: DenseOperator([np.ones(1)] * order, 1),
        lambda order: gram.apply_product([np.ones((1, 1))] * order, np.ones((1, 1)), 1),
    ],
    ids=["pattern", "operator", "product"],
)
def test_python_and_the_loops_have_the_same_limit_on_a_group(make_group):
    make_group(MAX_ORDER)
    with pytest.raises(ValueError, match=f" {MAX_ORDER} (inputs|columns)"):
        make_group(MAX_ORDER + 1)
