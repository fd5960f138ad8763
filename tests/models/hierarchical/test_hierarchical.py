"""Hierarchical kernel learning: the optimum, the certificate, the selection, and scikit-learn's conventions."""

import warnings

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import log_loss, mean_squared_error
from sklearn.model_selection import GroupKFold, KFold
from sklearn.utils.estimator_checks import parametrize_with_checks
from support.grids import as_node, grid, levels, optimum

from rkhsmetamod import HierarchicalKernelClassifier, HierarchicalKernelRegressor, analyze
from rkhsmetamod.core.kernels.centred import CentredKernel
from rkhsmetamod.inputs.measure import unit_uniform
from rkhsmetamod.models.hierarchical.levels import DECOMPOSITIONS
from rkhsmetamod.models.hierarchical.nodes import hull

Regressor, Classifier = HierarchicalKernelRegressor, HierarchicalKernelClassifier
pytestmark = pytest.mark.filterwarnings("ignore:.*extrapolates")
uncertified = pytest.mark.filterwarnings("ignore:.*without a certificate")


def runs(n=80, p=3, seed=0, noise=0.1):
    rng = np.random.default_rng(seed)
    X = rng.random((n, p))
    return X, np.sin(4 * X[:, 0]) + 6 * (X[:, 0] - 0.5) * (X[:, 1] - 0.5) + noise * rng.normal(size=n)


def listed_grid(name, X, variance):
    """For inputs that are uniform on [0, 1]."""
    if name != "anova":
        return grid([levels(name, x, x, variance, 2) for x in np.sqrt(12) * (X.T - 0.5)])
    kernel = CentredKernel("matern", unit_uniform())
    trace = kernel.diagonal(kernel.locate((np.arange(20000) + 0.5) / 20000)).mean()
    matrices = (kernel.matrix(kernel.locate(x), kernel.locate(x)) for x in X.T)
    return grid([[np.ones_like(matrix), variance / trace * matrix] for matrix in matrices])


@pytest.mark.parametrize("estimator", [Regressor, Classifier])
@pytest.mark.parametrize("name", DECOMPOSITIONS)
def test_the_objective_is_within_the_gap_of_cvxpy(name, estimator):
    X, y = runs(20)
    y = np.sign(y - np.median(y)) if estimator is Classifier else 3 * y + 10
    least, fitted = optimum(listed_grid(name, X, 0.6), y, 2e-3, 1.5, estimator is Classifier)
    settings = {"inputs": [(0, 1)] * 3, "degree": 2, "kernel_variance": 0.6}
    for tol in (0.2, 1e-7):
        model = estimator(2e-3, 1.5, name, tol=tol, **settings).fit(X, y)
        assert model.dual_gap_ <= tol
        assert -1e-6 <= 1 - least / model.objective_ <= model.dual_gap_ + 1e-6
        assert hull(model.selected_kernels_) == set(model.selected_kernels_)
    assert_allclose(getattr(model, "decision_function", model.predict)(X), fitted, atol=3e-3)
    with pytest.warns(ConvergenceWarning, match="max_kernels = 2, without a certificate. The fit lacks kernels"):
        capped = estimator(2e-3, 1.5, name, max_kernels=2, **settings).fit(X, y)
    assert len(capped.selected_kernels_) == 2
    assert 1e-4 < 1 - least / capped.objective_ <= capped.dual_gap_ <= 1


@pytest.mark.parametrize(("name", "lam"), [("anova", 2e-3), ("hermite", 1e-4)])
def test_hubers_loss_reaches_the_optimum_of_cvxpy_however_far_the_outliers_are(name, lam):
    X, y = runs(20)
    y[[3, 11]] += [30, -20]
    least, fitted = optimum(listed_grid(name, X, 0.6), y, lam, 1.5, huber=0.2)
    model = Regressor(lam, 1.5, name, inputs=[(0, 1)] * 3, degree=2, kernel_variance=0.6, huber=0.2).fit(X, y)
    assert -1e-6 <= 1 - least / model.objective_ <= model.dual_gap_ + 1e-6 <= 1.01e-4
    assert_allclose(model.predict(X), fitted, atol=0.03)
    y[[3, 11]] += [1e4, -1e4]
    assert_allclose(model.fit(X, y).predict(X), fitted, atol=0.03)


def test_huber_is_checked():
    X, y = runs(20)
    with pytest.raises(ValueError, match="huber must be"):
        Regressor(huber=-1).fit(X, y)
    with pytest.raises(ValueError, match="logistic loss"):
        Classifier(huber=True).fit(X, y > 0.5)


