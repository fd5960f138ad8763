"""A fitted model as the belief."""

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

from rkhsmetamod import KnowledgeGradient, KrigingRegressor, load, save
from rkhsmetamod.campaign.acquisition.knowledge_gradient import Normal

CANDIDATES = pd.DataFrame(np.random.default_rng(0).random((120, 2)), columns=["a", "b"])
TRUTH = (np.sin(7 * CANDIDATES["a"]) + 5 * (CANDIDATES["b"] - 0.4) ** 2).to_numpy()


def fitted(sd):
    y = TRUTH[:16] + np.random.default_rng(1).normal(0, sd, 16)
    return KrigingRegressor("matern52", inputs=(0, 1)).fit(CANDIDATES[:16], y)


@pytest.fixture(scope="module")
def model():
    return fitted(0.2)


def test_runs_condition_the_posterior(model):
    campaign, rows, y = KnowledgeGradient(CANDIDATES, model), [30, 4, 30], np.array([1.0, 0.5, 1.2])
    campaign.tell(rows, y)
    mean, covariance = model.predict(CANDIDATES, return_cov=True)
    gain = np.linalg.solve(covariance[np.ix_(rows, rows)] + model.noise_variance_ * np.eye(3), covariance[rows]).T
    mean, covariance = mean + gain @ (y - mean[rows]), covariance - gain @ covariance[rows]
    assert campaign.mean_ == pytest.approx(mean)
    assert campaign.std_**2 == pytest.approx(covariance.diagonal())
    assert campaign.values_ == pytest.approx(np.exp(Normal(mean, covariance).log_values(model.noise_variance_)))


def test_a_value_is_the_expected_rise_of_the_best_mean(model):
    campaign = KnowledgeGradient(CANDIDATES, model, maximize=False)
    index, means = campaign.ask(), []
    for z in (0, 1):  # the new means are linear in the result
        twin = KnowledgeGradient(CANDIDATES, model, maximize=False)
        twin.tell(index, campaign.mean_[index] + z * np.sqrt(campaign.std_[index] ** 2 + campaign.noise_variance_))
        means.append(twin.mean_)
    z = np.linspace(-9, 9, 9001)
    least = (means[0] + np.outer(z, means[1] - means[0])).min(axis=1)
    gain = np.average(campaign.mean_.min() - least, weights=np.exp(-(z**2) / 2))
    assert campaign.values_[index] == pytest.approx(gain, rel=1e-4)


def test_exact_runs_find_the_minimum_and_survive_saving(tmp_path):
    campaign = KnowledgeGradient(CANDIDATES, fitted(0), maximize=False, noise_variance=0)
    for _ in range(25):
        save(campaign, tmp_path / "campaign.rkhs")
        loaded = load(tmp_path / "campaign.rkhs")
        np.testing.assert_array_equal(loaded.log_values_, campaign.log_values_)
        campaign = loaded
        campaign.tell(index := campaign.ask(), TRUTH[index])
    assert campaign.best() == TRUTH.argmin()


def test_misuse(model):
    with pytest.raises(NotFittedError):
        KnowledgeGradient(CANDIDATES, KrigingRegressor())
    with pytest.raises(ValueError, match="count twice"):
        KnowledgeGradient(CANDIDATES, model, X=CANDIDATES, y=TRUTH)
    with pytest.raises(ValueError, match="no use of input_groups"):
        KnowledgeGradient(CANDIDATES, model, input_groups=[0, 0])
    assert not hasattr(KnowledgeGradient(CANDIDATES, model), "probabilities_")
