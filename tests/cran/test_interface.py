"""The forms that arguments may take, and the shape of the results."""

import inspect
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import dense
from support.problems import g_problem

import rkhsmetamod as rk

SIGNATURES = {
    "calc_Kv": "X kernel Dmax correction=True verbose=True tol=1e-08",
    "mu_max": "Y matZ",
    "RKHSgrplasso": "Y Kv mu maxIter=1000 verbose=False",
    "pen_MetMod": "Y Kv gamma mu resg gama_v mu_v maxIter=1000 verbose=False calcStwo=False",
    "RKHSMetMod": "Y X kernel Dmax gamma frc verbose=False",
    "grplasso_q": "Y Kv q rat Num",
    "RKHSMetMod_qmax": "Y X kernel Dmax gamma qmax rat Num verbose=False",
    "PredErr": "X XT YT mu gamma res kernel Dmax",
    "SI_emp": "res ErrPred=None",
    "prediction": "X Xnew kernel Dmax res Err",
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures_are_rs(name):
    parameters = inspect.signature(getattr(rk, name)).parameters.values()
    assert [str(p.replace(annotation=p.empty)) for p in parameters] == SIGNATURES[name].split()


def test_importing_loads_no_heavy_library():
    code = "import sys, rkhsmetamod; print(*{'sklearn', 'matplotlib', 'dask', 'rpy2'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "form", [np.ndarray.tolist, pd.DataFrame, np.asfortranarray, read_only, lambda a: np.repeat(a, 2, 0)[::2]]
)
def test_any_array_form_gives_the_same_fit(data, models, form):
    fit = rk.RKHSMetMod(form(data[1]), form(data[0]), ["matern"], 2.0, 0.01, np.array([4]))[0]
    assert_array_equal(fit["Meta-Model"]["teta"], models[0]["Meta-Model"]["teta"])


def test_new_columns_are_matched_by_name(data, models):
    X = pd.DataFrame(data[0], columns=["a", "b", "c"])
    predicted = rk.prediction(X, X[["c", "a", "b"]], "matern", 2, models[1], None)
    assert_allclose(predicted, models[1]["Meta-Model"]["fitted"], atol=1e-5)
    assert_allclose(rk.prediction(X, data[0][3], "matern", 2, models[1], None), predicted[3:4])


def test_results_pickle(data, Kv, top, lasso, models):
    copied_kv, copied_models = pickle.loads(pickle.dumps((Kv, models)))
    assert_array_equal(rk.RKHSgrplasso(data[1], copied_kv, top / 30)["teta"], lasso["teta"])
    assert repr(copied_models) == repr(models)
    assert rk.SI_emp(copied_models)[0].equals(rk.SI_emp(models)[0])


def test_results_print_briefly(Kv, models):
    lines = repr(models[1]).splitlines()
    assert len(lines) == 16
    assert max(map(len, lines)) < 100
    assert "<6 x 40 matrix>" in lines[4]
    assert "6 groups" in repr(Kv)


def test_verbose_prints_each_sweep_and_quiet_prints_nothing(data, Kv, top, capsys):
    rk.RKHSMetMod(data[1], data[0], "matern", 2, [0.1, 0], 4)
    assert capsys.readouterr().out == ""
    fit = rk.RKHSgrplasso(data[1], Kv, top / 30, verbose=True)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == fit["MaxIter"]
    assert "v1., v2." in lines[-1]


def test_a_kv_built_by_hand(data, top, lasso):
    kv = [{"Evalues": values, "Q": Q.tolist()} for values, Q in dense.spectra(data[0], "matern", 2)]
    fit = rk.RKHSgrplasso(data[1], {"kv": kv, "names.Grp": list("abcdef")}, top / 30)
    assert_allclose(fit["teta"], lasso["teta"], atol=1e-7)
    assert fit["Nsupp"][0] == "a"
    assert rk.mu_max(data[1], kv) == pytest.approx(top)