@pytest.mark.parametrize("seed", range(12))
def test_any_fit_is_certified_holds_its_ancestors_and_is_ridge_on_its_kernel(seed):
    rng = np.random.default_rng(seed)
    X, y = runs(int(rng.integers(3, 40)), 3, seed, noise=rng.choice([0, 1]))
    name, lam, beta = DECOMPOSITIONS[seed % 6], 10 ** rng.uniform(-6, 0), rng.choice([1, 2, 8])
    model = Regressor(lam, beta, name, inputs=[(0, 1)] * 3, degree=2).fit(X, y)
    assert model.dual_gap_ <= 1e-4
    assert hull(model.selected_kernels_) == set(model.selected_kernels_)
    kernels = {as_node(v): matrix for v, matrix in listed_grid(name, X, model.kernel_variance_).items()}
    learnt, n = np.tensordot(model.kernel_weights_, [kernels[v] for v in model.selected_kernels_], 1), len(y)
    bordered = np.block([[learnt + n * lam * np.eye(n), np.ones((n, 1))], [np.ones(n), 0]])
    assert_allclose(model.predict(X), y - n * lam * np.linalg.solve(bordered, np.r_[y, 0])[:n], atol=1e-4)


def test_sparse_and_dense_bookkeeping_agree(monkeypatch):
    X, y = runs(50, 4)
    dense = Regressor(1e-3).fit(X, y)
    monkeypatch.setattr("rkhsmetamod.models.hierarchical.solver.weights._SPARSE_FROM_NODES", 0)
    assert_allclose(Regressor(1e-3).fit(X, y).predict(X), dense.predict(X), atol=1e-8)


def test_threads_and_a_kernel_function_change_nothing(monkeypatch):
    X, y = runs(270)
    plain = Regressor(1e-2).fit(X, y).predict(X)
    given = Regressor(1e-2, kernel=lambda u, v: (1 + 2 * abs(u - v)) * np.exp(-2 * abs(u - v))).fit(X, y)
    assert_allclose(given.predict(X), plain, atol=1e-5)
    monkeypatch.setattr("rkhsmetamod._threads.threads", lambda: 3)
    assert_array_equal(Regressor(1e-2).fit(X, y).predict(X), plain)


def test_the_sufficient_condition_finds_an_interaction_with_no_lower_order_trace():
    X = np.array(np.meshgrid(*[[-1.0, 1.0]] * 6)).reshape(6, -1).T  # every other kernel is orthogonal to y
    model = Regressor(1e-3).fit(X, X[:, 1] * X[:, 3] * X[:, 4])
    assert set(model.selected_kernels_) == hull([(1, 3, 4)])
    assert model.dual_gap_ <= 1e-4


def test_a_certificate_for_a_grid_too_large_to_list():
    X, y = runs(200, 60)
    model = Regressor(1e-3, beta=12).fit(X, y)
    assert model.dual_gap_ <= 1e-4
    assert {0} <= set(model.selected_inputs_)


def test_a_fourth_order_term_among_fifty_inputs():
    rng = np.random.default_rng(0)
    X = rng.random((1000, 50))
    y = X[:, :4].prod(axis=1)
    with pytest.warns(ConvergenceWarning, match="without a certificate. The fit is optimal among"):
        model = Regressor(1e-3, max_kernels=30).fit(X, y + 0.01 * y.std() * rng.normal(size=1000))
    assert model.selected_inputs_.tolist() == [0, 1, 2, 3]
    assert ("x1", "x2", "x3", "x4") in model.terms_


def test_cross_products_among_many_inputs_by_cross_validation():
    X, Z = np.split(np.random.default_rng(0).normal(size=(700, 24)), [300])
    model = Regressor(decomposition="hermite", cv=2, max_kernels=60).fit(X, X[:, 5] * X[:, 9] + X[:, 9] * X[:, 20])
    assert {(5, 9), (9, 20)} <= set(model.selected_kernels_)
    assert model.selected_inputs_.tolist() == [5, 9, 20]
    assert model.score(Z, Z[:, 5] * Z[:, 9] + Z[:, 9] * Z[:, 20]) > 0.99


