"""Failure codes, outliers and misspelt labels are named, and honest results are not."""

import warnings

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression

from rkhsmetamod import analyze
from rkhsmetamod.data.misspelt_labels import suspect_labels
from rkhsmetamod.data.outliers import suspect_input, suspect_outputs

U = np.random.default_rng(0).random(100)


def messages(y, predicted=None):
    y = np.asarray(y, dtype=float)
    return suspect_outputs(y, 1000 + np.arange(len(y)), y if predicted is None else predicted)


@pytest.mark.parametrize(
    ("results", "codes"),
    [
        (1400 + 40 * U, {"-1": 42}),
        (1400 + 40 * U, {"-1": 300}),
        (100 * U, {"-1": 3}),
        ((100 * U).round(), {"-1": 9}),
        (50 + 50 * U, {"0": 6}),
        (10 ** (3 * U), {"9999": 4}),
        (U, {"1e+30": 2}),
        (U > 0.5, {"-999": 5}),
        (100 * U, {"-999": 4, "-2": 3, "-1": 7, "9999": 2}),
    ],
)
def test_failure_codes_are_named_with_their_counts(results, codes):
    (message,) = messages(np.r_[results, np.repeat(list(map(float, codes)), list(codes.values()))])
    assert all(f"{code} in {count} runs" in message for code, count in codes.items())
    assert all(word in message for word in ("missing=", "--missing", "dropna=True"))


@pytest.mark.parametrize("outliers", [[1e10], [-50], [80, 3000], [1e300, -1e300, 1e5]])
def test_outliers_are_named_by_their_rows(outliers):
    (message,) = messages(np.r_[U, outliers])
    assert [f"row {1100 + i}" in message for i in range(len(outliers))] == [True] * message.count("in row")


def test_a_slipped_decimal_point_within_the_range_is_named():
    truth = 1 + 20 * U
    y = np.where(np.arange(100) == 7, truth / 10, truth)
    (message,) = messages(y, truth + np.random.default_rng(1).normal(0, 0.5, 100))
    assert "row 1007" in message


HONEST = {
    "floor": lambda rng: np.maximum(rng.normal(size=100), 0),
    "ceiling": lambda rng: np.minimum(rng.lognormal(0, 2, 100), 20),
    "clipped at -1": lambda rng: rng.normal(size=100).clip(-1, 1),
    "counts": lambda rng: rng.negative_binomial(0.5, 0.02, 100),
    "rare events": lambda rng: rng.random(100) < 0.03,
    "signs": lambda rng: rng.integers(-1, 2, 100),
    "regimes": lambda rng: rng.normal(size=100) + 50 * (rng.random(100) < 0.2),
    "decades": lambda rng: 10 ** rng.uniform(-30, 30, 100),
    "long tail, pasted": lambda rng: np.tile(rng.lognormal(0, 2, 100), 3),
    "constant": lambda rng: np.full(100, -1),
}


@pytest.mark.parametrize("kind", HONEST)
def test_honest_outputs_raise_no_alarm(kind):
    rng = np.random.default_rng(0)
    assert [found for _ in range(30) if (found := messages(HONEST[kind](rng)))] == []


@pytest.mark.parametrize("label", ["steel.", "Steel", " steel", "stel", "steeel", "stele", "steal"])
def test_a_misspelt_label_is_named(label):
    (message,) = suspect_labels("metal", ["steel", "brass"] * 9 + [label])
    assert f"metal is {label!r} in one run and 'steel' in 9" in message


@pytest.mark.parametrize(
    "labels",
    ["L01|L02", "A|B", "A+|A-", "C|C++", "type A|type B", "meshA|meshB", "v1.5|v15", "case III|case II", "1|-1"],
)
def test_labels_that_differ_on_purpose_are_not(labels):
    frequent, rare = labels.split("|")
    assert suspect_labels("a", [frequent] * 9 + [rare]) == []


def test_a_slipped_decimal_point_in_an_input_is_named_unless_its_law_is_declared():
    X = np.random.default_rng(0).uniform(72, 82, (24, 2))
    y, X[7, 1] = X[:, 0], 784
    with pytest.warns(UserWarning, match=r"The input x2 is 784 in row 7, while the other runs have 72\.\d+ to 81"):
        analyze(X, y + X[:, 1] / 1000, method=LinearRegression())
    with warnings.catch_warnings(action="ignore"):
        declared = analyze(X, y + X[:, 1] / 1000, {"x2": "empirical"}, method=LinearRegression())
    assert not any("in row 7" in message for message in declared.warnings)


@pytest.mark.parametrize("law", [stats.uniform(), stats.norm(), stats.lognorm(1), stats.loguniform(1e-4, 1)])
def test_ordinary_inputs_are_seldom_suspect(law):
    columns = law.rvs((500, 30), random_state=0)
    assert sum(bool(suspect_input("x", column, np.arange(30))) for column in columns) <= 2
