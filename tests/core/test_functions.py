"""The interface of fitted functions, and the terms of functions that have none, against closed forms."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import BaseEstimator
from support.problems import g_function

from rkhsmetamod import analyze
from rkhsmetamod.core.anova.projection import with_terms
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.declared import distribution_law
from rkhsmetamod.sensitivity.shares import VarianceShares


class Known(BaseEstimator):
    """A regressor from elsewhere that knows the truth."""

    def __init__(self, function=None):
        self.function = function

    def fit(self, X, y):
        return self

    def predict(self, X):
        return self.function(np.asarray(X, dtype=float))


def analysis(function, laws, **options):
    shares = stats.qmc.LatinHypercube(len(laws), seed=0).random(200)
    X = np.column_stack([law.ppf(column) for law, column in zip(laws, shares.T, strict=True)])
    return analyze(X, function(X), laws, Known(function), **options)


def product_indices(variances):
    """Of a product of factors with mean 1 and these variances."""
    whole = np.prod(1 + variances)
    return variances / (whole - 1), variances * whole / (1 + variances) / (whole - 1)


def ishigami(X):
    return np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2


UNIT = stats.uniform()
CASES = {
    "ishigami": (ishigami, [stats.uniform(-np.pi, 2 * np.pi)] * 3, ([0.3139, 0.4424, 0], [0.5576, 0.4424, 0.2437])),
    "g-function": (g_function, [UNIT] * 8, product_indices(1 / 3 / np.array([1.2, 1.6, 1.8] + [101] * 5) ** 2)),
    "step": (lambda X: (X[:, 0] > 0.37) + X[:, 1], [UNIT] * 3, ([0.7366, 0.2634, 0],) * 2),
    "three-way": (lambda X: (X[:, :3] - 0.5).prod(axis=1), [UNIT] * 12, (np.zeros(12), np.arange(12) < 3)),
    "tails": (lambda X: X.prod(axis=1), [stats.norm(1), stats.expon()], product_indices(np.ones(2))),
}


@cache
def analysis_of(name):
    return analysis(*CASES[name][:2])


@pytest.mark.parametrize("name", CASES)
def test_indices_from_predictions_alone(name):
    result, (first, total) = analysis_of(name), CASES[name][2]
    table = result.indices
    assert_allclose(table[["S1", "ST"]].T, [first, total], atol=0.002)
    assert_allclose([result.terms["S"].sum(), table["shapley"].sum()], 1)


def test_what_the_features_miss_is_still_shared_out():
    """A corner has much variance in terms too fine and too many to list."""
    result = analysis(lambda X: (X[:, :3] > 0.4).prod(axis=1), [UNIT] * 4, input_groups={"two": [0, 1]})
    first, total = product_indices(np.array([2 / 3] * 3 + [0]))
    assert result.terms.loc["(other)", "S"] > 0.01
    assert_allclose(result.indices[["S1", "ST", "shapley"]].T, [first, total, [1 / 3] * 3 + [0]], atol=0.003)
    assert_allclose(result.input_groups.loc["two", ["S1", "ST"]], [1 - total[2], 1 - first[2]], atol=0.01)


def test_effects_from_predictions_alone():
    effect = analysis_of("ishigami").effects["x2"]
    assert_allclose(effect["effect"], 7 * np.sin(effect["value"]) ** 2 - 3.5, atol=0.03)


@pytest.mark.parametrize("size", [4096, 8192, 16384])
def test_terms_of_a_skewed_function_of_normal_inputs(size):
    """A point far in a tail once made the projection diverge. With s each slope squared, a term has prod(e^s - 1)."""
    slopes, law = np.array([0.05, 0.1, 0.2, 0.6, 0.05, 0.0, 0.7]), distribution_law("x", stats.norm())

    class Exponential(FittedFunction):
        def predict(self, positions):
            return np.exp(law.axis.values(positions) @ slopes)

    shares, s = VarianceShares(7, with_terms(Exponential(), Axes.of([law] * 7), size).terms), slopes**2
    np.testing.assert_allclose(shares.first()[0], np.expm1(s) / np.expm1(s.sum()), atol=80 / size)
    np.testing.assert_allclose(shares.total()[0], 1 - np.expm1(s.sum() - s) / np.expm1(s.sum()), atol=80 / size)
