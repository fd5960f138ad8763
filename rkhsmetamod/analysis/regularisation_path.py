"""The regularisation path of the sparse RKHS fit, for plotting."""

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

_CANDIDATES = 40


@engine()
def regularisation_path(terms: Terms, laws: Laws, positions: Floats, y: Floats) -> pd.DataFrame:
    """The standard deviations of the model's largest terms: a column each, and a row for each mu / mu_max."""
    variances, shares = terms.labelled(laws).iloc[: len(terms.groups)], np.logspace(0, -3, 28)
    largest = np.sort(np.argsort(-variances.to_numpy())[:_CANDIDATES]).tolist()
    groups, path = [terms.groups[i] for i in largest], np.zeros((len(shares), len(largest)))
    if groups and np.ptp(y):
        ones = np.ones(len(groups))
        structure = Structure(groups, bases_for(laws, None, 1.0), ones, ones)
        problem = ExactProblem(structure, positions, (y - y.mean()) / y.std())
        for row, share in zip(path, shares, strict=True):
            expansion = problem.approximate(share * problem.mu_max(), 0.0, 3e-3, Budget(10000)).expansion
            row[[groups.index(term.group) for term in expansion.parts]] = y.std() * np.sqrt(expansion.variances())
    entered = np.flatnonzero(path.any(axis=0))
    return pd.DataFrame(path[:, entered], shares, variances.index[largest][entered])
