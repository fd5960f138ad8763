"""Each row of a Dask table stays with its own y."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client
from numpy.testing import assert_array_equal

from rkhsmetamod import RKHSRegressor
from rkhsmetamod.data.columns import as_table
from rkhsmetamod.data.dask_chunks import in_memory
from rkhsmetamod.data.runs import DaskRuns

TABLE = pd.DataFrame(np.random.default_rng(0).random((600, 2)), columns=["a", "b"]).assign(
    run=np.arange(600), y=lambda table: 2 * table["a"]
)


def merged():
    outputs = TABLE[["run", "y"]].sample(frac=1, random_state=0).reset_index(drop=True)
    return dd.from_pandas(TABLE.drop(columns="y"), 4).merge(dd.from_pandas(outputs, 3), on="run")


def shuffled():
    return dd.from_pandas(TABLE, 4).shuffle("run")


def paired_rows(X, y):
    return DaskRuns(X, y).total(lambda X, y: int(np.sum(2 * np.asarray(X)[:, 0] == y)))


@pytest.mark.parametrize("make", [merged, shuffled])
def test_rows_keep_their_outputs_after_a_shuffle(make):
    frame = make()
    X, y = frame[["a", "b"]], frame["y"]
    assert paired_rows(X, y) == 600
    local, outputs, level = in_memory(X, {"y": y}, 0.9)
    assert_array_equal(2 * local["a"], outputs["y"])
    assert (len(local), level) == (600, 0.9)
    assert as_table(frame).eval("2 * a == y").all()


def test_rows_keep_their_outputs_on_a_cluster():
    with Client(processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None):
        frame = merged()
        assert paired_rows(frame[["a", "b"]], frame["y"]) == 600


@pytest.mark.parametrize("method", ["disk", "p2p"])
@pytest.mark.parametrize("make", [merged, shuffled])
def test_arrays_from_separate_shuffles_warn(make, method):
    with dask.config.set({"dataframe.shuffle.method": method}):
        frame = make()
        with pytest.warns(UserWarning, match="wrong y.*persist"):
            DaskRuns(frame[["a", "b"]].values, frame["y"].values)


def test_a_shuffled_table_has_an_order_once_it_is_persisted():
    frame = shuffled()
    with pytest.warns(UserWarning, match="wrong y"):
        in_memory(frame[["a", "b"]], TABLE["y"].to_numpy())
    frame = frame.persist()
    assert paired_rows(frame[["a", "b"]].values, frame["y"].values) == 600
    assert paired_rows(frame[["a", "b"]], frame["y"].compute().to_numpy()) == 600


def test_the_score_of_a_merged_table_is_that_of_its_rows():
    model, frame = RKHSRegressor(0.03, inputs=(0, 1)).fit(TABLE[["a", "b"]][:50], TABLE["y"][:50]), merged()
    for weights in (None, "b"):
        scores = [model.score(t[["a", "b"]], t["y"], weights and t[weights]) for t in (frame, TABLE)]
        assert scores[0] == pytest.approx(scores[1], abs=1e-12)


def test_parquet_files_pair_with_any_kind_of_y(tmp_path):
    dd.from_pandas(TABLE, 8).to_parquet(tmp_path)
    frame, values = dd.read_parquet(tmp_path), TABLE["y"].to_numpy()
    for y in (frame["y"], frame[["y"]], values, da.from_array(values, chunks=170)):
        assert paired_rows(frame[["a", "b"]], y) == 600


def test_tables_that_cannot_be_paired_are_refused():
    X = dd.from_pandas(TABLE[["a", "b"]], 2)
    with pytest.raises(ValueError, match="X has 2 chunks, and y has 3"):
        paired_rows(X, dd.from_pandas(TABLE["y"], 3))
    with pytest.raises(ValueError, match="same row labels in different orders"):
        paired_rows(X, dd.from_pandas(TABLE["y"], 2).map_partitions(lambda y: y[::-1]))


def test_gathered_chunks_keep_their_categories_and_columns():
    codes = dd.from_pandas(pd.Series(["1", "1", "2", "30"]), 2).astype("category")
    labels, array = in_memory(codes, da.from_array(np.eye(4), chunks=(3, 2)))
    assert list(labels.cat.categories) == ["1", "2", "30"]
    assert_array_equal(array, np.eye(4))
