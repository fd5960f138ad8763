"""Sail along its path: the share of deviance, and the model at penalties between those that were fitted."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.metrics import d2_log_loss_score, r2_score
from support.sail_reference import splines
from support.sail_scenarios import simulate

from rkhsmetamod import SailClassifier, SailRegressor

X, Y = simulate("1a", 150, 6, seed=2)[:2]
SETTINGS = {"exposure": -1, "lambdas": 12, "lambda_min_ratio": 0.05, "cv": False}


@pytest.fixture(scope="module")
def model():
    return SailRegressor(**SETTINGS).fit(X, Y)


@pytest.mark.parametrize("options", [{}, {"heredity": "weak"}, {"lambda_weights": {"x1": 0}}, {"adaptive": True}])
def test_a_regressor_explains_its_r_squared(options):
    model = SailRegressor(**SETTINGS, **options).fit(X, Y + 100)
    expected = [r2_score(Y + 100, fitted) for fitted in model.predict_path(X).T]
    assert_allclose(model.path_["deviance_explained"], expected, atol=1e-10)


def test_a_classifier_explains_a_share_of_the_log_loss():
    labels = np.quantile(Y, 0.7) < Y
    model = SailClassifier(**SETTINGS).fit(X, labels)
    expected = [d2_log_loss_score(labels, expit(log_odds)) for log_odds in model.predict_path(X).T]
    assert_allclose(model.path_["deviance_explained"], expected, atol=1e-10)


def test_a_constant_has_nothing_to_explain():
    model = SailRegressor(**SETTINGS).fit(X, np.full(len(X), 3.0))
    assert model.path_["deviance_explained"].tolist() == [0]
    assert_allclose(model.predict_path(X, [0, 1]), 3)


def test_the_fitted_penalties_give_the_fits_in_the_order_asked(model):
    order = [5, 0, 11, 5]
    assert_allclose(model.predict_path(X, model.lambdas_[order]), model.predict_path(X)[:, order])
    assert_array_equal(model.coef_at(model.lambdas_[order]).iloc[:, 1:], model.coef_path_.iloc[order])


def test_between_two_penalties_the_model_is_linear_in_lambda(model):
    penalty = 0.25 * model.lambdas_[9] + 0.75 * model.lambdas_[10]
    predictions = model.predict_path(X, penalty)[:, 0]
    assert_allclose(predictions, model.predict_path(X)[:, 9:11] @ [0.25, 0.75])
    exposure = X[:, -1:] - X[:, -1].mean()
    basis = np.hstack([splines(x, x, degree=3, df=5) for x in X.T[:-1]])
    design = np.c_[np.ones(len(X)), exposure, basis, exposure * basis]
    assert_allclose(design @ model.coef_at(penalty).iloc[0], predictions, atol=1e-10)


def test_beyond_the_path_it_warns_unless_the_end_is_exact(model):
    assert_allclose(model.predict_path(X, [10 * model.lambda_max_, np.inf]), Y.mean())
    with pytest.warns(UserWarning, match="lambda = 0 is outside the path"):
        assert_allclose(model.predict_path(X, 0)[:, 0], model.predict(X))
    short = SailRegressor(-1, model.lambdas_[3:5], cv=False).fit(X, Y)
    with pytest.warns(UserWarning, match="outside the path"):
        short.coef_at(model.lambdas_[1])


@pytest.mark.parametrize("bad", [-1, np.nan, [], "lambda.min", [[1.0]], True])
def test_a_bad_penalty_is_refused(model, bad):
    with pytest.raises(ValueError, match="lambdas must be a number"):
        model.coef_at(bad)


def test_a_plot_counts_negative_positions_from_the_end(model):
    pytest.importorskip("matplotlib")
    from matplotlib.figure import Figure

    assert model.plot_effect(-1, Figure().subplots()).get_xlabel() == "x7"
    assert model.plot_interaction(-7, Figure().subplots()).get_xlabel() == "x1"
