"""Outputs that are not a smooth function plus equal noise."""

import numpy as np
import pandas as pd
import pytest
from support.indices import covers, hypercube, near, true_indices

import rkhsmetamod as rk
from rkhsmetamod.report.page import html_report

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # each result lists its own


NEW = 0.01 + 0.98 * hypercube(1000, 4, 9)


def test_five_decades():
    """Predictions stay positive and right in proportion; the indices are still those of y."""

    def simulate(U):
        return 10 ** (3 * U[:, 0] + 2 * U[:, 1] - 1.5 * U[:, 0] * U[:, 2] + np.sin(3 * U[:, 3]))

    U = hypercube(100, 4, 1)
    result = rk.analyze(U, simulate(U), inputs=(0, 1))
    ratios = result.model.predict(NEW) / simulate(NEW)
    error = np.median(np.abs(ratios - 1))
    assert ratios.min() > 0
    assert error < 0.02
    near(result.indices["ST"], true_indices(simulate, 4)[1], 0.02)


def test_floor_at_zero():
    def simulate(U):
        return np.maximum(0, U[:, 0] + U[:, 1] * U[:, 2] - 0.8)

    U = hypercube(80, 4)
    predicted = rk.analyze(U, simulate(U), inputs=(0, 1)).model.predict(NEW)
    missed = np.mean((predicted - simulate(NEW)) ** 2) / simulate(NEW).var()
    assert predicted.min() >= 0
    assert missed < 0.004


def test_pass_or_fail():
    """Two words, or booleans. The model predicts the chance of the later word in sorted order."""

    def simulate(U):
        return 1.0 * (U @ [1, 0.7, 0.4, 0] > 1.35)

    U = hypercube(150, 4)
    result = rk.analyze(U, np.where(simulate(U), "unstable", "stable"), inputs=(0, 1))
    chance = result.model.predict(NEW)
    wrong = np.mean((chance > 0.5) != simulate(NEW))
    assert chance.min() >= 0
    assert chance.max() <= 1
    assert wrong < 0.03
    bands = result.model.intercept_ + pd.concat(result.effects.values())[["low", "high"]].to_numpy()
    assert -0.01 < bands.min() < bands.max() < 1.01  # an effect is itself an estimate of a mean
    covers(result, *true_indices(simulate, 4), widest=0.3)


@pytest.mark.statistical
def test_fine_ripples():
    """Short length scales that the runs can resolve must not pass for noise."""

    def simulate(U):
        return sum(np.sin(U[:, :2] @ wave + phase) for phase, wave in enumerate([[38, 9], [-14, 33], [25, 27]]))

    U = hypercube(500, 2)
    y = simulate(U) + 0.4 * np.random.default_rng(0).standard_normal(500)
    q2 = rk.analyze(U, y, inputs=(0, 1)).model.score(NEW[:, :2], simulate(NEW))
    assert q2 > 0.84, f"Q2 on new points {q2:.2f}"


@pytest.mark.statistical
def test_noise_that_varies():
    """A stochastic simulator, quiet at one end and loud at the other, with four replicates a setting."""
    U = np.repeat(hypercube(60, 4), 4, axis=0)
    y = np.sin(5 * U[:, 0]) + U[:, 1] + 0.02 * 40 ** U[:, 0] * np.random.default_rng(0).standard_normal(240)
    sd = rk.analyze(U, y, inputs=(0, 1)).model.predict(NEW, return_std=True)[1]
    ratio = sd[NEW[:, 0] > 0.8].mean() / sd[NEW[:, 0] < 0.2].mean()
    assert ratio > 2.5, f"the loud end is {ratio:.1f} times as uncertain as the quiet one"


def test_known_noise():
    """A Monte Carlo code reports each run's own variance."""
    U, sd = hypercube(100, 4), np.where(np.arange(100) % 2, 1.0, 0.01)
    y = np.sin(5 * U[:, 0]) + U[:, 1] + sd * np.random.default_rng(0).standard_normal(100)
    q2 = rk.analyze(U, y, inputs=(0, 1), noise_variance=sd**2).model.score(NEW, np.sin(5 * NEW[:, 0]) + NEW[:, 1])
    assert q2 > 0.995, f"Q2 on new points {q2:.3f}"


