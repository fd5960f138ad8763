"""The saved files that every release must load: how each was made, and what it must answer.

python tests/support/saved_files.py            writes those that the newest folder lacks
python tests/support/saved_files.py NAME ...   writes these again (or --all); never do so once they are released
"""

import gzip
import io
import json
import pickle
import sys
import zipfile
from importlib.metadata import version
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import sklearn
from matplotlib.figure import Figure
from scipy import stats
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

sys.path.insert(0, str(Path(__file__).parents[1]))

import rkhsmetamod
from rkhsmetamod.core.mixture import Mixture
from rkhsmetamod.data.curve_grid import EVERY, Grid
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.canonical_order import CanonicalOrder
from rkhsmetamod.inputs.coordinates import Coordinates
from rkhsmetamod.inputs.measure import unit_uniform
from rkhsmetamod.io.saved.archive import digest
from rkhsmetamod.models.blend.member import Task
from rkhsmetamod.models.blend.members import MEMBERS
from rkhsmetamod.models.curves.function import CurveFunction
from rkhsmetamod.models.curves.members import other_members
from rkhsmetamod.models.curves.runs import CurveRuns
from rkhsmetamod.models.kriging.observations import Observations
from rkhsmetamod.models.kriging.vecchia.fit import fit_vecchia
from support.users_code import Offset, cauchy

SAVED = Path(__file__).parents[1] / "io" / "saved"
FOLDERS = [
    SAVED / "version-1",
    SAVED / "release-1.0.0",
    SAVED / "version-2",
    SAVED / "version-3",
]  # only the last is written to


