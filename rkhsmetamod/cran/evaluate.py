"""The CRAN functions that use fitted models: predictions, test errors and Sobol indices."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._ext.gram import apply_product
from rkhsmetamod._messages import warn
from rkhsmetamod._threads import engine, threads
from rkhsmetamod.core.anova.groups import count_groups, list_groups
from rkhsmetamod.core.kernels.sample import Sample, probe_rows
from rkhsmetamod.models.rkhs.solver.prediction import expansion_values

from . import arguments
from .models import Fit, read_fits
from .space import named_group, sample_of

_TERM_ERROR = 5e-6  # allowed in each term of a large prediction, as a share of the fit's spread


@engine()
def PredErr(X: Any, XT: Any, YT: Any, mu: Any, gamma: Any, res: Any, kernel: str, Dmax: int) -> pd.DataFrame:
    """Each model's mean squared error on test data.

    Parameters
    ----------
    X, kernel, Dmax
        Those that the models were fitted with.
    XT, YT
        The test inputs, in [0, 1], and responses.
    mu, gamma
        The grids of penalties. They give the table its shape and labels.
    res
        A list of models, gamma varying fastest. The fit is the third item of each.

    Returns
    -------
    pandas.DataFrame
        It has a row for each gamma and a column for each mu.

    References
    ----------
    Kamari, Huet and Taupin (2019); see `RKHSMetMod`.

    Examples
    --------
    >>> import numpy as np
    >>> from rkhsmetamod import PredErr, RKHSMetMod
    >>> X = np.random.default_rng(0).random((40, 3))
    >>> Y = X[:, 0] + 2 * X[:, 1]
    >>> res = RKHSMetMod(Y[:30], X[:30], "matern", 2, gamma=0, frc=[2, 1000])
    >>> errors = PredErr(X[:30], X[30:], Y[30:], [model["mu"] for model in res], 0, res, "matern", 2)
    >>> (errors.to_numpy() < 0.001).tolist()
    [[False, True]]
    """
    mus, gammas = arguments.bounded(mu, "mu", zero=True), arguments.bounded(gamma, "gamma", zero=True)
    fits = read_fits(res, "res")
    if len(fits) != len(mus) * len(gammas):
        raise ValueError(f"res holds {len(fits)} models, but {len(mus)} mu and {len(gammas)} gamma were given")
    design, new = arguments.design(X, "X"), arguments.design(XT, "XT", like=X)
    observed = arguments.response(YT, "YT", len(new), "XT")
    errors = np.mean((_predict(design, new, kernel, Dmax, fits) - observed) ** 2, axis=1)
    return pd.DataFrame(errors.reshape(len(mus), -1).T, _labels("gamma", gammas), _labels("mu", mus))


@engine()
def prediction(X: Any, Xnew: Any, kernel: str, Dmax: int, res: Any, Err: Any) -> Floats:
    """The best model's values at `Xnew`.

    Parameters
    ----------
    X, kernel, Dmax
        Those that the models were fitted with.
    Xnew
        The new inputs, in [0, 1].
    res
        A list of models.
    Err
        Their errors, from `PredErr`. None will do if there is one model.

    References
    ----------
    Kamari, Huet and Taupin (2019); see `RKHSMetMod`.

    Examples
    --------
    >>> import numpy as np
    >>> from rkhsmetamod import RKHSMetMod, prediction
    >>> X = np.random.default_rng(0).random((40, 3))
    >>> res = RKHSMetMod(X[:, 0] + 2 * X[:, 1], X, "matern", 2, gamma=0, frc=1000)
    >>> prediction(X, [[0.5, 0.25, 0.9]], "matern", 2, res, None).round(1).tolist()
    [1.0]
    """
    fits = read_fits(res, "res")
    if Err is None and len(fits) > 1:
        raise ValueError(f"Err is needed to choose among the {len(fits)} models of res")
    best = fits[0] if Err is None else _best(fits, Err, "Err")
    return _predict(arguments.design(X, "X"), arguments.design(Xnew, "Xnew", like=X), kernel, Dmax, [best])[0]


def SI_emp(res: Any, ErrPred: Any = None) -> pd.Series | list[pd.Series]:
    """Empirical Sobol indices: the sample variance of each term, over the sum of them all.

    Parameters
    ----------
    res
        A list of models.
    ErrPred
        Their errors, from `PredErr`, or None.

    Returns
    -------
    pandas.Series or list
        The best model's indices by group name; without `ErrPred`, a list of every model's.

    References
    ----------
    Kamari, Huet and Taupin (2019); see `RKHSMetMod`.

    Examples
    --------
    >>> import numpy as np
    >>> from rkhsmetamod import RKHSMetMod, SI_emp
    >>> X = np.random.default_rng(0).random((40, 3))
    >>> Y = X[:, 0] + 2 * X[:, 1]
    >>> (indices,) = SI_emp(RKHSMetMod(Y, X, "matern", 1, gamma=0, frc=1000))
    >>> indices.round(1).to_dict()
    {'v1.': 0.2, 'v2.': 0.8, 'v3.': 0.0}
    """
    fits = read_fits(res, "res")
    if ErrPred is None:
        return [_indices(fit) for fit in fits]
    return _indices(_best(fits, ErrPred, "ErrPred"))


def _labels(name: str, values: Floats) -> list[str]:
    return [f"{name} = " + f"{value:.6f}".rstrip("0").rstrip(".") for value in values]


def _best(fits: list[Fit], errors: Any, name: str) -> Fit:
    errors = arguments.numbers(errors, name)
    if errors.size != len(fits):
        raise ValueError(f"{name} holds {errors.size} errors, but res holds {len(fits)} models")
    return fits[int(np.argmin(errors.ravel(order="F")))]


def _indices(fit: Fit) -> pd.Series:
    terms = fit.table("fit.v")
    active, variances = terms.any(axis=1), np.zeros(len(terms))
    variances[active] = terms[active].var(axis=1)
    if not variances.any():
        warn(f"{fit.name} is empty, so its Sobol indices are all zero. Fit with a smaller mu, or a larger frc.")
    return pd.Series(variances / (variances.sum() or 1), index=fit.group_names)


def _groups(fit: Fit, size: int, n_inputs: int, max_order: int) -> list[Group]:
    """A fit's labels say which groups it has: it may come from a choice of groups."""
    named = [group for name in fit.group_names or () if (group := named_group(name))]
    if len(named) == size and max(map(max, named)) < n_inputs and max(map(len, named)) <= max_order:
        return named
    if len(named) == size or size != count_groups(n_inputs, max_order):
        raise ValueError(
            f"the {size} groups of {fit.name} are not those of {n_inputs} inputs with Dmax = {max_order}. "
            "Give the X and Dmax that it was fitted with."
        )
    return list_groups(n_inputs, max_order)


