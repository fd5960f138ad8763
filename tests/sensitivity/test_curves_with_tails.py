"""Curves and dependent inputs whose laws have tails, against closed forms."""

import numpy as np
import pytest
from scipy import special, stats
from support.indices import hypercube, near
from support.posteriors import check_covariance, check_paths

import rkhsmetamod as rk
from rkhsmetamod.data.curve_grid import Grid
from rkhsmetamod.models.curves.posterior import CurvePosterior
from rkhsmetamod.models.curves.regressor import CurveMetamodel

T = np.linspace(0, 1, 6)
SPREADS = np.array([0.4, 0.3, 0.2])
LAWS = [stats.lognorm(spread) for spread in SPREADS]
X = np.exp(SPREADS * special.ndtri(hypercube(30, 3)))


def test_a_curve_that_is_a_power_law_has_its_known_indices():
    """With s the variance of each factor's logarithm, S1 is (e^s - 1) / (e^sum(s) - 1) at each point."""
    powers = np.column_stack([1 + T, T - 2, np.full(len(T), 1.5)])
    result = rk.analyze(X, np.exp(np.log(X) @ powers.T), LAWS, over=T)
    s = (powers * SPREADS) ** 2
    near(result.pointwise["S1"], (np.expm1(s) / np.expm1(s.sum(axis=1, keepdims=True))).ravel(), 0.01)
    assert (result.indices["ST_high"] - result.indices["ST_low"]).max() < 0.03
    far = np.array([[5, 0.4, 2]])
    np.testing.assert_allclose(result.model.predict(far), np.exp(np.log(far) @ powers.T), rtol=0.01)


def test_error_bars_widen_beyond_the_runs_and_keep_the_contract():
    model = CurveMetamodel(T, LAWS).fit(X, np.log(X[:, :1]) * T + np.sin(4 * X[:, 1:2] * T) + X[:, 2:])
    settings = model._positions([[1, 1, 1], [4, 1, 1], [0.2, 2.5, 1.1]])
    widening = model._function.widening(settings)
    assert widening[0] == 1
    assert widening[1:].min() > 2
    posterior = CurvePosterior(model._function, Grid(model.over_))
    for check in check_covariance, check_paths:
        check(posterior, posterior.cells(settings, np.array([2, 5])))


def test_the_plateau_of_one_repeated_run_is_no_ceiling():
    x = np.r_[np.linspace(0.05, 0.8, 12), 0.8, 0.8][:, None]
    model = CurveMetamodel(T, (0, 1)).fit(x, np.minimum(T + 0.3, 1.01 * x) + np.exp(x) * np.minimum(T + 0.1, 0.65))
    assert np.isinf(model._function.limits[1]).all()


@pytest.mark.statistical
@pytest.mark.filterwarnings("ignore:The inputs x1, x2, x3 depend on each other")
@pytest.mark.parametrize(("is_declared", "tolerance", "widest"), [(True, 0.02, 0.08), (False, 0.1, 0.45)])
def test_correlated_log_normal_factors_have_their_known_effects(is_declared, tolerance, widest):
    """A set of inputs explains (e^v - 1) / (e^total - 1), where v is what it explains of the logarithm's variance."""
    correlation = np.array([[1, 0.6, 0], [0.6, 1, -0.4], [0, -0.4, 1]])
    spreads, powers = np.array([0.5, 0.3, 0.4]), np.array([1, 1.5, -1])
    scores = np.random.default_rng(0).multivariate_normal(np.zeros(3), correlation, 100, method="cholesky")
    runs, laws = np.exp(spreads * scores), [stats.lognorm(spread) for spread in spreads]
    dependence = correlation if is_declared else None
    table = rk.analyze(runs, np.prod(runs**powers, axis=1), laws, dependence=dependence).dependent
    slopes = spreads * powers
    total = slopes @ correlation @ slopes
    full = np.expm1((correlation @ slopes) ** 2) / np.expm1(total)
    unique = 1 - np.expm1(total - slopes**2 / np.diag(np.linalg.inv(correlation))) / np.expm1(total)
    for kind, truth in ("full", full), ("unique", unique):
        low, high = table[f"{kind}_low"], table[f"{kind}_high"]
        near(table[kind], truth, tolerance)
        assert ((low <= truth) & (truth <= high)).all()
        assert (high - low).max() < widest