def test_the_summary_says_what_was_learnt():
    U = hypercube(40, 2)
    assert "fitted on a log scale" in rk.analyze(U, np.exp(8 * U[:, 0] + np.sin(4 * U[:, 1])), (0, 1)).method
    clipped = rk.analyze(U, np.clip(3 * U.sum(axis=1), 2.1, 3.7), (0, 1))
    assert "never below 2.1; never above 3.7" in clipped.method
    predicted = clipped.model.predict(NEW[:, :2])
    assert (predicted.min(), predicted.max()) == (2.1, 3.7)


def test_a_share_stays_between_0_and_1():
    U = hypercube(60, 3)
    predicted = rk.analyze(U, 1 / (1 + np.exp(9 - 12 * U[:, 0] - 6 * U[:, 1] ** 2)), (0, 1)).model.predict(NEW[:, :3])
    assert 0 < predicted.min() < predicted.max() <= 1
    near(predicted, 1 / (1 + np.exp(9 - 12 * NEW[:, 0] - 6 * NEW[:, 1] ** 2)), 0.01)


def test_booleans_and_words_are_the_same_outcome():
    U = hypercube(40, 2)
    passed = U @ [1, 0.5] > 0.8
    flags, words = (rk.analyze(U, y, (0, 1)) for y in (passed, pd.Series(np.where(passed, "pass", "fail"))))
    pd.testing.assert_frame_equal(flags.indices, words.indices)
    assert (flags.outcome, words.outcome) == ("True", "pass")
    assert f"calls {np.mean((words.predicted > 0.5) == passed):.1%} of the runs right" in " ".join(str(words).split())
    assert "Brier score" in html_report([words], "runs")


@pytest.mark.parametrize("variances", [0.04, np.where(np.arange(30) % 2, 0.5, 1e-4)])
def test_kriging_takes_the_noise_as_given(variances):
    U = hypercube(30, 1)
    y = np.sin(5 * U[:, 0]) + np.sqrt(variances) * np.random.default_rng(0).standard_normal(30)
    model = rk.KrigingRegressor("matern52", noise_variance=variances).fit(U, y)
    assert model.noise_variance_ == pytest.approx(np.mean(variances), rel=1e-5)
    mean, sd = model.predict(U, return_std=True)
    assert (sd**2 <= variances).all()
    assert np.mean(np.abs(mean - np.sin(5 * U[:, 0])) < 2.5 * sd) > 0.9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"noise_variance": -1}, "cannot be negative"),
        ({"noise_variance": np.ones(7)}, "one for each of the 20 runs"),
        ({"noise_variance": np.r_[np.nan, np.ones(19)]}, "noise_variance has 1 missing"),
        ({"noise_variance": 1, "method": "rkhs"}, "rkhs cannot use noise_variance"),
        ({"missing": 3}, r"failure code in 1 run\(s\): row\(s\) 3"),
        ({"missing": {"y": 3}}, "missing must be"),
        ({"y": ["pass", "fail"] * 9 + ["Pass", "fail"]}, r"or two words.*'Pass' \(1\)"),
        ({"groups": [1, 2]}, "one label for each of the 20 rows"),
        ({"groups": np.ones(20)}, "at least two groups"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        rk.analyze(hypercube(20, 2), **{"y": np.arange(20.0)} | arguments)


def test_a_structured_array_has_an_output_in_each_field():
    U = hypercube(12, 2)
    results = rk.analyze(U, np.rec.fromarrays([U[:, 0], U[:, 1]], names="a,b"), (0, 1))
    assert {name: result.indices["S1"].round(3).tolist() for name, result in results.items()} == {
        "y1": [1, 0],
        "y2": [0, 1],
    }
