"""Calls that the CRAN package runs, though they stretch its manual: points outside the cube, and loose arguments."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rkhsmetamod as rk


def brownian(u, v):
    """CRAN's centred kernel, whose formula it also uses outside [0, 1]."""
    return 1 + np.minimum(u[:, None], v) - np.outer(1 + u - u * u / 2, 1 + v - v * v / 2) * 3 / 4


def fitted(models):
    return np.array([model["Meta-Model"]["fitted"] for model in models])


@pytest.mark.parametrize("overshoot", [0, 0.04])
def test_points_inside_and_outside_follow_the_formula(data, overshoot):
    X = (data[0] - data[0].min(axis=0)) / np.ptp(data[0], axis=0) * (1 + 2 * overshoot) - overshoot
    new = np.random.default_rng(0).uniform(-0.2, 1.2, (30, 3))
    res = rk.RKHSMetMod(data[1], X, "brownian", 2, 0, 200)
    fit = res[0]["Meta-Model"]
    a, b, c = (brownian(u, v) for u, v in zip(new.T, X.T, strict=True))
    terms = [K @ theta for K, theta in zip([a, b, c, a * b, a * c, b * c], fit["teta"].to_numpy(), strict=True)]
    assert_allclose(rk.prediction(X, new, "brownian", 2, res, None), fit["intercept"] + sum(terms), atol=1e-9)
    assert_allclose(rk.prediction(X, X, "brownian", 2, res, None), fit["fitted"], atol=1e-4)


def test_far_points_warn_and_overflow_is_an_error(data, models):
    with pytest.warns(UserWarning, match="far outside.*column 1 spans"):
        rk.prediction(data[0], data[0] + 1, "matern", 2, models[-1], None)
    with pytest.warns(UserWarning, match="far outside"), pytest.raises(ValueError, match="overflows"):
        rk.prediction(data[0], data[0] * 1e4, "matern", 2, models[-1], None)


def test_fractions_and_matrices_are_read_as_in_r(data, models):
    X, y = data
    assert_allclose(fitted(rk.RKHSMetMod(y, X, "matern", 2.9, [0.01, 0], [[4, 4], [30, 30]]))[:4], fitted(models))
    with pytest.warns(UserWarning, match="column by column"):
        assert_allclose(fitted(rk.RKHSMetMod(y.reshape(2, 20).T, X, "matern", 2, [0.01, 0], [4, 30])), fitted(models))
    with pytest.warns(UserWarning, match="only the first, matern"):
        assert_allclose(fitted(rk.RKHSMetMod(y, X, ["matern", "quad"], 2, [0.01, 0], [4, 30])), fitted(models))


def test_extreme_penalties(data, Kv, lasso):
    X, y = data
    for model in rk.RKHSMetMod(y, X, "matern", 2, [np.inf, 0], [0, 30])[:3]:
        assert model["Meta-Model"]["Nsupp"] == []
        assert np.isfinite(model["Meta-Model"]["crit"])
    (model,) = rk.pen_MetMod(y, Kv, 0.01, 1e-3, [lasso], 0, [np.inf, 1, 1, 1, 1, 1])
    assert "v1." in set(lasso["Nsupp"]) - set(model["Meta-Model"]["Nsupp"])
    with pytest.warns(UserWarning, match="mu is too small"):
        assert_allclose(fitted(rk.RKHSMetMod(y, X, "brownian", 1, 0, 1e16))[0], y, atol=1e-6)


def test_surplus_is_ignored(data, Kv, lasso, models):
    X, y = data
    plain = fitted(rk.pen_MetMod(y, Kv, 0.01, 1e-3, [lasso], 0, 0))
    for weights in np.ones(9), np.zeros(6):
        assert_allclose(fitted(rk.pen_MetMod(y, list(Kv.values()), 0.01, 1e-3, [lasso, None], weights, weights)), plain)
    errors = rk.PredErr(X, X, y, [1, 2], [0.01, 0], models, "matern", 2)
    with pytest.warns(UserWarning, match="only the first 3"):
        assert_allclose(rk.PredErr(X, np.c_[X, y], y, [-1, np.nan], [0.01, 0], models, "matern", 2), errors)
    assert rk.SI_emp(models, [3, np.inf, 1, 2]).equals(rk.SI_emp(models)[2])
    assert rk.grplasso_q(y, Kv, 0, 1, 10)["qs"].tolist() == [0]
