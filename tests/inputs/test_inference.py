"""Inferred laws, and the doubt in them, against the laws that the samples came from."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from rkhsmetamod.inputs.inference import empirical_law, infer_law
from rkhsmetamod.inputs.laws import law_of_labels, uniform_law
from rkhsmetamod.inputs.plausible_laws import plausible_positions

SHARES = (np.arange(1024) + 0.5) / 1024
COMMON = [stats.expon(), stats.norm(), stats.lognorm(0.5), stats.triang(0.3), stats.beta(2, 2), stats.uniform()]


def name_of(value):
    return getattr(getattr(value, "dist", None), "name", None)


def inferred(x):
    values, counts = np.unique(np.asarray(x, dtype=float), return_counts=True)
    return replace(infer_law("a", values, counts.astype(float), repeats=True), inferred=True)


def variance_interval(x):
    law = inferred(x)
    rows = plausible_positions(law, law.positions(x), law.measure.quantiles(SHARES), 120, np.random.RandomState(0))
    return np.quantile(law.axis.values(rows).var(axis=1), [0.025, 0.975])


@pytest.mark.parametrize(
    "law", [*COMMON, stats.gamma(2), stats.weibull_min(0.8), stats.pareto(3), stats.poisson(50)], ids=name_of
)
def test_the_variance_stays_near_the_samples(law):
    for n in (30, 100, 1000):
        for x in law.rvs((8, n), random_state=n):
            found = inferred(x)
            variance = np.cov(found.axis.values(found.measure.nodes), aweights=found.measure.weights, ddof=0)
            assert 0.7 < variance / x.var() < 1.41


@pytest.mark.parametrize(
    ("law", "words", "least", "most"),
    [
        (stats.uniform(), "uniform", 18, 20),
        (stats.loguniform(1, 100), "log-uniform", 17, 20),
        (stats.norm(), "normal", 18, 20),
        (stats.lognorm(0.5), "log-normal", 17, 20),
        (stats.expon(), "log-normal", 0, 5),
    ],
    ids=name_of,
)
def test_how_often_a_family_is_named(law, words, least, most):
    assert least <= sum(inferred(x).description.startswith(words) for x in law.rvs((20, 100), random_state=0)) <= most


def test_a_repeated_baseline_does_not_bend_a_sweep():
    assert inferred(np.r_[np.linspace(0, 1, 15), [0.5] * 28]).description.startswith("uniform")


@pytest.mark.parametrize("law", COMMON, ids=name_of)
def test_plausible_laws_hold_the_true_variance(law):
    low, high = np.array([variance_interval(x) for x in law.rvs((50, 100), random_state=1)]).T / law.var()
    covered, width = np.mean((low < 1) & (high > 1)), np.median(high - low)
    assert covered >= 0.85
    assert width < 2.5 * 3.92 * np.sqrt((law.stats("k") + 2) / 100)  # against the sample variance's own 95% range


def test_uniform_and_stratified_samples_leave_little_doubt():
    rng = np.random.default_rng(0)
    strata = (np.arange(200) + rng.random(200)) / 200
    assert 12 * np.median([np.ptp(variance_interval(x)) for x in rng.random((9, 500))]) < 0.05
    assert 12 * np.ptp(variance_interval(strata)) < 0.03
    assert np.ptp(variance_interval(stats.norm.ppf(strata))) < np.ptp(variance_interval(rng.normal(size=200))) / 3


def test_repeated_rows_are_no_new_evidence():
    x = np.random.default_rng(0).exponential(size=200)
    assert_allclose(variance_interval(np.tile(x, 5)), variance_interval(x))


def test_rows_keep_the_points_order_and_sign():
    x = np.random.default_rng(0).exponential(size=2000)
    law = inferred(x)
    positions = np.random.default_rng(1).permutation(np.unique(law.measure.quantiles(SHARES)))
    rows = plausible_positions(law, law.positions(x), positions, 20, np.random.RandomState(0))
    assert rows.shape == (20, len(positions))
    assert (np.diff(rows[:, positions.argsort()]) > 0).all()
    assert (law.axis.values(rows) > 0).all()


def test_known_laws_are_in_no_doubt():
    x = np.linspace(0, 1, 40)
    labels = replace(law_of_labels("a", np.array(list("abcd") * 10)), inferred=True)
    for law in (uniform_law("a", 0, 1), empirical_law("a", x, np.ones(40)), labels, inferred(np.arange(40) % 4)):
        assert plausible_positions(law, x, x, 3, np.random.RandomState(0)) is None


@pytest.mark.parametrize("truth", [stats.lognorm(0.25), stats.norm(1, 0.22), stats.weibull_min(2), stats.gamma(9)])
def test_a_law_with_tails_for_positive_values_stays_positive(truth):
    values = truth.ppf((np.arange(45) + 0.5) / 45)
    law = infer_law("x", values, np.ones(45), repeats=True)
    assert law.axis.values(law.measure.nodes).min() > values[0] / 10
    assert law.description.startswith("log-normal") or truth.dist.name != "lognorm"
    assert law.description.startswith("normal") or truth.dist.name != "norm"
