"""The indices against their definitions, the methods, the summaries and the plots."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from support.problems import g_problem, linear_problem
from support.quadrature import hoeffding

from rkhsmetamod import KrigingRegressor, RKHSRegressorCV, analyze

G_FIRST, G_TOTAL = np.array([0.4327, 0.2434, 0.1923]), np.array([0.5396, 0.3299, 0.2678])


@pytest.fixture(scope="module")
def result():
    X, y = g_problem(120, 3, noise=0.1)
    return analyze(
        pd.DataFrame(X, columns=["<b>", "$x_$", "c\x1b"]),
        pd.Series(y, name="yield"),
        (0, 1),
        input_groups={"two": [0, 2]},
    )


def test_indices_are_exact_for_the_model(result):
    variances = hoeffding(result.model, [(0, 1)] * 3, panels=16)[1]

    def closed(inputs):
        return sum(value for term, value in variances.items() if set(term) <= set(inputs)) / sum(variances.values())

    orders = list(permutations(range(3)))
    shapley = [np.mean([closed(o[: o.index(a) + 1]) - closed(o[: o.index(a)]) for o in orders]) for a in range(3)]
    assert_allclose(result.indices["S1"], [closed([a]) for a in range(3)], atol=1e-3)
    assert_allclose(result.indices["ST"], [1 - closed({0, 1, 2} - {a}) for a in range(3)], atol=1e-3)
    assert_allclose(result.indices["shapley"], shapley, atol=1e-3)
    assert_allclose(result.input_groups.loc["two", ["S1", "ST"]], [closed([0, 2]), 1 - closed([1])], atol=1e-3)
    assert result.terms["S"].is_monotonic_decreasing


def test_pooled_terms_count_as_if_they_were_listed(monkeypatch):
    X = g_problem(120, 10)[0]
    halves = {"names": list("abcdefghij"), "bounds": [[0, 1]] * 10, "groups": list("LLLLLLRRRR")}
    results = []
    for listed in (12, 1023):
        monkeypatch.setattr("rkhsmetamod.models.kriging.anova.decomposition._LISTED", listed)
        results.append(analyze(X, np.exp(0.7 * X.sum(axis=1)), halves, KrigingRegressor("gaussian")))
    pooled, whole = results
    assert pooled.terms.loc["(other)", "S"] > 0.03
    assert len(whole.terms) == 1023
    assert_allclose(pooled.indices[["S1", "ST", "shapley"]], whole.indices[["S1", "ST", "shapley"]], atol=1e-6)
    assert_allclose(pooled.input_groups[["S1", "ST"]], whole.input_groups[["S1", "ST"]], atol=1e-6)
    assert list(pooled.input_groups.index) == ["L", "R"]


@pytest.mark.parametrize(("method", "n"), [("kriging", 150), ("lasso-kriging", 150), ("rkhs", 150), ("auto", 1600)])
@pytest.mark.statistical
def test_every_method_finds_the_indices_and_covers_them(method, n):
    result = analyze(*g_problem(n, 3, noise=0.1), (0, 1), method)
    table = result.indices
    for key, truth in (("S1", G_FIRST), ("ST", G_TOTAL)):
        assert_allclose(table[key], truth, atol=0.06 if n < 1000 else 0.01)
        assert np.sum((table[f"{key}_low"] <= truth) & (truth <= table[f"{key}_high"])) >= 2
        assert (table[f"{key}_high"] - table[f"{key}_low"]).max() < (0.3 if n < 1000 else 0.05)
    assert isinstance(result.model, RKHSRegressorCV) == (method == "rkhs")


def test_a_regressor_from_elsewhere():
    X, _ = linear_problem(30)
    method = make_pipeline(PolynomialFeatures(2), LinearRegression())
    result = analyze(X[:, :2], X[:, 0] * X[:, 1], (0, 1), method)
    assert_allclose(result.terms["S"], np.array([3, 3, 1]) / 7, atol=1e-3)
    assert type(result.model) is type(method)
    assert not hasattr(method[-1], "coef_")


@pytest.mark.filterwarnings("ignore:The fit is poor")
def test_q2_is_honest():
    rng = np.random.default_rng(0)
    assert np.mean([analyze(rng.random((30, 8)), rng.standard_normal(30)).q2 for _ in range(2)]) < 0


def test_q2_is_near_that_of_new_runs(result):
    X, y = g_problem(2000, 3, seed=1, noise=0.1)
    assert result.q2 == pytest.approx(result.model.score(pd.DataFrame(X, columns=result.indices.index), y), abs=0.03)
    assert result.unexplained == pytest.approx(1 - result.q2)


def test_main_effects_and_their_bands(result):
    covered = []
    for table, c in zip(result.effects.values(), (0.2, 0.6, 0.8), strict=True):
        truth = (np.abs(4 * table["value"] - 2) - 1) / (1 + c)
        assert_allclose(table["effect"], truth, atol=0.15)
        covered.append((table["low"] <= truth) & (truth <= table["high"]))
    assert np.mean(covered) > 0.85


def test_summaries_keep_names_as_text(result):
    assert "yield: 120 runs. Q2 = 0.9" in str(result)
    assert "\x1b" not in str(result)
    assert "<b>" not in result._repr_html_()
    assert "&lt;b&gt;:$x_$" in result._repr_html_()


def test_salibs_keys(result):
    salib = result.to_salib()
    assert_allclose(salib["ST"], result.indices["ST"])
    assert_allclose(2 * salib["S1_conf"], result.indices["S1_high"] - result.indices["S1_low"])
    assert salib["S2"][0, 1] == result.terms.loc["<b>:$x_$", "S"]
    assert np.isnan(salib["S2"][np.tril_indices(3)]).all()


def test_plots_draw_the_results_on_the_given_axes(result):
    figure = Figure()
    axes = figure.subplots(1, 5)
    plots = [("indices", ()), ("effect", ("<b>",)), ("pair", (0, "$x_$")), ("predictions", ()), ("path", ())]
    for ax, (name, arguments) in zip(axes, plots, strict=True):
        assert getattr(result, f"plot_{name}")(*arguments, ax=ax) is ax
    figure.draw_without_rendering()
    assert_allclose([bar.get_width() for bar in axes[0].patches[:3]], result.indices["S1"])
    assert_allclose(axes[1].lines[0].get_ydata(), result.model.intercept_ + result.effects["<b>"]["effect"])
    assert_allclose(axes[3].collections[0].get_offsets(), np.c_[result.observed, result.predicted])
    assert axes[4].lines[0].get_ydata()[0] == 0 < axes[4].lines[0].get_ydata()[-1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "forest"}, "method must be one of"),
        ({"level": 95}, "level must be"),
        ({"input_groups": {"g": ["x7"]}}, "'x7', which is not an input"),
        ({"y": np.ones(9)}, "y must have a row for each of the 20 runs"),
        ({"y": ["high"] * 20}, "y should hold numbers"),
        ({"X": np.eye(4), "y": np.arange(4)}, "at least 5"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        analyze(**{**dict(zip("Xy", linear_problem(20), strict=True)), **arguments})
