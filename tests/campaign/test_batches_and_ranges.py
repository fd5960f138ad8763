"""Runs that are done together, searches with no candidates, and runs that fail."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist, pdist

from rkhsmetamod import KnowledgeGradient, KrigingRegressor, design, load, save

TABLE = pd.DataFrame(np.random.default_rng(0).random((150, 2)), columns=["a", "b"])
TRUTH = (np.sin(7 * TABLE["a"]) - 5 * (TABLE["b"] - 0.4) ** 2).to_numpy()
INPUTS = {"heat": (20, 80), "rate": stats.loguniform(1e-4, 1), "layers": range(1, 8), "metal": ["Ni", "Pd", "Pt"]}


def cost(heat, rate, layers, metal):
    return ((heat - 62) / 20) ** 2 + (np.log10(rate) + 3) ** 2 / 3 + (layers - 5) ** 2 / 6 + (metal != "Pd")


def joint_gain(mean, covariance, noise, rows):
    """The expected rise of the best mean once all these rows have been run."""
    scores = stats.qmc.MultivariateNormalQMC(np.zeros(len(rows)), seed=0).random(4096)
    root = np.linalg.cholesky(covariance[np.ix_(rows, rows)] + noise * np.eye(len(rows)))
    return (mean + scores @ np.linalg.solve(root, covariance[rows])).max(axis=1).mean() - mean.max()


def both_ways(campaign):
    """Five runs as a batch, and one by one with the others under way."""
    one_by_one = []
    for _ in range(5):
        one_by_one.append(campaign.ask(exclude=one_by_one))
    return campaign.ask(count=5), one_by_one


def test_the_second_of_two_runs_is_the_best_partner_of_the_first():
    model = KrigingRegressor("matern52", inputs=(0, 1), noise_variance=0.02).fit(TABLE[:8], TRUTH[:8])
    campaign, (mean, covariance) = KnowledgeGradient(TABLE[:40], model), model.predict(TABLE[:40], return_cov=True)
    first, second = campaign.ask(count=2)
    gains = [joint_gain(mean, covariance, campaign.noise_variance_, [first, other]) for other in range(40)]
    assert first == campaign.ask()
    assert gains[second] > 0.98 * max(gains)


@pytest.mark.parametrize("past", [0, 2])
def test_the_first_batch_is_spread_out(past):
    for rows in both_ways(KnowledgeGradient(TABLE, X=TABLE[:past], y=TRUTH[:past])):
        assert pdist(TABLE.iloc[[*rows, *range(past)]]).min() > 0.1


def test_a_batch_is_worth_more_than_the_five_best_single_runs():
    campaign = KnowledgeGradient(TABLE, X=TABLE[:8], y=TRUTH[:8])
    joint = campaign._search.pool.view.joint(np.arange(len(TABLE)))
    singles, *batches = (
        joint_gain(joint.mean, joint.covariance, 1e-6, rows)
        for rows in (np.argsort(-campaign.values_)[:5], *both_ways(campaign))
    )
    assert min(batches) > 1.05 * singles


@pytest.mark.parametrize("options", [{}, {"belief": "additive"}, {"update": "published"}])
def test_a_batch_may_take_all_that_is_left(options):
    campaign = KnowledgeGradient(TABLE[:8], X=TABLE[:4], y=TRUTH[:4], **options)
    assert sorted(campaign.ask([7], count=7)) == list(range(7))
    assert campaign.ask(count=1) == [campaign.ask()]
    with pytest.raises(ValueError, match="only 7 settings"):
        campaign.ask([7], count=8)


def test_ranges_and_levels_in_batches(tmp_path):
    campaign = KnowledgeGradient(inputs=INPUTS, maximize=False)
    for _ in range(8):
        points = campaign.ask(count=4)
        campaign.tell(points, [cost(**point) for point in points])
    history, best = campaign.history_, campaign.best()
    assert not history.duplicated().any()
    assert history["heat"].between(20, 80).all()
    assert history["rate"].between(1e-4, 1).all()
    assert (best["layers"], best["metal"], type(best["layers"])) == (5, "Pd", int)
    assert cost(**best) < 0.01
    assert campaign.predict(best, return_std=True) == pytest.approx((cost(**best), 0), abs=0.05)
    assert campaign.predict(history) == pytest.approx(history["y"], abs=0.05)
    assert campaign.values_.max() < 0.05
    save(campaign, tmp_path / "campaign.rkhs")
    replayed = KnowledgeGradient(inputs=INPUTS, X=history, y=history["y"], maximize=False)
    assert load(tmp_path / "campaign.rkhs").ask() == replayed.ask() == campaign.ask()


def test_levels_alone_are_each_tried_once():
    campaign = KnowledgeGradient(inputs={"y": {1, 2, 4}, "on": [True, False], "fixed": [0.1]})
    for _ in range(6):
        campaign.tell(point := campaign.ask(), np.sin(point["y"] + 5 * point["on"]))
    assert len(campaign.history_.drop_duplicates(["y", "on"])) == 6
    assert campaign.best() == {"y": 2, "on": False, "fixed": 0.1}
    assert list(campaign.history_) == ["y", "on", "fixed", "result"]


def test_runs_outside_the_ranges_are_learnt_from_and_never_suggested():
    campaign = KnowledgeGradient(inputs={"a": (0, 0.5), "b": (0, 1)}, X=TABLE[:12], y=TABLE["a"][:12])
    assert campaign.best()["a"] == pytest.approx(0.5)
    assert campaign.ask()["a"] <= 0.5
    with pytest.warns(UserWarning, match="outside the ranges"):
        campaign.tell({"a": 500, "b": 0.1}, 1)
    assert campaign.history_["a"].iloc[-1] == 500


def test_candidates_can_be_told_by_name():
    campaign, sparse = KnowledgeGradient(TABLE), KnowledgeGradient(TABLE, "sparse")
    campaign.tell([TABLE.iloc[7], {"b": 0.5, "a": 0.5}], [1, 2])
    sparse.tell(TABLE.iloc[[9, 3], ::-1], [1, 2])
    assert (campaign.history_["candidate"].tolist(), sparse.history_["candidate"].tolist()) == ([7, -1], [9, 3])
    assert sparse.predict(9) == sparse.mean_[9]
    with pytest.raises(ValueError, match="match no candidate"):
        sparse.tell({"a": 0.5, "b": 0.5}, 1)


@pytest.mark.parametrize("belief", ["auto", "sparse"])
def test_a_region_that_fails_is_left_alone(belief):
    """The result rises towards it. Passing over each failed row alone would fail in nearly every run."""
    campaign, slope, fails = KnowledgeGradient(TABLE, belief), TABLE["a"] + TABLE["b"] / 4, TABLE["a"] > 0.7
    for _ in range(16):
        row = campaign.ask()
        campaign.tell(row, slope[row], failed=fails[row])
    failures = campaign.history_[campaign.history_["y"].isna()]["candidate"]
    assert 0 < failures.nunique() == len(failures) <= 6
    assert not fails[campaign.best()]
    assert slope[campaign.best()] > slope[~fails].max() - 0.15


def test_some_of_a_batch_fail():
    campaign, X = KnowledgeGradient(inputs=[(0, 1)] * 2), TABLE[:25].to_numpy()
    fails = cdist(X, [[0.8, 0.8]])[:, 0] < 0.35
    campaign.tell(X, np.where(fails, None, X.sum(axis=1)), failed=fails)
    assert campaign.history_["y"].isna().tolist() == fails.tolist()
    assert cdist(pd.DataFrame(campaign.ask(count=3)), X[fails]).min() > 0.08
    assert cdist([list(campaign.best().values())], [[0.8, 0.8]]) > 0.35


def test_when_every_run_has_failed():
    campaign = KnowledgeGradient(TABLE[:3])
    for _ in range(3):
        campaign.tell(campaign.ask(), failed=True)
    assert sorted(campaign.history_["candidate"]) == [0, 1, 2]
    with pytest.warns(UserWarning, match="No run has given a result"):
        assert {campaign.ask(), campaign.best()} <= {0, 1, 2}


def test_slips_that_would_pass_unseen():
    with pytest.warns(UserWarning, match="two rows.*inputs="):
        KnowledgeGradient({"a": (0, 1), "b": (0, 1)})
    for use in KnowledgeGradient, partial(design, n=1):
        with pytest.warns(UserWarning, match="Every past run is outside the range of a"):
            use(inputs={"a": (0, 1), "b": (0, 1)}, X=TABLE[:5] + np.array([273, 0]), y=TRUTH[:5])
        with pytest.raises(ValueError, match="same row labels in different orders"):
            use(inputs={"a": (0, 1), "b": (0, 1)}, X=TABLE[:5], y=pd.Series(TRUTH[:5]).sort_values())
    with pytest.raises(ValueError, match="X holds the output, as out"):
        design(None, 1, TABLE.assign(out=TRUTH), TRUTH)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda c: KnowledgeGradient(), "candidates, or the inputs' ranges"),
        (lambda c: KnowledgeGradient(inputs=(0, 1)), "must name each input"),
        (lambda c: KnowledgeGradient(inputs={"a": "categorical"}), "a must have a range"),
        (lambda c: KnowledgeGradient(inputs=INPUTS, belief="sparse"), "only the default belief"),
        (lambda c: c.tell(3, 1.0), "points by name"),
        (lambda c: c.tell({"heat": 30}, 1.0), "lacks the input.*rate"),
        (lambda c: c.tell(c.ask() | {"metal": "Fe"}, 1.0), "unseen level.*Fe"),
        (lambda c: c.tell(c.ask() | {"heat": np.nan}, 1.0), "heat has 1 missing"),
        (lambda c: c.tell(c.ask(), np.nan), "failed=True"),
        (lambda c: c.tell(c.ask(count=2), 1.0), "each of the 2 run"),
        (lambda c: c.tell(c.ask(count=2), [1, np.nan], failed=True), "truth value for each"),
        (lambda c: c.tell(c.ask(), failed="yes"), "failed must be"),
        (lambda c: KnowledgeGradient(INPUTS), "pass them as inputs="),
        (lambda c: c.ask(count=0), "count must be"),
    ],
)
def test_misuse_changes_nothing(act, message):
    campaign = KnowledgeGradient(inputs=INPUTS)
    with pytest.raises(ValueError, match=message):
        act(campaign)
    assert campaign.history_.empty
    assert not hasattr(campaign, "mean_")
