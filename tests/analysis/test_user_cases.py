"""The kinds of table that trip up sensitivity tools, each with its right result."""

import pickle
import subprocess
import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats
from support.problems import ishigami_problem, linear_problem

import rkhsmetamod as rk
from rkhsmetamod import analyze

LINEAR = [0.2, 0.8, 0]
ISHIGAMI = {"S1": [0.3139, 0.4424, 0], "ST": [0.5576, 0.4424, 0.2437]}
CUBE = (-np.pi, np.pi)
QUICK = rk.KrigingRegressor("matern52")  # for what does not depend on the metamodel


@pytest.fixture(scope="module")
def small():
    X, y = linear_problem(40)
    return X, y, analyze(X, y)


def assert_consistent(result):
    table = result.indices
    for low, high in [
        ("S1_low", "S1"),
        ("S1", "S1_high"),
        ("ST_low", "ST"),
        ("ST", "ST_high"),
        ("S1", "shapley"),
        ("shapley", "ST"),
    ]:
        assert (table[low] <= table[high]).all()
    assert 0 <= table.min(axis=None) <= table.max(axis=None) <= 1
    assert (result.terms["S"].sum(), table["shapley"].sum()) == pytest.approx((1, 1))


@pytest.fixture(scope="module")
def large():
    X, y = ishigami_problem(499)
    return X, y, analyze(X, y, CUBE)


def test_any_number_of_runs_in_any_order(large):
    (X, y, result), order = large, np.random.default_rng(1).permutation(499)
    for key, truth in ISHIGAMI.items():
        assert_allclose(result.indices[key], truth, atol=1e-3)
    shuffled = analyze(X[order], y[order], CUBE)
    assert_frame_equal(shuffled.indices, result.indices, atol=1e-5, rtol=0)
    assert shuffled.q2 == pytest.approx(result.q2, abs=1e-6)


def test_a_full_factorial():
    X = pd.DataFrame(product([0, 0.5, 1], [0, 0.3, 0.6, 1], [0, 0.5, 1], [0, 1]), columns=list("brel"))
    y = (0.3 + X["b"]) * (0.1 + X["r"]) + 0.1 * X["l"]
    result = analyze(X, y)
    assert_allclose(
        result.indices["S1"], [y.groupby(X[name]).mean().var(ddof=0) / y.var(ddof=0) for name in X], atol=1e-3
    )
    assert list(result.terms.index[:3]) == ["r", "b", "b:r"]


@pytest.mark.parametrize(("n", "method"), [(20, "auto"), (300, rk.RKHSRegressorCV(8, 0, max_order=1))])
def test_a_poor_fit_is_consistent_and_says_that_it_is_poor(n, method):
    with pytest.warns(UserWarning, match=r"fit is poor.*\d+% of the variance is left unexplained"):
        result = analyze(*ishigami_problem(n), method=method)
    assert_consistent(result)
    assert result.unexplained > 0.2
    assert "poor" in str(result)
    assert result.indices.loc["x3", "ST_high"] > 0.2


def dependent_tables():
    rng = np.random.default_rng(0)
    other, x = rng.random((120, 1)), rng.random(120)
    yield np.c_[rng.dirichlet(np.ones(3), 120), other], "x1, x2, x3"
    yield np.c_[rng.multivariate_normal([0, 0], [[1, 0.42], [0.42, 1]], 200), rng.random(200)], "x1, x2"
    yield np.c_[other, x, (x - 0.5) ** 2], "x2, x3"


@pytest.mark.parametrize(("X", "names"), list(dependent_tables()))
def test_dependent_inputs_are_named_and_still_predict(X, names):
    y = X[:, 0] + X[:, 1] ** 2
    with pytest.warns(UserWarning, match=f"inputs {names} depend on each other"):
        assert analyze(X, y, method=QUICK).q2 > 0.98