@pytest.mark.parametrize("estimator", [Regressor, Classifier])
def test_cross_validation_matches_separate_fits(estimator):
    X, y = runs(noise=0.5)
    y, column = (y > 0.4, "log_loss") if estimator is Classifier else (5 * y, "mse")
    settings = {"inputs": [(0, 1)] * 3, "cv": KFold(3)}
    model = estimator([1e-4, 3e-3, 0.1], [1.5, 4], **settings).fit(X, y)

    def error(beta, lam, train, test):
        fit = estimator(lam, beta, **settings).fit(X[train], y[train])
        if estimator is Classifier:
            return log_loss(y[test], fit.predict_proba(X[test]))
        return mean_squared_error(y[test], fit.predict(X[test]))

    table = model.cv_results_
    pairs = table[["beta", "lambda"]].to_numpy()
    errors = [np.mean([error(*pair, *fold) for fold in KFold(3).split(X)]) for pair in pairs]
    assert_allclose(table[column], errors, rtol=0.03)
    assert [model.beta_, model.lambda_] == pairs[table[column].argmin()].tolist()
    assert model.objective_ == pytest.approx(
        estimator(model.lambda_, model.beta_, **settings).fit(X, y).objective_, 1e-4
    )


def test_rules_groups_and_jobs(capsys):
    X, y = runs(60, noise=0.5)
    least, cautious = (Regressor(cv=3, rule=rule).fit(X, y) for rule in ("min", "1se"))
    table = least.cv_results_
    assert 0 < least.best_index_ < len(table) - 1 < 30
    assert cautious.lambda_ == table["lambda"][table["mse"] <= table.eval("mse + mse_se")[least.best_index_]].max()
    with parallel_config("threading"):
        assert_array_equal(Regressor(cv=3, n_jobs=2, verbose=True).fit(X, y).predict(X), least.predict(X))
    assert "100%" in capsys.readouterr().err
    twice = np.tile(X, (2, 1)) + 1e-6 * np.random.default_rng(1).random((120, 3))
    grouped = Regressor(6, cv=GroupKFold(3)).fit(twice, np.tile(y, 2), groups=np.tile(np.arange(60), 2))
    assert grouped.cv_results_["mse"].min() > 0.2  # a twin in the training rows would give the noise away


def test_terms_add_up_and_have_their_stated_variances():
    X, y = runs()
    frame = pd.DataFrame({"a": X[:, 0], "b": stats.norm.ppf(X[:, 1]), "c": np.where(X[:, 2] < 0.5, "u", "v"), "d": 1})
    model = Regressor(1e-4, inputs={"a": (0, 1), "b": stats.norm()}).fit(frame, y + (frame["c"] == "u"))
    assert model.selected_inputs_.tolist() == [0, 1, 2]
    U = stats.qmc.Sobol(3, seed=0).random(4096)
    labels = np.where(U[:, 2] < np.mean(frame["c"] == "u"), "u", "v")
    new = pd.DataFrame({"a": U[:, 0], "b": stats.norm.ppf(U[:, 1]), "c": labels, "d": 1})
    terms = model.predict_terms(new)
    assert_allclose(terms.sum(axis=1) + model.intercept_, model.predict(new), atol=1e-8)
    assert_allclose(terms.mean(), 0, atol=2e-3)
    assert_allclose(terms.var(), model.term_variances_, rtol=0.02, atol=1e-4)
    model.set_params(decomposition="spline").fit(frame, y + (frame["c"] == "u"))
    assert model.score(frame, y + (frame["c"] == "u")) > 0.9
    terms = model.predict_terms(new)
    assert_allclose(model.intercept_ + terms.sum(axis=1), model.predict(new), atol=1e-9)
    assert_allclose(terms.var(), model.term_variances_, rtol=0.03, atol=1e-4)


def test_analyze():
    X = np.random.default_rng(0).random((40, 3))
    result = analyze(X, X[:, 0] * X[:, 1], [(0, 1)] * 3, method="hierarchical")
    assert isinstance(result.model, Regressor)
    assert result.q2 > 0.99
    assert_allclose(result.indices["ST"], [4 / 7, 4 / 7, 0], atol=0.01)
    assert_allclose(result.indices["S1"], [3 / 7, 3 / 7, 0], atol=0.01)


def test_analyze_takes_a_decomposition_without_terms():
    X = np.random.default_rng(0).random((40, 2))
    result = analyze(X, X[:, 0] + 2 * X[:, 1], [(0, 1)] * 2, method=Regressor(1e-5, decomposition="polynomial"))
    assert_allclose(result.indices["S1"], [0.2, 0.8], atol=0.01)


