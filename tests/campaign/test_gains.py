"""h(a, b) against quadrature, and the sparsity patterns against a full list."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy import integrate, stats

from rkhsmetamod._ext.envelope import log_gains
from rkhsmetamod.campaign.acquisition.knowledge_gradient import Normal
from rkhsmetamod.campaign.beliefs.linear.sparsity_patterns import likeliest_patterns


def log_h(a, b):
    a, b = np.asarray(a, float), np.asarray(b, float)
    order = np.argsort(-a)
    return log_gains(a[order], b[None, order].copy(), np.ones(1), np.zeros(1))[0]


def h_by_quadrature(a, b):
    """Gauss-Legendre between all crossings. The highest line has mean max a, so it is taken off the integrand."""
    a, b = np.asarray(a, float), np.asarray(b, float)
    crossings = [(a[i] - a[j]) / (b[j] - b[i]) for i, j in combinations(range(len(a)), 2) if b[i] != b[j]]
    ends = np.union1d(np.clip(crossings, -38, 38), np.linspace(-38, 38, 305))
    nodes, weights = np.polynomial.legendre.leggauss(12)
    z = ends[:-1, None] + np.diff(ends)[:, None] * (nodes + 1) / 2
    excess = (a - a.max() + (b - b[a.argmax()]) * z[..., None]).max(axis=-1)
    return np.diff(ends) / 2 @ (excess * stats.norm.pdf(z)) @ weights


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ([0, 0], [0, 1]),
        ([0, 0, 0, 0], [-1, 0, 0.5, 2]),  # all meet in one point
        ([1, 0, -1, 1], [1, 1, 2, 1]),  # equal slopes, and a line given twice
        ([0, -5, 0], [-1, 0, 1]),  # a dominated line
        ([0, -1, -2, -3], [0, 1, 2, 3]),  # lines that only touch the envelope
        ([0, -1, -1.1, -9], [0, 0.1, 3, -2]),
    ],
)
def test_ties_and_dominated_lines(a, b):
    assert np.exp(log_h(a, b)) == pytest.approx(h_by_quadrature(a, b), rel=1e-12)


@pytest.mark.parametrize("seed", range(40))
def test_random_lines(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.standard_normal((2, rng.integers(6, 25)))
    if seed % 2:
        a, b = np.round(2 * a), np.round(2 * b)
    b *= [1, 5, 0.2][seed % 3]
    assert np.exp(log_h(a, b)) == pytest.approx(h_by_quadrature(a, b), rel=1e-11, abs=0)


@pytest.mark.parametrize(("a", "b"), [([3], [2]), ([1, 2, 3], [4, 4, 4]), ([0, -1], [0, 1e-300])])
def test_nothing_to_gain(a, b):
    assert log_h(a, b) == -np.inf


@pytest.mark.parametrize("z", [1, 4.99, 5.01, 7, 12, 25, 40, 300, 1e4, 1e8])
def test_far_tail(z):
    """f(-z) = phi(z) / z^2 times the integral of u exp(-u - u^2 / 2 z^2), which does not underflow."""
    integral = integrate.quad(lambda u: u * np.exp(-u - (u / z) ** 2 / 2), 0, np.inf, epsabs=0, epsrel=1e-13)[0]
    expected = stats.norm.logpdf(z) + np.log(integral / z**2)
    assert log_h([0, -z], [0, 1]) == pytest.approx(expected, rel=1e-15, abs=1e-12)
    assert log_h([0, -z, -2 * z], [0, 1, -2]) == pytest.approx(expected + np.log(3), rel=1e-15, abs=1e-12)


def test_unsorted_intercepts_are_refused():
    with pytest.raises(ValueError, match="sorted"):
        log_gains(np.arange(2.0), np.ones((1, 2)), np.ones(1), np.zeros(1))


def test_values_of_a_normal_belief_in_both_forms():
    rng = np.random.default_rng(0)
    mean, root = rng.standard_normal(300), rng.standard_normal((300, 4))  # more than one block of rows
    covariance = root @ root.T
    expected = [log_h(mean, row / np.sqrt(0.3 + row[i])) for i, row in enumerate(covariance)]
    assert Normal(mean, covariance).log_values(0.3) == pytest.approx(expected, rel=1e-10)
    assert Normal(mean, root, root).log_values(0.3) == pytest.approx(expected, rel=1e-10)


def test_a_twin_of_the_best_does_not_gain_from_rounding():
    root = np.array([[1.0], [1 + 2e-16], [2.0]])
    logs = Normal(np.array([0, 0, -100.0]), root, root).log_values(1)
    assert logs[0] == pytest.approx(log_h([0, -100], np.array([1, 2]) / np.sqrt(2)))


@pytest.mark.parametrize("most", [1, 2, 7, 40, 500])
@pytest.mark.parametrize("seed", range(3))
def test_patterns_are_the_likeliest(seed, most):
    rng = np.random.default_rng(seed)
    p = rng.random(8) if seed else np.array([0.5, 0.5, 0, 1, 0.2, 0.8, 0.2, 0.9])

    def chance(patterns):
        return np.where(patterns, p, 1 - p).prod(axis=1)

    every = np.sort(chance(np.array(list(product([False, True], repeat=8)))))[::-1]
    expected = every[every > 0][:most]
    patterns, log_weights = likeliest_patterns(p, most, rng)
    assert len(np.unique(patterns, axis=0)) == len(patterns)
    assert chance(patterns) == pytest.approx(expected)
    assert np.exp(log_weights) == pytest.approx(expected / expected.sum())


def test_patterns_of_many_groups():
    p = np.full(50_000, 0.1)
    p[[7, 9]] = 0.4, 0.7
    patterns, _ = likeliest_patterns(p, 4, np.random.default_rng(0))
    assert [np.flatnonzero(pattern).tolist() for pattern in patterns] == [[9], [7, 9], [], [7]]