@pytest.mark.statistical
def test_plain_data_raise_no_warning():
    result = analyze(*linear_problem())
    assert result.warnings == []
    assert_allclose(result.indices[["S1", "ST"]].T, [LINEAR] * 2, atol=0.015)


def test_discrete_and_text_inputs():
    rng = np.random.default_rng(0)
    X = np.c_[rng.random(120), rng.permutation(120) % 2, rng.permutation(120) % 5 / 4]
    assert_allclose(analyze(X, X.sum(axis=1)).indices["S1"], np.array([2, 6, 3]) / 11, atol=0.01)
    table = pd.DataFrame({"x": X[:, 0], "kind": list("abc") * 40})
    result = analyze(table, table["x"] + (table["kind"] == "b"))
    assert_allclose(result.indices["ST"], np.array([3, 8]) / 11, atol=0.01)
    with pytest.raises(ValueError, match=r"kind has unseen level.*'d'"):
        result.model.predict(table.assign(kind="d"))


def test_a_result_keeps_in_a_new_process(small, tmp_path):
    X, _, result = small
    (tmp_path / "in").write_bytes(pickle.dumps((result, X)))
    code = "import pickle; r, X = pickle.load(open('in', 'rb'))\n"
    code += "pickle.dump((r.indices, r.model.predict(X)), open('out', 'wb'))"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    indices, predicted = pickle.loads((tmp_path / "out").read_bytes())
    assert_frame_equal(indices, result.indices, check_exact=True)
    assert_array_equal(predicted, result.model.predict(X))


def test_failed_runs():
    X, y = linear_problem()
    y[5:15], y[77] = np.nan, np.inf
    with pytest.raises(ValueError, match=r"in 11 run\(s\): row\(s\) 5, 6, 7, .*14, 77.*dropna"):
        analyze(X, y)
    with pytest.warns(UserWarning, match="11 run.*left out; 189 are used"):
        result = analyze(X, y, method=QUICK, dropna=True)
    assert (result.n_runs, result.n_dropped) == (189, 11)
    assert "189 runs" in str(result)


def test_several_outputs(small):
    X, y, alone = small
    with pytest.warns(UserWarning, match="y3: The output is constant"):
        results = analyze(X, np.c_[y, X[:, 2], np.full(40, 2.5)])
    assert list(results) == ["y1", "y2", "y3"]
    assert_frame_equal(results["y1"].indices, alone.indices)
    assert results["y2"].indices.loc["x3", "S1"] > 0.999
    assert results["y1"].warnings == [] != results["y3"].warnings
    assert_frame_equal(analyze(X, y[:, None]).indices, alone.indices)


@pytest.mark.statistical
def test_intervals_hold_the_truth_and_narrow_with_n(large):
    widths = []
    for table in analyze(*ishigami_problem(125), CUBE).indices, large[2].indices:
        truth = np.array([0.313905, 0.442411])
        assert (table["S1_low"][:2] <= truth + 1e-6).all()
        assert (table["S1_high"][:2] >= truth - 1e-6).all()
        widths.append((table["S1_high"] - table["S1_low"])[:2].sum())
    assert 0 < widths[1] < widths[0] / 2


def test_other_laws():
    U, _ = linear_problem(60)
    X = np.c_[10 ** (6 * U[:, 0] - 3), U[:, 1]]
    y = np.log10(X[:, 0]) / 6 + X[:, 1]
    assert_allclose(analyze(X, y, [stats.loguniform(1e-3, 1e3), (0, 1)]).indices["S1"], 0.5, atol=1e-3)
    for law in (stats.loguniform(1e3, 1e-3), stats.loguniform(-1, 1e3), (1e3, 0)):
        with pytest.raises(ValueError, match="x1"):
            analyze(X, y, [law, (0, 1)])