def _predict(design: Floats, new: Floats, kernel: Any, Dmax: Any, fits: list[Fit]) -> Floats:
    """A row of predictions for each fit."""
    kernel, max_order = arguments.kernel_name(kernel), arguments.whole(Dmax, "Dmax")
    train = sample_of(design, kernel)
    thetas: dict[Group, dict[int, Floats]] = defaultdict(dict)
    spreads = []
    for number, fit in enumerate(fits):
        table = fit.table("teta", (None, train.n))
        groups = _groups(fit, len(table), design.shape[1], max_order)
        support = np.flatnonzero(table.any(axis=1))
        for v in support:
            thetas[groups[v]][number] = table[v].copy()
        if len(support) and "fit.v" in fit:
            terms = fit.table("fit.v", table.shape)[support]
            spreads.append(terms.sum(axis=0).std())
            largest = int(np.argmax(terms.var(axis=1)))
            _check_origin(fit, train, groups[support[largest]], table[support[largest]], terms[largest])
    stacked = [np.array(list(rows.values())) for rows in thetas.values()]
    tolerance = _TERM_ERROR * min(spreads, default=0.0)
    values = expansion_values(train, sample_of(new, kernel), list(thetas), stacked, tolerance)
    predictions = np.array([np.full(len(new), fit.intercept) for fit in fits])
    for rows, columns in zip(thetas.values(), values, strict=True):
        predictions[list(rows)] += columns.T
    return predictions


def _check_origin(fit: Fit, train: Sample, group: Group, theta: Floats, term: Floats) -> None:
    """Another X or kernel than the fit's would predict nonsense in silence, and one term shows it."""
    rows, theta = probe_rows(train.n), np.ascontiguousarray(theta)
    factors = [train.columns[a].probes for a in group]
    residual = term[rows] - apply_product(factors, theta[None], threads())[:, 0]
    # The correction of `calc_Kv` adds a multiple of theta to the term.
    if theta[rows].any():
        residual -= theta[rows] * max(0.0, float(residual @ theta[rows])) / (theta[rows] @ theta[rows])
    if np.sqrt(np.mean(residual**2)) > 0.02 * np.sqrt(np.mean(term**2)):
        warn(f"{fit.name} was not fitted with this X and kernel: they do not reproduce its fit.v. Pass its own.")
