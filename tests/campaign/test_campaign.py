"""Campaigns: their values against textbook formulae, their defaults, and their saved state."""

import copy
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

from rkhsmetamod import KnowledgeGradient, load, save
from rkhsmetamod.campaign.acquisition.knowledge_gradient import Normal

UPDATES = ["moments", "published"]


def values(mean, covariance, noise):
    return np.exp(Normal(mean, covariance).log_values(noise))


def conditioned(mean, covariance, x, y, noise):
    """One step of recursive least squares."""
    gain = covariance @ x / (noise + x @ covariance @ x)
    return mean + gain * (y - x @ mean), covariance - np.outer(gain, x @ covariance)


def play(campaign, truth, sd, runs, seed=0):
    asked = []
    for error in np.random.default_rng(seed).normal(0, sd, runs):
        asked.append(campaign.ask())
        campaign.tell(asked[-1], truth[asked[-1]] + error)
    return asked


def small(seed=0, n=40, d=6):
    X = np.random.default_rng(seed).random((n, d))
    return X, 4 * X[:, 0] - 3 * X[:, 2]


def given_prior(d=6):
    rng = np.random.default_rng(1)
    root = rng.standard_normal((d, d))
    mean, covariance = rng.standard_normal(d), root @ root.T
    return (
        mean,
        covariance,
        {"prior_mean": mean, "prior_covariance": covariance, "noise_variance": 0.2, "fit_intercept": False},
    )


@pytest.mark.parametrize(
    "options", [{"belief": "linear"}, *({"prior_probability": 1, "update": update} for update in UPDATES)]
)
@pytest.mark.parametrize("diagonal", [False, True])
def test_with_every_group_surely_in_the_values_are_those_of_kglin(options, diagonal):
    (X, truth), (mean, covariance, prior) = small(n=20), given_prior()
    if diagonal:
        prior["prior_covariance"], covariance = covariance.diagonal(), np.diag(covariance.diagonal())
    campaign = KnowledgeGradient(X, input_groups=list("abacbc"), **prior, **options)
    for _ in range(12):
        expected = values(X @ mean, X @ covariance @ X.T, 0.2)
        assert campaign.values_ == pytest.approx(expected, rel=1e-7, abs=1e-14)
        assert campaign.std_**2 == pytest.approx(np.diag(X @ covariance @ X.T))
        assert campaign.coef_.to_numpy() == pytest.approx(mean)
        index = campaign.ask()
        assert index == expected.argmax()
        campaign.tell(index, truth[index])
        mean, covariance = conditioned(mean, covariance, X[index], truth[index], 0.2)


def patterns_of(p, owners):
    for pattern in product([0, 1], repeat=len(p)):
        yield np.where(pattern, p, 1 - p).prod(), np.array(pattern)[owners]


@pytest.mark.parametrize("p", [np.array([0.3, 0.6, 0.9]), np.full(3, 1 - 1e-12)])
def test_published_values_sum_over_the_patterns(p):
    (X, _), (mean, covariance, prior), owners = small(), given_prior(), [0, 1, 0, 2, 1, 2]
    campaign = KnowledgeGradient(X, input_groups=owners, prior_probability=p, update="published", **prior)
    parts = [
        w * values(X * kept @ mean, X * kept @ covariance @ (X * kept).T, 0.2) for w, kept in patterns_of(p, owners)
    ]
    assert campaign.values_ == pytest.approx(sum(parts))


@pytest.mark.parametrize("owners", [[0, 1, 0, 2, 1, 2], list(range(6))])
@pytest.mark.parametrize("diagonal", [False, True])
def test_default_values_match_the_moments_of_the_mixture(owners, diagonal):
    (X, truth), (mean, covariance, prior) = small(), given_prior()
    if diagonal:
        prior["prior_covariance"], covariance = covariance.diagonal(), np.diag(covariance.diagonal())
    campaign = KnowledgeGradient(X, input_groups=owners, X=X[:9], y=truth[:9], **prior)
    patterns = list(patterns_of(campaign.probabilities_.to_numpy(), owners))
    second = sum(w * np.outer(kept, kept) * (covariance + np.outer(mean, mean)) for w, kept in patterns)
    mean = sum(w * kept * mean for w, kept in patterns)
    covariance = second - np.outer(mean, mean)
    for x, y in zip(X[:9], truth, strict=False):
        mean, covariance = conditioned(mean, covariance, x, y, 0.2)
    assert campaign.values_ == pytest.approx(values(X @ mean, X @ covariance @ X.T, 0.2))


def test_beta_bernoulli_counts():
    """With so little noise and no intercept, the lasso selects x1 after each run, and never x2."""
    X = np.array([[1.0, 0, 0, 1], [2, 0, 0, 0], [0, 1, 1, 0]])
    options = {"prior_probability": [0.25, 0.5, 1, 0], "prior_runs": 4, "noise_variance": 1e-4, "fit_intercept": False}
    campaign = KnowledgeGradient(X, **options)
    campaign.tell([0, 1, 1], [5, 10, 10])
    assert campaign.probabilities_.to_dict() == pytest.approx({"x1": 4 / 7, "x2": 2 / 7, "x3": 1, "x4": 0})


