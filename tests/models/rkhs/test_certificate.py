"""The optimum and its certificate, against CVXPY and against kernels that are computed apart."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from support import dense
from support.awkward import tiny_problem
from support.problems import AWKWARD, awkward_problem, g_problem

from rkhsmetamod import RKHSRegressor


def convex_optimum(X, y, kernel, mus, gammas):
    n, fits, penalty = len(y), [], 0
    for gram, mu, gamma in zip(dense.gram_matrices(X, kernel, 2, cran=False), mus, gammas, strict=True):
        values, vectors = np.linalg.eigh(gram)
        kept = values > 1e-13 * values[-1]
        beta = cp.Variable(kept.sum())
        fits.append(vectors[:, kept] * np.sqrt(values[kept]) @ beta)
        penalty += mu * cp.norm(beta) + gamma * cp.norm(cp.multiply(np.sqrt(values[kept] / n), beta))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(y - cp.Variable() - sum(fits)) / n + penalty))
    return problem.solve(cp.CLARABEL), np.column_stack([fit.value for fit in fits])


@pytest.mark.parametrize("gamma", [0, 0.05])
@pytest.mark.parametrize(("kernel", "n"), [*((kernel, 40) for kernel in dense.KERNELS), ("matern", 130)])
def test_the_optimum_is_cvxpys_with_weights(kernel, n, gamma):
    X, y = g_problem(n, 3)
    model = RKHSRegressor(2e-3, gamma, kernel, 2, (0, 1), 1e-7)
    model.set_params(mu_weights={2: 0.5, "x1": 3}, gamma_weights={1: 0.5, ("x1", "x3"): 0}).fit(X, y)
    optimum, terms = convex_optimum(
        X, y, kernel, 2e-3 * np.r_[3, 1, 1, 0.5, 0.5, 0.5], gamma * np.r_[0.5, 0.5, 0.5, 1, 0, 1]
    )
    assert model.dual_gap_ <= 1e-7
    assert model.objective_ == pytest.approx(optimum, rel=1e-6)
    ours = model.predict_terms(X).reindex(columns=["x1", "x2", "x3", "x1:x2", "x1:x3", "x2:x3"], fill_value=0)
    assert_allclose(ours, terms, atol=3e-3)


@pytest.mark.parametrize("gamma", [0, 0.02])
@pytest.mark.parametrize("kind", AWKWARD)
def test_a_loose_gap_bounds_the_true_excess_on_the_low_rank_route(kind, gamma):
    X, y = awkward_problem(kind, 600, 3)
    tight, *loose = (RKHSRegressor(1e-3, gamma, inputs=(0, 1), tol=tol).fit(X, y) for tol in (1e-8, 1e-4, 1e-2))
    for model in loose:
        assert -1e-8 <= 1 - tight.objective_ / model.objective_ <= model.dual_gap_ + 1e-12
        assert model.dual_gap_ <= model.tol
        assert model.share_left_out_ == 0


@pytest.mark.parametrize("kernel", ["matern", "brownian", "gaussian"])
def test_the_gap_holds_for_the_exact_kernels(kernel):
    X, y = g_problem(700, 3)
    model = RKHSRegressor(1e-3, kernel=kernel, inputs=(0, 1), tol=1e-9).fit(X, y)
    residual = y - model.predict(X)
    scores = [2 * np.sqrt(residual @ gram @ residual) / 700 for gram in dense.gram_matrices(X, kernel, 2, cran=False)]
    point = residual * min(1, 1e-3 / max(scores))
    lower_bound = (2 * y @ point - point @ point) / 700
    assert 0 <= 1 - lower_bound / model.objective_ < 1e-6


def test_the_rank_grows_as_tol_asks():
    X, y = g_problem(1500, 3)
    models = (RKHSRegressor(1e-3, inputs=(0, 1), tol=tol).fit(X, y) for tol in (1e-2, 1e-4, 1e-6))
    sizes = [sum(len(term.coefficients) for term in model._function.parts) for model in models]
    assert sizes[0] < sizes[1] < sizes[2]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from([*dense.KERNELS, "matern52"]),
    st.integers(2, 450),
    st.integers(1, 4),
    st.floats(-3.5, 0),
    st.sampled_from([0, 0.01, 0.5]),
)
def test_any_problem_is_certified(kernel, n, d, log_mu, gamma):
    X, y = g_problem(n, d, seed=n)
    model = RKHSRegressor(0.1 * 10**log_mu, gamma, kernel, 3, (0, 1)).fit(X, y)
    assert model.dual_gap_ <= 1e-4
    assert np.mean((y - model.predict(X)) ** 2) <= model.objective_ * (1 + 1e-9) <= y.var() * (1 + 2e-4)


def test_mu_max_is_where_the_first_term_enters():
    X, y = g_problem(300, 3)
    model = RKHSRegressor(inputs=(0, 1), mu_weights=[20, 1]).fit(X, y)
    top = model.mu_max_
    assert model.set_params(mu=1.0001 * top).fit(X, y).terms_ == []
    assert_allclose(model.predict(X), y.mean())
    assert [len(term) for term in model.set_params(mu=0.99 * top).fit(X, y).terms_] == [2]


def test_an_unfinished_fit_warns_and_reports_its_gap():
    X, y = g_problem(100, 5)
    with pytest.warns(ConvergenceWarning, match="duality gap.*Raise max_iter"):
        short = RKHSRegressor(1e-4, max_iter=12).fit(X, y)
    assert 1e-4 < 1 - RKHSRegressor(1e-4).fit(X, y).objective_ / short.objective_ <= short.dual_gap_


@pytest.mark.parametrize("seed", [33, 41, 51, 59, 62, 64, 81, 106])
def test_few_rows_and_a_tiny_mu_converge(seed):
    """Sweeps alone leave gaps of 0.005 to 1 on these, since each moves the terms by about mu."""
    X, y, settings = tiny_problem(seed)
    assert RKHSRegressor(**settings, max_iter=1500).fit(X, y).dual_gap_ <= 1e-4


def test_a_tiny_mu_gives_the_interpolant_of_least_norm():
    X, y, settings = tiny_problem(62)
    features = []
    for gram in dense.gram_matrices(X, settings["kernel"], settings["max_order"], cran=False):
        values, vectors = np.linalg.eigh(gram)
        features.append(vectors[:, -1] * np.sqrt(values[-1]))  # the kernel is linear, and so of rank one
    beta = cp.Variable(len(features))
    least = cp.Problem(cp.Minimize(cp.norm1(beta)), [np.transpose(features) @ beta + cp.Variable() == y]).solve()
    assert RKHSRegressor(**settings).fit(X, y).objective_ == pytest.approx(settings["mu"] * least, rel=1e-3)
