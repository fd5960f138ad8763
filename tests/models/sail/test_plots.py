"""The plots of a sail model draw the model's own numbers."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from rkhsmetamod import SailClassifier, SailRegressor, load, save


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((150, 3)), columns=["$age^$", "u", "v"])
    X = X.assign(arm=rng.choice(["off", "on"], 150), site=rng.choice(["a", "b", "c"], 150))
    y = (1 + np.sin(5 * X["$age^$"])) * (1 + 2 * (X["arm"] == "on")) + (X["site"] == "c") + 3 * X["u"]
    return X, y + 0.3 * rng.standard_normal(150)


@pytest.fixture(scope="module")
def model(data, tmp_path_factory):
    """One that has been saved and loaded."""
    model = SailRegressor("arm", 12, cv=3, input_groups={"uv": ["u", "v"]}, basis={0: "bspline"}).fit(*data)
    save(model, path := tmp_path_factory.mktemp("sail") / "model.rkhs")
    return load(path)


def drawn(plot, *arguments):
    ax = Figure().subplots()
    assert plot(*arguments, ax=ax) is ax
    ax.figure.savefig(io.BytesIO(), format="svg")
    return {line.get_label(): line for line in ax.lines}, ax


def test_the_path(model):
    lines, _ = drawn(model.plot_path)
    assert_allclose(lines["arm"].get_xydata(), np.c_[model.lambdas_, model.coef_path_["arm"].abs()])
    wanted = np.linalg.norm(model.coef_path_.filter(regex=r"age.*:arm"), axis=1)
    assert_allclose(lines[r"\$age^\$:arm"].get_ydata(), wanted)


def test_the_cross_validation_curve(model):
    lines, ax = drawn(model.plot_cv)
    assert_allclose(ax.lines[0].get_xydata(), model.cv_results_[["lambda", "mse"]])
    assert lines[f"min: {len(model.terms_)} term(s)"].get_xdata()[0] == model.lambda_


def test_effects_and_interactions(model, data):
    ages, main = drawn(model.plot_effect, 0)[1].lines[-1].get_data()
    rows = data[0].iloc[[0] * len(ages)].assign(**{"$age^$": ages})
    assert_allclose(main, model.predict_terms(rows)["$age^$"])
    lines, _ = drawn(model.plot_interaction, "$age^$")
    for arm in "off", "on":
        assert_allclose(lines[arm].get_ydata(), main + model.predict_terms(rows.assign(arm=arm))["$age^$:arm"])


def test_levels_groups_and_the_exposure(model):
    ax = drawn(model.plot_effect, "site")[1]
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["a", "b", "c"]
    assert_allclose(ax.lines[-1].get_ydata()[1:] - ax.lines[-1].get_ydata()[0], model.coef_[["site[b]", "site[c]"]])
    assert_allclose(drawn(model.plot_effect, "uv")[1].lines[-1].get_ydata(), model.coef_[["u", "v"]])
    assert_allclose(np.diff(drawn(model.plot_effect, "arm")[1].lines[-1].get_ydata()), model.coef_["arm"])


def test_a_classifier_with_a_continuous_exposure(data):
    X, y = data
    lines, ax = drawn(SailClassifier("u", 0.02).fit(X, y > y.median()).plot_interaction, "site")
    assert {f"{value:.4g}" for value in X["u"].quantile([0.1, 0.5, 0.9])} <= set(lines)
    assert ax.get_ylabel() == "effect on the log-odds"


def test_what_cannot_be_drawn(model, data):
    empty = SailRegressor("arm").fit(data[0], np.ones(150))
    assert drawn(empty.plot_path)[1].get_legend() is None
    with pytest.raises(ValueError, match="not cross-validated"):
        empty.plot_cv()
    with pytest.raises(ValueError, match="arm is the exposure"):
        model.plot_interaction("arm")
    with pytest.raises(ValueError, match="'weight', which is not an input"):
        model.plot_effect("weight")
