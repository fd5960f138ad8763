"""The recursive group lasso against CVXPY and its own dual, and its sampled covariance against the formula."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

from rkhsmetamod.campaign.beliefs.linear import group_lasso as lasso_module
from rkhsmetamod.campaign.beliefs.linear.coefficients import Coefficients, Evidence
from rkhsmetamod.campaign.beliefs.linear.group_lasso import RIDGE, GroupLasso
from rkhsmetamod.campaign.beliefs.linear.lasso_evidence import EIGENVALUE_LIMITS, lasso_evidence, subgradient_covariance

KINDS = ["normal", "positive", "signs", "repeated rows", "repeated columns", "mostly zero"]


def problem(kind, seed, n, sizes):
    rng = np.random.default_rng(seed)
    starts = np.cumsum([0, *sizes])
    X = rng.standard_normal((n, starts[-1]))
    if kind == "positive":
        X = rng.random(X.shape)
    elif kind == "signs":
        X = np.sign(X)
    elif kind == "repeated rows":
        X = X[rng.integers(4, size=n)]
    elif kind == "repeated columns":
        X = X[:, rng.integers(5, size=X.shape[1])]
    elif kind == "mostly zero":
        X = (X > 1).astype(float)
    y = X[:, :5] @ rng.normal(0, 2, 5) + rng.standard_normal(n)
    penalties = 10 ** rng.uniform(-1.5, 0.5) * np.sqrt(np.arange(1, n + 1)) * rng.uniform(0.6, 1.5, n)
    return np.ascontiguousarray(X), np.round(y) if kind in ("signs", "mostly zero") else y, starts, penalties


def path(X, y, starts, weights, penalties):
    lasso = GroupLasso.empty(starts, weights)
    for n, penalty in enumerate(penalties, 1):
        lasso = lasso.updated(X[:n], y[:n], penalty)
        yield X[:n], y[:n], lasso


def objective(X, y, lasso, b):
    levels = np.maximum.reduceat(np.abs(b), lasso.starts[:-1])
    return np.sum((y - X @ b) ** 2) / 2 + lasso.penalty * lasso.weights @ levels


def least_objective(X, y, lasso):
    b = cp.Variable(X.shape[1])
    levels = cp.Variable(len(lasso.weights))
    owners = np.repeat(np.arange(len(lasso.weights)), np.diff(lasso.starts))
    loss = cp.sum_squares(y - X @ b) / 2 + lasso.penalty * lasso.weights @ levels
    cp.Problem(cp.Minimize(loss), [cp.abs(b) <= levels[owners]]).solve(cp.CLARABEL)
    return objective(X, y, lasso, b.value)


@pytest.mark.parametrize("kind", KINDS)
def test_each_update_matches_cvxpy(kind):
    X, y, starts, penalties = problem(kind, 0, 24, [1, 4, 1, 3, 6, 2, 1])
    for rows, results, lasso in path(X, y, starts, np.array([0, 2, 1, 1.5, 3, 1, 1.0]), penalties):
        expected = least_objective(rows, results, lasso)
        assert objective(rows, results, lasso, lasso.coefficients) == pytest.approx(expected, rel=1e-6, abs=1e-6)
    assert lasso.selected()[1:].any()
    if kind in ("normal", "positive"):
        assert lasso.restarts == 0


@pytest.mark.parametrize("kind", KINDS)
def test_the_duality_gap_closes(kind):
    for seed in range(25):
        sizes = np.random.default_rng(seed).integers(1, 2 + seed % 9, 10)
        X, y, starts, penalties = problem(kind, seed, 30, sizes)
        for rows, results, lasso in path(X, y, starts, np.ones(10), penalties):
            b = lasso.coefficients
            residuals = results - rows @ b
            norms = np.add.reduceat(np.abs(residuals @ rows - RIDGE * b), starts[:-1])
            share = lasso.penalty / max(norms.max(), lasso.penalty)
            dual = share * residuals @ results - share**2 * (residuals @ residuals + RIDGE * b @ b) / 2
            assert objective(rows, results, lasso, b) + RIDGE * b @ b / 2 - dual <= 1e-8 * results @ results


def test_a_spoilt_state_falls_back_to_a_restart():
    X, y, starts, penalties = problem("normal", 1, 20, [3] * 5)
    *_, (_, _, before), (_, _, after) = path(X, y, starts, np.ones(5), penalties)
    spoilt = replace(before, signs=-before.signs).updated(X, y, penalties[-1])
    assert spoilt.restarts == 1
    assert spoilt.coefficients == pytest.approx(after.coefficients, abs=1e-9)


def test_failure_is_not_silent(monkeypatch):
    monkeypatch.setattr(lasso_module, "_TOL", -1.0)
    start = GroupLasso.empty(np.array([0, 2]), np.ones(1))
    with pytest.warns(UserWarning, match="did not converge"):
        assert not start.updated(np.ones((1, 2)), np.ones(1), 0.1).coefficients.any()


def test_subgradient_covariance():
    """A sign has the variance 4 p (1 - p). Two alike take turns to be largest. A sure sign is clipped."""
    mean, starts = np.array([0.8, 0, 0, 50]), np.array([0, 1, 3, 4])
    rng = np.random.default_rng(0)
    draws = [subgradient_covariance(mean, np.eye(4), starts, rng) for _ in range(100)]
    p = stats.norm.cdf(0.8)
    assert np.mean(draws, axis=0) == pytest.approx(np.diag([4 * p * (1 - p), 0.5, 0.5, EIGENVALUE_LIMITS[0]]), abs=0.02)
    assert np.mean(draws, axis=0)[3, 3] == pytest.approx(EIGENVALUE_LIMITS[0])
    wide = np.linalg.eigvalsh(subgradient_covariance(np.zeros(3), np.ones((3, 3)), np.arange(4), rng))
    assert wide == pytest.approx([EIGENVALUE_LIMITS[0], *EIGENVALUE_LIMITS])


def test_the_published_update():
    """Equations 14, 15 and 29 of the paper, written with inverses, on two estimates in turn."""
    X, y, starts, _ = problem("normal", 2, 30, [3, 2, 4, 3])
    mean, variances = np.linspace(-1, 1, 12), np.linspace(1, 2, 12)
    evidence, belief = Evidence.none(), Coefficients.given(Evidence.none(), mean, variances)
    for rows, _, lasso in list(path(X, y, starts, np.ones(4), np.full(30, 25.0)))[-2:]:
        assert lasso.selected().tolist() == [True, True, False, False]
        S, rng = np.arange(5), np.random.default_rng
        M = np.linalg.inv(rows[:, S].T @ rows[:, S])
        spread = subgradient_covariance(belief.mean[S], belief.covariance(S), starts[:3], rng(0))
        new, old = np.linalg.inv(0.7 * M + 25**2 * M @ spread @ M), np.linalg.inv(belief.covariance(S))
        covariance = np.linalg.inv(old + new)
        expected = covariance @ (old @ belief.mean[S] + new @ lasso.coefficients[S])

        evidence += lasso_evidence(lasso, rows, 0.7, belief, rng(0))
        belief = Coefficients.given(evidence, mean, variances)
        assert belief.mean == pytest.approx([*expected, *mean[5:]])
        assert belief.covariance(S) == pytest.approx(covariance, abs=1e-10)
        assert belief.covariance(np.arange(5, 12)) == pytest.approx(np.diag(variances[5:]))