@uncertified
@parametrize_with_checks([Regressor([0.1, 0.01], cv=2, max_kernels=12), Classifier(0.01, max_kernels=12)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("shift", "scale"), [(1e6, 1), (0, 1e-150), (0, 1e9)])
def test_units_and_row_order_do_not_matter(shift, scale):
    X, y = runs(40)
    plain, moved = Regressor(8, cv=2).fit(X, y), Regressor(8, cv=2).fit(20 + 120 * X[::-1], shift + scale * y[::-1])
    assert moved.lambda_ == plain.lambda_
    assert_allclose((moved.predict(20 + 120 * X) - shift) / scale, plain.predict(X), atol=1e-3)


@pytest.mark.parametrize("name", ["anova", "gauss-hermite"])
def test_degenerate_data(name):
    X, y = runs(30)
    flat = Regressor(decomposition=name).fit(X, np.full(30, 192.53))
    assert (flat.selected_kernels_, flat.dual_gap_, flat.predict(X[:1])) == ([()], 0, 192.53)
    assert_allclose(
        Regressor(cv=KFold(2), decomposition=name).fit(np.ones((30, 2)), y).predict(np.ones((1, 2))), y.mean()
    )
    odds = Classifier(0.1, decomposition=name).fit(np.ones((30, 2)), np.arange(30) < 10).predict_proba(np.ones((1, 2)))
    assert_allclose(odds, [[2 / 3, 1 / 3]], rtol=1e-5)
    assert Regressor(0.1, decomposition=name).fit(X[:1], y[:1]).predict(X[:1]) == y[0]
    assert_allclose(Regressor(1e-8, decomposition=name).fit(X[:2], y[:2]).predict(X[:2]), y[:2], atol=1e-4)
    assert Regressor(decomposition=name).fit(X[:, :1], np.sin(4 * X[:, 0])).score(X[:, :1], np.sin(4 * X[:, 0])) > 0.999
    with pytest.raises(ValueError, match="cv = 5 needs that many distinct rows"):
        Regressor(decomposition=name).fit(X[:2], y[:2])


def test_separable_and_rare_classes():
    X = runs(40)[0]
    labels = np.where(X[:, 0] > 0.5, "high", "low")
    model = Classifier(1e-9).fit(X, labels)
    assert model.dual_gap_ <= 1e-4
    assert_array_equal(model.predict(X), labels)
    assert Classifier().fit(X, np.arange(40) == 7).predict_proba(X)[:, 1].mean() == pytest.approx(1 / 40, rel=1e-3)


def test_an_unconverged_fit_warns():
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        assert Regressor(1e-4, max_iter=1).fit(*runs()).dual_gap_ > 1e-4
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        Regressor([1e-4, 1e-5], max_iter=1).fit(*runs())
    assert any("of the folds did not converge" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lambdas": -1.0}, "lambdas must be a positive"),
        ({"lambdas": 1}, "lambdas, as a count"),
        ({"lambdas": 1e-20}, "lambdas is too small"),
        ({"lambdas": []}, "lambdas is empty"),
        ({"beta": [2, 0.5]}, "beta must be from 1"),
        ({"decomposition": "gaussian"}, "decomposition must be one of"),
        ({"kernel": "hermite"}, "kernel must be one of"),
        ({"degree": 0}, "degree must be"),
        ({"kernel_variance": 0}, "kernel_variance must be"),
        ({"max_kernels": 1}, "max_kernels must be"),
        ({"rule": "best"}, "rule must be"),
        ({"cv": []}, "cv must give at least one split"),
    ],
)
def test_bad_parameters_are_named_and_leave_the_last_fit(settings, message):
    X, y = runs(20)
    model = Regressor(0.1).fit(X, y).set_params(**{"lambdas": 21, **settings})
    before = model.predict(X)
    with pytest.raises(ValueError, match=message):
        model.fit(2 * X, -y)
    assert (model.predict(X) == before).all()


def test_bad_data_are_named(monkeypatch):
    X, y = runs(20)
    for labels, message in (
        ([1] * 20, "only one class"),
        (["a", "b", None, "a"] * 5, "missing"),
        ([0, 1, 2, 3] * 5, "OneVsRest"),
    ):
        with pytest.raises(ValueError, match=message):
            Classifier().fit(X, labels)
    with pytest.raises(ValueError, match=r"overflow at row\(s\) 1"):
        Regressor(1e-5, decomposition="hermite", degree=1).fit(X, y).predict([[0.5] * 3, [1e4] * 3])
    monkeypatch.setattr("rkhsmetamod._memory.memory_limit", lambda: 1000)
    with pytest.raises(MemoryError, match="kernel matrices of 20 rows"):
        Regressor().fit(X, y)