def test_repeated_rows_fit_and_do_not_leak():
    (X, y), rng = linear_problem(60), np.random.default_rng(0)
    result = analyze(np.r_[X, X[:20]], np.r_[y, y[:20] + 0.05 * rng.standard_normal(20)], (0, 1))
    assert_allclose(result.indices["S1"], LINEAR, atol=0.01)
    noise = rng.standard_normal(30)
    with pytest.warns(UserWarning, match="poor"):
        once, thrice = (analyze(np.repeat(X[:30], k, 0), np.repeat(noise, k), method="kriging").q2 for k in (1, 3))
    assert thrice == pytest.approx(once, abs=0.1)


@pytest.mark.parametrize(("shift", "scale"), [(0, 1e-9), (0, 1e9), (1e6, 1)])
def test_units(small, shift, scale):
    X, y, plain = small
    X = X * [120, 1, 1] + [20, 0, 0]
    result = analyze(X, shift + scale * y)
    assert_frame_equal(result.indices, plain.indices, atol=1e-4, rtol=0)
    assert_allclose((result.model.predict(X) - shift) / scale, y, atol=1e-3)


def test_out_of_range(small):
    X, y, result = small
    with pytest.warns(UserWarning, match="x1 reaches 1.5"):
        assert result.model.predict([[1.5, 0.5, 0.5]]) == pytest.approx(2.5, abs=0.05)
    with pytest.raises(ValueError, match=r"x1 is declared uniform on \[0, 0.5\]"):
        analyze(X, y, {"x1": (0, 0.5)})


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_small_factorial_run_thousands_of_times(d):
    rng = np.random.default_rng(0)
    X, effects = rng.permutation(np.arange(6400)[:, None] >> np.arange(d) & 1), np.arange(1, d + 1)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The fit is poor")  # a setting that is left out cannot be predicted
        result = analyze(X, X @ effects + rng.normal(0, 0.1, len(X)))
    assert_allclose(result.indices["S1"], effects**2 / np.sum(effects**2), atol=0.02)


@pytest.mark.parametrize("method", ["auto", "rkhs"])
def test_constants(small, method):
    X, y, _ = small
    with pytest.warns(UserWarning, match="output is constant"):
        flat = analyze(X, np.full(40, 192.53), method=method)
    assert flat.indices.isna().all(axis=None)
    assert "the output is constant" in str(flat)
    fixed = np.c_[X[:, :2], np.full(40, 7)]
    with pytest.warns(UserWarning, match="x3 are constant"):
        assert (analyze(fixed, y, None, method).indices.loc["x3"] == 0).all()
    with pytest.warns(UserWarning, match="x3 never varies"):  # though its law does, so it may matter
        row = analyze(fixed, y, {"x3": (0, 10)}, method).indices.loc["x3"]
    assert (row["ST"], row["ST_low"]) == (0, 0)
    assert row["ST_high"] > 0.3


def test_array_forms(small):
    X, y = (np.rint(1000 * array) for array in small[:2])
    wanted, frozen = analyze(X, y, method=QUICK).indices, X.copy()
    frozen.flags.writeable = False
    for table in (frozen, np.asfortranarray(X), np.repeat(X, 2, 1)[:, ::2], X.astype(int), X.astype("f4"), X.tolist()):
        assert_frame_equal(analyze(table, y.astype(int).tolist(), method=QUICK).indices, wanted, check_exact=True)
    assert_array_equal(X, frozen)
    frame = pd.DataFrame(X, columns=list("abc"))
    with pytest.raises(ValueError, match="feature names should match"):
        analyze(frame, y, method=QUICK).model.predict(frame[list("cab")])


@pytest.mark.parametrize("seed", range(6))
def test_small_random_tables_give_consistent_results(seed):
    rng = np.random.default_rng(seed)
    n, d = rng.integers(5, 30), rng.choice([1, 2, 4, 12])
    X = np.where(rng.random(d) < 0.3, rng.integers(0, 2, (n, d)), rng.standard_normal((n, d)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        assert_consistent(analyze(X, np.exp(X[:, 0]) + seed % 2 * rng.standard_normal(n)))
