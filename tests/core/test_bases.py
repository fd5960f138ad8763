"""Centred kernels and their features, against quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import dense

from rkhsmetamod.core.kernels.centred import CentredKernel
from rkhsmetamod.core.kernels.mercer import MercerBasis
from rkhsmetamod.core.kernels.truncation import truncations_of
from rkhsmetamod.inputs.measure import unit_uniform

MIDPOINTS = (np.arange(20000) + 0.5) / 20000


@pytest.fixture(scope="module", params=dense.KERNELS)
def basis(request):
    return MercerBasis.of(CentredKernel(request.param, unit_uniform()))


def test_closed_forms_match_quadrature(basis):
    u = np.linspace(0, 1, 23)
    points = basis.kernel.locate(u)
    wanted = dense.centred(basis.kernel.family, u, u, cran=False)
    assert_allclose(basis.kernel.matrix(points, points), wanted, atol=1e-13)
    assert_allclose(basis.kernel.triangle(points), wanted[np.tril_indices(23)], atol=1e-13)


def test_features_are_centred_and_orthogonal_with_their_eigenvalues_as_variances(basis):
    features = basis.features(MIDPOINTS, 5) / np.sqrt(basis.eigenvalues[:5, None])
    assert_allclose(features.mean(axis=1), 0, atol=1e-6)
    assert_allclose(features @ features.T / len(MIDPOINTS), np.eye(len(features)), atol=1e-6)


def test_what_the_features_leave_is_a_small_kernel(basis):
    u = np.random.default_rng(0).uniform(-0.05, 1.05, 200)
    points, features = basis.kernel.locate(u), basis.features(u, basis.rank)
    left = basis.kernel.matrix(points, points) - features.T @ features
    assert np.linalg.eigvalsh(left)[0] > -1e-8
    assert np.diag(left)[(u > 0) & (u < 1)].max() < (1e-3 if basis.kernel.family == "brownian" else 1e-7)


def test_each_truncation_holds_the_largest_products(basis):
    values = basis.eigenvalues[:60]
    everything = np.sort(np.einsum("i,j,k->ijk", values, values, values).ravel())[::-1]
    truncations = truncations_of([basis] * 3)
    for level in (0, 5, 9):
        truncation = truncations[level]
        assert_allclose(truncation.eigenvalues, basis.eigenvalues[truncation.pattern.indices].prod(axis=1))
        assert_allclose(np.sort(truncation.eigenvalues)[::-1], everything[: truncation.size])