@pytest.mark.statistical
def test_defaults_find_a_sparse_optimum_with_fewer_runs_than_features():
    costs, noises = [], []
    for seed in range(5):
        X, truth = small(seed, 150, 80)
        campaign = KnowledgeGradient(X)
        play(campaign, 1000 + truth, 0.3, 45, seed)
        costs.append((truth.max() - truth[campaign.best()]) / np.ptp(truth))
        noises.append(np.sqrt(campaign.noise_variance_))
        assert set(campaign.probabilities_.nlargest(3).index) >= {"x1", "x3"}
        assert np.mean(np.abs(campaign.mean_ - 1000 - truth) < 2 * campaign.std_) > 0.8
    assert np.mean(costs) < 0.03
    assert 0.2 < np.mean(noises) < 0.45


@pytest.mark.parametrize("belief", ["sparse", "linear", "additive"])
def test_the_noise_is_estimated(belief):
    (X, truth), errors = small(n=300, d=4), np.random.default_rng(3).normal(0, 0.5, 300)
    assert KnowledgeGradient(X, belief, X=X, y=truth + errors).noise_variance_ == pytest.approx(errors.var(), rel=0.15)


@pytest.mark.parametrize("update", UPDATES)
def test_the_additive_belief_finds_curves_and_a_pair(update):
    X = np.random.default_rng(0).random((300, 4))
    truth = np.sin(6 * X[:, 0]) + 10 * (X[:, 1] - 0.5) * (X[:, 2] - 0.5)
    campaign = KnowledgeGradient(X, "additive", X=X[:70], y=truth[:70], update=update)
    assert set(campaign.probabilities_.nlargest(2).index) == {"x1", "x2:x3"}
    play(campaign, truth, 0.05, 10)
    assert truth[campaign.best()] > truth.max() - 0.1 * np.ptp(truth)


def test_the_additive_belief_spans_the_tensor_product_splines():
    rng = np.random.default_rng(0)
    X = np.r_[[[0, 0], [1, 1]], rng.random((200, 2))]
    knots = [0, 0, 0, 0, 0.5, 1, 1, 1, 1]
    a, b = (BSpline.design_matrix(x, knots, 3).toarray() for x in X.T)
    truth = np.sum(a @ rng.standard_normal((5, 5)) * b, axis=1)
    campaign = KnowledgeGradient(X, "additive", X=X[:150], y=truth[:150], df=4, noise_variance=0, prior_probability=1)
    assert campaign.mean_ == pytest.approx(truth, abs=1e-3)


@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize("belief", ["sparse", "linear", "additive"])
def test_units_and_direction_do_not_matter(belief, update):
    X, truth = small(d=3)
    first = KnowledgeGradient(X, belief, update=update, X=X[:3], y=truth[:3])
    other, results = X * [1e-9, 1, 1e6] + [0, 273, 0], 1e6 - 1e3 * truth
    second = KnowledgeGradient(other, belief, update=update, maximize=False, X=other[:3], y=results[:3])
    assert second.mean_ == pytest.approx(1e6 - 1e3 * first.mean_, rel=1e-9 if update == "moments" else 1e-3)
    if update == "moments":  # the other draws samples along axes whose signs are arbitrary
        assert second.values_ == pytest.approx(1e3 * first.values_, rel=1e-5)
        assert (second.ask(), second.best()) == (first.ask(), first.best())


@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize("belief", ["sparse", "linear", "additive"])
def test_a_campaign_goes_on_exactly_when_saved_or_replayed(belief, update, tmp_path):
    X, truth = small(d=4)
    campaign = KnowledgeGradient(X, belief, update=update, maximize=False, random_state=5)
    play(campaign, truth, 0.3, 8)
    save(campaign, tmp_path / "campaign.rkhs")
    history = campaign.history_
    replayed = KnowledgeGradient(
        X, belief, X=X[history["candidate"]], y=history["y"], update=update, maximize=False, random_state=5
    )
    twins = [load(tmp_path / "campaign.rkhs"), replayed, copy.deepcopy(campaign)]
    assert vars(twins[0]).keys() == vars(campaign).keys()
    expected = play(campaign, truth, 0.3, 8, seed=1)
    for twin in twins:
        assert play(twin, truth, 0.3, 8, seed=1) == expected
        np.testing.assert_array_equal(twin.log_values_, campaign.log_values_)


def test_labels_and_past_runs_that_are_no_candidates():
    candidates = pd.DataFrame(product([20, 40, 60], ["Ni", "Pd"], [1, 2]), columns=["heat", "metal", "hours"])
    past = pd.DataFrame({"note": "old", "metal": ["Ni", "Pd", "Pt"] * 4, "heat": np.repeat([20, 30, 50, 60], 3)})
    past["hours"] = [1, 2] * 6
    y = 0.1 * past["heat"] + 3 * (past["metal"] == "Ni")
    campaign = KnowledgeGradient(candidates.set_axis(range(100, 112)), X=past, y=y, noise_variance=1e-6)
    assert campaign.history_["candidate"].tolist() == [0, 3, *[-1] * 7, 9, 10, -1]
    assert candidates.iloc[campaign.best(), :2].tolist() == [60, "Ni"]
    assert campaign.coef_["heat"] == pytest.approx(0.1, rel=1e-3)
    assert campaign.coef_["metal=Ni"] - campaign.coef_["metal=Pd"] == pytest.approx(3, rel=1e-3)
    assert campaign.probabilities_.idxmin() == "hours"


