"""The loops of kriging and of the networks, against NumPy and finite differences, around every strip's edge."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.spatial.distance import cdist

from rkhsmetamod._ext.anova import AnovaKernel, anova_matrix, kernel_means
from rkhsmetamod._ext.gram import FAMILIES, kernel_matrix
from rkhsmetamod._ext.likelihood import inverse_forms
from rkhsmetamod._ext.network import Layers
from rkhsmetamod._ext.radial import radial_matrices, radial_sums
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.coordinates import Coordinates
from rkhsmetamod.inputs.measure import unit_uniform
from rkhsmetamod.models.kriging.radial.likelihood import RadialProblem

SIZES = pytest.mark.parametrize("n", [1, 7, 8, 9, 127, 128, 129, 300])
CODES = np.array([FAMILIES[name] for name in ("matern52", "matern", "gaussian", "exponential", "delta")], np.intc)


@SIZES
def test_the_anova_kernel(n):
    rng = np.random.default_rng(n)
    rows, columns = rng.random((2, 5, 3)), rng.random((2, 5, n))
    main, shared = rng.random((2, 5))
    weights = rng.random(n)
    rows[0, 4], columns[0, 4] = rows[0, 4].round(), columns[0, 4].round()  # the last input is categorical
    k = np.array([kernel_matrix(code, *rows[:, a], *columns[:, a], 1) for a, code in enumerate(CODES)])
    t = shared[:, None, None] * k
    wanted = np.tensordot(main, k, 1) + ((1 + t).prod(axis=0) - 1 - t.sum(axis=0)) / 0.7
    assert_allclose(anova_matrix(CODES, main, shared, 0.7, rows, columns, None, 2), wanted, atol=1e-13)
    assert_allclose(anova_matrix(CODES, main, shared, 0.7, rows, columns, weights, 2), wanted @ weights, atol=1e-11)


@SIZES
def test_the_anova_kernels_gradient(n):
    rng = np.random.default_rng(n)
    nodes = np.tile((np.arange(10) + 0.5) / 10, (4, 1))
    outer = rng.standard_normal((n, n)) / n
    outer = outer + outer.T
    kernel = AnovaKernel(CODES[:4], rng.random((4, n)), nodes, np.full_like(nodes, 0.1))
    logs = rng.random(13) - 1  # of four lengths, four main weights, four shared weights and the coupling

    def total(logs):
        lower = kernel.matrix(*np.exp(logs[:12]).reshape(3, 4), np.exp(logs[12]))
        return np.sum(outer * (lower + np.tril(lower, -1).T))

    wanted = optimize.approx_fprime(logs, total, 1e-7)
    total(logs)  # the gradient is taken at the parameters of the last matrix
    assert_allclose(kernel.gradient(outer), wanted, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("family", [FAMILIES["linear"], FAMILIES["quad"], FAMILIES["brownian"], -1, len(FAMILIES)])
def test_the_anova_kernels_refuse_a_family_that_is_not_stationary(family):
    families = np.array([FAMILIES["matern"], family], np.intc)
    ones, rows, points = np.ones(2), np.ones((2, 3)), np.ones((2, 2, 3))
    message = f"needs stationary kernels.* family {family} is not one"
    with pytest.raises(ValueError, match=message):
        AnovaKernel(families, rows, rows, rows)
    with pytest.raises(ValueError, match=message):
        anova_matrix(families, ones, ones, 1.0, points, points, None, 1)
    with pytest.raises(ValueError, match=message):
        kernel_means(family, ones, ones, ones, 1)


@SIZES
def test_the_radial_kernel(n):
    rng = np.random.default_rng(n)
    points, centres, weights = rng.standard_normal((5, 3)), rng.standard_normal((3, n)), rng.standard_normal(n)
    r = cdist(points, centres.T)
    wanted = (1 + r + r**2 / 3) * np.exp(-r)
    assert_allclose(radial_matrices(points, centres)[0], wanted, atol=1e-14)
    assert_allclose(radial_sums(points, centres, weights, 2), wanted @ weights, atol=1e-12)


@pytest.mark.parametrize("n", [1, 2, 24, 25, 31, 32, 49, 130])
def test_forms_of_an_inverse(n):
    rng = np.random.default_rng(n)
    root, rows = rng.standard_normal((n, n)), rng.standard_normal((5, n))
    inverse = np.linalg.inv(root @ root.T + 0.1 * np.eye(n))
    assert_allclose(inverse_forms(root @ root.T, 0.1), inverse.diagonal())
    assert_allclose(inverse_forms(root @ root.T, 0.1, rows), np.diag(rows @ inverse @ rows.T))
    assert inverse_forms(-root @ root.T, 0.0) is None


def test_a_second_thread_changes_nothing():
    """The arrays are large enough for each loop to use both threads."""
    rng = np.random.default_rng(0)
    points = rng.random((2, 5, 2000))
    weights = rng.standard_normal(2000)
    main, shared = rng.random((2, 5))
    layers = Layers([5, 16, 16], False)
    network_weights = weights[: layers.n_weights]
    slopes = np.empty((layers.n_weights, 2000))

    def results(threads):
        return np.r_[
            anova_matrix(CODES, main, shared, 0.7, points, points, weights, threads),
            radial_sums(points[0].T.copy(), points[1], weights, threads),
            layers.values(network_weights, points[0], threads),
            layers.jacobian(network_weights, points[0], network_weights, slopes, threads),
            slopes.ravel(),
        ]

    assert_array_equal(results(1), results(2))


def test_the_gradient_in_learnt_coordinates():
    rng = np.random.default_rng(0)
    U, coordinates = rng.random((20, 3)), Coordinates.of(Axes([unit_uniform()] * 3, [False] * 3))
    cost, point = (
        RadialProblem(coordinates, U, np.sin(U @ [3, 2, 0]), np.full(20, 0.01)).cost(9),
        rng.normal(-0.5, 0.5, 14),
    )
    assert_allclose(cost(point)[1], optimize.approx_fprime(point, lambda p: cost(p)[0], 1e-7), atol=1e-4)


@SIZES
@pytest.mark.parametrize("is_tanh", [False, True])
def test_a_networks_values_and_slopes(n, is_tanh):
    rng, sizes = np.random.default_rng(n), [3, 5, 2, 4]
    layers, inputs = Layers(sizes, is_tanh), rng.standard_normal((3, n))
    (weights, scales), slopes = rng.standard_normal((2, layers.n_weights)), np.empty((layers.n_weights, n))

    def values(weights):
        units = inputs
        for size in [*sizes[1:], 1]:
            matrix, weights = np.split(weights, [size * (len(units) + 1)])
            sums = matrix.reshape(size, -1) @ np.vstack([units, np.ones(n)])
            units = np.tanh(sums) if is_tanh else sums / (1 + np.exp(-sums))
        return sums[0]

    assert_allclose(layers.values(weights, inputs, 2), values(weights), atol=1e-12)
    assert_allclose(layers.jacobian(weights, inputs, scales, slopes, 2), values(weights), atol=1e-12)
    wanted = [values(weights + 1e-20j * step).imag / 1e-20 for step in np.diag(scales)]
    assert_allclose(slopes, wanted, atol=1e-11)
