"""One run, two runs, one input, no data and constant data, on every entry point: the right answer or its cause."""

from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.base import clone, is_classifier

import rkhsmetamod as rk
from rkhsmetamod.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore:.*(constant|is empty|fit is poor)")


def line(n, d):
    """y is the first input."""
    X = np.random.default_rng(n).random((n, d))
    X[:, :1] = np.linspace(0.1, 0.9, n)[:, None]
    return X, np.linspace(0.1, 0.9, n)


TABLES = {
    "one run": line(1, 3),
    "one cell": line(1, 1),
    "two runs": line(2, 3),
    "five runs": line(5, 1),
    "one input": line(20, 1),
    "no run": line(0, 3),
    "no input": line(20, 0),
    "constant y": (line(20, 3)[0], np.full(20, 2.5)),
    "constant X": (np.full((20, 3), 0.5), line(20, 3)[1]),
    "zeros": (np.zeros((20, 3)), np.zeros(20)),
}
EMPTY = {"no run": r"0 sample|no rows|\(0, 3\)", "no input": r"0 feature|\(20, 0\)"}
FEW_DISTINCT = dict.fromkeys(["one run", "one cell", "two runs", "constant X", "zeros"], "distinct rows")
CONSTANT_Y = ["one run", "one cell", "constant y", "zeros"]
ONE_CLASS = dict.fromkeys(CONSTANT_Y, "only one class")
each_table = pytest.mark.parametrize("case", TABLES)


@contextmanager
def refusing(case, refusals):
    """The block must raise the error that is listed for this case, and none otherwise."""
    if case in refusals:
        with pytest.raises(ValueError, match=refusals[case]):
            yield
    else:
        yield


def check_predictions(predicted, case):
    y = TABLES[case][1]
    assert_allclose(predicted, np.full(len(y), y.mean()) if case == "constant X" else y, atol=0.06)


ESTIMATORS = [
    (rk.RKHSRegressor(), {}),
    (rk.RKHSRegressorCV(8), FEW_DISTINCT),
    (rk.KrigingRegressor(), {}),
    (rk.KrigingRegressor(trend="lasso"), {}),
    (rk.KrigingRegressor(trend=1), {"two runs": "too many for n_samples=2"}),
    (rk.HierarchicalKernelRegressor(1e-3), {}),
    (rk.HierarchicalKernelRegressor([0.1, 1e-3], decomposition="hermite"), FEW_DISTINCT),
    (rk.HierarchicalKernelClassifier(1e-3), ONE_CLASS),
    (rk.HierarchicalKernelClassifier([0.1, 1e-3]), FEW_DISTINCT | ONE_CLASS),
    (rk.SailRegressor(lambdas=8, cv=False), {}),
    (rk.SailRegressor(lambdas=8), FEW_DISTINCT),
    (rk.SailClassifier(lambdas=8, cv=False), ONE_CLASS),
    (rk.SailClassifier(lambdas=8), FEW_DISTINCT | ONE_CLASS),
]


@each_table
@pytest.mark.parametrize(("template", "refusals"), ESTIMATORS, ids=[repr(model) for model, _ in ESTIMATORS])
def test_estimators(template, refusals, case, tmp_path):
    X, y = TABLES[case]
    with refusing(case, EMPTY | refusals):
        rk.save(clone(template).fit(X, y > 0.55 if is_classifier(template) else y), tmp_path / "model")
    if case in EMPTY | refusals:
        return
    model = rk.load(tmp_path / "model")
    if not is_classifier(model):
        check_predictions(model.predict(X), case)
    elif case == "constant X":
        assert_allclose(model.predict_proba(X)[:, 1], np.mean(y > 0.55), atol=1e-3)
    else:
        assert np.mean(model.predict(X) == (y > 0.55)) >= 0.8
    if hasattr(model, "terms_") and not is_classifier(model):
        assert_allclose(model.intercept_ + model.predict_terms(X).sum(axis=1).to_numpy(float), model.predict(X))
    with pytest.raises(ValueError, match="0 sample"):
        model.predict(X[:0])


