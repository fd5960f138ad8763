"""R passes 2 as 2.0. Wherever a count or a position is wanted, the two give the same result."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import rkhsmetamod as rk
from rkhsmetamod._parameters import is_whole

X = np.random.default_rng(0).random((40, 3))
Y = X[:, 0] + X[:, 1] * X[:, 2]
SAIL = {"exposure": -1, "degree": 2, "df": 3, "max_terms": 4, "cv": 3, "max_iter": 10_000, "n_jobs": 2}
HIERARCHICAL = {"degree": 2, "max_kernels": 50, "cv": 3, "max_iter": 10_000, "n_jobs": 2}
CASES = [
    (rk.RKHSRegressor, {}, {"max_order": 1, "max_terms": 2, "max_iter": 10_000}),
    (rk.RKHSRegressor, {}, {"terms": [0, [1, 2]]}),
    (rk.RKHSRegressorCV, {"mus": 3}, {"max_order": 1, "max_terms": 2, "cv": 3, "max_iter": 10_000, "n_jobs": 2}),
    (rk.KrigingRegressor, {"kernel": "gaussian"}, {"max_iter": 10_000}),
    (rk.SailRegressor, {"lambdas": 4}, SAIL),
    (rk.SailClassifier, {"lambdas": 4, "lambda_min_ratio": 0.3}, {**SAIL, "exposure": 1}),
    (rk.HierarchicalKernelRegressor, {"lambdas": [0.1, 0.01], "decomposition": "polynomial"}, HIERARCHICAL),
    (rk.HierarchicalKernelClassifier, {"lambdas": [0.1, 0.01]}, HIERARCHICAL),
]


def floats(value, shift=0.0):
    if isinstance(value, dict):
        return {key: floats(item, shift) for key, item in value.items()}
    return [floats(item, shift) for item in value] if isinstance(value, list) else value + shift


def test_what_is_whole():
    assert all(map(is_whole, [3, -1, 3.0, 1e4, 10**400, np.int8(2), np.float32(2)]))
    assert not any(map(is_whole, [2.5, np.nan, np.inf, True, np.True_, "2", None, [2], 2j]))


@pytest.mark.parametrize(("estimator", "fixed", "counts"), CASES)
def test_estimators(estimator, fixed, counts):
    y = np.median(Y) < Y if "Classifier" in estimator.__name__ else Y
    wanted, got = (estimator(**fixed, **given).fit(X, y) for given in (counts, floats(counts)))
    method = "decision_function" if y.dtype == bool else "predict"
    assert_array_equal(getattr(got, method)(X), getattr(wanted, method)(X))
    for name, value in floats(counts, 0.5).items():
        with pytest.raises(ValueError, match=name):
            estimator(**fixed, **{**counts, name: value}).fit(X, y)


def test_keys_that_are_positions_or_orders():
    wanted, got = (
        rk.RKHSRegressor(inputs={one: (-1, 2)}, length_scale={one: 0.5}, mu_weights={one: 3}).fit(X, Y)
        for one in (1, 1.0)
    )
    assert_array_equal(got.predict(X), wanted.predict(X))


def test_a_float_is_still_a_penalty():
    assert rk.RKHSRegressorCV(mus=2.0).fit(X, 1000 * Y).mu_ == pytest.approx(2)


def test_analyses():
    result = rk.analyze(X, Y, method=rk.RKHSRegressor(max_order=2.0), input_groups={"g": [1.0, 2.0]}, n_jobs=2.0)
    assert result.input_groups.loc["g", "S1"] == pytest.approx(7 / 19, abs=0.08)
    assert result.plot_effect(1.0).get_xlabel() == "x2"
    assert result.plot_pair(1.0, 2.0).get_ylabel() == "x3"
    assert "x2" in rk.SailRegressor(lambdas=4, cv=False).fit(X, Y).plot_effect(1.0).get_xlabel()


def test_campaigns():
    counts = {"max_order": 1, "df": 4, "n_patterns": 2, "random_state": 3}
    wanted, got = (rk.KnowledgeGradient(X, "additive", **given) for given in (counts, floats(counts)))
    wanted.tell([3, 4, 5], Y[3:6])
    got.tell(3.0, Y[3])
    got.tell(np.array([4.0, 5.0]), Y[4:6])
    assert got.mean_ == pytest.approx(wanted.mean_)
    assert got.ask(exclude=[0.0, 7.0]) == wanted.ask(exclude=[0, 7])
    with pytest.raises(ValueError, match="row positions"):
        got.tell(2.5, 1.0)
