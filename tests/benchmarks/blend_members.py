"""What each member of the blend is worth: the errors on the development simulators when it is left out.

Each figure is a geometric mean of ratios to the whole blend's error, so a member that helps has a figure above 1.
"""

import warnings
from unittest.mock import patch

import numpy as np
import pandas as pd
from accuracy import FLOOR, error_of, missed_by, new_points, rows_of_all_runs
from development_simulators import SIMULATORS

import rkhsmetamod as rk
from rkhsmetamod.core.estimators.metamodel import fitted_function
from rkhsmetamod.models.blend.member import Task
from rkhsmetamod.models.blend.members import MEMBERS, lasso, linked, local, networks, ordinary, product, ridges
from rkhsmetamod.sensitivity.shares import VarianceShares

# A member that stands in for another is left out with it.
LEFT_OUT = {
    "none": [],
    "kriging": [ordinary.fit],
    "sparse polynomial": [lasso.fit],
    "product": [product.fit],
    "another scale": [linked.fit],
    "ridges": [ridges.fit, local.fit],
    "networks": [networks.fit, networks.fit_linked],
}


def errors_without_each(simulator, case, run):
    """A member's fit to a fold does not depend on the other members, so each is made once."""
    fits, rows, d = {}, [], len(case["S1"])

    def once(task, work):
        if (work, task.fold) not in fits:
            fits[work, task.fold] = work(task)
        return fits[work, task.fold]

    for name, left_out in LEFT_OUT.items():
        members = [member for member in MEMBERS if member not in left_out]
        with (
            patch.object(Task, "once", once),
            patch("rkhsmetamod.models.blend.cross_validation.MEMBERS", members),
            warnings.catch_warnings(action="ignore"),
        ):
            model = rk.BlendRegressor((0, 1)).fit(np.array(run["X"]), run["y"])
        shares = VarianceShares(d, fitted_function(model).terms)
        error = error_of([shares.first()[0], shares.total()[0]], case)
        missed = missed_by(model.predict(new_points(d)), case)
        rows.append((name, simulator, error, missed))
    return rows


if __name__ == "__main__":
    rows = rows_of_all_runs(errors_without_each, SIMULATORS, __doc__)
    errors = pd.DataFrame(rows, columns=["left out", "simulator", "indices", "prediction"])
    errors = errors.groupby(["left out", "simulator"]).mean().clip(lower=[FLOOR, 0])
    logs = np.log(errors / errors.loc["none"]).drop("none").groupby("left out")
    table = pd.concat({"mean": np.exp(logs.mean()), "worst": np.exp(logs.max())}, axis=1)
    print(table.to_string(float_format="{:.3f}".format))
