"""The regularisation path for `Analysis.plot_path`: the size of each term of a sparse RKHS fit as its penalty falls.

Terms that enter early, at a large penalty, are the ones that the runs support most strongly.
"""

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._threads import engine
from rkhsmetamod.core.function import Terms
from rkhsmetamod.core.kernels.choice import bases_for
from rkhsmetamod.inputs.laws import Laws
from rkhsmetamod.models.rkhs.solver.exact import ExactProblem
from rkhsmetamod.models.rkhs.solver.gap_rule import Budget
from rkhsmetamod.models.rkhs.solver.problem import Structure

# How many of the metamodel's largest terms may enter. More would slow the fits and crowd the plot.
_CANDIDATES = 40
# The values of mu / mu_max: three decades, with nine steps in each so that the curves look smooth.
_PENALTIES = np.logspace(0, -3, 28)
# The duality gap at which each fit stops. A plot needs little accuracy.
_TOL = 3e-3
# The estimators' default `max_iter`.
_MOST_SWEEPS = 10000


@engine()
def regularisation_path(terms: Terms, laws: Laws, positions: Floats, y: Floats) -> pd.DataFrame:
    """Return each term's standard deviation in the units of y, with a row for each mu / mu_max.

    The candidates are the largest of a metamodel's `terms`, and those that ever enter the fit get a column.
    """
    variances = terms.labelled(laws).iloc[: len(terms.groups)]  # without the last row, if that pools unlisted terms
    largest = np.sort(np.argsort(-variances.to_numpy())[:_CANDIDATES]).tolist()
    groups = [terms.groups[i] for i in largest]
    path = np.zeros((len(_PENALTIES), len(groups)))
    if groups and np.ptp(y):
        equal_weights = np.ones(len(groups))
        structure = Structure(groups, bases_for(laws, None, 1.0), equal_weights, equal_weights)
        problem = ExactProblem(structure, positions, (y - y.mean()) / y.std())
        for step, penalty in enumerate(_PENALTIES):
            expansion = problem.approximate(penalty * problem.mu_max(), 0.0, _TOL, Budget(_MOST_SWEEPS)).expansion
            columns = [groups.index(term.group) for term in expansion.parts]
            path[step, columns] = y.std() * np.sqrt(expansion.variances())
    entered = np.flatnonzero(path.any(axis=0))
    return pd.DataFrame(path[:, entered], _PENALTIES, variances.index[largest][entered])
