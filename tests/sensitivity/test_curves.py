"""`analyze(X, Y, over=t)`, against closed forms and brute force."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

from rkhsmetamod import analyze, load, save
from rkhsmetamod.data.curve_outputs import read_curves
from rkhsmetamod.report.page import html_report
from rkhsmetamod.sensitivity.curves.sampling import shapley_shares

UNEVEN = np.array([0, 0.05, 0.1, 0.15, 0.2, 0.6, 1.0])
SHORT = np.linspace(0, 1, 3)


def design(n, d, seed=0):
    return qmc.LatinHypercube(d, seed=seed).random(n)


def bilinear(U, t=UNEVEN):
    """It starts from a fixed state, and its last input is idle."""
    a, b, c = (2 * U[:, :3] - 1).T[:, :, None]
    return 5 + t * (1 - t) * 4 * a + t**2 * b + 2 * t * a * c


def crossing(U, t=SHORT):
    return U[:, :1] * (1 - t) + U[:, 1:2] * t


def pulse(U, t):
    return (1 + U[:, 1:2]) * np.exp(-(((t - 0.2 - 0.6 * U[:, :1]) / 0.04) ** 2))


def holds(table, key, truth):
    truth = np.ravel(truth)
    return (table[f"{key}_low"].to_numpy() <= truth + 1e-9) & (truth <= table[f"{key}_high"].to_numpy() + 1e-9)


@pytest.fixture(scope="module")
def result():
    X = pd.DataFrame(design(30, 4), columns=["b", "a", "c", "idle"])
    Y = pd.DataFrame(bilinear(X.to_numpy()), columns=[f"T_{t}" for t in UNEVEN])
    return analyze(X, Y, (0, 1), over=pd.Series(UNEVEN, name="time"), input_groups={"bc": ["b", "c"]})


@pytest.fixture(scope="module")
def variances():
    """Of the two main effects and the interaction, at each point."""
    return np.array([(4 * UNEVEN * (1 - UNEVEN)) ** 2 / 3, UNEVEN**4 / 3, 4 * UNEVEN**2 / 9])


def test_points_count_by_variance_and_spacing(result, variances):
    sums = (variances[:, 1:] + variances[:, :-1]) @ np.diff(UNEVEN)
    first, second, pair = sums / sums.sum()
    truths = {"S1": [first, second, 0, 0], "ST": [first + pair, second, pair, 0]}
    for key, truth in truths.items():
        np.testing.assert_allclose(result.indices[key], truth, atol=0.005)
        assert holds(result.indices, key, truth).all()
    assert abs(variances[0].sum() / variances.sum() - first) > 0.03  # so equal weights would have failed
    np.testing.assert_allclose(result.indices["shapley"], [first + pair / 2, second, pair / 2, 0], atol=0.005)
    np.testing.assert_allclose(result.terms.loc["b:c", ["order", "S"]], [2, pair], atol=0.005)
    np.testing.assert_allclose(result.input_groups.loc["bc", ["S1", "ST"]], first + pair, atol=0.005)
    assert (result.indices["ST_high"] - result.indices["ST_low"]).max() < 0.05


def test_pointwise_indices(result, variances):
    first, second, pair = variances[:, 1:] / variances[:, 1:].sum(axis=0)
    truth = np.transpose([first + pair, second, pair, 0 * pair])
    table = result.pointwise.loc[0.05:]
    np.testing.assert_allclose(table["ST"], truth.ravel(), atol=0.004)
    assert holds(table, "ST", truth).all()
    assert table.index.names == ["time", "input"]
    assert list(result.pointwise.loc[0.6, "S1"].index) == ["b", "a", "c", "idle"]
    np.testing.assert_allclose(result.points["std"], np.sqrt(variances.sum(axis=0)), rtol=0.01)


def test_a_fixed_start_has_no_indices_and_is_predicted_exactly(result):
    curves, std = result.model.predict(pd.DataFrame(design(9, 4, 1), columns=result.indices.index), return_std=True)
    assert result.pointwise.loc[0].isna().all(axis=None)
    assert (curves[:, 0] == 5).all()
    assert (std[:, 0] == 0).all()
    assert (std[:, 1:] > 0).all()
    np.testing.assert_allclose(curves, bilinear(design(9, 4, 1)), atol=0.02)


def test_mean_curves(result):
    effect = result.effects["a"]
    np.testing.assert_allclose(effect, 5 + np.outer(UNEVEN**2, 2 * effect.columns - 1), atol=0.02)


def test_it_is_saved_and_pickled_whole(result, tmp_path):
    save(result, tmp_path / "m")
    X = pd.DataFrame(design(3, 4, 1), columns=result.indices.index)
    for twin in load(tmp_path / "m"), pickle.loads(pickle.dumps(result)):
        np.testing.assert_array_equal(twin.model.predict(X, True), result.model.predict(X, True))
        pd.testing.assert_frame_equal(twin.pointwise, result.pointwise)
        assert str(twin) == str(result)


def test_summary_plots_and_report(result):
    assert str(result).startswith("T, a curve of 7 points: 30 runs.")
    assert "ST by time" in str(result)
    lines = {line.get_label(): line.get_ydata() for line in result.plot_pointwise("S1", Figure().subplots()).lines}
    assert list(lines) == ["b", "a"]
    np.testing.assert_array_equal(lines["a"], result.pointwise.xs("a", level="input")["S1"])
    np.testing.assert_allclose(result.plot_fan(Figure().subplots()).lines[-1].get_ydata(), 5, atol=0.1)
    page = html_report([result], "runs.csv")
    assert "A fan of predicted curves" in page
    assert "varies most at time 1" in page
    assert "nan" not in page.partition("ST at time")[2].partition("</table>")[0]


def test_a_moving_peak_against_brute_force():
    t, U, new = np.linspace(0, 1, 81), design(25, 2), design(200, 2, 1)
    result = analyze(U, pulse(U, t), (0, 1), over=t)
    nodes = (np.arange(200) + 0.5) / 200
    cube = pulse(np.dstack(np.meshgrid(nodes, nodes, indexing="ij")).reshape(-1, 2), t).reshape(200, 200, -1)
    alone, whole = np.array([cube.mean(axis=1).var(axis=0), cube.mean(axis=0).var(axis=0)]), cube.var(axis=(0, 1))
    np.testing.assert_allclose(result.indices["S1"], alone.sum(axis=1) / whole.sum(), atol=0.005)
    assert holds(result.indices, "ST", 1 - alone[::-1].sum(axis=1) / whole.sum()).all()
    assert holds(result.pointwise, "S1", (alone / whole).T).mean() > 0.95
    curves, std = result.model.predict(new, return_std=True)
    errors = curves - pulse(new, t)
    assert "aligned" in result.method
    assert np.mean(errors**2) < 1e-3 * whole.mean()
    assert np.mean((np.abs(errors) < 1.96 * std)[pulse(new, t) > 0.05]) > 0.85


def test_what_the_components_leave_out_counts():
    """The last point follows an input too fast for these runs, so no component of it is kept."""
    U = design(20, 2)
    Y = np.column_stack([U[:, 0], U[:, 0], 0.2 * np.sin(400 * U[:, 1])])
    result = analyze(U, Y, (0, 1), over=SHORT)
    share = 0.02 / 4 / (0.02 / 4 + 0.75 / 12)
    assert 0.6 * share < result.unexplained < 2.5 * share
    assert holds(result.indices, "S1", [1 - share, share]).all()
    assert holds(result.pointwise.loc[1], "S1", [0, 1]).all()
    assert result.pointwise.loc[(0, "x1"), "S1_low"] > 0.8


def test_dependent_inputs():
    """With correlation r, each point is linear in two standard normals, and has a closed form."""
    X, r, weights = stats.norm.ppf(design(20, 2)), 0.6, np.array([1, 2, 1])
    a, b = 1 - SHORT, 2 * SHORT
    result = analyze(X, X @ [a, b], [stats.norm()] * 2, over=SHORT, dependence=[[1, r], [r, 1]])
    whole = (a**2 + b**2 + 2 * r * a * b) @ weights
    full = np.array([a + r * b, b + r * a]) ** 2 @ weights / whole
    for key, truth in {"full": full, "unique": 1 - full[::-1], "shapley": (full + 1 - full[::-1]) / 2}.items():
        np.testing.assert_allclose(result.dependent[key], truth, atol=0.01)
    assert "Dependent inputs" in str(result)


def test_order_and_units_change_nothing():
    U, rows, columns = design(12, 2), np.random.RandomState(0).permutation(12), [2, 0, 1]
    usual = analyze(U, crossing(U) * [1, 1, 2], (0, 1), over=SHORT)
    dates = pd.to_datetime("2020-01-01") + pd.to_timedelta(SHORT[columns], "D")
    other = analyze(U[rows, ::-1], 2.0**400 * (crossing(U) * [1, 1, 2])[rows][:, columns], (0, 1), over=dates)
    np.testing.assert_allclose(other.indices[::-1], usual.indices, atol=1e-4)
    np.testing.assert_allclose(other.predicted / 2.0**400, usual.predicted[rows][:, columns], atol=1e-4)
    assert other.plot_variance(Figure().subplots()).get_xlabel() == "point"


def test_failed_runs_are_named_or_left_out():
    U = design(16, 2)
    Y = crossing(U).astype(object)
    Y[2, 1], Y[5, 2], Y[7] = np.nan, -999, "crashed"
    with pytest.raises(ValueError, match="has 'crashed'"):
        analyze(U, Y, over=SHORT, dropna=True)
    with pytest.raises(ValueError, match=r"missing \(NaN\) or infinite value in 1 run\(s\): row\(s\) 2"):
        analyze(U, Y, over=SHORT, missing=[-999, "crashed"])
    with pytest.warns(UserWarning, match="3 run"):
        result = analyze(U, Y, (0, 1), dropna=True, over=SHORT, missing=[-999, "crashed"], groups=np.arange(16) // 2)
    assert result.observed.shape == (13, 3)
    np.testing.assert_allclose(result.indices["S1"], 0.5, atol=0.005)


def test_an_undeclared_failure_code_is_suspected():
    U = design(20, 2)
    Y = crossing(U)
    Y[[3, 8], 2] = -999
    with pytest.warns(UserWarning, match="lowest point: The output is exactly -999 in 2 runs|fit is poor"):
        assert "-999" in analyze(U, Y, (0, 1), over=SHORT).warnings[0]


def test_a_range_that_was_not_run_widens_the_intervals():
    U = design(20, 2) * [1, 0.3]
    with pytest.warns(UserWarning, match="x2 was run only on"):
        result = analyze(U, crossing(U), (0, 1), over=SHORT)
    assert result.indices.loc["x2", "ST_high"] - result.indices.loc["x2", "ST_low"] > 0.2


def test_several_outputs_of_which_one_is_constant():
    U = design(10, 2)
    with pytest.warns(UserWarning, match="flat: Every run has the same curve"):
        results = analyze(U, {"line": crossing(U), "flat": np.tile(SHORT, (10, 1))}, over=SHORT, level=0.8)
    assert results["line"].indices["S1_high"].min() > results["line"].indices["S1_low"].max()  # the laws are in doubt
    assert results["flat"].indices.isna().all(axis=None)
    np.testing.assert_array_equal(results["flat"].model.predict(U[:1]), [SHORT])
    assert "is constant" in html_report([results["flat"]], "runs.csv")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"over": [0, 1]}, "each of y's 3 column"),
        ({"over": "time"}, "got 'time'"),
        ({"over": [0, 1, 1]}, "1 more than once"),
        ({"over": [0, 1, np.nan]}, "missing"),
        ({"over": list("abc")}, r"pass range\(3\)"),
        ({"y": np.ones(8)}, "a column for each point"),
        ({"y": np.ones((3, 8))}, "Transpose"),
        ({"y": np.ones((8, 1)), "over": [0]}, "at least 2 points"),
        ({"y": np.ones((8, 3)) * 1j}, "real numbers"),
        ({"y": np.ones((8, 3)) * [1, np.nan, 1], "dropna": True}, "no value in any run at 0.5"),
        ({"y": [[1, 2]] + [[1, 2, 3]] * 7}, "from 2 to 3 points"),
        ({"method": "kriging"}, "method must be 'auto'"),
        ({"noise_variance": 1}, "noise of curves is learnt"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(ValueError, match=message):
        analyze(**{"X": design(8, 2), "y": np.ones((8, 3)), "over": SHORT} | change)


@threadpool_limits.wrap(1)  # each thread holds a block of its own
def test_memory_does_not_follow_the_sampled_curves():
    """All of them at once would take 800 MB."""
    U, t = design(10, 2), np.linspace(0, 1, 2000)
    tracemalloc.start()
    try:
        result, peak = analyze(U, crossing(U, t), (0, 1), over=t), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2.5e8
    np.testing.assert_allclose(result.pointwise.xs("x2", level=1)["S1"], t**2 / (t**2 + (1 - t) ** 2), atol=0.003)


def test_shapley_shares_are_exact_where_larger_interactions_are_of_one_order():
    first, pairs = np.array([0.3, 0.1, 0, 0, 0]), np.zeros((5, 5))
    pairs[0, 4] = pairs[4, 0] = 0.2
    total = first + pairs.sum(axis=1) + [0.4, 0.4, 0.4, 0.4, 0]
    np.testing.assert_allclose(shapley_shares(first, total, pairs), [0.5, 0.2, 0.1, 0.1, 0.1])


def test_columns_that_bear_their_points_are_matched_to_them():
    U, t = design(8, 2), np.array([0, 5, 10, 20])
    table = pd.DataFrame(crossing(U, t / 20), columns=[f"T_{at}" for at in t])
    for y in table.sort_index(axis=1), table.set_axis(t, axis=1).iloc[:, ::-1]:
        (output,) = read_curves(U, y, t, ["a", "b"], False, None)
        np.testing.assert_array_equal(output.curves, table)
    with pytest.raises(ValueError, match="not in the order of over"):
        read_curves(U, table.sort_index(axis=1), t / 60, ["a", "b"], False, None)
