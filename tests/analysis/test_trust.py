"""Ordinary tables on which a fit could be sure and wrong. Some guard against overcorrecting."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.design_kinds import morris
from support.indices import covers, hypercube, ishigami, near, true_indices, warns

import rkhsmetamod as rk
from rkhsmetamod.report.findings import findings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # each result lists its own


def test_one_at_a_time():
    """A baseline and a sweep of each input. No run moves two, so no interaction can be seen."""
    U = np.unique([np.where(np.arange(3) == a, step / 14, 0.5) for a in range(3) for step in range(15)], axis=0)
    result = rk.analyze(U, ishigami(U), inputs=(0, 1))
    covers(result, *true_indices(ishigami, 3))
    warns(result, "do not cover the input laws")


def test_fractional_factorial():
    """Sixteen runs of eight factors, in which x5:x6 and x1:x2 are the same column."""
    a, b, c, d = np.array(list(itertools.product([-1, 1], repeat=4))).T
    X = np.column_stack([a, b, c, d, b * c * d, a * c * d, a * b * c, a * b * d])
    result = rk.analyze(X, X[:, 0] + 0.8 * X[:, 1] + 1.5 * X[:, 4] * X[:, 5])
    covers(result, [0.257, 0.165, 0, 0, 0, 0, 0, 0], [0.257, 0.165, 0, 0, 0.578, 0.578, 0, 0])
    warns(result, "do not cover the input laws")


def test_morris_levels():
    """Trajectories on four levels, for inputs that are declared continuous."""
    U = morris(105, 6, np.random.default_rng(0))
    result = rk.analyze(U, ishigami(U), inputs=(0, 1))
    covers(result, *true_indices(ishigami, 6))
    warns(result, "do not cover the input laws")


def test_input_never_varied():
    x = np.linspace(0, 1, 12)
    model = rk.KrigingRegressor(inputs=(0, 1)).fit(np.column_stack([x, 0.1 + 0 * x]), np.sin(4 * x) + 0.5)
    sd = model.predict([[0.4, 0.1], [0.4, 0.95]], return_std=True)[1]
    assert sd[0] < 0.02
    assert sd[1] > 0.1


def test_two_fidelities():
    """Fifty coarse runs, six fine ones, and a column that says which."""

    def fine(x):
        return (6 * x - 2) ** 2 * np.sin(12 * x - 4)

    cheap, dear, x = np.linspace(0, 1, 50), np.linspace(0.1, 0.9, 6), np.linspace(0, 1, 200)
    X = pd.DataFrame({"x": np.r_[cheap, dear], "mesh": ["coarse"] * 50 + ["fine"] * 6})
    model = rk.KrigingRegressor().fit(X, np.r_[fine(cheap) / 2 + 10 * cheap - 10, fine(dear)])
    mean, sd = model.predict(pd.DataFrame({"x": x, "mesh": "fine"}), return_std=True)
    covered = np.mean(np.abs(mean - fine(x)) <= 1.96 * sd + 0.01)
    assert covered >= 0.8, f"95% bands hold {covered:.0%}"


def test_failure_code():
    """The simulator writes -1 when it fails."""
    U = hypercube(50, 4)
    y = np.where(U[:, 2] > 0.72, -1, 1400 + 30 * U[:, 0] + 10 * U[:, 1])
    warns(rk.analyze(U, y), "-1", str(np.sum(y == -1)))
    near(rk.analyze(U, y, missing=-1, dropna=True).indices["S1"], [0.9, 0.1, 0, 0], 0.03)


def test_outlier():
    U = hypercube(60, 3)
    y = ishigami(U)
    y[57] = 1e10
    warns(rk.analyze(U, y), "row 57")


@pytest.mark.statistical
def test_rare_breakdown():
    """Two runs fall where the model breaks down. Q2 is about 0, so little can be claimed."""

    def simulate(U):
        return U[:, 2] + 0.5 * U[:, 3] + 300 * np.maximum(0, U[:, 0] - U[:, 1] - 0.86)

    U = hypercube(150, 4, 1)
    covers(rk.analyze(U, simulate(U)), *true_indices(simulate, 4))


def test_skewed_input():
    """An exponential input whose law is not declared. S1 is 0.5 for both."""
    for seed in range(3):
        rng = np.random.default_rng(seed)
        X = np.column_stack([rng.exponential(size=100), rng.random(100)])
        result = rk.analyze(X, X[:, 0] + 12**0.5 * X[:, 1])
        near(result.indices["S1"], 0.5, 0.2)
        covers(result, [0.5, 0.5], [0.5, 0.5], widest=0.6)


@pytest.mark.statistical
def test_equal_replicates():
    """Twenty replicates at each setting. Counts often tie, and a tie is evidence like any other run."""
    settings, covered = np.array(list(itertools.product([0, 0.5, 1], repeat=3))), []
    chance = 0.15 + 0.6 * settings[:, 0] + 0.1 * settings[:, 1]
    for seed in range(3):
        y = np.random.default_rng(seed).binomial(2, np.repeat(chance, 20)) / 2
        mean, sd = rk.KrigingRegressor().fit(np.repeat(settings, 20, axis=0), y).predict(settings, return_std=True)
        covered.append(np.abs(mean - chance) <= 1.96 * sd)
    assert np.mean(covered) >= 0.85, f"95% bands hold {np.mean(covered):.0%}"


def test_table_pasted_five_times():
    rng = np.random.default_rng(0)
    U = rng.random((50, 3))
    y = np.sin(4 * U[:, 0]) + U[:, 1] + 0.3 * rng.standard_normal(50)
    once, five = (rk.analyze(np.tile(U, (k, 1)), np.tile(y, k), (0, 1)).indices for k in (1, 5))
    ratio = (five["S1_high"] - five["S1_low"]).sum() / (once["S1_high"] - once["S1_low"]).sum()
    assert ratio > 0.8, f"the intervals shrank to {ratio:.2f} of their width"


def test_rows_of_one_run():
    """Twelve runs of twelve steps, a row a step. Folds must not split a run."""

    def table(runs, seed):
        X = np.array([[*u, t] for u in hypercube(runs, 5, seed) for t in np.linspace(0, 1, 12)])
        level = 1 + np.sin(7 * X[:, 0]) * X[:, 1] + 2 * (X[:, 2] - 0.5) ** 2
        return X, level * (1 - np.exp(-3 * X[:, 5])) + 0.4 * np.cos(6 * X[:, 3])

    result = rk.analyze(*table(12, 0), groups=np.repeat(np.arange(12), 12))
    fresh = result.model.score(*table(300, 9))
    assert result.q2 < fresh + 0.15, f"Q2 {result.q2:.3f}, but {fresh:.3f} on new runs"


@pytest.mark.statistical
def test_many_levels():
    rng = np.random.default_rng(0)
    lot, x, effects = np.arange(240) % 60, rng.random(240), rng.standard_normal(60)
    X = pd.DataFrame({"x": x, "lot": [f"L{i:02d}" for i in lot]})
    band = rk.analyze(X, 3 * x + effects[lot] + 0.01 * rng.standard_normal(240)).effects["lot"]
    width = (band["high"] - band["low"]).mean()
    assert width < 0.1, f"bands {width:.2f} wide around effects known to 0.01"


def test_pairs_not_fitted():
    U = hypercube(300, 3)
    result = rk.analyze(U, ishigami(U), method=rk.RKHSRegressorCV(max_order=1.0))
    assert result.to_salib()["S2_conf"][0, 2] != 0, "x1:x3, truly 0.244, is given as exactly 0"


def test_good_design_stays_sharp():
    U = hypercube(150, 3)
    result = rk.analyze(U, ishigami(U), inputs=(0, 1))
    width = (result.indices["ST_high"] - result.indices["ST_low"]).max()
    assert width < 0.02
    assert not result.warnings


def test_true_zeros_are_results():
    """A clipped output, a full factorial and a long tail are no reason to warn."""
    U, grid = hypercube(120, 3), np.array(list(itertools.product([1, 2, 3], repeat=4)))
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        rk.analyze(U, np.maximum(0, U[:, 0] + U[:, 1] - 0.9), inputs=(0, 1))
        rk.analyze(grid, grid[:, 0] * grid[:, 1] + grid[:, 2])
        rk.analyze(U, np.exp(6 * U[:, 0] + 2 * U[:, 1]), inputs=(0, 1))


def test_neither_the_columns_order_nor_the_levels_names_matter():
    U, kinds = np.random.default_rng(0).random((50, 3)), np.arange(50) % 4
    X = pd.DataFrame(U, columns=list("abc")).assign(kind=np.array(list("wxyz"))[kinds])
    y = np.exp(U[:, 0] * np.array([2, -1, 0.5, 1])[kinds]) + np.abs(U[:, 1] - 0.4)
    other = X.assign(kind=np.array(["m", "z", "a", "k"])[kinds])[["c", "kind", "a", "b"]]
    for method in ("auto", "lasso-kriging"):
        first, second = (rk.analyze(table, y, method=method) for table in (X, other))
        assert second.q2 == pytest.approx(first.q2, abs=1e-9)
        pd.testing.assert_frame_equal(second.indices.loc[list(X)], first.indices, atol=1e-8, rtol=0)


def test_a_saltelli_design_does_not_flatter_q2():
    A, B = np.random.default_rng(0).random((2, 12, 6))
    U = np.vstack([A, B, *(np.where(np.arange(6) == a, B, A) for a in range(6))])
    result, new = rk.analyze(U, ishigami(U), (0, 1), "kriging"), hypercube(500, 6, 1)
    assert result.q2 < result.model.score(new, ishigami(new)) + 0.15


def test_the_warning_and_the_report_say_what_is_unseen():
    U = hypercube(40, 3) * [0.5, 1, 0]
    result = rk.analyze(U, U[:, 0] + U[:, 1], (0, 1), "kriging")
    warns(result, "x1 was run only on [0.0", "x3 never varies", "design(", "n = 30")
    assert result.indices.loc["x3", "ST"] == 0
    assert result.indices.loc["x3", "ST_high"] > 0.3
    assert findings(result)[0].startswith("These runs do not settle")


def test_a_copy_of_the_output_and_a_misspelt_label_are_named():
    U = hypercube(40, 2)
    X = pd.DataFrame(U, columns=["a", "b"]).assign(metal=["steel."] + ["steel", "brass", "steel"] * 13)
    result = rk.analyze(X.assign(y_mm=1000 * U.sum(axis=1)), U.sum(axis=1), method="kriging")
    warns(result, "y_mm copy the output")
    warns(result, "steel.")


def test_pure_noise_leaves_no_interval_narrow():
    table = rk.analyze(hypercube(60, 3), np.random.default_rng(0).standard_normal(60), (0, 1), "kriging").indices
    assert (table["ST_high"] - table["ST_low"]).min() > 0.8


def test_one_run_that_differs_is_no_error():
    U = hypercube(20, 2)
    for y in U[:, 0] == U[:, 0].max(), np.minimum(U[:, 0], np.sort(U[:, 0])[1]):
        result = rk.analyze(U, y, (0, 1))
        warns(result, "poor")
        assert (result.indices["ST_high"] - result.indices["ST_low"]).min() > 0.5


@pytest.mark.parametrize(("law", "weight"), [(stats.lognorm(0.7), 3), (stats.expon(), 1)])
def test_a_declared_tail_that_no_run_reached(law, weight):
    rng = np.random.default_rng(3)
    X = np.column_stack([stats.norm.rvs(size=40, random_state=rng), law.rvs(40, random_state=rng)])
    row = rk.analyze(X, weight * X[:, 0] ** 2 + X[:, 1] ** 2, [stats.norm(), law]).indices.iloc[0]
    truth = 2 * weight**2 / (2 * weight**2 + law.moment(4) - law.moment(2) ** 2)
    assert row["S1_low"] - 2e-4 <= truth <= row["S1_high"] + 2e-4


def test_a_sign_that_is_only_assumed_leaves_its_doubt():
    U, corner = np.random.default_rng(4).random((30, 2)), np.array([[0, 0], [0.05, 0.2]])
    mean, sd = rk.analyze(U, np.exp(5 * U[:, 0]) * (1 + U[:, 1]) - 2, (0, 1)).model.predict(corner, return_std=True)
    assert (np.abs(mean - (np.exp(5 * corner[:, 0]) * (1 + corner[:, 1]) - 2)) < 2.5 * sd).all()
