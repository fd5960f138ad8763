"""The default belief as a `Posterior`: the contract of every posterior, and its agreement with the campaign."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.posteriors import check_conditioning, check_covariance, check_paths, check_quantiles

from rkhsmetamod import KnowledgeGradient
from rkhsmetamod.campaign.beliefs.ensemble.belief import EnsembleBelief
from rkhsmetamod.campaign.beliefs.ensemble.feature_map import FeatureMap
from rkhsmetamod.campaign.beliefs.ensemble.prior import ProcessPrior
from rkhsmetamod.campaign.region import Region

INPUTS = {"a": (0, 1), "b": (0, 1), "metal": ["Ni", "Pd", "Pt"]}
REGION = Region.declared(INPUTS)
FEATURES = FeatureMap(REGION)
X = REGION.random_positions(40, np.random.default_rng(0))
POINTS = REGION.random_positions(30, np.random.default_rng(1))
SMOOTH = 500 + 30 * (np.sin(4 * X[:, 0] + 2 * X[:, 1]) + X[:, 2] / 2)
ROUGH = SMOOTH + np.random.default_rng(2).normal(0, 8, len(X))
SKEWED = -np.exp(5 * X[:, 0] + 2 * np.sin(5 * X[:, 1]))
CASES = {
    "no runs": {"positions": X[:0], "y": SMOOTH[:0], "given_noise": None},
    "exact": {"positions": X, "y": SMOOTH, "given_noise": 0.0},
    "noisy": {"positions": X, "y": ROUGH, "given_noise": 64.0},
    "nugget": {"positions": X, "y": ROUGH, "given_noise": None, "is_table": True},
    "warped": {"positions": X, "y": SKEWED, "given_noise": None},
}


@cache
def posterior_for(case):
    return EnsembleBelief(REGION, seed=0, **CASES[case]).posterior


@pytest.mark.parametrize("check", [check_covariance, check_paths, check_quantiles, check_conditioning])
@pytest.mark.parametrize("case", CASES)
def test_it_keeps_the_contract(case, check):
    check(posterior_for(case), POINTS)


def test_the_cases_have_a_warp_and_a_nugget():
    assert posterior_for("warped").warp.strength > 0.1
    assert np.mean([process.prior.nugget for process in posterior_for("nugget").processes]) > 0.01


def test_it_predicts_as_the_campaign_does():
    campaign = KnowledgeGradient(inputs=INPUTS, X=REGION.table(X), y=SKEWED)
    mean, std = campaign.predict(REGION.table(POINTS), return_std=True)
    posterior = pickle.loads(pickle.dumps(posterior_for("warped")))
    assert_allclose(posterior.predict(POINTS), mean)
    assert_allclose(posterior.covariance(POINTS).diagonal(), std**2, rtol=1e-5)


def test_paths_pass_through_the_runs_of_a_table_despite_its_nugget():
    paths = posterior_for("nugget").sample_paths(50, np.random.RandomState(0))
    assert np.abs(paths(X) - ROUGH[:, None]).max() < 0.01
    assert paths(X + np.array([1e-6, 0, 0])).std(axis=1).min() > 1


def test_a_nugget_is_normal_fixed_for_each_setting_and_independent_between_them():
    prior = ProcessPrior(FEATURES, np.zeros((3, 3)), stationary_variance=0, constant_variance=0, nugget=4)
    paths = prior.paths(20_000, np.random.RandomState(0))
    values = paths(FEATURES(POINTS))
    assert_allclose(paths(FEATURES(POINTS[[7, 3, 7]])), values[[7, 3, 7]], rtol=0, atol=0)
    assert_allclose(values @ values.T / 20_000, 4 * np.eye(len(POINTS)), atol=0.15)
    assert np.mean(values > 2 * 1.96) == pytest.approx(0.025, abs=0.001)


@pytest.mark.parametrize(("rates", "is_gaussian"), [([20, 3, 5], False), ([20, 0, 5], True), ([0, 0, 0], False)])
def test_the_priors_paths_have_its_kernel(rates, is_gaussian):
    prior = ProcessPrior(FEATURES, np.array([[0.1, 0, 0.2], [0, 0.3, 0.1], rates]), 2.0, is_gaussian, 0.3, 0.2)
    points, rng = FEATURES(POINTS), np.random.RandomState(0)
    values = np.hstack([prior.paths(1500, rng)(points) for _ in range(20)])
    assert_allclose(values @ values.T / values.shape[1], prior.covariance(points, points), atol=0.15)
