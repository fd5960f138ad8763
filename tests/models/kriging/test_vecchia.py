"""The scaled Vecchia approximation, against dense formulas and on simulators."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist
from support.epidemic import epidemic_peak

from rkhsmetamod._ext.vecchia import conditional_terms, local_weights
from rkhsmetamod.inputs.coordinates import Coordinates
from rkhsmetamod.models.kriging.vecchia.fit import fit_vecchia
from rkhsmetamod.models.kriging.vecchia.likelihood import VecchiaProblem, conditioning_sets
from rkhsmetamod.models.kriging.vecchia.local import LocalKriging
from rkhsmetamod.models.kriging.vecchia.low_rank import RadialBasis
from rkhsmetamod.models.kriging.vecchia.low_rank_fit import FOLDS, fit_low_rank
from rkhsmetamod.models.kriging.vecchia.pooled_runs import PooledRuns

RATES = np.array([3.0, 1.0, 0.4])


def plain(d, centre=0.0, scale=1.0):
    return Coordinates(np.arange(d), np.full(d, -1), np.full(d, centre), np.full(d, scale))


def matern(a, b):
    r = cdist(a * RATES, b * RATES)
    return (1 + r + r**2 / 3) * np.exp(-r)


def runs(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((n, 3))
    return X, np.sin(4 * X[:, 0]) + X[:, 1] * X[:, 2] + 0.1 * rng.standard_normal(n), rng.uniform(0.005, 0.02, n)


def problem_of(X, y, noises, owners=(0, 1, 2)):
    pooled = PooledRuns.of(X, y, noises)
    return VecchiaProblem(pooled, pooled.positions, np.array(owners), pooled.y[:, None])


@pytest.mark.parametrize("is_known", [False, True])
def test_the_likelihood_is_exact_with_every_neighbour(is_known):
    """Up to a constant, and with repeats."""
    X, y, noises = runs(45)
    X[35:] = X[:10]
    problem, targets, gaps = problem_of(X, y, noises if is_known else None), np.arange(35), []
    sets = conditioning_sets(problem.runs, RATES, problem.owners, targets, 34)
    for variance, noise in (2, 0.01), (0.5, 0.2):
        cost = problem.cost(np.log([variance, noise, *RATES]), sets, problem.values_of(sets, targets))[0]
        matrix = variance * matern(X, X) + np.eye(45) * (noises if is_known else noise)
        gaps.append(cost + stats.multivariate_normal(cov=matrix).logpdf(y))
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-6)


@pytest.mark.parametrize("is_known", [False, True])
def test_the_gradient_matches_finite_differences(is_known):
    X, y, noises = runs(200)
    X[180:] = X[:20]
    problem, targets = problem_of(X, y, noises if is_known else None, owners=(0, 1, 1)), np.arange(0, 180, 2)
    point = np.log([1.5, 0.03, 2, 0.7])
    sets = conditioning_sets(problem.runs, problem.rates(point), problem.owners, targets, 10)
    values = problem.values_of(sets, targets)
    expected = approx_fprime(point, lambda point: problem.cost(point, sets, values)[0], 1e-6)
    np.testing.assert_allclose(problem.cost(point, sets, values)[1], expected, rtol=1e-4, atol=1e-4)


def test_sets_hold_earlier_runs_that_are_near_in_the_scaled_distance():
    X, targets = runs(2000)[0], np.arange(0, 2000, 7)
    sets = conditioning_sets(X, np.array([1, 1e-3, 1e-3]), np.arange(3), targets, 5)
    assert (sets[:, :-1] < targets[:, None]).all()
    assert np.abs(X[sets[150:, -2], 0] - X[targets[150:], 0]).max() < 0.01


def test_predictions_are_exact_with_every_neighbour():
    (X, y, noises), new = runs(43), runs(9, 1)[0]
    local, matrix = LocalKriging(plain(3), RATES, 2.0, X, y, noises, 100), 2 * matern(X, X) + np.diag(noises)
    weights = np.linalg.solve(matrix, 2 * matern(X, new))
    covariance = 2 * matern(new, new) - 2 * matern(new, X) @ weights
    np.testing.assert_allclose(local.predict(new), y @ weights, atol=1e-7)
    np.testing.assert_allclose(local.covariance(new), covariance, atol=1e-8)
    np.testing.assert_allclose(local.variance(new), covariance.diagonal(), atol=1e-8)
    sets, weights, variances = local.left_out(np.arange(43))
    inverse = np.linalg.inv(matrix)
    np.testing.assert_allclose(y - np.sum(weights * y[sets], 1), inverse @ y / inverse.diagonal(), atol=1e-7)
    np.testing.assert_allclose(variances + noises, 1 / inverse.diagonal(), atol=1e-8)


def test_the_covariance_with_few_neighbours_is_that_of_the_errors():
    (X, _, noises), new = runs(1500), runs(40, 1)[0]
    sets, weights, _ = (local := LocalKriging(plain(3), RATES, 2.0, X, 0 * noises, noises, 8))._at(new)
    on_runs = np.zeros((40, 1500))
    np.put_along_axis(on_runs, sets, weights, axis=1)
    errors, points = np.hstack([np.eye(40), -on_runs]), np.vstack([new, X])
    expected = 2 * errors @ matern(points, points) @ errors.T + on_runs * noises @ on_runs.T
    np.testing.assert_allclose(local.covariance(new), expected, atol=1e-9)


def test_a_folds_global_part_has_not_seen_it():
    X, y, _ = runs(300)
    pooled = PooledRuns.of(X, y, None)
    function, residuals = fit_low_rank(RadialBasis(plain(3), RATES, X[:80]), 40, pooled)
    rows = np.arange(300)
    assert np.std(pooled.y - function.predict(pooled.positions)) < residuals[rows, rows % FOLDS].std() < 0.12


def test_threads_change_nothing():
    X, y, noises = runs(400)
    sets = conditioning_sets(X, RATES, np.arange(3), np.arange(100, 400), 12)
    for call, last in (conditional_terms, y[sets]), (local_weights, X[100:] + 0.01):
        given = X, RATES, sets if call is conditional_terms else np.maximum(sets, 0), noises[sets], last
        for one, two in zip(call(*given, 1), call(*given, 2), strict=True):
            np.testing.assert_array_equal(one, two)


@pytest.mark.parametrize("members", [[0, 5], [-2, 1], [1, -1]])
@pytest.mark.parametrize("call", [conditional_terms, local_weights])
def test_the_loops_refuse_a_run_that_is_not_there(call, members):
    with pytest.raises(ValueError, match="a set"):
        call(np.eye(2), np.ones(2), np.array([members]), np.ones((1, 2)), np.ones((1, 2)), 1)


@pytest.mark.parametrize(("noise", "most_missed", "least_held"), [(0, 2e-3, 0.93), (0.1, 6e-3, 0.9), (1, 0.04, 0.85)])
def test_an_epidemic_is_learnt_and_the_bands_cover(noise, most_missed, least_held):
    rng = np.random.default_rng(1)
    U = rng.random((7000, 6))
    truth = stats.zscore(epidemic_peak(U))
    y = truth[:5000] + noise * rng.standard_normal(5000)
    function, optimum = fit_vecchia(plain(6, 0.5, 12**-0.5), U[:5000], y, None, 1000)
    squares = (function.predict(U[5000:]) - truth[5000:]) ** 2
    assert optimum.converged
    assert squares.mean() < most_missed
    assert least_held < np.mean(squares < 1.96**2 * function.variance(U[5000:])) < 0.99
    assert function.noise == pytest.approx(noise**2, rel=0.25, abs=5e-4)


@pytest.mark.parametrize("n_settings", [1, 2, 7])
def test_few_settings_give_their_means(n_settings):
    rng = np.random.default_rng(0)
    X = np.repeat(runs(n_settings)[0], 400, axis=0)
    function = fit_vecchia(plain(3, 0.5, 0.3), X, 3 * X[:, 0] + 0.2 * rng.standard_normal(len(X)), None, 100)[0]
    np.testing.assert_allclose(function.predict(X[::400]), 3 * X[::400, 0], atol=0.04)
    assert function.noise == pytest.approx(0.04, rel=0.2)
    assert (function.variance(X[::400]) < 1e-3).all()