def runs(n=60, seed=0):
    """Two continuous inputs, a discrete one and a categorical one. RandomState's stream is frozen for good."""
    u = np.random.RandomState(seed).uniform(0.05, 0.95, (n, 2))
    X = pd.DataFrame({"a": u[:, 0], "b": 1 + 2 * u[:, 1], "c": np.arange(n) % 3, "d": ["lo", "hi"] * (n // 2)})
    return X, np.sin(3 * X["a"]) + X["a"] * X["b"] + 0.3 * X["c"] + (X["d"] == "hi")


def predictions(model):
    return model.predict(runs(8, seed=1)[0])


def terms(model):
    return np.r_[predictions(model), model.term_variances_]


def campaign(belief="sparse", **options):
    X, y = runs(12)
    campaign = rkhsmetamod.KnowledgeGradient(X, belief, **options)
    campaign.tell(range(8), y[:8])
    return campaign


def campaign_in_ranges():
    campaign = rkhsmetamod.KnowledgeGradient(inputs={"heat": (20, 80), "metal": ["Ni", "Pd"]})
    campaign.tell({"heat": [30, 50, 70], "metal": ["Ni", "Pd", "Ni"]}, [1, 2, None], failed=[False, False, True])
    return campaign


def beliefs(campaign):
    return np.r_[campaign.mean_, campaign.std_, campaign.noise_variance_]


def with_errors(model):
    return np.r_[terms(model), model.predict(runs(8, seed=1)[0], return_std=True)[1]]


def findings(result):
    tables = result.indices, result.terms, result.input_groups, result.effects["a"]
    return np.r_[result.q2, with_errors(result.model), *(table.to_numpy(float).ravel() for table in tables)]


def kriging_with_unlisted_terms():
    X, y = runs(40)
    X = X.join(pd.DataFrame(np.random.RandomState(2).rand(40, 6)).add_prefix("e"))
    return rkhsmetamod.KrigingRegressor("gaussian").fit(X, y + X.filter(like="e").prod(axis=1) * 30)


LAWS = {"a": (0, 1), "b": stats.triang(0.5, 1, 2)}

# A file's name: what makes its object, and what is asked of the object once loaded.
RECIPES = {
    "hierarchical": (
        lambda: rkhsmetamod.HierarchicalKernelRegressor([0.1, 0.01], kernel="gaussian", cv=2).fit(*runs()),
        terms,
    ),
    "hierarchical-classifier": (
        lambda: rkhsmetamod.HierarchicalKernelClassifier(0.01, decomposition="hermite").fit(runs()[0], runs()[1] > 2.4),
        lambda model: model.decision_function(runs(8, seed=1)[0]),
    ),
    "campaign": (campaign, beliefs),
    "campaign-kriging": (
        lambda: campaign(rkhsmetamod.KrigingRegressor("matern52").fit(*runs(12)), noise_variance=0.1),
        beliefs,
    ),
    "campaign-published": (lambda: campaign("additive", max_order=1, update="published", maximize=False), beliefs),
    "analysis": (lambda: rkhsmetamod.analyze(*runs(30), input_groups={"ab": ["a", "b"]}), findings),
    "kriging": (lambda: rkhsmetamod.KrigingRegressor("matern", "lasso").fit(*runs(30)), with_errors),
    "kriging-wide": (kriging_with_unlisted_terms, lambda model: model.term_variances_.tail(3)),
    "rkhs": (lambda: rkhsmetamod.RKHSRegressor(kernel="matern52", inputs=LAWS).fit(*runs(6000)), terms),
    "rkhs-cv": (lambda: rkhsmetamod.RKHSRegressorCV(4, kernel="gaussian", cv=KFold(3)).fit(*runs()), terms),
    "sail-regressor": (lambda: rkhsmetamod.SailRegressor("a", 6, cv=3).fit(*runs()), predictions),
    "sail-classifier": (
        lambda: rkhsmetamod.SailClassifier("d", 6, heredity="weak", cv=3).fit(runs()[0], runs()[1] > 2.5),
        lambda model: model.predict_path(runs(8, seed=1)[0]),
    ),
}


def conclusions(result):
    """With a pair's surface, which is computed anew from the metamodel."""
    surface = np.ravel(result.plot_pair("c", "d", Figure().subplots()).collections[0].get_array())
    tables = result.indices, result.terms, result.effects["a"], pd.DataFrame(result.to_salib()["S2"])
    return np.r_[result.q2, predictions(result.model), surface, *(table.to_numpy(float).ravel() for table in tables)]


def analysis_of_a_pipeline():
    columns = make_column_transformer((OneHotEncoder(), ["d"]), remainder="passthrough")
    return rkhsmetamod.analyze(*runs(30), method=make_pipeline(columns, Ridge(0.01)))


def sparse_analysis():
    """On inputs with few values, since its rough kernel has a large basis on a continuum."""
    X, y = runs(30)
    laws = {"a": stats.rv_discrete(values=(np.arange(11) / 10, [1 / 11] * 11)), "b": stats.randint(1, 4)}
    return rkhsmetamod.analyze(X.round({"a": 1, "b": 0}), y, inputs=laws, method="rkhs")


def kriging_with_a_fixed_input():
    X, y = runs(30)
    return rkhsmetamod.KrigingRegressor("matern52", 1, {"a": (0, 1)}).fit(X.assign(a=0.5), X["b"] * y)


def kriging_by_neighbours():
    """With noise: on exact runs its tiny standard deviations would record one processor's rounding."""
    X, y = runs(40)
    with patch("rkhsmetamod.models.kriging.routes.EXACT_RUNS", 20):
        return rkhsmetamod.KrigingRegressor("matern52", 1).fit(X, y + np.random.RandomState(2).normal(0, 0.05, 40))


def radial_kriging_by_neighbours():
    coordinates = Coordinates(np.arange(3), np.full(3, -1), np.full(3, 0.5), np.full(3, 0.3))
    return fit_vecchia(coordinates, *unit_runs(), None, 100)[0]


def means_and_variances(function):
    points = unit_runs(8, seed=1)[0]
    return np.r_[function.predict(points), function.variance(points)]


def analysis_of_a_floor():
    """Networks and ridges, behind a link, on a design with a blind spot."""
    X = unit_runs(40)[0] * [1, 1, 0.3]
    return rkhsmetamod.analyze(X, np.maximum(1, np.exp(4 * np.tanh(3 * X[:, 0] - 4 * X[:, 1] + X[:, 2]))), (0, 1))


def analysis_with_tails():
    """Inputs on learnt scales. With noise, so that its error bars do not record one processor's rounding."""
    X = np.exp(0.4 * stats.norm.ppf(unit_runs(20)[0]))
    y = X[:, 0] / X[:, 1] ** 2 * np.exp(0.02 * np.random.RandomState(2).randn(20)) + 0.1 * X[:, 2]
    return rkhsmetamod.analyze(X, y, stats.lognorm(0.4))


def far_predictions(result):
    points = 0.3 + 3 * unit_runs(8, 1)[0]
    return np.r_[np.ravel(result.indices), *result.model.predict(points, return_std=True)]


def blend_members():
    """Each one, whether or not a blend would give it weight."""
    (X, y), axes = unit_runs(16), Axes([unit_uniform()] * 3, [False] * 3)
    task = Task(Observations(axes, X, np.exp(y)), 0, 1, (-np.inf, np.inf), 1000, 16, False)
    return Mixture(np.full(len(MEMBERS), 1 / len(MEMBERS)), [task.once(member).function for member in MEMBERS])


def named(X):
    return pd.DataFrame(X).add_prefix("x")


def analysis_of_curves():
    X, t = unit_runs(12)[0], np.array([0, 1, 3])
    return rkhsmetamod.analyze(named(X), X[:, :1] * t + X[:, 1:2] * t**2, (0, 1), over=t)


def curve_findings(result):
    predictions = result.model.predict(named(unit_runs(8, 1)[0]), return_std=True)
    return np.r_[result.q2, np.ravel(result.indices), np.ravel(result.pointwise.loc[1:]), np.ravel(predictions)]


def curves_with_tails():
    """Scores with a trend, on learnt scales. With noise, for the reason given at `analysis_with_tails`."""
    X, t = np.exp(0.4 * stats.norm.ppf(unit_runs(24)[0])), np.array([0, 1, 3])
    y = np.log(X[:, :1]) * (1 + t) + X[:, 1:2] * t - X[:, 2:] + 0.02 * np.random.RandomState(2).randn(24, 3)
    return rkhsmetamod.analyze(named(X), y, stats.lognorm(0.4), over=t)


def far_curves(result):
    return np.r_[np.ravel(result.indices), np.ravel(result.model.predict(named(0.3 + 3 * unit_runs(8, 1)[0]), True))]


def curve_forms():
    """Each one, whether or not a blend would give it weight."""
    X, t, axes = unit_runs(8)[0], np.linspace(0, 1, 8), Axes([unit_uniform()] * 3, [False] * 3)
    curves = CurveRuns(
        axes, X, np.exp(-((t - X[:, :1]) ** 2)), Grid(pd.Index(t)), np.outer([-np.inf, np.inf], np.ones(8))
    )
    emulators = [member(curves).variants(0).plain for member in other_members(curves)[::2]]
    return CurveFunction(np.ones(len(emulators)), emulators, CanonicalOrder([0, 1, 2], 3), 1.0, curves.limits)


def wide_analysis():
    X = np.random.RandomState(0).rand(24, 31)
    return rkhsmetamod.analyze(X, X[:, 3] + 2 * X[:, 20] + 0.02 * np.random.RandomState(2).randn(24), (0, 1))


def annotated():
    model = rkhsmetamod.RKHSRegressor(kernel="gaussian", max_order=1).fit(*runs(30))
    model.budget = 7.0
    return model


def routed():
    with sklearn.config_context(enable_metadata_routing=True):
        return rkhsmetamod.SailRegressor("a", 6, cv=3).set_fit_request(groups="batch")


def refitted(model):
    return np.r_[model.get_metadata_routing().fit.requests == {"groups": "batch"}, predictions(model.fit(*runs()))]


def unit_runs(n=30, seed=0):
    X = np.random.RandomState(seed).rand(n, 3)
    return X, np.sin(5 * X[:, 0]) + X[:, 1] * X[:, 2]


def cran_results():
    X, y = unit_runs()
    Kv = rkhsmetamod.calc_Kv(X, "gaussian", 2, verbose=False, tol=1e-3)
    return {
        "X": X,
        "Y": y,
        "Kv": Kv,
        "spectrum": Kv["kv"]["v1.2."],
        "lasso": rkhsmetamod.RKHSgrplasso(y, Kv, 0.03),
        "res": rkhsmetamod.RKHSMetMod(y, X, "gaussian", 2, [0.01, 0], [4, 30]),
        "search": rkhsmetamod.RKHSMetMod_qmax(y, X, "gaussian", 2, [0.01], 2, 100, 5),
    }


def cran_answers(kept):
    (new, truth), X = unit_runs(8, seed=1), kept["X"]
    errors = rkhsmetamod.PredErr(X, new, truth, [1, 2], [0.01, 0], kept["res"], "gaussian", 2)
    return np.r_[
        rkhsmetamod.mu_max(kept["Y"], kept["Kv"]["kv"]),
        kept["spectrum"]["Evalues"][-3:],
        kept["lasso"]["fitted"],
        rkhsmetamod.prediction(X, new, "gaussian", 2, kept["res"], errors),
        rkhsmetamod.prediction(X, new, "gaussian", 2, kept["search"], None),
    ]


# Likewise, cases that the folder version-1 lacks.
MORE_RECIPES = {
    "analysis-curve": (analysis_of_curves, curve_findings),
    "analysis-curve-tails": (curves_with_tails, far_curves),
    "curve-forms": (curve_forms, lambda blend: [e.variance(unit_runs(4, 1)[0], EVERY) for e in blend.emulators]),
    "analysis-rkhs": (sparse_analysis, conclusions),
    "analysis-blend": (lambda: rkhsmetamod.analyze(*runs(24)), conclusions),
    "analysis-floor": (analysis_of_a_floor, lambda result: result.model.predict(unit_runs(8, 1)[0], return_std=True)),
    "analysis-tails": (analysis_with_tails, far_predictions),
    "analysis-wide": (wide_analysis, lambda result: result.model.predict(np.eye(31)[:8] / 2 + 0.2, return_std=True)),
    "blend-members": (blend_members, lambda function: function.values(unit_runs(8, 1)[0])),
    "annotated": (annotated, lambda model: np.r_[model.budget, terms(model)]),
    "campaign-auto": (lambda: campaign("auto"), beliefs),
    "campaign-ranges": (campaign_in_ranges, lambda campaign: campaign.predict(campaign.history_)),
    "kriging-constant": (lambda: rkhsmetamod.KrigingRegressor().fit(runs(12)[0], np.full(12, 2.0)), with_errors),
    "kriging-fixed-input": (kriging_with_a_fixed_input, with_errors),
    "kriging-vecchia": (kriging_by_neighbours, with_errors),
    "radial-vecchia": (radial_kriging_by_neighbours, means_and_variances),
}
# And those that only a pickle holds whole.
PICKLE_RECIPES = {
    "analysis-pipeline": (analysis_of_a_pipeline, conclusions),
    "callable-kernel": (lambda: rkhsmetamod.RKHSRegressor(kernel=cauchy).fit(*runs(30)), terms),
    "cran": (cran_results, cran_answers),
    "routed": (routed, refitted),
    "subclass": (lambda: Offset(1.5).fit(*runs(20)), terms),
}
ALL_RECIPES = RECIPES | MORE_RECIPES | PICKLE_RECIPES


def libraries():
    """The versions of those whose objects a pickle holds."""
    return {name: version(name) for name in ("numpy", "pandas", "scikit-learn", "scipy")}


def resealed(content):
    """An altered file, with the digest that it would now have."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        document = json.loads(old.read("model.json"))
        document["sha256"] = digest(document, old)
        for name in old.namelist():
            new.writestr(name, json.dumps(document) if name == "model.json" else old.read(name))
    return result.getvalue()


def write(name, folder):
    make, ask = ALL_RECIPES[name]
    obj = make()
    folder.mkdir(exist_ok=True)
    # Asking comes first, so that whatever it caches is there to be left out.
    (folder / f"{name}.json").write_text(json.dumps(np.asarray(ask(obj), dtype=float).tolist()) + "\n")
    (folder / f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(obj), mtime=0))
    (folder / "libraries.txt").write_text(f"{libraries()}\n")
    if name not in PICKLE_RECIPES:
        rkhsmetamod.save(obj, folder / f"{name}.rkhs")
    print(f"{name}: {sum(file.stat().st_size for file in folder.glob(f'{name}.*')):,} bytes")


if __name__ == "__main__":
    pd.set_option("mode.string_storage", "python")  # or the pickles would need pyarrow
    missing = [name for name in ALL_RECIPES if not (FOLDERS[-1] / f"{name}.json").exists()]
    for name in ALL_RECIPES if sys.argv[1:] == ["--all"] else sys.argv[1:] or missing:
        write(name, FOLDERS[-1])
