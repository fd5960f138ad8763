"""`input_groups` means the same wherever it is taken."""

import numpy as np
import pandas as pd
import pytest

import rkhsmetamod as rk

X = pd.DataFrame(np.random.default_rng(0).random((40, 4)), columns=list("abce"))
Y = X["a"] + X["b"]
FORMS = [
    {"rest": ["c"], "pair": ["b", 0]},
    ["pair", "pair", "rest", "e"],
    pd.Series({"c": "rest", "b": "pair", "a": "pair"}),
]


@pytest.mark.parametrize("groups", FORMS)
def test_each_form_names_the_same_columns(groups):
    shares = rk.analyze(X, Y, method="kriging", input_groups=groups).input_groups["S1"]
    assert shares[["pair", "rest"]].tolist() == pytest.approx([1, 0], abs=1e-3)
    assert rk.SailRegressor("e", 0.01, input_groups=groups).fit(X, Y).terms_ == [("pair",)]
    assert rk.KnowledgeGradient(X, X=X, y=Y, input_groups=groups).probabilities_.idxmax() == "pair"


def test_a_list_beside_a_dict_has_no_order():
    with pytest.raises(ValueError, match="prior_probability must be a dict"):
        rk.KnowledgeGradient(X, input_groups=FORMS[0], prior_probability=[1, 0, 0.5])
    with pytest.raises(ValueError, match="lambda_weights must be a dict"):
        rk.SailRegressor("e", input_groups=FORMS[0], lambda_weights=[1, 0, 1, 1, 1]).fit(X, Y)
