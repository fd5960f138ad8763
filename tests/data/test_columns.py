"""The tables of pandas, polars and Arrow are read alike."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from rkhsmetamod.data.columns import as_table, missing_rows, split_columns
from rkhsmetamod.data.outputs import read_outputs

CODES = ["1", "2", "30", "01"]


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"code": pd.Categorical(CODES)}),
        {"code": pd.Series(CODES, dtype="category")},
        pl.DataFrame({"code": pl.Series(CODES, dtype=pl.Categorical)}),
        pl.DataFrame({"code": pl.Series(CODES, dtype=pl.Enum(CODES))}),
        pa.table({"code": pa.array(CODES).dictionary_encode()}),
        pa.table({"code": pa.array(CODES).dictionary_encode()}).to_pandas(types_mapper=pd.ArrowDtype),
    ],
)
def test_categories_that_look_like_numbers_stay_labels(table):
    assert split_columns(as_table(table), ["code"], [None])[0].tolist() == CODES


@pytest.mark.parametrize("backend", [None, "numpy_nullable", "pyarrow"])
def test_missing_values_are_found_in_every_kind_of_column(backend):
    table = pd.DataFrame(
        {
            "text": ["a", None, "b", "c", "a", "b"],
            "float": [0.5, 1.5, np.inf, np.nan, 2.5, 1.0],
            "flag": [True, False, True, True, None, False],
            "count": range(6),
        }
    )
    with np.errstate(invalid="ignore"):
        table = table.convert_dtypes(dtype_backend=backend) if backend else table
    assert missing_rows(table).tolist() == [False, True, True, True, True, False]


def test_outputs_keep_their_names():
    X = pd.DataFrame({"x": np.arange(6.0)}, index=[5, 4, 3, 2, 1, 0])
    columns = {"lift": np.arange(6.0), "drag": np.arange(6.0) ** 2}
    for y, names in [
        (pl.DataFrame(columns), ["lift", "drag"]),
        (pa.table(columns), ["lift", "drag"]),
        (pl.DataFrame(columns)["drag"], ["drag"]),
        (pl.Series(columns["drag"]), ["y"]),
    ]:
        outputs = read_outputs(X, y, ["x"], False, None, None)
        assert [output.name for output in outputs] == names
        assert outputs[-1].values.tolist() == [0, 1, 4, 9, 16, 25]


def test_a_lazy_frame_is_refused():
    with pytest.raises(TypeError, match=r"LazyFrame.*collect\(\)"):
        as_table(pl.LazyFrame({"x": [1.0]}))


def test_numbers_with_decimal_commas_are_not_taken_for_labels():
    table = pd.DataFrame({"load": [f"1,{i}" for i in range(12)]})
    with pytest.raises(ValueError, match="load holds text that looks like numbers with commas"):
        split_columns(table, ["load"], [None])
    assert split_columns(table, ["load"], [True])[0][0] == split_columns(table[:3], ["load"], [None])[0][0] == "1,0"


def test_an_empty_column_and_a_name_for_y_are_named():
    X = pd.DataFrame({"load": np.arange(6.0), "note": np.nan})
    with pytest.raises(ValueError, match="The input note is missing in 6 run"):
        read_outputs(X, X["load"], list(X), True, None, None)
    with pytest.raises(ValueError, match="not their name"):
        read_outputs(X, "load", list(X), True, None, None)