def test_groups_and_priors_by_name():
    X = pd.DataFrame(small(d=3)[0], columns=list("abc"))
    options = {"input_groups": {"ends": ["c", "a"]}, "prior_mean": {"c": 3, "b": 2, "a": 1}, "maximize": False}
    campaign = KnowledgeGradient(X, prior_probability={"ends": 1}, **options)
    assert campaign.probabilities_.to_dict() == {"ends": 1, "b": 0.5}
    assert campaign.coef_.to_dict() == pytest.approx({"a": 1, "b": 1, "c": 3})


def test_ask_ranks_values_that_underflow():
    X = np.array([[1.0], [2], [5], [3]])
    campaign = KnowledgeGradient(
        X, "linear", prior_mean=1, prior_covariance=1e-4, noise_variance=1, fit_intercept=False
    )
    assert not campaign.values_.any()
    assert [campaign.ask(), campaign.ask(exclude=[2]), campaign.ask(exclude={2, 3})] == [2, 3, 1]


@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize("belief", ["sparse", "linear", "additive"])
@pytest.mark.parametrize("options", [{}, {"noise_variance": 0}, {"fit_intercept": False}])
@pytest.mark.parametrize(
    "X", [[[1.0]], [[0], [1]], np.ones((3, 2)), np.zeros((2, 2)), [[0, 0, "a"], [1, 1, "b"], [1, 1, "b"]]]
)
def test_tiny_and_constant_tables(X, options, belief, update):
    for truth in (np.zeros(len(X)), np.full(len(X), 7.0), np.minimum(np.arange(len(X)), 1)):
        campaign = KnowledgeGradient(X, belief, update=update, **options)
        play(campaign, truth, 0, 5)
        assert np.isfinite([campaign.values_, campaign.mean_, campaign.std_]).all()
        if np.ptp(np.array(X, dtype=object)[:, 0]) and update == "moments":
            assert truth[campaign.best()] == truth.max()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"candidates": np.zeros((0, 2))}, "no rows"),
        ({"candidates": [1, 2]}, "must be a table"),
        ({"candidates": [[1, np.nan]]}, "In the candidates, x2 has 1 missing"),
        ({"belief": "cubic"}, "belief must be"),
        ({"belief": 3}, "belief must be"),
        ({"X": np.ones((1, 6))}, "both X and y"),
        ({"X": np.ones((1, 5)), "y": [1]}, "have 5 columns"),
        ({"X": np.ones((2, 6)), "y": [1]}, "each of the 2 run"),
        ({"maximize": "no"}, "True or False"),
        ({"noise_variance": -1}, "noise_variance must be"),
        ({"input_groups": [0, 1]}, "each of the 6 columns"),
        ({"input_groups": {"a": [0, 1], "b": [1]}}, "overlap"),
        ({"input_groups": {"x6": [0, 1]}}, "like a column outside it"),
        ({"terms": [0]}, "no use of terms"),
        ({"belief": "additive", "prior_covariance": 1}, "no use of prior_covariance"),
        ({"prior_mean": [1, 2]}, "6 features"),
        ({"prior_covariance": -np.eye(6)}, "semidefinite"),
        ({"prior_covariance": -1}, "negative"),
        ({"prior_probability": 2}, "between 0 and 1"),
        ({"prior_probability": {"z": 1}}, "names z"),
        ({"lambda_factor": 0}, "lambda_factor must be"),
        ({"update": "lasso"}, "update must be"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        KnowledgeGradient(**{"candidates": small()[0], **options})


@pytest.mark.parametrize(
    ("index", "y", "message"),
    [
        (-1, 0, "from 0 to 39"),
        (40, 0, "from 0 to 39"),
        (1.5, 0, "row positions"),
        (True, 0, "row positions"),
        ([0, 1], [0, np.nan], "missing"),
        (0, None, "missing"),
        (0, "high", "real numbers"),
        (0, 1j, "real numbers"),
        (0, [1, 2], "one value"),
        (0, 1e200, "too large"),
    ],
)
def test_a_bad_result_changes_nothing(index, y, message):
    X, truth = small()
    campaign = KnowledgeGradient(X, X=X[:4], y=truth[:4])
    before = campaign.values_
    with pytest.raises(ValueError, match=message):
        campaign.tell(index, y)
    np.testing.assert_array_equal(campaign.values_, before)
    assert len(campaign.history_) == 4


def test_excluding_everything():
    with pytest.raises(ValueError, match="every candidate"):
        KnowledgeGradient([[0], [1]]).ask(exclude=[0, 1])
