"""The saved files that every release must load: how each was made, and what it must answer.

python tests/support/saved_files.py            writes those that are missing
python tests/support/saved_files.py NAME ...   writes these again (or --all); never do so once they are released
"""

import io
import json
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.model_selection import KFold

import rkhsmetamod
from rkhsmetamod.io.saved.archive import digest

FOLDER = Path(__file__).parents[1] / "io" / "saved" / "version-1"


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


def resealed(content):
    """An altered file, with the digest that it would now have."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        document = json.loads(old.read("model.json"))
        document["sha256"] = digest(document, old)
        for name in old.namelist():
            new.writestr(name, json.dumps(document) if name == "model.json" else old.read(name))
    return result.getvalue()


def write(name):
    make, ask = RECIPES[name]
    obj = make()
    rkhsmetamod.save(obj, FOLDER / f"{name}.rkhs")
    (FOLDER / f"{name}.json").write_text(json.dumps(np.asarray(ask(obj), dtype=float).tolist()) + "\n")
    print(f"{name}: {(FOLDER / f'{name}.rkhs').stat().st_size:,} bytes")


if __name__ == "__main__":
    missing = [name for name in RECIPES if not (FOLDER / f"{name}.rkhs").exists()]
    for name in RECIPES if sys.argv[1:] == ["--all"] else sys.argv[1:] or missing:
        write(name)
