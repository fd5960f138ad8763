"""Dependent inputs through `analyze`, its summaries and files, and the command line."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.linear_model import LinearRegression
from support.dependent import KINDS, brute_force, chain, linear_effects

from rkhsmetamod import analyze, load, save
from rkhsmetamod.cli.dependence import read_dependence_file
from rkhsmetamod.cli.main import main
from rkhsmetamod.data.dependence_argument import read_dependence
from rkhsmetamod.report.page import html_report

SLOPES, COVARIANCE = np.array([1.0, 0, 2]), chain(3, 0.7)
TRUTH = linear_effects(SLOPES, COVARIANCE)


def runs(n=60, noise=0.3):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.multivariate_normal(np.zeros(3), COVARIANCE, n, method="cholesky"), columns=list("abc"))
    return X, X @ SLOPES + noise * rng.standard_normal(n)


def bounds(table):
    return (table[[kind + end for kind in KINDS]].to_numpy() for end in ("_low", "_high"))


def learnt(X, y, method="kriging", **options):
    with pytest.warns(UserWarning, match=r"depend on each other.*result\.dependent"):
        return analyze(X, y, method=method, **options)


@pytest.fixture(scope="module")
def result():
    return learnt(*runs(), input_groups={"ends": ["a", "c"]})


def test_the_table_is_near_the_truth(result):
    low, high = bounds(result.dependent)
    assert_allclose(result.dependent[KINDS], TRUTH, atol=0.1)
    assert ((low <= TRUTH) & (high >= TRUTH))[:, 0].all()
    assert (high - low).mean() < 0.25
    assert result.dependent["shapley"].sum() == pytest.approx(1)
    assert result.dependent_groups.loc["ends", "full_high"] == pytest.approx(1, abs=0.01)


def test_a_model_without_a_posterior(result):
    table = learnt(*runs(), LinearRegression()).dependent
    assert_allclose(table, result.dependent, atol=0.04)


def test_intervals_narrow_as_the_law_and_the_function_become_known():
    def width(noise, inputs):
        X = stats.norm.ppf(stats.qmc.LatinHypercube(3, seed=0).random(30))
        y = X @ SLOPES + noise * np.random.default_rng(0).standard_normal(30)
        low, high = bounds(analyze(X, y, inputs, "kriging", dependence=COVARIANCE).dependent)
        return (high - low).mean()

    known = width(0, [stats.norm()] * 3)
    assert known < 0.01
    assert min(width(0, None), width(0.5, [stats.norm()] * 3)) > 3 * known


def test_the_layout_of_the_table_changes_nothing():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.dirichlet([2, 2, 2], 50), columns=list("abc"))
    X["kind"] = np.where(X["a"] + 0.1 * rng.standard_normal(50) > 0.33, "rich", "lean")
    y = X["a"] * X["b"] + 0.1 * (X["kind"] == "rich")
    other = X.iloc[::-1, ::-1].replace({"rich": "full"})
    assert_frame_equal(learnt(other, y[::-1]).dependent[::-1], learnt(X, y).dependent, atol=1e-3)


def test_false_keeps_independence_and_the_indices(result):
    with pytest.warns(UserWarning, match=r"treat them as independent.*design\(inputs, n, X=X\)"):
        plain = analyze(*runs(), method="kriging", dependence=False)
    assert plain.dependent is None
    assert_frame_equal(plain.indices, result.indices)
    with pytest.raises(ValueError, match="plot_indices"):
        plain.plot_dependent()


def test_several_outputs_with_labelled_samples():
    """The samples lack an input, and have a column that is none. One output passes or fails, and one is constant."""
    X = pd.DataFrame([(k, a, b) for k in "xyz" for a in range(3) for b in range(2)] * 3, columns=["kind", "a", "b"])
    X["fixed"] = 1.0
    samples = pd.DataFrame([("x", 0), ("x", 1), ("y", 1), ("z", 1), ("z", 2)] * 400, columns=["kind", "a"])
    y = pd.DataFrame({"ok": (X["a"] + X["b"] > 1) | (X["kind"] == "y"), "flat": 2.0})
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        found = analyze(X, y, method="kriging", dependence=samples)
    law = np.array([(k, a, b) for k, a in [(0, 0), (0, 1), (1, 1), (2, 1), (2, 2)] for b in range(2)])
    truth = brute_force(law, (law[:, 1] + law[:, 2] > 1) | (law[:, 0] == 1))
    chances = found["ok"].model.predict(pd.DataFrame([("xyz"[k], a, b, 1.0) for k, a, b in law], columns=X.columns))
    assert_allclose(found["ok"].dependent[KINDS][:3], brute_force(law, chances), atol=0.01)
    low, high = bounds(found["ok"].dependent[:3])  # so few settings give a poor fit, which the intervals must allow for
    assert ((low <= truth) & (truth <= high)).all()
    assert not found["ok"].dependent.loc["fixed"].any()
    assert found["flat"].dependent.isna().all(axis=None)
    with pytest.raises(ValueError, match="levels of kind have no order"):
        analyze(X, y, dependence=chain(4, 0.5))
    with pytest.raises(ValueError, match="samples of dependence, kind has unseen"):
        analyze(X, y, dependence=samples.replace("x", "w"))


def test_it_leads_the_summary_and_the_report(result):
    for text, later in ((" ".join(str(result).split()), "S1"), (html_report([result], "runs"), "S1 is")):
        assert text.index("rank them by shapley") < text.index(f"{result.dependent.loc['c', 'full']:.3f}")
        assert text.index(f"{result.dependent.loc['c', 'full']:.3f}") < text.index(later, text.index("rank them"))
        assert "a, b, c move together" in text
    ax = result.plot_dependent(Figure().add_subplot())
    assert_allclose([bar.get_width() for bar in ax.patches[:3]], sorted(result.dependent["shapley"], reverse=True))


def test_it_is_saved(result, tmp_path):
    save(result, tmp_path / "result.rkhs")
    loaded = load(tmp_path / "result.rkhs")
    assert_frame_equal(loaded.dependent, result.dependent)
    assert str(loaded) == str(result)


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,c\na,1,0.7,0.49\nb,0.7,1,0.7\nc,0.49,0.7,1\n",
        "input;A;B;C\nc;0,49;0,7;1\na;1;;\nb;0,7;1;\n",
        "1 0.7 0.49\n0.7 1 0.7\n0.49 0.7 1\n",
    ],
)
def test_files_of_correlations(text, tmp_path):
    (path := tmp_path / "matrix.csv").write_text(text)
    given = read_dependence_file(str(path), runs()[0], [], None, None)
    assert_allclose(read_dependence(given, list("abc")).matrix, COVARIANCE)


def test_the_command_takes_samples(tmp_path, capsys):
    X, y = runs(30, 0)
    X.assign(y=y).to_csv(tmp_path / "runs.csv", index=False)
    runs(2000)[0].rename(columns=str.upper).assign(note="x").to_csv(tmp_path / "samples.csv")
    options = ["-o", "y", "--method", "kriging", "--json", "--dependence", str(tmp_path / "samples.csv")]
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["analyze", str(tmp_path / "runs.csv"), *options])
    found = json.loads(capsys.readouterr().out)["y"]
    assert list(found).index("dependent") < list(found).index("indices")
    assert_allclose(pd.DataFrame(found["dependent"]).T[KINDS], TRUTH, atol=0.04)
