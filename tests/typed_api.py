"""The types that a user's checker infers for `analyze`. mypy checks this file, and nothing runs it."""

from typing import Any, assert_type

import numpy as np
import pandas as pd
import polars as pl
from numpy.typing import NDArray

from rkhsmetamod import Analysis, CurveAnalysis, analyze


def one_output(runs: pd.DataFrame, array: NDArray[np.float64], series: pl.Series) -> None:
    assert_type(analyze(runs, runs["y"]), Analysis)
    assert_type(analyze(array, array, (0, 1), "kriging", True, level=0.9, random_state=None), Analysis)
    assert_type(analyze(runs, [1.0, 2.0]), Analysis)
    assert_type(analyze(runs, series, over=None), Analysis)


def several_outputs(runs: pd.DataFrame, array: NDArray[np.float64], table: pl.DataFrame) -> None:
    assert_type(analyze(runs, runs[["lift", "drag"]]), dict[Any, Analysis])
    assert_type(analyze(runs, {"lift": array, "drag": array}), dict[Any, Analysis])
    assert_type(analyze(runs, table), dict[Any, Analysis])


def curves(runs: pd.DataFrame, array: NDArray[np.float64]) -> None:
    assert_type(analyze(runs, array, over=array), CurveAnalysis)
    assert_type(analyze(runs, runs, over=range(5)), CurveAnalysis)
    assert_type(analyze(runs, runs, over=runs.columns), CurveAnalysis)
    assert_type(analyze(runs, {"heat": array, "flow": array}, over=[0, 1]), dict[Any, CurveAnalysis])


def a_misspelt_keyword_is_an_error(runs: pd.DataFrame) -> None:
    analyze(runs, runs["y"], seed=1)  # type: ignore[call-overload]
