"""The CRAN functions that use fitted models: predictions, test errors and empirical Sobol indices.

A fit predicts intercept + sum_v sum_i teta_vi k_v(x_i, x), over its groups v and its training points x_i. It stores
neither those points nor its kernel, so the functions that predict are given them again.
"""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._messages import some, warn
from rkhsmetamod._threads import engine
from rkhsmetamod.core.anova.groups import count_groups, list_groups
from rkhsmetamod.core.kernels.sample import probe_rows
from rkhsmetamod.models.rkhs.solver.prediction import expansion_values

from . import arguments
from .models import Fit, read_fits
from .outside import is_outside, values_by_formula
from .space import named_group, sample_of

# In a large prediction each term may be approximated, with this error as a share of the fitted values' standard
# deviation. It is far below the 1e-4 to which the fits agree with R's; a smaller one would take more features.
_TERM_ERROR = 5e-6
# X and the kernel count as the fit's own if they reproduce a term to this share of its size. That leaves room for the
# truncated kernels with which it was fitted.
_REPRODUCTION_TOL = 0.02


@engine()
def PredErr(X: Any, XT: Any, YT: Any, mu: Any, gamma: Any, res: Any, kernel: str, Dmax: int) -> pd.DataFrame:
    """Return each model's mean squared error on test data.

    Parameters
    ----------
    X, kernel, Dmax
        The training inputs, the kernel and the largest order that the models were fitted with.
    XT, YT
        The test inputs and responses. The inputs may leave [0, 1], with a warning if they do so by far.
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
    mus = arguments.grid(mu, "mu", finite=False)
    gammas = arguments.grid(gamma, "gamma", finite=False)
    fits = read_fits(res, "res")
    if len(fits) != len(mus) * len(gammas):
        raise ValueError(f"res holds {len(fits)} models, but {len(mus)} mu and {len(gammas)} gamma were given")
    design = arguments.design(X, "X")
    new = arguments.new_points(XT, "XT", like=X)
    observed = arguments.response(YT, "YT", len(new), "XT")
    errors = np.mean((_predict(design, new, kernel, Dmax, fits) - observed) ** 2, axis=1)
    return pd.DataFrame(errors.reshape(len(mus), -1).T, _penalty_labels("gamma", gammas), _penalty_labels("mu", mus))


@engine()
def prediction(X: Any, Xnew: Any, kernel: str, Dmax: int, res: Any, Err: Any) -> Floats:
    """Return the best model's values at `Xnew`.

    Parameters
    ----------
    X, kernel, Dmax
        The training inputs, the kernel and the largest order that the models were fitted with.
    Xnew
        The new inputs. They may leave [0, 1], with a warning if they do so by far.
    res
        A list of models.
    Err
        The models' errors, from `PredErr`. None will do if there is one model.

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
    best = fits[0] if Err is None else _best_fit(fits, Err, "Err")
    design = arguments.design(X, "X")
    new = arguments.new_points(Xnew, "Xnew", like=X)
    return _predict(design, new, kernel, Dmax, [best])[0]


def SI_emp(res: Any, ErrPred: Any = None) -> pd.Series | list[pd.Series]:
    """Return empirical Sobol indices: the sample variance of each term, over the sum of them all.

    Parameters
    ----------
    res
        A list of models.
    ErrPred
        The models' errors, from `PredErr`, or None.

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
        return [_empirical_indices(fit) for fit in fits]
    return _empirical_indices(_best_fit(fits, ErrPred, "ErrPred"))


def _penalty_labels(name: str, values: Floats) -> list[str]:
    """Return R's label for each value of a penalty, such as ``mu = 0.0142``: six decimals, less trailing zeros."""
    return [f"{name} = " + f"{value:.6f}".rstrip("0").rstrip(".") for value in values]


def _best_fit(fits: list[Fit], errors: Any, name: str) -> Fit:
    """Return the first fit with the least error. `errors` is the argument `name`: a table that is read by columns."""
    errors = arguments.numbers(errors, name, finite=False)
    arguments.require_numbers(errors, name, infinite=True)
    if errors.size != len(fits):
        raise ValueError(f"{name} holds {errors.size} errors, but res holds {len(fits)} models")
    return fits[int(np.argmin(errors.ravel(order="F")))]


def _empirical_indices(fit: Fit) -> pd.Series:
    """Return each term's variance on the training rows, as a share of their sum. An empty fit gives zeros."""
    terms = fit.table("fit.v")
    is_active = terms.any(axis=1)
    variances = np.zeros(len(terms))
    variances[is_active] = terms[is_active].var(axis=1)
    if not variances.any():
        warn(f"{fit.name} is empty, so its Sobol indices are all zero. Fit with a smaller mu, or a larger frc.")
    return pd.Series(variances / (variances.sum() or 1), index=fit.group_names)