@each_table
@pytest.mark.parametrize("method", ["auto", "kriging", "lasso-kriging", "rkhs", "hierarchical"])
def test_analyze(method, case):
    X, y = TABLES[case]
    with refusing(case, EMPTY | dict.fromkeys(["one run", "one cell", "two runs"], "at least 5")):
        result = rk.analyze(X, y, method=method)
        wanted = np.nan if case in CONSTANT_Y else 0 if case == "constant X" else 1
        assert_allclose(result.indices[["S1", "ST", "shapley"]], wanted)
        assert ("constant" in "".join(result.warnings)) == (wanted != 1)
        for plot in result.plot_indices, result.plot_predictions, result.plot_path:
            plot(Figure().subplots())


@each_table
@pytest.mark.parametrize("belief", ["sparse", "linear", "additive", "published", "kriging"])
def test_campaigns(belief, case):
    X, y = TABLES[case]
    with refusing(case, EMPTY):
        options = {"update": belief} if belief == "published" else {"belief": belief}
        campaign = rk.KnowledgeGradient(
            X, **({"belief": rk.KrigingRegressor().fit(X, y)} if belief == "kriging" else options)
        )
        assert 0 <= campaign.ask() < len(X)
        campaign.tell(range(len(y)), y)
        assert np.isfinite([campaign.values_, campaign.mean_, campaign.std_]).all()
        assert case == "constant X" or y[campaign.best()] >= y.max() - 0.1


@each_table
def test_the_cran_functions(case):
    X, y = TABLES[case]
    with refusing(case, EMPTY):
        res = rk.RKHSMetMod(y, X, "matern", 2, [0.01, 0], 256)
        errors = rk.PredErr(X, X, y, 1, [0.01, 0], res, "matern", 2)
        check_predictions(rk.prediction(X, X, "matern", 2, res, errors), case)
        assert rk.SI_emp(res, errors).sum() == pytest.approx(0 if case in CONSTANT_Y else 1)
        Kv = rk.calc_Kv(X, "matern", 2, verbose=False)
        assert Kv["kv"]["v1."]["Q"].shape == (len(y), len(y))
        assert (rk.mu_max(y, Kv["kv"]) == 0) == (case in CONSTANT_Y)
        start = rk.RKHSgrplasso(y, Kv, 1e-3)
        check_predictions(rk.pen_MetMod(y, Kv, 0.01, 1e-3, [start], 0, 0)[0]["Meta-Model"]["fitted"], case)
    refusals = EMPTY | dict.fromkeys(CONSTANT_Y, "Y is constant")
    with refusing(case, refusals):
        assert rk.grplasso_q(y, rk.calc_Kv(X, "matern", 2, verbose=False), 1, 100, 10)["qs"][-1] == 1
    with refusing(case, refusals):
        assert rk.RKHSMetMod_qmax(y, X, "matern", 2, 0, 1, 100, 10)["qs"][-1] == 1


@each_table
def test_the_command_line(case, tmp_path, monkeypatch, capsys):
    def run(command):
        with pytest.raises(SystemExit) as stop:
            main(command.split())
        printed = capsys.readouterr()
        return printed.err if stop.value.code else None

    X, y = TABLES[case]
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(X).add_prefix("x").assign(y=y).to_csv("runs.csv", index=False)
    empty = {"no run": "no rows", "no input": "no column is left"}
    refusals = empty | dict.fromkeys(["one run", "one cell", "two runs"], "at least 5")
    if case in refusals:
        assert refusals[case] in run("analyze runs.csv -o y")
    else:
        assert run("analyze runs.csv -o y --save model --report report.html") is None
        assert run("predict model runs.csv --to new.csv") is None
        check_predictions(pd.read_csv("new.csv")["y"], case)
    error = run("suggest runs.csv --candidates runs.csv -o y")
    assert empty[case] in error if case in empty else error is None
