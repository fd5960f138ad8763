"""Checks the harness's conversions against values that R builds itself. test_harness.py runs it."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from rpy2.rinterface import evalr

sys.path.insert(0, str(Path(__file__).parents[2] / "compat"))
from cran_harness.conversions import base, from_r, to_r

MATRIX = np.array([[1.5, 2, 3], [4, 5, 6]])
IN_R = "rbind(c(1.5, 2, 3), c(4, 5, 6))"
PAIRS = [
    (None, "NULL"),
    (0.1, "0.1"),
    (3, "3L"),
    (True, "TRUE"),
    ("matérn", '"mat\\u00e9rn"'),
    (["v1.", "v2."], 'c("v1.", "v2.")'),
    ([], "character()"),
    (np.array([]), "numeric()"),
    (np.array([1, 2]), "1:2"),
    (MATRIX[0, ::-1], "c(3, 2, 1.5)"),
    (MATRIX, IN_R),
    (MATRIX.T, f"t({IN_R})"),
    (np.array([[2.0]]), "matrix(2)"),
    (pd.Series({"v1.": 2.0}), "c(v1. = 2)"),
    (pd.DataFrame(MATRIX, index=["a", "b"]), f'`rownames<-`({IN_R}, c("a", "b"))'),
    (pd.DataFrame(MATRIX.T, columns=["a", "b"]), "cbind(a = c(1.5, 2, 3), b = c(4, 5, 6))"),
    ([{"mu": 0.5, "Meta-Model": {"supp": np.array([2.0])}}], "list(list(mu = 0.5, `Meta-Model` = list(supp = 2)))"),
]

for value, code in PAIRS:
    assert base("identical", to_r(value), evalr(code))[0], code
    back = from_r(evalr(code))
    assert type(back) is type(value), code
    assert base("identical", to_r(back), evalr(code))[0], code

np.testing.assert_array_equal(from_r(evalr("c(1L, NA)")), [1, np.nan])
rng = np.random.default_rng(0)
for shape in rng.integers(1, 9, (20, 2)):
    matrix = rng.standard_normal(shape) * 10.0 ** rng.integers(-300, 300)
    np.testing.assert_array_equal(from_r(base("t", to_r(matrix))), matrix.T)
