"""The sail solver reaches stationary points, for both losses and on awkward problems."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from support.awkward import sail_problem
from support.sail_reference import Reference, obeys_heredity, spline_reference
from support.sail_scenarios import simulate

from rkhsmetamod import SailClassifier, SailRegressor
from rkhsmetamod._ext.heredity import SailSweeper
from rkhsmetamod.core.estimators.losses import LogisticLoss
from rkhsmetamod.models.sail.solver import newton
from rkhsmetamod.models.sail.solver.problem import CoefficientLayout, SailDesign

both_heredities = pytest.mark.parametrize("strong", [True, False])
both_losses = pytest.mark.parametrize("logistic", [False, True])


def problem(logistic, n=150, p=6):
    X, y, _ = simulate("1a", n, p, seed=1)
    return X, (y > np.median(y)).astype(float) if logistic else y


def fit(X, y, strong=True, logistic=False, lambdas=15, **options):
    options = {"cv": False, "tol": 1e-7, "lambda_min_ratio": 0.005} | options
    estimator = SailClassifier if logistic else SailRegressor
    return estimator(-1, lambdas, heredity="strong" if strong else "weak", **options).fit(X, y)


@both_heredities
@both_losses
@pytest.mark.parametrize("alpha", [0.1, 0.8])
def test_screened_paths_are_stationary_in_every_group(strong, logistic, alpha):
    X, y = problem(logistic, 80, 120)
    model = fit(X, y, strong, logistic, alpha=alpha, lambda_min_ratio=0.03)
    reference = spline_reference(X, y, strong=strong, logistic=logistic, alpha=alpha)
    assert reference.worst_kkt(model) < 1.01e-7
    assert reference.worst_kkt(model) == pytest.approx(model.path_["violation"].max(), abs=1e-9)
    assert obeys_heredity(model, strong)
    assert_allclose(model.predict_path(X).T, [reference.predictor(fit) for fit in reference.fits(model)], atol=1e-10)


@both_heredities
@both_losses
@pytest.mark.parametrize("free", [[0], [3], [0, 3], [9], [0, 3, 9], [12], [7, 8, 9, 10, 11, 12]])
def test_unpenalised_terms(strong, logistic, free):
    (X, y), factors = problem(logistic), np.ones(13)
    factors[free] = 0
    model = fit(X, y, strong, logistic, lambda_weights=factors, tol=1e-6, lambda_min_ratio=0.02)
    assert spline_reference(X, y, strong=strong, logistic=logistic, factors=factors).worst_kkt(model) < 1.01e-6
    assert obeys_heredity(model, strong)
    assert model.active_path_.iloc[:, [k for k in free if k < 7]].all(axis=None)
    edge = fit(X, y, strong, logistic, [model.lambda_max_, 0.999 * model.lambda_max_], lambda_weights=factors)
    assert edge.active_path_.loc[:, factors > 0].any(axis=1).tolist() == [False, True]


@both_losses
def test_without_interactions_it_is_the_group_lasso(logistic):
    X, y = problem(logistic, 80, 4)
    factors = np.r_[0.5, 1, 2, 0, 1, np.full(4, np.inf)]
    model = fit(X, y, True, logistic, lambda_weights=factors, lambda_min_ratio=0.1)
    reference = spline_reference(X, y)
    intercept, beta, theta = cp.Variable(), cp.Variable(), cp.Variable((4, 5))
    eta = intercept + beta * reference.e + sum(matrix @ theta[j] for j, matrix in enumerate(reference.psi))
    loss = cp.sum(cp.logistic(eta)) - y @ eta if logistic else cp.sum_squares(y - eta) / 2
    penalty = factors[0] * cp.abs(beta) + factors[1:5] @ cp.norm(theta, axis=1)
    optimum = cp.Problem(cp.Minimize(loss / 80 + 0.5 * model.lambda_ * penalty)).solve(cp.CLARABEL)
    assert model.objective_ == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("seed", range(24))
def test_random_designs_with_uneven_and_singular_groups(seed):
    rng = np.random.default_rng(seed)
    n, widths, strong, logistic = rng.integers(12, 60), rng.integers(1, 7, 5), bool(seed % 2), seed % 4 > 1
    psi = [rng.normal(size=(n, width)) + rng.normal(size=(n, 1)) for width in widths]
    psi[0][:, -1], psi[1] = psi[0][:, 0], psi[1] * (seed % 3 > 0)
    e = rng.normal(size=n) if seed % 5 else (np.arange(n) % 3 == 0) * 1.0
    y = e + psi[2][:, 0] * (1 + e) + rng.normal(size=n)
    y, factors, alpha = (y > np.median(y)) * 1.0 if logistic else y, rng.uniform(0.3, 1, 11), rng.uniform(0.05, 0.95)
    options = {"input_groups": np.repeat(list("abcde"), widths), "lambda_weights": factors, "alpha": alpha}
    model = fit(np.column_stack([*psi, e]), y, strong, logistic, **options)
    centred = [matrix - matrix.mean(axis=0) for matrix in psi]
    assert Reference(centred, e - e.mean(), y, strong, alpha, factors, logistic).worst_kkt(model) < 1.01e-7
    assert obeys_heredity(model, strong)


@both_heredities
@pytest.mark.parametrize(("y_unit", "e_unit"), [(1e-6, 1), (1e3, 1), (1, 1e3), (1, 1e-3)])
def test_other_units_converge(strong, y_unit, e_unit):
    X, y = problem(False)
    X[:, -1] *= e_unit
    model = fit(X, y * y_unit, strong, tol=1e-4)
    assert spline_reference(X, y * y_unit, strong=strong).worst_kkt(model) < 2e-4


def test_separable_classes_converge():
    X, _ = problem(False)
    y = (X[:, 0] + X[:, -1] > 0.5) * 1.0
    model = fit(X, y, logistic=True, lambda_min_ratio=1e-5)
    assert spline_reference(X, y, logistic=True).worst_kkt(model) < 1.01e-7
    assert model.score(X, y) == 1


def test_a_main_effect_under_an_interaction_can_change_its_sign():
    """x1 first enters for its likeness to x2, with the wrong sign, and its interaction then holds it there."""
    rng = np.random.default_rng(0)
    b, noise, e = rng.normal(size=(3, 400))
    a = 0.8 * b + 0.6 * noise
    y = 3 * b - a + e + 4 * a * e
    model = fit(np.c_[a, b, e], y, basis="linear", lambda_weights={"x2": 10}, lambdas=30, lambda_min_ratio=1e-4)
    assert model.coef_path_["x1"].max() > 0.5
    assert_allclose(model.coef_[["x3", "x1", "x2", "x1:x3"]], [1, -1, 3, 4], atol=0.3)


@both_heredities
def test_newton_derivatives_match_finite_differences(strong, monkeypatch):
    monkeypatch.setattr(newton, "_CHUNK_ROWS", 7)
    rng, layout = np.random.default_rng(0), CoefficientLayout(np.array([2, 1, 3, 2]), strong)
    design, loss = SailDesign(rng.normal(size=(8, 30)), rng.normal(size=30), layout), LogisticLoss(np.arange(30.0) % 2)
    point = 0.5 * rng.normal(size=layout.size) * ~np.isin(layout.blocks, [4, 7])
    free, eta = np.flatnonzero(point), design.predictors(point[None])[:, 0]
    pull, hessian = newton._loss_derivatives(design, point, free, loss.residual(eta) / 30, loss.curvature(eta) / 30)

    def f(step):
        return loss.value(design.predictors((point + step)[None])[:, 0])

    steps = 1e-4 * np.eye(layout.size)[free]
    assert_allclose(pull, [(f(-a) - f(a)) / 2e-4 for a in steps], atol=1e-7)
    wanted = [[(f(a + b) - f(a - b) - f(b - a) + f(-a - b)) / 4e-8 for a in steps] for b in steps]
    assert_allclose(np.tril(hessian), np.tril(wanted), atol=1e-6)


@both_heredities
def test_sweeps_alone_descend_to_a_stationary_point(strong):
    X, y = problem(False, 301, 4)
    reference, penalties = spline_reference(X, y, strong=strong), np.r_[0, np.full(9, 0.05)]
    sweeper = SailSweeper(np.hstack(reference.psi).T.copy(), 5 * np.arange(5), reference.e, strong, 0)
    point, score, objectives = np.zeros(26), y / 301, []
    for most in [1] * 30 + [10000]:
        _, is_calm = sweeper.sweep(point, score, penalties, np.full(10, 1e-9), np.arange(4), most)
        current = point[0], point[1], point[2:22].reshape(4, 5), point[22:]
        objectives.append(reference.objective(current, 0.1))
    assert is_calm
    assert (np.diff(objectives) < 1e-13).all()
    assert reference.kkt(current, 0.1).max() < 1e-7


def test_the_sweeper_refuses_arrays_that_do_not_fit():
    with pytest.raises(ValueError, match="divide the columns"):
        SailSweeper(np.ones((3, 4)), np.array([0, 2]), np.ones(4), True, 0)
    sweeper = SailSweeper(np.ones((3, 4)), np.array([0, 3]), np.ones(4), True, 0)
    with pytest.raises(ValueError, match="does not fit"):
        sweeper.predictor(np.zeros(5))
    with pytest.raises(ValueError, match="no group 1"):
        sweeper.sweep(np.zeros(6), np.ones(4), np.ones(4), np.ones(4), np.array([1]), 1)


def test_an_unconverged_fit_warns():
    X, y = problem(False)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        model = fit(X, y, max_iter=1)
    assert model.violation_ > model.tol
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"), pytest.warns(ConvergenceWarning, match="the folds"):
        fit(X, y, max_iter=1, cv=2)


@pytest.mark.parametrize("seed", [23, 24, 44, 49])
def test_classes_that_are_all_but_separated_converge(seed):
    """The quadratic model is far stiffer than their loss, so sweeps look calm long before the optimum."""
    logistic, X, y, settings = sail_problem(seed)
    assert logistic
    assert SailClassifier(**settings, max_iter=1000).fit(X, y).path_["violation"].max() <= 1e-4


def test_a_valley_between_collinear_columns_is_followed():
    _, X, y, settings = sail_problem(43)
    model = SailRegressor(**settings | {"lambda_min_ratio": 2e-6}, max_iter=1000).fit(X, y)
    assert model.path_["violation"].max() <= 1e-4
