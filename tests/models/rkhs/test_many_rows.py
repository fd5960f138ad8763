"""The route that streams the rows, in memory and on a cluster of two worker processes."""

import os
import signal

import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from support.problems import awkward_problem, g_function, g_problem
from support.quadrature import assert_terms_are_exact

from rkhsmetamod import RKHSRegressor, RKHSRegressorCV
from rkhsmetamod.models.rkhs.solver import streamed


@pytest.mark.parametrize(("kind", "gamma"), [("plain", 0), ("plain", 0.03), ("correlated", 0), ("factorial", 0.01)])
def test_streaming_reaches_the_exact_optimum(monkeypatch, kind, gamma):
    X, y = awkward_problem(kind, 2000, 4)
    model = RKHSRegressor(1e-3, gamma, max_order=3, inputs=(0, 1), mu_weights=[2, 1, 0.5])
    exact = model.fit(X, y).objective_, model.predict(X)
    monkeypatch.setattr("rkhsmetamod.models.rkhs.model.EXACT_ROWS", 0)
    model.fit(X, y)
    assert model.dual_gap_ <= 1e-4
    assert 0 < model.share_left_out_ < 0.05
    assert model.objective_ == pytest.approx(exact[0], rel=5e-4)
    assert_allclose(model.predict(X), exact[1], atol=0.02)


def test_streamed_terms_are_exact():
    assert_terms_are_exact(RKHSRegressor(inputs=(0, 1)).fit(*g_problem(6000, 2)), [(0, 1)] * 2)


def test_too_many_features_warn(monkeypatch):
    monkeypatch.setattr(streamed, "MAX_FEATURES", 12)
    with pytest.warns(ConvergenceWarning, match="features: raise mu"):
        assert RKHSRegressor().fit(*g_problem(6000, 3)).dual_gap_ > 1e-3


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def table():
    X, y = g_problem(9000, 3)
    frame = pd.DataFrame({"a": X[:, 0], "b": 10 ** X[:, 1], "c": X[:, 2] ** 3, "kind": np.where(y > 1, "up", "down")})
    return frame.assign(kind=np.roll(frame["kind"], 1), y=y + 0.3 * np.roll(y > 1, 1))


def assert_same_model(model, wanted, X):
    assert list(map(repr, model.inputs_)) == list(map(repr, wanted.inputs_))
    assert model.terms_ == wanted.terms_
    assert_allclose(model.predict(X), wanted.predict(X), atol=1e-6)


def test_a_dask_frame_is_fitted_without_gathering_rows(client, table):
    X, y = table.drop(columns="y"), table["y"]
    remote = dd.from_pandas(table, npartitions=5)
    model = RKHSRegressor().fit(remote.drop(columns="y"), remote["y"])
    assert_same_model(model, RKHSRegressor().fit(X, y), X)
    assert ("kind",) in model.terms_
    assert_allclose(model.predict(remote.drop(columns="y")).compute(), model.predict(X))


def test_no_chunk_is_read_outside_the_workers(client):
    X, y = g_problem(6000, 3)
    home = os.getpid()

    def only_on_a_worker(block):
        assert os.getpid() != home
        return block

    remote = da.from_array(X, chunks=(1700, 2)).map_blocks(only_on_a_worker, meta=np.empty((0, 0)))
    model = RKHSRegressorCV([1e-2, 2e-3], 0, cv=2, inputs=(0, 1)).fit(remote, da.from_array(y, chunks=1000))
    assert_same_model(model, RKHSRegressorCV([1e-2, 2e-3], 0, cv=2, inputs=(0, 1)).fit(X, y), X)
    assert model.score(X, g_function(X)) > 0.97


def test_bad_chunks_are_named(client, table):
    remote = dd.from_pandas(table.assign(y=table["y"].mask(table.index == 4321)), npartitions=3)
    with pytest.raises(ValueError, match=r"y has 1 missing.*4321"):
        RKHSRegressor().fit(remote[["a", "b"]], remote["y"])
    with pytest.raises(ValueError, match="X has 9000 rows, but y has 10"):
        RKHSRegressor().fit(remote[["a", "b"]], np.zeros(10))


def fatal_kernel(marker):
    """The gaussian kernel, but the first worker process to evaluate it dies."""
    home = os.getpid()

    def kernel(u, v):
        if os.getpid() != home and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return np.exp(-((u - v) ** 2))

    return kernel


def test_a_chunked_fit_survives_the_loss_of_a_worker(client, tmp_path):
    X, y = g_problem(6000, 3)
    model = RKHSRegressor(kernel=fatal_kernel(tmp_path / "died")).fit(da.from_array(X, chunks=(1000, 3)), y)
    assert (tmp_path / "died").exists()
    assert_same_model(model, RKHSRegressor(kernel="gaussian").fit(X, y), X)


@pytest.mark.parametrize("lose_a_worker", [False, True])
def test_folds_run_through_joblibs_dask_backend(client, tmp_path, lose_a_worker):
    X, y = g_problem(150, 3, noise=0)
    marker = tmp_path / "died"
    kernel = fatal_kernel(marker) if lose_a_worker else "gaussian"
    client.wait_for_workers(2, timeout=60)
    with joblib.parallel_config(backend="dask"):
        model = RKHSRegressorCV(8, kernel=kernel).fit(X, y)
    wanted = RKHSRegressorCV(8, kernel="gaussian").fit(X, y)
    assert marker.exists() == lose_a_worker
    assert_allclose(model.cv_results_["mse"], wanted.cv_results_["mse"], rtol=0.01)
    assert_same_model(model, wanted, X)
