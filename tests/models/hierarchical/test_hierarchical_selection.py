"""With their defaults the hierarchical estimators keep the inputs that matter, and certify the fit on those."""

import os
import signal
import sys
import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from rkhsmetamod import HierarchicalKernelClassifier, HierarchicalKernelRegressor
from rkhsmetamod.models.hierarchical import selection


def regressor(*arguments, **settings):
    return HierarchicalKernelRegressor(*arguments, **{"inputs": (-1, 1), "cv": 3} | settings)


def design(n, d):
    rng = np.random.default_rng(0)
    return rng.uniform(-1, 1, (n, d)), rng.normal(size=n)


def test_a_pure_interaction_is_selected_certified_and_predicted_better():
    X, noise = design(600, 16)
    f = X[:, 3] * X[:, 11]
    runs, y = X[:100], (f + 0.05 * noise)[:100]
    model = regressor().fit(runs, y)
    assert model.selected_inputs_.tolist() == [3, 11]
    assert model.dual_gap_ <= model.tol
    alone = regressor(model.lambda_).fit(runs[:, [3, 11]], y)
    assert model.objective_ == pytest.approx(alone.objective_, rel=1e-4)
    assert_allclose(model.predict(X), alone.predict(X[:, [3, 11]]), atol=1e-3)
    with pytest.warns(ConvergenceWarning, match="leave lambdas unset"):
        unselected = regressor(16, max_kernels=40).fit(runs, y)
    assert len(unselected.selected_inputs_) > 6
    assert model.score(X[100:], f[100:]) > unselected.score(X[100:], f[100:]) > 0.9


def test_noise_selects_nothing():
    X, noise = design(80, 10)
    model = regressor().fit(X, noise)
    assert (model.selected_inputs_.tolist(), model.terms_) == ([], [])
    assert_allclose(model.predict(X), noise.mean())


def test_a_correlated_neighbour_is_left_out():
    X, noise = design(100, 6)
    X[:, 1] = 0.8 * X[:, 0] + 0.2 * X[:, 1]
    assert regressor().fit(X, np.sin(3 * X[:, 0]) + X[:, 4] + 0.1 * noise).selected_inputs_.tolist() == [0, 4]


def test_a_second_look_finds_an_input_that_the_first_path_ended_before(monkeypatch):
    monkeypatch.setattr(selection, "_FIRST_PATH_KERNELS", 3)
    monkeypatch.setattr(selection, "_NEW_KERNELS", 3)
    X, noise = design(70, 4)
    y = X[:, 0] + X[:, 1] + 0.01 * X[:, 3] + 0.002 * noise
    assert {0, 1, 3} <= set(regressor(cv=2).fit(X, y).selected_inputs_)
    monkeypatch.setattr(selection, "_MAX_ROUNDS", 1)
    assert regressor(cv=2).fit(X, y).selected_inputs_.tolist() == [0, 1]


@pytest.mark.parametrize("name", ["hermite", "spline", "polynomial"])
def test_an_interaction_behind_a_plateau_is_found(name):
    X, noise = design(500, 12)
    f = X[:, 2] * (0.3 + np.cos(2.5 * X[:, 9]))
    model = regressor(decomposition=name).fit(X[:150], (f + 0.03 * noise)[:150])
    assert model.selected_inputs_.tolist() == [2, 9]
    assert model.score(X[150:], f[150:]) > 0.95


def test_hubers_loss_selects_and_predicts_in_spite_of_outliers():
    X, noise = design(400, 5)
    f = np.sin(3 * X[:, 0]) + 2 * X[:, 0] * X[:, 3]
    y = (f + 0.1 * noise)[:100]
    y[::10] += 40
    model = regressor(huber=True).fit(X[:100], y)
    assert model.selected_inputs_.tolist() == [0, 3]
    assert model.score(X[100:], f[100:]) > 0.97


def test_the_classifier_selects():
    X, noise = design(150, 8)
    model = HierarchicalKernelClassifier(inputs=(-1, 1), cv=3).fit(X, 8 * X[:, 2] * X[:, 6] > noise)
    assert model.selected_inputs_.tolist() == [2, 6]
    assert model.dual_gap_ <= model.tol


def test_the_default_warns_of_missing_kernels_but_not_of_a_grid_too_large_to_certify(monkeypatch):
    X, noise = design(60, 7)
    lacks_kernels = pytest.warns(ConvergenceWarning, match="lacks kernels.*raise max_kernels or beta\\.")
    with pytest.warns(ConvergenceWarning, match="inputs that matter may be missing"), lacks_kernels:
        regressor(max_kernels=3, cv=2).fit(X[:, :3], X[:, 0] * X[:, 1] + X[:, 0] + X[:, 1])
    monkeypatch.setattr("rkhsmetamod.models.hierarchical.solver.optimality._EXAMINED_PER_KERNEL", 0)
    model = regressor(cv=2).fit(X, X.sum(axis=1) + 0.5 * noise)
    assert model.dual_gap_ > model.tol
    with pytest.warns(ConvergenceWarning, match="is optimal among the kernels that it tried"):
        regressor(model.lambda_).fit(X, X.sum(axis=1) + 0.5 * noise)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_the_selection_and_its_threads_and_leaves_the_last_fit(monkeypatch):
    X, noise = design(40, 4)
    model = regressor(0.1).fit(X, noise)
    before, shorten, endings = model.predict(X), selection._InputRanker.shorten, []
    first, handled, ended = threading.Lock(), threading.Event(), threading.Event()

    def interrupted(trial, size, item):
        if not first.acquire(blocking=False):
            return shorten(trial, size, item)
        os.kill(os.getpid(), signal.SIGINT)
        handled.wait(30)
        try:
            return shorten(trial, 0, item)
        except CancelledError as error:
            endings.append(error)
            raise
        finally:
            ended.set()

    monkeypatch.setattr(selection._InputRanker, "shorten", interrupted)
    with pytest.raises(KeyboardInterrupt):
        model.set_params(lambdas=None, n_jobs=2).fit(X, X[:, 0] + 0.1 * noise)
    handled.set()
    assert ended.wait(30)
    assert len(endings) == 1
    assert_array_equal(model.predict(X), before)
