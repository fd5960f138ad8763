"""The grid of kernels, against listing it."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support.grids import as_node, grid, is_below, levels

from rkhsmetamod.core.kernels.centred import CentredKernel
from rkhsmetamod.core.kernels.choice import KERNELS
from rkhsmetamod.inputs.measure import unit_uniform
from rkhsmetamod.models.hierarchical.kernels import GridKernels, GridPoints
from rkhsmetamod.models.hierarchical.levels import DECOMPOSITIONS, KernelSplit
from rkhsmetamod.models.hierarchical.nodes import ROOT, Frontier, ancestry, by_depth, discounts, hull, parents


def compare_with_listing(splits, X, Z, per_input, beta=1.7):
    rng = np.random.default_rng(1)
    square, cross = (grid([per_input(a, rows[:, a], X[:, a]) for a in splits]) for rows in (X, Z))
    listed = [list(square)[i] for i in rng.permutation(len(square))]
    nodes, x, weights = [as_node(v) for v in listed], rng.normal(size=len(X)), rng.random(len(listed))
    points = GridPoints(splits, X)
    kernels = GridKernels(points)

    def close(found, wanted):
        assert_allclose(found, wanted, rtol=1e-9, atol=1e-11 * np.abs(wanted).max())

    close(kernels.matrix(nodes, weights), np.tril(np.tensordot(weights, [square[v] for v in listed], 1)))
    close(
        GridKernels(GridPoints(splits, Z), points).matrix(nodes, weights),
        np.tensordot(weights, [cross[v] for v in listed], 1),
    )
    close(kernels.apply(nodes, x), [square[v] @ x for v in listed])
    found = kernels.quadratic_forms(nodes, x, discounts(beta, max(points.levels)))
    own, diagonal = np.array([(x @ square[w] @ x, x * x @ square[w].diagonal()) for w in listed]).T
    between = np.array(
        [[sum(beta ** sum(v) for v in listed if is_below(w, v) and is_below(v, t)) for w in listed] for t in listed]
    )
    factors = np.divide(1, between**2, out=np.zeros_like(between), where=between > 0)
    close(found.at_node, own)
    close(found.descendants, factors @ own)
    close(found.off_diagonal, factors @ (own - diagonal))
    close(kernels.quadratic_forms(nodes[:3], x).at_node, own[:3])


@pytest.mark.parametrize(("n", "p", "q"), [(270, 3, 2), (9, 2, 4), (2, 2, 1)])  # 270 rows make three blocks
@pytest.mark.parametrize("name", DECOMPOSITIONS[1:])
def test_factorised_sums_match_brute_force(name, n, p, q):
    X, Z = np.split(np.random.default_rng(0).normal(size=(n + 5, p)), [n])
    splits = {a: KernelSplit(name, 0.4 + 0.1 * a, q) for a in range(p)}
    compare_with_listing(splits, X, Z, lambda a, x, z: levels(name, x, z, 0.4 + 0.1 * a, q))


@pytest.mark.parametrize("family", [*KERNELS, lambda u, v: 1 / (1 + (u - v) ** 2)])
def test_centred_kernels_match_their_own_matrices(family):
    X, Z = np.split(np.random.default_rng(0).random((45, 3)), [40])
    X[0, 1], Z[0, 0] = 4, -60  # beyond the reach of the tabulated exponentials
    kernels = [CentredKernel(family, unit_uniform(), scale) for scale in (0.5, 0.02, 1)]

    def per_input(a, x, z):
        return [np.ones((len(x), len(z))), 1.5 * kernels[a].matrix(kernels[a].locate(x), kernels[a].locate(z))]

    splits = {a: KernelSplit("anova", 3.0, kernel=kernel, trace=2.0) for a, kernel in enumerate(kernels)}
    compare_with_listing(splits, X, Z, per_input)


def test_a_sum_over_levels_that_is_exactly_zero():
    X = np.array([[2.0, 1.0], [-2.0, 0.5], [1.0, -1.0]])  # 1 + x x' / (1 + beta)^2 vanishes on the first two rows
    splits = {a: KernelSplit("polynomial", 1.0) for a in range(2)}
    compare_with_listing(splits, X, X, lambda a, x, z: levels("polynomial", x, z, 1.0, 1), beta=1.0)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 3), min_size=1, max_size=4), st.randoms(use_true_random=False))
def test_the_frontier_knows_every_source_once(depths, random):
    everything = {as_node(v): v for v in product(*(range(q + 1) for q in depths))}
    frontier, inside, sources = Frontier(depths), set(), [ROOT]
    while sources and len(inside) < 25:
        node = sources.pop(random.randrange(len(sources)))
        inside.add(node)
        sources += frontier.add(node)
        assert sorted(sources) == sorted(v for v in everything if v not in inside and parents(v) <= inside)
    assert hull(inside) == inside
    nodes = by_depth(inside)
    wanted = [[is_below(everything[w], everything[v]) for v in nodes] for w in nodes]
    assert (ancestry(nodes).toarray() == wanted).all()
