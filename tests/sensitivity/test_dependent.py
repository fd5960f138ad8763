"""Effects under a joint law, with the function known exactly: against closed forms and brute force."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.stats import qmc
from support.dependent import DEVELOPMENT, Linear, brute_force, chain, linear_effects

from rkhsmetamod.data.dependence_argument import joint_law, read_dependence
from rkhsmetamod.data.dependent_inputs import dependent_inputs
from rkhsmetamod.data.encoding import encode
from rkhsmetamod.data.input_table import InputTable
from rkhsmetamod.inputs.canonical_order import CanonicalOrder
from rkhsmetamod.sensitivity.dependent.effects import joint_effects


def read(X, inputs=None):
    laws = InputTable(X, inputs).laws
    return laws, encode(X, laws)


def effects_of(function, X, inputs=None, dependence=None, groups=()):
    """With the law, and every point at which the function was asked for."""
    (laws, positions), asked = read(X, inputs), []
    given = read_dependence(dependence, [law.name for law in laws])
    law = joint_law(
        given, laws, positions, CanonicalOrder.of(laws, positions, X[:, 0]), dependent_inputs(positions, laws)
    )

    def at(positions):
        asked.append(np.array([law.axis.values(column) for law, column in zip(laws, positions.T, strict=True)]))
        return function(*asked[-1])

    return joint_effects(law, at, groups), law, np.hstack(asked)


def normal_runs(d):
    return stats.norm.ppf(qmc.LatinHypercube(d, seed=0).random(20)), [stats.norm()] * d


def test_the_published_portfolio():
    """Kucherenko, Tarantola and Annoni (2012), Computer Physics Communications 183, 937-946, table 2."""
    correlation = [[1, 0.3, 0, 0], [0.3, 1, 0, 0], [0, 0, 1, -0.3], [0, 0, -0.3, 1]]
    effects = effects_of(
        lambda a, b, c, d: 4 * a * (250 + 200 * c) + 2 * b * (400 + 300 * d), *normal_runs(4), correlation
    )
    assert_allclose(effects[0].estimates[1:], [[0.507, 0.399, 0, 0], [0.492, 0.300, 0.192, 0.108]], atol=0.006)


def test_a_copula_with_a_discrete_input_against_brute_force():
    correlation, scores = np.array([[1, 0.8, -0.5], [0.8, 1, -0.3], [-0.5, -0.3, 1]]), np.arange(-4.45, 4.5, 0.1)
    grid = np.stack(np.meshgrid(scores, scores, scores), -1).reshape(-1, 3)
    X = np.c_[grid[:, :2] > 0, stats.norm.cdf(grid[:, 2])]
    truth = brute_force(
        X, X[:, 0] + X[:, 1] * np.sin(4 * X[:, 2]), stats.multivariate_normal(cov=correlation).pdf(grid)
    )
    laws = [stats.bernoulli(0.5), stats.bernoulli(0.5), (0, 1)]
    effects = effects_of(lambda a, b, c: a + b * np.sin(4 * c), X[::9001], laws, correlation)[0]
    assert_allclose(effects.estimates.T, truth, atol=0.01)


def test_sampled_orders_and_groups_of_many_inputs():
    problem = Linear(np.r_[1 / np.arange(1, 13), 0, 0], np.eye(14))
    problem.covariance[:13, :13] = chain(13, 0.6)
    effects = effects_of(problem.function, *normal_runs(14), problem.covariance, [(0, 1), tuple(range(14))])[0]
    assert_allclose(effects.estimates.T[:14], problem.truth, atol=0.012)
    assert np.mean(np.abs(effects.estimates.T[:14] - problem.truth) <= 3 * effects.sampling.T[:14] ** 0.5 + 1e-3) > 0.9
    assert effects.estimates[0, :14].sum() == pytest.approx(1)
    assert not effects.estimates[:, 13].any()
    along, inverse = problem.covariance @ problem.slopes, np.linalg.inv(problem.covariance)
    full = along[:2] @ np.linalg.solve(problem.covariance[:2, :2], along[:2])
    unique = problem.slopes[:2] @ np.linalg.solve(inverse[:2, :2], problem.slopes[:2])
    pair = [problem.truth[:2, 0].sum(), *np.array([full, unique]) / (problem.slopes @ along)]
    assert_allclose(effects.estimates.T[14:], [pair, [1, 1, 1]], atol=0.012)


def test_columns_add_their_variances():
    covariance, slopes = chain(3, -0.5), np.array([[1.0, 2, 0], [0, 1, 3]])
    variances = [row @ covariance @ row for row in slopes]
    truth = np.average([linear_effects(row, covariance) for row in slopes], 0, variances)
    effects = effects_of(lambda *x: (slopes @ x).T, *normal_runs(3), covariance)[0]
    assert_allclose(effects.estimates.T, truth, atol=0.003)


def test_a_correlation_of_one():
    effects = effects_of(lambda a, b, c: a + c, *normal_runs(3), [[1, 1, 0], [1, 1, 0], [0, 0, 1]])[0]
    assert_allclose(effects.estimates, [[0.25, 0.25, 0.5], [0.5, 0.5, 0.5], [0, 0, 0.5]], atol=0.003)


@pytest.mark.parametrize("name", ["triangle", "wave", "ring", "threshold"])
def test_samples_of_any_shape_against_brute_force(name):
    problem, rng = DEVELOPMENT[name], np.random.default_rng(0)
    effects, _, asked = effects_of(problem.function, problem.sample(50, rng), dependence=problem.sample(6000, rng))
    assert_allclose(effects.estimates.T, problem.truth, atol=0.025)
    assert np.mean(problem.density(*asked) < 1e-5) < 0.01


def test_fractions_keep_their_sum_and_their_sign():
    """One is often absent, and they are skewed enough for logarithmic axes."""
    rng = np.random.default_rng(0)
    X = rng.lognormal(0, 1.2, (200, 4)) * np.c_[rng.random(200) < 0.6, np.ones((200, 3))]
    effects, _, asked = effects_of(lambda a, b, c, d: a + b * c, X / X.sum(axis=1, keepdims=True))
    assert_allclose(asked.sum(axis=0), 1, atol=1e-6)
    assert asked.min() > -1e-12
    assert_allclose(effects.estimates[2], 0, atol=1e-9)


def test_a_shared_budget_is_found_and_kept():
    X = DEVELOPMENT["budget"].sample(200, np.random.default_rng(3))
    _, law, asked = effects_of(DEVELOPMENT["budget"].function, X)
    assert law.parts == [law.order]
    assert asked.sum(axis=0).max() < 2.03


def test_a_product_of_inputs_leaves_nothing_unique():
    X = np.random.default_rng(0).uniform(1, 2, (150, 3))
    X[:, 2] = X[:, 0] * X[:, 1]
    effects, _, asked = effects_of(lambda a, b, c: a + b - c, X)
    assert np.abs(asked[0] * asked[1] - asked[2]).max() < 1e-6
    assert_allclose(effects.estimates[2], 0, atol=1e-9)


def test_few_settings_are_the_law_itself():
    rng = np.random.default_rng(0)
    shapes = np.array([[1, 2, 5], [2, 2, 6], [3, 4, 11], [4, 5, 14], [5, 5, 15], [6, 8, 22.0]])
    X = np.array([[*shape, *glass] for shape in shapes for glass in [(0, 0), (1, 1), (1, 2), (2, 1), (2, 2)] * 8])

    def function(a, b, c, d, e):
        return np.sin(a) + b * d / 5 + e

    effects, _, asked = effects_of(function, rng.permutation(X))
    assert_allclose(effects.estimates.T, brute_force(X, function(*X.T)), atol=0.015)
    assert set(map(tuple, asked.T.round(9))) == set(map(tuple, X))


def test_many_switches_that_the_rows_cannot_all_combine():
    """Most rows have no other that differs in one switch alone, which is no sign that the switches fix each other."""
    X = np.indices([2] * 9, float).reshape(9, -1).T
    chances = np.where(np.diff(X) == 0, 0.72, 0.28).prod(axis=1)
    rows = X[np.random.default_rng(0).choice(len(X), 150, p=chances / chances.sum())]
    truth, effects = brute_force(X, X[:, 4], chances), effects_of(lambda *x: x[4], rows)[0]
    assert_allclose(effects.estimates[:, 4], truth[4], atol=0.15)


def test_repeated_mixes_are_no_evidence_that_one_input_tells_all():
    X = np.random.default_rng(0).dirichlet([1, 1, 1], 80)
    once, repeated = (effects_of(lambda a, b, c: a, table) for table in (X, X.repeat(10, axis=0)))
    assert_allclose(repeated[0].estimates, once[0].estimates, atol=0.03)
    assert repeated[1].size == once[1].size == 80


def test_the_influence_is_that_of_a_sample_correlation():
    """For y = a, b's full effect is r^2, whose estimate from n rows has the variance 4 r^2 (1 - r^2)^2 / n."""
    effects = effects_of(lambda a, b: a, *normal_runs(2), chain(2, 0.6))[0]
    assert effects.influence[1, 1] == pytest.approx(4 * 0.36 * 0.64**2, rel=0.15)


