import numpy as np
import pandas as pd
import pytest

import rkhsmetamod as rk


def changed(array, position, value):
    array = np.array(array, dtype=type(value) if isinstance(value, float) else object)
    array[position] = value
    return array


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("Y", lambda y: changed(y, 4, np.nan), r"Y has 1 missing.*row\(s\) 5"),
        ("Y", lambda y: changed(y, 4, None), "Y has 1 missing"),
        ("Y", lambda y: pd.Series(y, dtype="Float64").mask(y > 1.5), "Y has .* missing"),
        ("Y", lambda y: np.ma.masked_greater(y, 1.5), "Y has .* missing"),
        ("Y", lambda y: y[:-1], "Y has 39 values, but X has 40 rows"),
        ("Y", lambda y: np.c_[y, y], "Y must be a vector"),
        ("Y", lambda y: y * 1e200, "rescale"),
        ("Y", lambda y: y + 1j, "Y must hold real numbers"),
        ("Y", lambda y: None, "Y must hold real numbers"),
        ("X", lambda X: changed(X, (0, 1), 1.5), r"X must lie in \[0, 1\], but column 2 spans"),
        ("X", lambda X: pd.DataFrame(X - [0, 0, 1], columns=list("abc")), "column c spans"),
        ("X", lambda X: pd.DataFrame(X).assign(shape="round"), r"X must hold real numbers.*column\(s\) shape"),
        ("X", lambda X: changed(X, (2, 1), np.inf), r"X has 1 missing or infinite.*row\(s\) 3"),
        ("X", lambda X: [[0.1, 0.2], [0.3]], "X must be a rectangular"),
        ("X", lambda X: X[:, :0], "X must be a matrix"),
        ("kernel", lambda _: "matérn", "kernel must be one of"),
        ("Dmax", lambda _: 0, "Dmax must be positive"),
        ("Dmax", lambda _: 0.5, "Dmax must be at least 1"),
        ("gamma", lambda _: [0.1, -1], "gamma must be zero or positive"),
        ("gamma", lambda _: [], "gamma is empty"),
        ("frc", lambda _: -1, "frc must be zero or positive"),
        ("verbose", lambda _: "no", "verbose must be true or false"),
    ],
)
def test_the_error_names_the_argument_and_the_cause(data, name, spoil, message):
    arguments = {"Y": data[1], "X": data[0], "kernel": "matern", "Dmax": 2, "gamma": 0, "frc": 4, "verbose": False}
    with pytest.raises((ValueError, TypeError), match=message):
        rk.RKHSMetMod(**{**arguments, name: spoil(arguments[name])})


def test_step_by_step_errors(data, Kv, lasso, models):
    X, y = data
    other = rk.RKHSMetMod(y, X, "matern", 1, 0, 4)
    skewed = {"kv": {"v1.": {"Evalues": np.ones(40), "Q": np.ones((40, 40))}}}
    for call, message in [
        (lambda: rk.RKHSgrplasso(y, Kv, -1), "mu must be positive"),
        (lambda: rk.RKHSgrplasso(y, Kv["kv"], 1), "Kv has no field 'kv'"),
        (lambda: rk.RKHSgrplasso(y, X, 1), "Kv must be a list or a mapping"),
        (lambda: rk.RKHSgrplasso(y, skewed, 1), "not orthonormal"),
        (lambda: rk.mu_max(y[1:], Kv["kv"]), "Y has 39 values, but matZ has 40"),
        (lambda: rk.pen_MetMod(y, Kv, 0.1, [0.1, 0.01], [lasso], 0, 0), "a fit for each of the 2"),
        (lambda: rk.pen_MetMod(y, Kv, 0.1, 0.1, other, 0, 0), "is for 3 groups and 40 rows"),
        (lambda: rk.pen_MetMod(y, Kv, 0.1, 0.1, [{**lasso, "supp": [0]}], 0, 0), "group numbers from 1 to 6"),
        (lambda: rk.pen_MetMod(y, Kv, 0.1, 0.1, [lasso], [1, 2], 0), "gama_v must be 0, or hold a weight"),
        (lambda: rk.pen_MetMod(y, Kv, 0.1, 0.1, [lasso], 0, np.arange(6)), "mu_v must be positive"),
        (lambda: rk.grplasso_q(y, Kv, 2, 1001, 5), "rat must be from 1 to 1000"),
        (lambda: rk.grplasso_q(y, Kv, 7, 100, 5), "only 6 groups"),
        (lambda: rk.grplasso_q(y, Kv, 6, 1.5, 5), "no penalty gave q = 6.*Raise rat"),
        (lambda: rk.PredErr(X, X, y, 1, [0.01, 0], models, "matern", 2), "res holds 4 models"),
        (lambda: rk.PredErr(X, X[:, :2], y, [1, 2], [0.01, 0], models, "matern", 2), "XT has 2 columns"),
        (lambda: rk.PredErr(X, X, y, [1, 2], [0.01, 0], models, "matern", 1), "Dmax = 1"),
        (lambda: rk.prediction(X[1:], X, "matern", 2, models[0], None), "40 rows, but here"),
        (lambda: rk.prediction(X, X * np.inf, "matern", 2, models[0], None), "Xnew has 120 missing or infinite"),
        (lambda: rk.prediction(X, X, "matern", 2, models, None), "Err is needed"),
        (lambda: rk.SI_emp(models, [1, 2]), "ErrPred holds 2 errors"),
        (lambda: rk.SI_emp([]), "res holds no model"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()


@pytest.mark.parametrize(("rows", "kernel"), [(slice(None), "brownian"), (slice(None, None, -1), "matern")])
def test_predicting_with_another_kernel_or_design_warns(data, models, rows, kernel):
    with pytest.warns(UserWarning, match="not fitted with this X and kernel"):
        rk.prediction(data[0][rows], data[0], kernel, 2, models[-1], None)


def test_a_job_too_large_for_memory_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr("rkhsmetamod.cran.space.list_groups", lambda *_: pytest.fail("the groups were listed"))
    with pytest.raises(MemoryError, match=r"19,415,908,147,835 groups on 50 rows.*GB.*Lower Dmax"):
        rk.calc_Kv(np.full((50, 100), 0.5), "matern", 10)
