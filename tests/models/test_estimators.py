"""scikit-learn's conventions, the options, and cross-validation."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, parametrize_with_checks
from support.problems import g_function, g_problem, ishigami_problem, linear_problem

from rkhsmetamod import RKHSRegressor, RKHSRegressorCV
from rkhsmetamod.models.rkhs.model import Training

both = pytest.mark.parametrize("estimator", [RKHSRegressor, RKHSRegressorCV])


@pytest.mark.filterwarnings("ignore:.*extrapolates")
@parametrize_with_checks([RKHSRegressor(), RKHSRegressorCV(mus=4, gammas=0, cv=3, max_order=1)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_column_names_are_kept_and_checked():
    check_dataframe_column_names_consistency("RKHSRegressor", RKHSRegressor())
    X, y = linear_problem()
    frame = pd.DataFrame(X, np.arange(200) + 7, ["load", "speed", "hue"])
    model = RKHSRegressor().fit(frame, y)
    assert model.terms_ == [("load",), ("speed",)]
    assert model.predict_terms(frame).index.equals(frame.index)


def test_pipelines_and_searches():
    X, y = g_problem(200, 3)
    pipeline = make_pipeline(StandardScaler(), RKHSRegressor()).set_output(transform="pandas")
    search = GridSearchCV(pipeline, {"rkhsregressor__mu": [0.2, 1e-3]}).fit(X, y)
    assert search.best_params_ == {"rkhsregressor__mu": 1e-3}
    assert search.best_score_ > 0.8


@both
@pytest.mark.parametrize(("shift", "scale"), [(0, 1e-9), (0, 1e9), (1e6, 1), (0, 1e-150)])
def test_defaults_work_in_any_units(estimator, shift, scale):
    X, y = g_problem(60, 3)
    plain, moved = estimator().fit(X, y), estimator().fit(20 + 120 * X, shift + scale * y)
    assert_allclose((moved.predict(20 + 120 * X) - shift) / scale, plain.predict(X), atol=1e-4)
    assert_allclose(moved.term_variances_ / scale**2, plain.term_variances_, atol=1e-5)
    assert moved.mu_ / scale == pytest.approx(plain.mu_)


@both
def test_row_order_and_array_form_do_not_matter(estimator):
    X, y = g_problem(60, 3)
    X, y = (np.rint(1000 * array) for array in (X, y))
    wanted, order = estimator().fit(X, y).predict(X), np.random.default_rng(0).permutation(60)
    frozen = X.copy()
    frozen.flags.writeable = False
    for table in (frozen, np.asfortranarray(X), np.repeat(X, 2, 1)[:, ::2], X.astype(int), X.astype("f4"), X.tolist()):
        assert_array_equal(estimator().fit(table, y.astype(int)).predict(table), wanted)
    assert_allclose(estimator().fit(X[order], y[order]).predict(X), wanted, atol=1e-4 * y.std())
    assert_array_equal(X, frozen)


@both
def test_constants(estimator):
    X, y = linear_problem(50)
    flat = estimator().fit(X, np.full(50, 192.53))
    assert (flat.terms_, flat.dual_gap_) == ([], 0)
    assert_array_equal(flat.predict(X), 192.53)
    X[:, 2] = 7
    assert not any("x3" in term for term in estimator().fit(X, y).terms_)
    assert_allclose(estimator(inputs=(0, 7)).fit(X[:, :1], y).predict(X[:, :1]).mean(), y.mean())
    assert_allclose(RKHSRegressor().fit(X[:, 2:], y).predict(X[:, 2:]), y.mean())


@both
@pytest.mark.parametrize("cap", [1, 3, 4])
def test_a_cap_on_the_terms(estimator, cap):
    model = estimator(max_terms=cap).fit(*g_problem(300, 5))
    assert len(model.terms_) == cap
    assert model.terms_[:3] == [("x1",), ("x2",), ("x3",)][:cap]
    assert model.dual_gap_ <= model.tol


@both
def test_listed_terms(estimator):
    X, y = ishigami_problem()
    model = estimator(terms=["x2", 0, ("x3", "x1")]).fit(X, y)
    assert list(model.term_variances_.index) == ["x2", "x1", "x1:x3"]
    assert model.score(X, y) > 0.9


def test_a_low_rank_model_is_small_and_pickles():
    X, y = g_problem(4000, 5)
    model = RKHSRegressor().fit(X, y)
    assert model._function.centres is None
    assert len(pickle.dumps(model)) < 300_000
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


@both
def test_the_progress_bar(estimator, capsys):
    estimator().fit(*linear_problem(30))
    assert capsys.readouterr() == ("", "")
    estimator(verbose=True).fit(*linear_problem(30))
    lines = capsys.readouterr().err.splitlines()  # a log gets lines as the fit goes, in place of a bar
    assert " 0%" in lines[0]
    assert "100%" in lines[-1]


def test_cv_errors_are_those_of_separate_fits():
    X, y = g_problem(120, 3)
    model = RKHSRegressorCV([3e-2, 1e-3], [0, 0.1], inputs=(0, 1), cv=KFold(3)).fit(X, y)
    assert len(model.cv_results_) == 4
    for row in model.cv_results_.itertuples():
        alone = RKHSRegressor(row.mu, row.gamma, inputs=(0, 1))
        errors = -cross_val_score(alone, X, y, cv=KFold(3), scoring="neg_mean_squared_error")
        assert (row.mse, row.mse_se) == pytest.approx((errors.mean(), errors.std(ddof=1) / np.sqrt(3)), rel=0.02)
    assert (model.mu_, model.gamma_) == pytest.approx((1e-3, 0))


def test_cv_picks_the_kernel_and_predicts_well():
    (X, y), new = g_problem(200, 4), g_problem(500, 4, seed=1)[0]
    model = RKHSRegressorCV(kernel=["linear", "matern"], inputs=(0, 1)).fit(X, y)
    assert model.kernel_ == model.cv_results_.loc[model.best_index_, "kernel"] == "matern"
    assert model.score(new, g_function(new)) > 0.9


def test_the_one_standard_error_rule():
    best, simple = (RKHSRegressorCV(rule=rule).fit(*g_problem(100, 5)) for rule in ("min", "1se"))
    table = best.cv_results_
    limit = table.loc[best.best_index_, ["mse", "mse_se"]].sum()
    assert simple.mu_ == pytest.approx(table.loc[table["mse"] <= limit, "mu"].max())
    assert simple.mu_ > best.mu_


def test_the_path_goes_on_while_the_error_falls():
    model = RKHSRegressorCV(gammas=0).fit(*ishigami_problem())
    assert model.mu_ < 1e-3 * model.mu_max_
    assert model.score(*ishigami_problem(seed=1)) > 0.99


def test_repeated_rows_do_not_leak():
    rng = np.random.default_rng(0)
    X, y = np.repeat(rng.random((30, 3)), 4, axis=0), np.repeat(rng.standard_normal(30), 4)
    assert RKHSRegressorCV().fit(X, y).cv_results_["mse"].min() > 0.7 * y.var()
    jittered, runs = X + 1e-4 * rng.random(X.shape), np.repeat(np.arange(30), 4)
    for cv in (5, GroupKFold(3)):
        assert RKHSRegressorCV(cv=cv).fit(jittered, y, groups=runs).cv_results_["mse"].min() > 0.7 * y.var()


def test_dicts_of_columns_and_masked_arrays():
    X, y = linear_problem(40)
    columns = dict(zip("abc", X.T, strict=True))
    assert_array_equal(RKHSRegressor().fit(columns, y).predict(columns), RKHSRegressor().fit(X, y).predict(X))
    with pytest.raises(ValueError, match=r"x2 has 1 missing .* row\(s\) 3 "):
        RKHSRegressor().fit(np.ma.masked_equal(X, X[3, 1]), y)


def test_a_fit_that_fails_leaves_the_last_one():
    X, y = linear_problem(40)
    model = RKHSRegressor().fit(X, y)
    before = model.predict(X)
    with pytest.raises(ValueError, match="missing"):
        model.fit(X[:, :2], np.r_[np.nan, y[1:]])
    assert_array_equal(model.predict(X), before)


def test_forms_of_cv_and_groups():
    X, y = linear_problem(30)

    def errors(cv, groups=None):
        return RKHSRegressorCV([0.1, 0.01], 0, ["matern", "gaussian"], cv=cv).fit(X, y, groups).cv_results_["mse"]

    assert_array_equal(errors(KFold(3).split(X)), errors(KFold(3)))
    assert_array_equal(errors(None), errors(5))
    labels = np.arange(30) % 3
    assert_array_equal(errors(3, labels[:, None]), errors(3, labels))
    for groups, message in (
        (labels, "that many groups"),
        ([None, *labels[1:]], "lacks a label"),
        ([1], "each of the 30"),
    ):
        with pytest.raises(ValueError, match=message):
            errors(5, groups)


@pytest.mark.parametrize("mus", [4, [0.1, 0.01]])
def test_cross_validation_builds_each_problem_once(mus, monkeypatch):
    sizes, build = [], Training.problem
    monkeypatch.setattr(Training, "problem", lambda self, s: sizes.append(self.response.n) or build(self, s))
    X = np.random.default_rng(0).random((60, 2))
    RKHSRegressorCV(mus, cv=3).fit(X, X[:, 0] ** 2)
    assert sorted(sizes) == [40, 40, 40, 60]