def test_the_slopes_foresee_a_small_change_of_the_function():
    before = effects_of(lambda a, b, c: a + b * c, *normal_runs(3), chain(3, 0.5))[0]
    # A central difference, since the effects' curvature alone would put a one-sided one off by 0.0028.
    lower = effects_of(lambda a, b, c: a + b * c - 0.05 * c, *normal_runs(3), chain(3, 0.5))[0]
    upper = effects_of(lambda a, b, c: a + b * c + 0.05 * c, *normal_runs(3), chain(3, 0.5))[0]
    changes = 0.1 * read(*normal_runs(3))[0][2].axis.values(before.points[:, 2])
    foreseen = np.tensordot(changes, before.slopes[:, 0], 1) / len(changes)
    assert np.abs(foreseen).max() > 0.01
    assert_allclose(upper.estimates - lower.estimates, foreseen, atol=0.002)


def test_a_copula_is_taken_only_where_it_holds():
    rng = np.random.default_rng(1)
    normal = rng.multivariate_normal(np.zeros(2), chain(2, 0.7), 300)
    crossed = normal * np.c_[np.ones(300), rng.choice([1, -1], 300, p=[0.8, 0.2])]
    laws = [effects_of(lambda a, b: a, X)[1] for X in (normal, crossed)]
    assert ["Gaussian" in law.blocks[0].description for law in laws] == [True, False]


