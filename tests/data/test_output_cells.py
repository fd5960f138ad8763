"""The estimators, `analyze`, curves and `design` read y alike."""

from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import DataConversionWarning
from sklearn.linear_model import LinearRegression

import rkhsmetamod as rk
from rkhsmetamod.data.curve_outputs import read_curves
from rkhsmetamod.data.outputs import read_outputs

X = np.random.default_rng(0).random((8, 2))
COUNTS = np.array([3, 1, 4, 1, 5, 9, 2, 6])
FLAGS = COUNTS > 3
WORDS = np.where(FLAGS, "pass", "fail")


def by_estimator(y, monkeypatch):
    seen = []
    monkeypatch.setattr(rk.KrigingRegressor, "_fit_dataset", lambda self, data, advance: seen.append(data.y))
    rk.KrigingRegressor().fit(X, y)
    return seen[0]


def by_analyze(y, monkeypatch):
    return read_outputs(X, y, ["a", "b"], False, None, None)[0].values


def by_curves(y, monkeypatch):
    column = y["out"] if isinstance(y, dict) else y
    table = np.ma.column_stack([y, y]) if np.ma.isMaskedArray(y) else {"early": column, "late": column}
    return read_curves(X, table, [0, 1], ["a", "b"], False, None)[0].curves[:, 1]


def by_design(y, monkeypatch):
    seen = []
    monkeypatch.setattr("rkhsmetamod.designs.design.importance", lambda region, runs, y, rng: seen.append(y))
    rk.design([(0, 1)] * 2, 1, X, y)
    return seen[0][:, 0]


FITTERS = [by_estimator, by_analyze, by_curves]
every_reader = pytest.mark.parametrize("read", [*FITTERS, by_design])

ACCEPTED = {
    "list": (COUNTS.tolist(), COUNTS),
    "dict": ({"out": COUNTS}, COUNTS),
    "nullable": (pd.Series(COUNTS, dtype="Int64"), COUNTS),
    "categories of numbers": (pd.Series(COUNTS, dtype="category"), COUNTS),
    "polars": (pl.Series("out", COUNTS), COUNTS),
    "masked": (np.ma.masked_array(COUNTS), COUNTS),
    "text": ([f"{count}.5" for count in COUNTS], COUNTS + 0.5),
    "decimals": ([Decimal(int(count)) / 4 for count in COUNTS], COUNTS / 4),
    "durations": (COUNTS.astype("m8[s]"), COUNTS),
    "dates": (pd.Series(COUNTS.astype("M8[s]")).dt.tz_localize("UTC"), COUNTS),
    "booleans": (FLAGS, FLAGS),
    "words": (WORDS, FLAGS),
    "categories of words": (pd.Series(pd.Categorical(WORDS, ["pass", "fail"])), FLAGS),
    "a word or a blank": (np.where(FLAGS, "x", ""), FLAGS),
}
MISSING = {
    "None": [None, *COUNTS[1:]],
    "infinite": np.r_[np.inf, COUNTS[1:]],
    "NA": pd.Series([pd.NA, *FLAGS[1:]], dtype="boolean"),
    "NaT": np.array(["NaT", *COUNTS[1:]], dtype=object).astype(str).astype("m8[s]"),
    "masked": np.ma.masked_equal(COUNTS, 3),
    "masked word": np.ma.masked_array(WORDS, COUNTS == 3),
    "NaN beside words": [np.nan, *WORDS[1:].tolist()],
    "nan as text": np.array(["nan", *COUNTS[1:]]),
    "blank": ["", *COUNTS[1:]],
}


@every_reader
@pytest.mark.parametrize("form", ACCEPTED)
def test_every_form_gives_the_same_numbers(read, form, monkeypatch):
    y, wanted = ACCEPTED[form]
    assert_array_equal(read(y, monkeypatch), wanted)


@pytest.mark.parametrize("form", MISSING)
def test_a_missing_value_is_an_error_to_a_fit_and_a_run_with_no_result_to_a_design(form, monkeypatch):
    for read in FITTERS:
        with pytest.raises(ValueError, match=r"missing \(NaN\).*row\(s\) 0"):
            read(MISSING[form], monkeypatch)
    assert np.isfinite(by_design(MISSING[form], monkeypatch)).tolist() == [False] + [True] * 7


@every_reader
@pytest.mark.parametrize(
    ("y", "message"),
    [
        (COUNTS + 1j, "Complex data not supported"),
        (["crashed", *COUNTS[1:]], r"numbers, or two words.*'crashed' \("),
        (["Pass", *WORDS[1:]], r"numbers, or two words.*'Pass' \("),
        (COUNTS[:7], "must have.* 8 r"),
    ],
)
def test_every_reader_refuses(read, y, message, monkeypatch):
    with pytest.raises(ValueError, match=message):
        read(y, monkeypatch)


def test_one_word_has_no_number_to_fit_but_can_guide_a_design(monkeypatch):
    for read in FITTERS:
        with pytest.raises(ValueError, match="should hold numbers"):
            read(["pass"] * 8, monkeypatch)
    assert np.ptp(by_design(["pass"] * 8, monkeypatch)) == 0


def test_a_regressor_fits_and_scores_two_words_as_0_and_1():
    words, flags = (rk.RKHSRegressor().fit(X, y) for y in (WORDS, FLAGS))
    assert_array_equal(words.predict(X), flags.predict(X))
    assert words.score(X, WORDS) == flags.score(X, FLAGS)


def test_an_estimator_takes_one_output():
    with pytest.warns(DataConversionWarning, match="column-vector"):
        rk.RKHSRegressor().fit(X, pd.DataFrame({"out": COUNTS}))
    with pytest.raises(ValueError, match="has 2 columns"):
        rk.RKHSRegressor().fit(X, X)
    with pytest.raises(ValueError, match="distinct names"):
        rk.analyze(X, pd.DataFrame(X, columns=["out", "out"]))


def test_a_dask_output_cannot_hold_words():
    table = dd.from_pandas(pd.DataFrame(X, columns=["a", "b"]).assign(y=WORDS), 2)
    with pytest.raises(ValueError, match="with a Dask table, y must hold numbers"):
        rk.RKHSRegressor().fit(table[["a", "b"]], table["y"])


def test_row_labels_in_another_order_never_pass_in_silence():
    table, y = pd.DataFrame(X), pd.Series(COUNTS)[::-1]
    with pytest.warns(UserWarning, match="different orders, and their rows are paired by position"):
        model = rk.RKHSRegressor().fit(table, y)
    assert_array_equal(model.predict(X), rk.RKHSRegressor().fit(X, COUNTS[::-1]).predict(X))
    with pytest.raises(ValueError, match="different orders"):
        rk.analyze(table, y, method=LinearRegression())
