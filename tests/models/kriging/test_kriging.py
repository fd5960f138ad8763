"""Kriging against its textbook formulas, finite differences and quadrature."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from scipy.special import eval_sh_legendre
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import dense
from support.problems import g_function, g_problem, ishigami_problem
from support.quadrature import assert_terms_are_exact

from rkhsmetamod import KrigingRegressor
from rkhsmetamod.core.polynomials import Polynomials
from rkhsmetamod.inputs.declared import distribution_law
from rkhsmetamod.inputs.measure import unit_uniform
from rkhsmetamod.models.blend.regressor import BlendRegressor
from rkhsmetamod.models.kriging.anova.fit import FAMILIES
from rkhsmetamod.models.kriging.anova.likelihood import Likelihood, minus_log_prior

PROFILES = {
    "matern": lambda h: (1 + 2 * h) * np.exp(-2 * h),
    "matern52": lambda h: (1 + 2 * h + 4 * h**2 / 3) * np.exp(-2 * h),
    "gaussian": lambda h: np.exp(-(h**2)),
    "exponential": lambda h: np.exp(-2 * h),
}


def covariance(family, lengths, main, shared, coupling, A, B):
    nodes, weights = np.polynomial.legendre.leggauss(40)
    factors = []
    for a, length in enumerate(lengths):

        def kernel(u, v, length=length):
            return PROFILES[family](abs(u - v) / length)

        variance = np.diag(dense.centred(kernel, (nodes + 1) / 2, (nodes + 1) / 2)) @ weights / 2
        factors.append(dense.centred(kernel, A[:, a], B[:, a]) / variance)
    scaled = coupling * shared[:, None, None] * factors
    return np.tensordot(main, factors, 1) + ((1 + scaled).prod(axis=0) - 1 - scaled.sum(axis=0)) / coupling


def legendre(degree, x):
    return np.sqrt(2 * degree + 1) * eval_sh_legendre(degree, x)


@pytest.mark.filterwarnings("ignore:.*extrapolates")
@parametrize_with_checks([KrigingRegressor("matern52"), KrigingRegressor("gaussian", "lasso")])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_likelihood_and_its_gradient(family):
    (X, y), rng = g_problem(25, 3), np.random.default_rng(0)
    trend, logs = np.c_[np.ones(25), X[:, 0]], rng.normal(-1, 0.5, 11)
    likelihood = Likelihood([family] * 3, [unit_uniform()] * 3, X, y, trend)
    values = np.exp(logs)
    matrix = covariance(family, *values[:9].reshape(3, 3), values[9], X, X) + values[10] * np.eye(25)
    contrasts = np.linalg.svd(trend)[0][:, 2:]
    wanted = -stats.multivariate_normal(cov=contrasts.T @ matrix @ contrasts).logpdf(y @ contrasts)
    constant = np.linalg.slogdet(trend.T @ trend)[1] / 2 - 23 / 2 * np.log(2 * np.pi)
    assert likelihood(logs)[0] == pytest.approx(wanted + constant, abs=0.05 if family == "exponential" else 1e-3)
    for function in (likelihood, minus_log_prior):
        assert_allclose(function(logs)[1], optimize.approx_fprime(logs, lambda z, f=function: f(z)[0], 1e-6), atol=1e-4)


@pytest.mark.parametrize("d", [5, 13, 60])
def test_the_likelihood_rejects_the_far_corner_of_its_bounds(d):
    X, y = g_problem(20, d)
    likelihood = Likelihood(["matern"] * d, [unit_uniform()] * d, X, y, np.ones((20, 1)))
    value, gradient = likelihood(np.r_[np.zeros(d), np.full(2 * d, 7.0), 22, 0])
    assert value > likelihood(np.full(3 * d + 2, -2.0))[0]
    assert np.isfinite([value, *gradient]).all()


@pytest.mark.parametrize("trend", ["constant", 1])
def test_mean_variance_and_leave_one_out_are_the_textbooks(trend):
    (X, y), new = g_problem(40, 3), g_problem(7, 3, seed=1)[0]
    X[-3:] = X[0]
    model = KrigingRegressor("matern52", trend, (0, 1)).fit(X, y)
    own, columns = model._function.function.parts[0].process.parameters, model._function.frame.inputs

    def krige(A, values, B):
        def k(A, B):
            return y.var() * covariance(
                "matern52", own.lengths, own.main, own.shared, own.coupling, A[:, columns], B[:, columns]
            )

        F, G = (np.c_[np.ones(len(Z)), Z][:, : 4 if trend == 1 else 1] for Z in (A, B))
        system = np.block([[k(A, A) + model.noise_variance_ * np.eye(len(A)), F], [F.T, np.zeros((F.shape[1],) * 2)]])
        sides = np.r_[k(A, B), G.T]
        weights = np.linalg.solve(system, sides)
        return values @ weights[: len(A)], k(B, B) - sides.T @ weights

    mean, matrix = krige(X, y, new)
    assert_allclose(model.predict(new), mean, atol=1e-5)
    assert_allclose(model.predict(new, return_cov=True)[1], matrix, atol=1e-6)
    assert_allclose(model.predict(new, return_std=True)[1], np.sqrt(np.diag(matrix)), atol=1e-5)
    for i in (0, 5, 39):
        others = (X[i] != X).any(axis=1)
        assert model.loo_predictions_[i] == pytest.approx(krige(X[others], y[others], X[[i]])[0][0], abs=1e-5)


def test_it_finds_the_noise_and_its_errors_are_calibrated():
    (X, y), new = g_problem(300, 4), g_problem(1000, 4, seed=1)[0]
    model = KrigingRegressor(inputs=(0, 1)).fit(X, y)
    mean, sd = model.predict(new, return_std=True)
    assert np.sqrt(model.noise_variance_) == pytest.approx(0.2, rel=0.2)
    assert 0.88 < np.mean(np.abs(mean - g_function(new)) < 1.96 * sd) < 0.995


@pytest.mark.filterwarnings("ignore:.*extrapolates")
@pytest.mark.parametrize("estimator", [KrigingRegressor("matern"), KrigingRegressor(trend="lasso"), BlendRegressor()])
def test_terms_are_the_hoeffding_decomposition(estimator):
    U, y = g_problem(90, 3)
    X = pd.DataFrame({"a": stats.norm(5, 2).ppf(U[:, 0]), "b": 3 * U[:, 1], "c": np.where(U[:, 2] < 0.3, "p", "q")})
    model = estimator.set_params(inputs={"a": stats.norm(5, 2), "b": (0, 3)}).fit(X, y + 3 * U.prod(axis=1))
    laws = [stats.norm(5, 2), (0, 3), X["c"].value_counts(normalize=True).to_dict()]
    assert_terms_are_exact(model, laws, 2e-3 if model.terms_[-1] == () else 1e-4, panels=70)  # the first, if projected
    assert_allclose(model.intercept_ + model.predict_terms(X).sum(axis=1), model.predict(X), atol=1e-8)


@pytest.mark.parametrize("kernel", ["gaussian", "matern52"])
def test_variances_do_not_cancel_without_noise(kernel):
    X = g_problem(300, 3)[0]
    model = KrigingRegressor(kernel, inputs=(0, 1)).fit(
        X, 12 * (X[:, 0] - 0.5) * (X[:, 1] - 0.5) + legendre(2, X[:, 0])
    )
    assert_allclose(model.term_variances_, [1, 0, 0, 1, 0, 0, 0], atol=2e-5)


def test_terms_too_many_to_list_are_pooled():
    X = g_problem(150, 10)[0]
    model = KrigingRegressor("gaussian", inputs=(0, 1)).fit(X, np.exp(0.6 * X.sum(axis=1)))
    points = stats.qmc.Sobol(10, seed=0).random(4096)
    assert (model.terms_[-1], model.term_variances_.index[-1]) == ((), "(other)")
    assert model.term_variances_.sum() == pytest.approx(model.predict(points).var(), rel=0.01)
    assert model.term_variances_.iloc[-1] == pytest.approx(model.predict_terms(points)["(other)"].var(), rel=0.15)


@pytest.mark.parametrize("law", [stats.uniform(), stats.norm(), stats.beta(2, 5), stats.binom(3, 0.4)])
def test_polynomials_are_orthonormal_under_the_law(law):
    own = distribution_law("x", law)
    values = Polynomials.of(own.measure).values(own.positions(law.ppf((np.arange(400_000) + 0.5) / 400_000)))[:4]
    assert_allclose(values @ values.T / 400_000, np.eye(4), atol=0.01)


def test_lasso_kriging_recovers_a_sparse_trend():
    def truth(X):
        return 2 * legendre(1, X[:, 0]) - legendre(3, X[:, 1]) + 1.5 * legendre(1, X[:, 2]) * legendre(2, X[:, 3])

    X, new = g_problem(60, 8)[0], g_problem(500, 8, seed=1)[0]
    y = truth(X) + 0.05 * np.random.default_rng(0).standard_normal(60)
    lasso, ordinary, universal = (KrigingRegressor(trend=t, inputs=(0, 1)).fit(X, y) for t in ("lasso", "constant", 2))
    found = lasso.trend_[lasso.trend_.abs() > 0.05]
    assert found.to_dict() == pytest.approx({"x1": 2, "x2^3": -1, "x3:x4^2": 1.5}, abs=0.05)
    errors = [1 - model.score(new, truth(new)) for model in (lasso, ordinary, universal)]
    assert errors[0] < 1e-3
    assert errors[0] < min(errors[1:])


def test_many_rows_and_pickling():
    X, y = ishigami_problem(500)
    model = KrigingRegressor().fit(X, y)
    assert model.score(*ishigami_problem(seed=1)) > 0.9999
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X, return_std=True), model.predict(X, return_std=True))


@pytest.mark.parametrize("trend", ["constant", "lasso"])
@pytest.mark.parametrize(("n", "d"), [(1, 1), (2, 1), (2, 3), (3, 2), (20, 1)])
def test_tiny_and_constant_data(trend, n, d):
    X, y = g_problem(n, d)
    for table, response in ((X, y), (0 * X, y), (X, 0 * y + 3)):
        model = KrigingRegressor(trend=trend).fit(table, response)
        mean, sd = model.predict(table, return_std=True)
        assert mean.mean() == pytest.approx(response.mean(), abs=0.05)
        assert np.isfinite([*sd, *model.term_variances_, model.noise_variance_]).all()


def test_errors_and_warnings():
    X, y = g_problem(30, 5)
    with pytest.warns(ConvergenceWarning, match="max_iter = 2"):
        KrigingRegressor(max_iter=2).fit(X, y)
    for parameters, message in [
        ({"trend": 3}, "56 terms"),
        ({"trend": "linear"}, "trend"),
        ({"kernel": "quad"}, "kernel"),
    ]:
        with pytest.raises(ValueError, match=message):
            KrigingRegressor(**parameters).fit(X, y)


def test_a_trend_drops_what_the_design_cannot_tell_apart():
    x = np.linspace(0, 1, 12)
    model = KrigingRegressor("matern52", 1, (0, 1)).fit(np.c_[x, x], 3 * x)
    assert len(model.trend_) == 2
    assert model.predict([[0.25, 0.25]]) == pytest.approx(0.75, abs=1e-6)