def test_levels_are_tied_by_their_frequencies():
    X = np.repeat([[0, 0], [0, 1], [1, 0], [1, 1.0]], [41, 9, 12, 38], axis=0)
    effects = effects_of(lambda a, b: a + b / 2, X)[0]
    assert_allclose(effects.estimates.T, brute_force(X, X[:, 0] + X[:, 1] / 2), atol=0.02)


def test_designs_have_no_ties():
    designs = [qmc.Sobol(40, seed=seed).random(256) for seed in range(3)]
    designs += [np.random.default_rng(d).random((n, d)) for n in (12, 40, 300) for d in (2, 5, 10, 30)]
    assert not any(dependent_inputs(*read(X, (0, 1))[::-1]) for X in designs)


NAMES = ["a", "b", "c"]


def test_labelled_matrices_come_in_any_order_and_may_be_partial():
    expected = [[1, 0, 0.5], [0, 1, 0], [0.5, 0, 1]]
    for given in (
        pd.DataFrame([[0.5, 1], [1, 0.5]], ["a", "c"], ["c", "a"]),
        pd.DataFrame([[1, np.nan], [0.5, 1]], columns=["c", "a"]),
        {"a": {"a": 1, "c": 0.5}, "c": {"c": 1}},
        expected,
    ):
        assert_allclose(read_dependence(given, NAMES).matrix, expected)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (True, "Leave it out"),
        ("copula", "a correlation matrix, a table"),
        (np.eye(2), "each of the 3 inputs"),
        (2 * np.eye(3), "covariance matrix"),
        (np.triu(chain(3, 0.5)), "symmetric; for a and b"),
        (chain(3, 1.5), "between -1 and 1"),
        (np.where(np.eye(3), 1, -0.9), "contradict each other"),
        (np.where(np.eye(3), 1, np.nan), "hold numbers"),
        (np.where(np.eye(3), 1, np.inf), "hold numbers"),
        (np.ones((5, 3)), "under 20 samples"),
        (pd.DataFrame(np.eye(2), columns=["a", "z"]), "names z, which X lacks"),
        (pd.DataFrame(np.eye(2), ["a", "c"], ["a", "b"]), "rows of dependence are named"),
    ],
)
def test_a_wrong_dependence_is_named(given, message):
    with pytest.raises(ValueError, match=message):
        read_dependence(given, NAMES)
