"""The sail estimators: conventions, bases, names, cross-validation and bad input."""

import pickle
from concurrent.futures import CancelledError

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, parametrize_with_checks
from support.sail_reference import Reference, spline_reference, splines
from support.sail_scenarios import simulate

from rkhsmetamod import SailClassifier, SailRegressor, load, save

QUICK = {"lambdas": 12, "lambda_min_ratio": 0.02, "cv": False}


def quick(exposure=-1, estimator=SailRegressor, **options):
    return estimator(exposure, **QUICK | options)


@pytest.fixture
def data():
    return simulate("1a", 150, 6, seed=2)[:2]


@pytest.fixture
def trial():
    rng = np.random.default_rng(0)
    age, noise, smokes = rng.uniform(20, 80, 200), rng.random(200), rng.random(200) < 0.3
    arm, site = rng.choice(["placebo", "treated"], 200), rng.choice(["a", "b", "c"], 200)
    y = np.sin(age / 10) * (1 + 2 * (arm == "treated")) + 2 * (arm == "treated") + 2 * (site == "c")
    frame = pd.DataFrame({"age": age, "arm": arm, "site": site, "smokes": smokes, "noise": noise}, np.arange(200) + 7)
    return frame, y + 0.2 * rng.standard_normal(200)


@pytest.mark.filterwarnings("ignore:.*(extrapolates|is constant)")
@parametrize_with_checks([quick(0, estimator, lambdas=4, cv=2) for estimator in (SailRegressor, SailClassifier)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_column_names_are_kept_and_checked():
    check_dataframe_column_names_consistency("SailRegressor", quick(0, lambdas=2, lambda_min_ratio=0.5))


def test_the_defaults_find_the_true_terms():
    X, y, truth = simulate("1a", 600, 8, seed=0)
    model = SailRegressor("x9", rule="1se").fit(X[:400], y[:400])
    assert truth <= {":".join(term) for term in model.terms_}
    assert len(model.terms_) <= len(truth) + 3
    assert model.score(X[400:], y[400:]) > 0.5
    assert_allclose(model.lambdas_, model.lambda_max_ * np.geomspace(1, 1e-4, 100))


def test_pipelines_and_searches(data):
    frame = pd.DataFrame(data[0], columns=[*"abcdef", "dose"])
    pipeline = make_pipeline(StandardScaler(), quick()).set_output(transform="pandas")
    search = GridSearchCV(pipeline, {"sailregressor__exposure": ["f", "dose"]}, cv=3).fit(frame, data[1])
    assert search.best_params_ == {"sailregressor__exposure": "dose"}


def test_labels_and_names(trial):
    X, y = trial
    model = quick("arm", lambda_min_ratio=0.04).fit(X, y)
    assert model.terms_[:4] == [("arm",), ("age",), ("site",), ("age", "arm")]
    mains = [*(f"age[{k}]" for k in range(1, 6)), "site[b]", "site[c]", "smokes", *(f"noise[{k}]" for k in range(1, 6))]
    assert list(model.coef_.index) == ["arm", *mains, *(f"{name}:arm" for name in mains)]
    assert model.coef_["arm"] > 1
    terms = model.predict_terms(X)
    assert list(terms) == [":".join(term) for term in model.terms_]
    assert terms.index.equals(X.index)
    assert_allclose(model.intercept_ + terms.sum(axis=1), model.predict(X))
    assert model.active_path_.sum(axis=1).tolist() == model.path_["n_terms"].tolist()
    with pytest.raises(ValueError, match=r"site has unseen level.*'d'"):
        model.predict(X.assign(site="d"))
    coded = X.assign(arm=(X["arm"] == "treated") * 1, site=X["site"].map({"a": 0, "b": 1, "c": 2}))
    same = quick(1, lambda_min_ratio=0.04, basis={"site": "categorical"}).fit(coded, y)
    assert_allclose(same.predict(coded), model.predict(X))


@pytest.mark.parametrize("heredity", ["strong", "weak"])
def test_prediction_uses_the_training_basis(data, heredity):
    (X, y), new = data, simulate("1a", 40, 6, seed=3)[0]
    model = quick(heredity=heredity).fit(X, y)
    psi = np.hstack([splines(X[:, j], new[:, j]) for j in range(6)])
    e = (new[:, -1] - X[:, -1].mean())[:, None]
    assert_allclose(model.predict(new), model.intercept_ + np.hstack([e, psi, e * psi]) @ model.coef_)
    assert_allclose(model.predict(new[:1]), model.predict(new)[:1])
    new[0, 2] = 1.5
    with pytest.warns(UserWarning, match="x3 reaches 1.5.*extrapolates"):
        model.predict(new)


def test_a_callable_a_transformer_and_a_design_matrix_agree(data):
    (X, y), new = data, simulate("1a", 20, 6, seed=3)[0]
    transformer = SplineTransformer(3, 2).fit(X[:, :-1])

    def powers(x):
        return np.c_[x, x**2]

    def expanded(expand, rows):
        return np.c_[expand(rows[:, :-1]), rows[:, -1]]

    for basis, expand, width in [
        (powers, lambda rows: np.hstack([powers(x) for x in rows.T]), 2),
        (SplineTransformer(3, 2), transformer.transform, 4),
        (lambda x: x, lambda rows: rows, 1),
    ]:
        wanted = quick(basis=basis, tol=1e-8).fit(X, y).predict(new)
        by_dict = {j: range(j * width, (j + 1) * width) for j in range(6)}
        for groups in by_dict, np.arange(6 * width) // width, [*np.arange(6 * width) // width, "e"]:
            model = quick(input_groups=groups, tol=1e-8).fit(expanded(expand, X), y)
            assert_allclose(model.predict(expanded(expand, new)), wanted, atol=1e-6)


def test_columns_with_few_values_get_few_splines():
    rng = np.random.default_rng(0)
    X = np.c_[rng.integers(0, 3, 90), np.full(90, 7.1), rng.random(90) * (rng.random(90) < 0.2), rng.random(90)]
    y = 1.0 * (X[:, 0] == 1)
    model = quick(lambda_weights={"x2": 0}, lambda_min_ratio=1e-4).fit(X, y)
    assert list(model.coef_.index[:7]) == ["x4", "x1[1]", "x1[2]", "x2", "x3[1]", "x3[2]", "x3[3]"]
    assert ("x2",) not in model.terms_
    assert_allclose(model.predict(X), y, atol=1e-3)


@pytest.mark.parametrize("estimator", [SailRegressor, SailClassifier])
def test_cross_validation_is_that_of_separate_fits(data, estimator):
    X, y = data
    is_classifier = estimator is SailClassifier
    y, name = (y > np.median(y), "log_loss") if is_classifier else (y, "mse")
    model = quick(-1, estimator, cv=KFold(3), lambda_min_ratio=0.05).fit(X, y)
    errors = []
    for train, test in KFold(3).split(X):
        path = quick(-1, estimator, lambdas=model.lambdas_).fit(X[train], y[train]).predict_path(X[test]).T
        errors.append(
            [log_loss(y[test], 1 / (1 + np.exp(-f))) if is_classifier else np.mean((y[test] - f) ** 2) for f in path]
        )
    table = model.cv_results_
    assert_allclose(table[name], np.mean(errors, axis=0), rtol=3e-3)
    assert_allclose(table[f"{name}_se"], np.std(errors, axis=0, ddof=1) / np.sqrt(3), atol=3e-3 * table[name].min())
    assert model.lambda_ == table["lambda"][table[name].idxmin()]
    sparser = clone(model).set_params(rule="1se").fit(X, y)
    assert (
        sparser.lambda_
        == table["lambda"][table[name] <= table.loc[model.best_index_, [name, f"{name}_se"]].sum()].max()
    )


def test_row_order_threads_and_groups(data):
    X, y = data
    wanted, order = quick(cv=3).fit(X, y), np.random.default_rng(0).permutation(150)
    assert_allclose(quick(cv=3).fit(X[order], y[order]).cv_results_, wanted.cv_results_, rtol=1e-6)
    assert_array_equal(quick(cv=3, n_jobs=2).fit(X, y).cv_results_, wanted.cv_results_)
    groups = np.arange(150) % 3
    by_splitter = quick(cv=GroupKFold(3)).fit(X, y, groups)
    assert_allclose(quick(cv=3).fit(X, y, groups).cv_results_, by_splitter.cv_results_)


def test_a_shift_of_y_and_the_units_of_a_smooth_column_do_not_matter(data):
    X, y = data
    moved = np.c_[20 + 120 * X[:, :-1], X[:, -1] + 100]
    assert_allclose(quick().fit(moved, y + 1e6).predict(moved) - 1e6, quick().fit(X, y).predict(X), atol=1e-4)


def test_an_interrupted_search_stops_its_other_folds(data, monkeypatch):
    left = []

    def interrupted(job, items):
        left.append(lambda: job(items[0]))
        raise KeyboardInterrupt

    monkeypatch.setattr("rkhsmetamod.core.folds.parallel_map", interrupted)
    model = quick(cv=3)
    with pytest.raises(KeyboardInterrupt):
        model.fit(*data)
    with pytest.raises(CancelledError):
        left[0]()
    for attribute in "coef_", "coef_path_", "gamma_path_", "active_path_", "path_":
        with pytest.raises(NotFittedError):
            getattr(model, attribute)


def test_one_lambda_gives_the_paths_fit(data):
    path = quick(tol=1e-8).fit(*data)
    single = SailRegressor(-1, path.lambdas_[7], tol=1e-8).fit(*data)
    assert single.cv_results_ is None
    assert_allclose(single.coef_, path.coef_path_.iloc[7], atol=1e-6)
    assert SailRegressor(-1, 2 * path.lambda_max_).fit(*data).terms_ == []


def test_max_terms_ends_the_path(data):
    sizes = quick().fit(*data).path_["n_terms"].tolist()
    assert (
        quick(max_terms=5, cv=2).fit(*data).cv_results_["n_terms"].tolist() == sizes[: np.argmax(np.array(sizes) > 5)]
    )
    with pytest.raises(ValueError, match="over max_terms = 2"):
        quick(lambdas=0.01, max_terms=2).fit(*data)


def test_adaptive_sail(data):
    X, y = data
    options = {"cv": 3, "rule": "1se", "lambda_weights": {"x7": 0, ("x7", "x3"): 2}, "tol": 1e-7}
    first, second = quick(**options).fit(X, y), quick(adaptive=True, **options).fit(X, y)
    assert first.lambda_weights_[["x7", "x3:x7", "x4:x7"]].tolist() == [0, 2, 1]
    norms = (first.coef_**2).groupby(first.coef_.index.str.replace(r"\[\d\]", "", regex=True), sort=False).sum() ** 0.5
    assert (norms == 0).any()
    assert_allclose(second.lambda_weights_, first.lambda_weights_ / norms)
    assert set(second.terms_) <= set(first.terms_)
    assert spline_reference(X, y, factors=second.lambda_weights_.to_numpy()).worst_kkt(second) < 1e-5


def test_the_classifier(trial):
    X, y = trial
    labels = np.where(y > 1.5, "well", "ill")
    model = quick("arm", SailClassifier, cv=3).fit(X, labels)
    assert model.classes_.tolist() == ["ill", "well"]
    assert model.score(X, labels) > 0.9
    assert_allclose(np.log(model.predict_proba(X)) @ [-1, 1], model.decision_function(X))
    rare = quick("arm", SailClassifier, cv=2, lambda_min_ratio=0.5)
    for first in range(4):  # stratified, so that each fold has one of the two
        assert np.isfinite(rare.fit(X, np.isin(np.arange(200), [first, 50])).cv_results_["log_loss"]).all()


def test_saving_and_pickling(trial, tmp_path):
    X, y = trial
    model = quick("arm", cv=2, adaptive=True, input_groups={"habits": ["smokes", "noise"]}, basis={"age": "bspline"})
    save(model.fit(X, y), tmp_path / "model.rkhs")
    for again in load(tmp_path / "model.rkhs"), pickle.loads(pickle.dumps(model)):
        assert_array_equal(again.predict_path(X), model.predict_path(X))
        pd.testing.assert_frame_equal(again.coef_path_, model.coef_path_)


def test_degenerate_data(data):
    X, y = data
    constant = SailRegressor(-1).fit(X, np.full(150, 192.53))
    assert (constant.terms_, constant.lambda_max_, set(constant.predict(X))) == ([], 0, {192.53})
    alone = quick().fit(X[:, -1:], y)
    assert alone.terms_ == [("x1",)]
    assert (
        Reference([], X[:, -1] - X[:, -1].mean(), y)
        .kkt((alone.intercept_, alone.coef_["x1"], [], []), alone.lambda_)
        .max()
        < 1e-4
    )
    assert_allclose(quick(lambda_min_ratio=1e-4).fit(X[:2], y[:2]).predict(X[:2]), y[:2], rtol=1e-3)
    with pytest.warns(UserWarning, match="exposure x7 is constant"):
        assert quick().fit(X[:1], y[:1]).predict(X[:3]).tolist() == [y[0]] * 3
    with pytest.warns(UserWarning, match="exposure x7 is constant"):
        assert {len(term) for term in quick().fit(np.c_[X[:, :-1], np.full(150, 0.1)], y).terms_} == {1}
    with pytest.warns(UserWarning, match="fit y exactly"):
        assert quick(lambda_weights={"x7": 0}).fit(X, 3 * X[:, -1]).coef_["x7"] == pytest.approx(3)
    with pytest.warns(UserWarning, match="separate the classes"):
        quick(-1, SailClassifier, lambda_weights={"x7": 0}).fit(X, X[:, -1] > 0)


def test_with_no_penalty_it_is_least_squares(data):
    X, y = data[0][:, [2, 3, 6]], data[1]
    centred = X - X.mean(axis=0)
    full = np.c_[np.ones(150), centred[:, [2, 0, 1]], centred[:, :2] * centred[:, 2:]]
    model = SailRegressor(-1, basis="linear", lambda_weights=np.zeros(5)).fit(X, y)
    assert_allclose([model.intercept_, *model.coef_], np.linalg.lstsq(full, y, rcond=None)[0], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exposure": "dose"}, "exposure names 'dose'"),
        ({"exposure": 5}, "exposure names 5"),
        ({"exposure": "site"}, "site must hold numbers or two labels"),
        ({"heredity": "none"}, "heredity must be"),
        ({"alpha": 0}, "alpha must be"),
        ({"alpha": 1}, "alpha must be"),
        ({"lambdas": 1}, "lambdas, as a count, must be"),
        ({"lambdas": [0.1, 0]}, "lambdas must be"),
        ({"lambda_min_ratio": 2}, "lambda_min_ratio must be"),
        ({"df": 2}, "df must be.*at least 3"),
        ({"adaptive": "no"}, "adaptive must be"),
        ({"rule": "max"}, "rule must be"),
        ({"cv": 1}, "cv must be"),
        ({"cv": 201}, "distinct rows"),
        ({"cv": []}, "at least one split"),
        ({"basis": "wavelet"}, "basis must be"),
        ({"basis": lambda x: x[1:]}, "basis of age must give a row"),
        ({"basis": lambda x: x * np.nan}, "basis of age gave missing"),
        ({"basis": lambda x: x / x.std()}, "basis of age depends on which rows"),
        ({"basis": lambda x: x * 1e200}, "age is too large"),
        ({"lambda_weights": {"dose": 1}}, "names 'dose', which is not a term"),
        ({"lambda_weights": {"age": -1}}, "non-negative"),
        ({"lambda_weights": {"age": np.nan}}, "non-negative"),
        ({"lambda_weights": [1, 1]}, "or 9 numbers"),
        ({"input_groups": [1, 2]}, "a label for each"),
        ({"input_groups": {"g": ["age", "arm"]}}, "arm, the exposure"),
        ({"input_groups": {"g": ["age"], "h": ["age"]}}, "age is in g and in h"),
        ({"input_groups": {"site": ["age"]}}, "like a column outside it"),
    ],
)
def test_bad_parameters(trial, options, message):
    with pytest.raises(ValueError, match=message):
        quick(**{"exposure": "arm"} | options).fit(*trial)


def test_a_design_beyond_the_memory_limit_is_refused(data, monkeypatch):
    monkeypatch.setattr("rkhsmetamod._memory.memory_limit", lambda: 10_000)
    with pytest.raises(MemoryError, match="31 basis functions on 150 rows"):
        quick().fit(*data)


def test_bad_data(trial):
    X, y = trial
    for estimator, table, response, message in [
        (SailRegressor, X.assign(age=X["age"].where(X.index != 9)), y, r"age has 1 missing.*row\(s\) 9"),
        (SailRegressor, X, y * 1e200, "y is too large"),
        (SailRegressor, X, y * 1e-200, "y is too small"),
        (SailClassifier, X, np.zeros(200), "only one class"),
        (SailClassifier, X, X["site"], "Only binary"),
        (SailClassifier, X, X["arm"].where(X.index != 9), r"y has 1 missing.*row\(s\) 9"),
        (SailClassifier, X, np.arange(200) == 0, "a fold has only one class"),
    ]:
        with pytest.raises(ValueError, match=message):
            estimator("arm").fit(table, response)
