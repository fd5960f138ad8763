"""`BlendRegressor` follows scikit-learn's conventions."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from rkhsmetamod import BlendRegressor
from rkhsmetamod.models.blend.members import ordinary

pytestmark = pytest.mark.filterwarnings("ignore:.*extrapolates")

X = np.random.default_rng(0).random((24, 2))
Y = np.sin(3 * X[:, 0]) + X[:, 1]


@pytest.fixture
def small_blend(monkeypatch):
    """The conventions do not depend on the members, and one member is fitted in a fraction of the time."""
    monkeypatch.setattr("rkhsmetamod.models.blend.cross_validation.MEMBERS", [ordinary.fit])


@pytest.mark.usefixtures("small_blend")
@parametrize_with_checks([BlendRegressor()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.usefixtures("small_blend")
def test_cross_validation():
    assert cross_val_score(BlendRegressor(inputs=(0, 1)), X, Y, cv=2).min() > 0.95


def test_a_pipeline_gives_error_bars_and_its_clones_and_pickles_agree():
    pipeline = make_pipeline(StandardScaler(), BlendRegressor(random_state=1)).fit(X, Y)
    new = np.array([[0.3, 0.6], [0.7, 0.4]])
    mean, std = pipeline.predict(new, return_std=True)
    assert (np.abs(mean - np.sin(3 * new[:, 0]) - new[:, 1]) < 4 * std).all()
    assert std.max() < 0.02
    assert_array_equal(clone(pipeline).fit(X, Y).predict(new), mean)
    restored = pickle.loads(pickle.dumps(pipeline))
    assert_array_equal(restored.predict(new), mean)
    assert not hasattr(restored[-1], "cv_predictions_")
