"""`KrigingRegressor` beyond the exact process. Most tests move the switch down, to be quick."""

import numpy as np
import pandas as pd
import pytest
from support.epidemic import epidemic_peak

from rkhsmetamod import KnowledgeGradient, KrigingRegressor, analyze, load, save
from rkhsmetamod.core.estimators.metamodel import fitted_function
from rkhsmetamod.models.kriging import routes
from rkhsmetamod.models.kriging.vecchia.posterior import DecomposedVecchia

LAWS = dict.fromkeys("abc", (0, 1))


@pytest.fixture
def early_switch(monkeypatch):
    monkeypatch.setattr(routes, "EXACT_RUNS", 150)


def table(n, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.random((n, 3)), columns=list("abc")).assign(d=rng.choice(list("xyz"), n))
    return X, (np.sin(6 * X["a"]) + 2 * X["a"] * X["b"] + X["d"].map({"x": 0, "y": 1, "z": -1})).to_numpy(), rng


def fitted(X, y, **options):
    model = KrigingRegressor("matern52", inputs=LAWS, **options).fit(X, y)
    assert isinstance(fitted_function(model).function, DecomposedVecchia)
    return model


@pytest.mark.statistical
def test_accuracy_just_beyond_the_switch():
    """The bound is what the exact process missed with one run fewer."""
    U, new = np.random.default_rng(1).random((routes.EXACT_RUNS + 1, 6)), np.random.default_rng(9).random((3000, 6))
    model, truth = KrigingRegressor("gaussian", inputs=(0, 1)).fit(U, epidemic_peak(U)), epidemic_peak(new)
    mean, sd = model.predict(new, return_std=True)
    assert np.mean((mean - truth) ** 2) < 1.9e-3 * truth.var()
    assert 0.93 < np.mean(np.abs(mean - truth) < 1.96 * sd) < 0.98
    assert 0.7 < np.mean((model.loo_predictions_ - epidemic_peak(U)) ** 2) / np.mean((mean - truth) ** 2) < 1.5


@pytest.mark.parametrize("trend", ["constant", "lasso", 2])
def test_it_offers_all_that_the_exact_process_does(early_switch, trend, tmp_path):
    (X, y, rng), (new, truth, _) = table(1200), table(200, 1)
    model = fitted(X, y + 0.05 * rng.standard_normal(1200), trend=trend)
    (mean, sd), covariance = model.predict(new, return_std=True), model.predict(new, return_cov=True)[1]
    assert np.std(mean - truth) < 0.02
    assert model.noise_variance_ == pytest.approx(0.05**2, rel=0.25)
    assert np.std(model.loo_predictions_ - y) < 0.02
    np.testing.assert_allclose(covariance.diagonal(), sd**2)
    assert np.linalg.eigvalsh(covariance)[0] > -1e-12
    np.testing.assert_allclose(model.intercept_ + model.predict_terms(new).sum(axis=1), mean)
    assert model.term_variances_["a:b"] == pytest.approx(4 / 144, rel=0.1)
    assert (model.kernel_, list(model.length_scales_.index), model.trend_.index[0]) == ("matern52", list("abcd"), "1")
    save(model, tmp_path / "model")
    np.testing.assert_array_equal(load(tmp_path / "model").predict(new, return_std=True), (mean, sd))


def test_a_polynomial_trend_is_recovered(early_switch):
    X, _, rng = table(1000)
    model = fitted(X, 5 + 12**0.5 * (X["b"] - 0.5) + 0.01 * rng.standard_normal(1000), trend=1)
    np.testing.assert_allclose(model.trend_[["1", "a", "b"]], [5, 0, 1], atol=0.01)


def test_known_noises_weigh_the_runs(early_switch):
    (X, y, rng), (new, truth, _) = table(1500), table(300, 1)
    noises = np.where(np.arange(1500) % 2, 1.0, 1e-4)
    model = fitted(X, y + noises**0.5 * rng.standard_normal(1500), noise_variance=noises)
    assert model.noise_variance_ == pytest.approx(noises.mean())
    assert np.std(model.predict(new) - truth) < 0.04
    np.testing.assert_allclose(fitted(X, y, noise_variance=0).predict(X), y, atol=1e-4)


@pytest.mark.parametrize("repeats", [1, 100])
@pytest.mark.statistical
def test_heavy_noise_is_averaged_over_more_than_the_neighbours(early_switch, repeats):
    (X, y, rng), (new, truth, _) = table(20_000 // repeats), table(500, 1)
    rows = np.repeat(np.arange(len(y)), repeats)
    model = fitted(X.iloc[rows], y[rows] + rng.standard_normal(20_000))
    mean, sd = model.predict(new, return_std=True)
    assert np.mean((mean - truth) ** 2) < 1 / 150
    assert np.mean(np.abs(mean - truth) < 1.96 * sd) > 0.85
    assert model.noise_variance_ == pytest.approx(1, rel=0.1)
    assert len(np.unique(model.loo_predictions_.round(9))) <= len(y)


def test_short_memory_also_switches(monkeypatch):
    monkeypatch.setattr(routes, "memory_limit", lambda: 1_000_000)
    X, y, _ = table(400)
    assert fitted(X, y).score(*table(100, 1)[:2]) > 0.9999


def test_the_order_of_the_rows_does_not_matter(early_switch):
    X, y, _ = table(300)
    np.testing.assert_allclose(fitted(X, y).predict(X[:20]), fitted(X[::-1], y[::-1]).predict(X[:20]), atol=1e-6)


@pytest.mark.statistical
def test_analyze_gives_the_exact_routes_intervals(monkeypatch):
    X, _, rng = table(300)
    y = X["a"] + 2 * X["b"] + 0.1 * rng.standard_normal(300)
    exact = analyze(X[["a", "b", "c"]], y, (0, 1), KrigingRegressor("matern52")).indices
    monkeypatch.setattr(routes, "EXACT_RUNS", 150)
    indices = analyze(X[["a", "b", "c"]], y, (0, 1), KrigingRegressor("matern52")).indices
    np.testing.assert_allclose(indices, exact, atol=0.006)
    np.testing.assert_allclose(indices["S1"], [0.2, 0.8, 0], atol=0.03)
    assert (indices["S1_high"] - indices["S1_low"]).max() < 0.1


def test_a_campaign_takes_it_as_its_belief(early_switch):
    (X, y, _), (new, truth, _) = table(300), table(30, 1)
    campaign = KnowledgeGradient(new, fitted(X, y), noise_variance=0.01)
    campaign.tell([0], truth[:1])
    assert campaign.best() == truth.argmax()
