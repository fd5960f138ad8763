"""What `analyze` hands to each kind of method, what its seed reaches, and what `result.model` offers."""

import inspect
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

import rkhsmetamod as rk
from rkhsmetamod.data import columns, input_table
from rkhsmetamod.inputs.canonical_order import CanonicalOrder
from rkhsmetamod.models.blend.members import ordinary

RNG = np.random.default_rng(0)
X = pd.DataFrame({"load": RNG.random(20), "metal": ["Ni", "Pd"] * 10}, index=range(100, 120))
Y = np.sin(3 * X["load"]) + (X["metal"] == "Pd") + RNG.normal(0, 0.02, 20)
TIMES = np.array([1.0, 2.0, 3.0])
CURVES = np.outer(Y, TIMES)
NAMES = ["auto", "kriging", "lasso-kriging", "rkhs", "hierarchical"]


@pytest.fixture(autouse=True)
def small_blend(monkeypatch):
    monkeypatch.setattr("rkhsmetamod.models.blend.cross_validation.MEMBERS", [ordinary.fit])


@pytest.fixture
def calls(monkeypatch):
    """Counts the columns that are parsed, and the times that laws and the canonical order are found."""
    counts = Counter()

    def counting(function, name):
        return lambda *arguments: counts.update([name]) or function(*arguments)

    monkeypatch.setattr(columns, "_read_column", counting(columns._read_column, "column"))
    monkeypatch.setattr(input_table, "resolve_laws", counting(input_table.resolve_laws, "laws"))
    monkeypatch.setattr(CanonicalOrder, "of", counting(CanonicalOrder.of, "order"))
    return counts


@pytest.mark.parametrize("method", NAMES)
def test_the_table_is_read_once_and_the_model_has_what_the_reference_promises(method, calls):
    model = rk.analyze(X, Y, method=method).model
    refits_that_order_their_inputs = 5 if "kriging" in method else 0
    assert calls == {"column": 2, "laws": 1, "order": 1 + refits_that_order_their_inputs}

    assert [law.name for law in model.inputs_] == list(model.feature_names_in_) == ["load", "metal"]
    assert model.n_features_in_ == 2
    assert model.n_iter_ > 0
    assert list(model.term_variances_.index) == [":".join(term) for term in model.terms_]
    assert_allclose(model.intercept_ + model.predict_terms(X).sum(axis=1), model.predict(X), atol=1e-3)
    assert model.score(X, Y) > 0.95
    has_posterior = method not in ("rkhs", "hierarchical")
    assert hasattr(model, "sample_y") == hasattr(model, "noise_variance_") == has_posterior
    if has_posterior:
        assert model.sample_y(X, 3).shape == (20, 3)
        assert_allclose(model.predict(X, return_std=True)[1] ** 2, model.predict(X, return_cov=True)[1].diagonal())
        assert_array_equal(clone(model).fit(X, Y).predict(X), model.predict(X))


def test_curves_and_several_outputs_are_read_once(calls):
    model = rk.analyze(X, CURVES, over=TIMES).model
    assert (calls["column"], calls["laws"]) == (2, 1)
    rk.analyze(X, {"first": Y, "second": Y**2}, method=rk.RKHSRegressor())
    assert (calls["column"], calls["laws"]) == (4, 2)
    assert [law.name for law in model.inputs_] == list(model.feature_names_in_)
    assert (model.n_features_in_, model.noise_variance_.shape, list(model.over_)) == (2, (3,), list(TIMES))
    assert model.score(X, CURVES) > 0.95
    assert [part.shape for part in model.predict(X, return_std=True)] == [(20, 3), (20, 3)]
    assert_array_equal(clone(model).fit(X, CURVES).predict(X), model.predict(X))


@pytest.mark.parametrize("estimator", [rk.KrigingRegressor(), rk.RKHSRegressorCV(3), rk.SailRegressor(lambdas=3)])
def test_an_estimator_parses_each_column_once(estimator, calls):
    estimator.fit(X, Y)
    assert calls["column"] == 2


def test_a_value_far_out_in_its_law_is_warned_of_once():
    table = X.assign(load=np.r_[9, 8, X["load"].to_numpy()[2:]])
    with warnings.catch_warnings(action="ignore"):
        result = rk.analyze(table, Y, {"load": stats.norm(0.5, 0.3)}, rk.RKHSRegressor())
    assert sum("outside the range of its law" in message for message in result.warnings) == 1


def test_a_subclass_gets_the_users_rows_through_what_it_overrides():
    fitted, predicted = [], []

    class OwnFit(rk.RKHSRegressor):
        def fit(self, X, y):
            fitted.append(X)
            return super().fit(X, y)

    class OwnPredict(rk.RKHSRegressor):
        def predict(self, X):
            predicted.append(X)
            return super().predict(X)

    plain, *others = (rk.analyze(X, Y, method=cls()) for cls in (rk.RKHSRegressor, OwnFit, OwnPredict))
    assert [len(table) for table in fitted] == [20, 16, 16, 16, 16, 16]
    pd.testing.assert_frame_equal(fitted[0], X)
    pd.testing.assert_frame_equal(pd.concat(predicted).sort_index(), X)
    for other in others:
        assert_array_equal(other.predicted, plain.predicted)
        pd.testing.assert_frame_equal(other.indices, plain.indices)


def test_a_regressor_that_overwrites_its_data_spoils_nothing():
    inputs = np.random.default_rng(1).random((20, 2))
    careful, careless = (
        rk.analyze(inputs, inputs @ [1, 2], method=LinearRegression(copy_X=copies)) for copies in (True, False)
    )
    assert_allclose(careless.predicted, careful.predicted)


def test_a_blend_as_the_method_is_the_default_and_the_seed_reaches_it(monkeypatch):
    fits, fit = [], rk.BlendRegressor._fit_dataset
    monkeypatch.setattr(rk.BlendRegressor, "_fit_dataset", lambda *arguments: fits.append(1) or fit(*arguments))
    default = rk.analyze(X, Y, random_state=3)
    given = rk.analyze(X, Y, method=rk.BlendRegressor(), random_state=3)
    assert len(fits) == 2
    assert str(given) == str(default)
    assert default.model.random_state == 3
    assert_array_equal(rk.analyze(X, Y, method=rk.BlendRegressor(random_state=3)).predicted, default.predicted)
    assert not np.array_equal(rk.analyze(X, Y).predicted, default.predicted)


@pytest.mark.parametrize("arguments", [{"y": Y, "method": rk.RKHSRegressor()}, {"y": CURVES, "over": TIMES}])
def test_the_seed_decides_the_folds(arguments):
    first, again, other = (rk.analyze(X, **arguments, random_state=seed).predicted for seed in (1, 1.0, 2))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_bad_seed_is_named():
    with pytest.raises(ValueError, match="random_state must be a whole number"):
        rk.analyze(X, Y, random_state=-1)


def test_the_results_constructors_keep_their_released_order():
    def arguments(cls):
        return " ".join(inspect.signature(cls).parameters)

    shared = "effects q2 model method level n_dropped warnings observed predicted _laws _function"
    assert arguments(rk.Analysis) == (
        f"output indices terms input_groups {shared} _sample _pair_highs outcome dependent dependent_groups "
        "_joint_law _group_pairs q2_ceiling q2_new_design"
    )
    assert arguments(rk.CurveAnalysis) == (
        f"output indices terms input_groups points {shared} _pointwise _fan dependent dependent_groups _joint_law "
        "q2_ceiling q2_new_design"
    )