def test_a_choice_of_groups_fits_and_predicts(data, Kv, top):
    X, y = data
    fit = rk.RKHSgrplasso(y, {"kv": {name: Kv["kv"][name] for name in ("v2.", "v1.3.")}}, top / 50)
    assert fit["Nsupp"] == ["v2.", "v1.3."]
    assert_allclose(rk.prediction(X, X, "matern", 2, fit, None), fit["fitted"], atol=1e-5)


def test_a_start_needs_only_its_coefficients(data, Kv, top, lasso):
    whole, bare = (
        rk.pen_MetMod(data[1], Kv, 0.05, top / 200, start, 0, 0)[0]["Meta-Model"]
        for start in ([lasso, lasso], {"teta": lasso["teta"].to_numpy()})
    )
    assert_allclose(bare["fitted"], whole["fitted"], atol=1e-4)


def test_the_fit_is_the_third_item_whatever_its_name(data, lasso):
    X, y = data
    for entry in ({"mu_g": [1, 2], "gamma": 0, "MetaModel": lasso}, (1, 0, lasso)):
        error = rk.PredErr(X, X, y, 1.5, 0, [entry], "matern", 2)
        assert error.loc["gamma = 0", "mu = 1.5"] == pytest.approx(lasso["SCR"] / len(y), rel=1e-4)


def test_the_result_of_a_search_counts_as_its_models(data):
    found = rk.RKHSMetMod_qmax(data[1], data[0], "matern", 2, [0.1, 0], 2, 100, 10)
    assert [(indices > 0).sum() for indices in rk.SI_emp(found)] == [2, 2]


@pytest.mark.parametrize(("n", "kernel"), [(30, "quad"), (900, "matern"), (900, "gaussian"), (600, "brownian")])
def test_prediction_is_the_kernel_expansion(n, kernel):
    (X, y), new = g_problem(n, 3), g_problem(700, 3, seed=1)[0]
    res = rk.RKHSMetMod(y, X, kernel, 3, 0.01, [4, 200])
    fit = res[1]["Meta-Model"]
    terms = (
        gram @ teta for gram, teta in zip(dense.gram_matrices(X, kernel, 3, new), fit["teta"].to_numpy(), strict=True)
    )
    assert_allclose(rk.prediction(X, new, kernel, 3, res, [[2, 1]]), fit["intercept"] + sum(terms), atol=5e-5)


@pytest.mark.filterwarnings("ignore:.*(constant|empty)")
@pytest.mark.parametrize("kernel", dense.KERNELS)
@pytest.mark.parametrize(("n", "d"), [(1, 1), (1, 3), (2, 1), (2, 3), (3, 2), (150, 1)])
def test_tiny_and_constant_data(kernel, n, d):
    X, y = g_problem(n, d)
    for design, response in ((X, y + X[:, 0]), (X, 0 * y + 0.1)):
        res = rk.RKHSMetMod(response, design, kernel, 5, [0.01, 0], 10)
        predicted = rk.prediction(design, design, kernel, 5, res, [1, 0])
        assert_allclose(predicted, res[1]["Meta-Model"]["fitted"], atol=1e-4)
        assert rk.SI_emp(res, [1, 0]).sum() == pytest.approx(1) or np.ptp(predicted) < 1e-9


def test_a_constant_input_warns(data):
    with pytest.warns(UserWarning, match=r"column\(s\) 2 of X are constant"):
        rk.RKHSMetMod(data[1], data[0] * [1, 0, 1], "matern", 2, 0, 4)


def test_a_constant_response_warns_and_gives_empty_models(data):
    with pytest.warns(UserWarning, match="Y is constant"):
        fit = rk.RKHSMetMod(np.full(40, 192.53), data[0], "matern", 2, 0.1, 4)[0]["Meta-Model"]
    assert (fit["intercept"], fit["Nsupp"], fit["SCR"]) == (192.53, [], 0)