def _groups_of_fit(fit: Fit, n_groups: int, n_inputs: int) -> list[Group] | None:
    """Return the inputs of each of a fit's `n_groups` groups, or None if no fit to `n_inputs` inputs has such groups.

    The fit's labels are trusted first, since it may have been fitted on a selection of groups. Without labels, it must
    have all the groups up to some order.
    """
    parsed = (named_group(name) for name in fit.group_names or ())
    named = [group for group in parsed if group]
    if len(named) == n_groups:
        return named if named and max(map(max, named)) < n_inputs else None
    for order in range(1, n_inputs + 1):
        if n_groups == count_groups(n_inputs, order):
            return list_groups(n_inputs, order)
    return None


def _active_groups(fit: Fit, thetas: Floats, n_inputs: int, max_order: int) -> dict[int, Group]:
    """Return each nonzero group of a fit by its row in `thetas`, or raise an error if they do not suit X and Dmax."""
    groups = _groups_of_fit(fit, len(thetas), n_inputs)
    support = np.flatnonzero(thetas.any(axis=1)).tolist()
    if groups is None or any(len(groups[v]) > max_order for v in support):
        raise ValueError(
            f"the {len(thetas)} groups of {fit.name} are not those of {n_inputs} inputs with Dmax = {max_order}. "
            "Give the X and Dmax that it was fitted with."
        )
    return {v: groups[v] for v in support}


def _predict(design: Floats, new: Floats, kernel: Any, Dmax: Any, fits: list[Fit]) -> Floats:
    """Return the predictions at the points `new` of fits that were trained on `design`, with shape (fits, points).

    The fits are taken together, group by group, so that each group's kernel is evaluated only once.
    """
    kernel = arguments.kernel_name(kernel)
    max_order = arguments.whole(Dmax, "Dmax")
    thetas_by_group: dict[Group, dict[int, Floats]] = defaultdict(dict)  # then by the number of the fit
    fitted_sds = []
    for number, fit in enumerate(fits):
        thetas = fit.table("teta", (None, len(design)))
        active = _active_groups(fit, thetas, design.shape[1], max_order)
        for v, group in active.items():
            thetas_by_group[group][number] = thetas[v].copy()  # a view would keep the whole table alive
        if active and "fit.v" in fit:
            support = list(active)
            terms = fit.table("fit.v", thetas.shape)[support]
            fitted_sds.append(terms.sum(axis=0).std())
            largest = int(np.argmax(terms.var(axis=1)))
            v = support[largest]
            _warn_unless_reproduced(fit, kernel, design, active[v], thetas[v], terms[largest])

    groups = list(thetas_by_group)
    stacked_thetas = [np.array(list(by_fit.values())) for by_fit in thetas_by_group.values()]
    predictions = np.array([np.full(len(new), fit.intercept) for fit in fits])

    def add_terms(rows: np.ndarray, values: list[Floats]) -> None:
        for by_fit, term_values in zip(thetas_by_group.values(), values, strict=True):
            predictions[np.ix_(np.fromiter(by_fit, np.intp), rows)] += term_values.T

    needs_formula = is_outside(new) | is_outside(design).any()
    if not needs_formula.all():
        inside = sample_of(new[~needs_formula], kernel)
        tolerance = _TERM_ERROR * min(fitted_sds, default=0.0)
        add_terms(
            ~needs_formula, expansion_values(sample_of(design, kernel), inside, groups, stacked_thetas, tolerance)
        )
    if needs_formula.any():
        with np.errstate(over="ignore", invalid="ignore"):
            add_terms(needs_formula, values_by_formula(kernel, design, new[needs_formula], groups, stacked_thetas))
    overflowed = np.flatnonzero(~np.isfinite(predictions).all(axis=0)) + 1
    if len(overflowed):
        raise ValueError(f"the kernel overflows at new point(s) {some(overflowed)}; rescale the points as X was")
    return predictions


def _warn_unless_reproduced(fit: Fit, kernel: str, design: Floats, group: Group, theta: Floats, term: Floats) -> None:
    """Warn unless K theta, computed at a few rows of `design`, matches `term`, the values that the fit stored for it.

    With another X or kernel than the fit's own, the predictions would be nonsense, and nothing else would show it.
    """
    rows = probe_rows(len(design))
    (reproduced,) = values_by_formula(kernel, design, design[rows], [group], [theta[None]])
    mismatch = term[rows] - reproduced[:, 0]
    # The correction of `calc_Kv` adds an unknown positive multiple of theta to the term, so that part is taken out.
    if theta[rows].any():
        mismatch -= theta[rows] * max(0.0, float(mismatch @ theta[rows])) / (theta[rows] @ theta[rows])
    if np.sqrt(np.mean(mismatch**2)) > _REPRODUCTION_TOL * np.sqrt(np.mean(term**2)):
        warn(f"{fit.name} was not fitted with this X and kernel: they do not reproduce its fit.v. Pass its own.")
