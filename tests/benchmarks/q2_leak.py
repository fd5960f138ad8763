"""How far the blend's weights flatter Q2: its error, beside that of refitting it whole without each fold."""

import warnings

import numpy as np
from development_simulators import SIMULATORS
from joblib import Parallel, delayed
from scipy.stats import qmc

from rkhsmetamod.core.folds import evaluation_splits
from rkhsmetamod.inputs.canonical_order import CanonicalOrder
from rkhsmetamod.models.blend.regressor import BlendRegressor

NAMES = "heat_exchanger laser_power solar_autonomy oil_line_friction coating_reflectance effluent_ph brake_temperature"


def errors(name):
    (function, d, n, noise), rng = SIMULATORS[name], np.random.default_rng(0)
    X = qmc.LatinHypercube(d, seed=rng).random(n)
    y = function(X)
    y += noise * y.std() * rng.standard_normal(n)
    with warnings.catch_warnings(action="ignore"):
        model, nested = BlendRegressor((0, 1)).fit(X, y), np.empty(n)
        frame = CanonicalOrder.of(model.inputs_, X, y)
        for train, test in evaluation_splits(frame.inner(X), axes=frame.axes(model.inputs_)):  # the blend's own folds
            nested[test] = BlendRegressor((0, 1)).fit(X[train], y[train]).predict(X[test])
    return [np.mean((predicted - y) ** 2) / y.var() for predicted in (model.cv_predictions_, nested)]


if __name__ == "__main__":
    table = np.array(Parallel(-1)(delayed(errors)(name) for name in NAMES.split()))
    for name, (reported, nested) in zip(NAMES.split(), table, strict=True):
        print(f"{name:20} Q2 {1 - reported:.4f}, nested {1 - nested:.4f}")
    print(f"the reported error is {np.exp(np.log(table[:, 0] / table[:, 1]).mean()):.2f} times the nested one")
