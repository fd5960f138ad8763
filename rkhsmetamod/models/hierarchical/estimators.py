"""The public estimators of hierarchical kernel learning (Bach, 2009), for regression and for two classes.

They fit a sum of product kernels, with a penalty that selects only a few. The candidates are too many to list, so the
solver searches a grid of them, from main effects towards interactions of any order. `model.py` has the shared fit.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import prod, sqrt
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from rkhsmetamod import _parameters as parameters
from rkhsmetamod._arrays import Floats
from rkhsmetamod._threads import engine
from rkhsmetamod.core.anova.expansion import Expansion, Term
from rkhsmetamod.core.anova.projection import Decomposed
from rkhsmetamod.core.estimators.classifier import BinaryClassifier
from rkhsmetamod.core.estimators.losses import HuberLoss, LogisticLoss, SquaredLoss, robust_mean_square
from rkhsmetamod.core.estimators.metamodel import Metamodel
from rkhsmetamod.core.kernels.mercer import MercerBasis
from rkhsmetamod.data.dataset import Dataset
from rkhsmetamod.data.encoding import encode
from rkhsmetamod.data.response import Response
from rkhsmetamod.data.validation import check_table
from rkhsmetamod.inputs.axes import Axes

from .kernels import GridFunction
from .model import HierarchicalModel
from .nodes import ROOT

# Huber's usual threshold, in standard deviations of the noise. Under normal noise it is 95% as efficient as squares.
_HUBER_SDS = 1.345
# An estimated threshold is refined by at most so many fits, and only while the noise's estimate falls below this share
# of the last one. The fit is not sensitive to a threshold that is off by less.
_MOST_HUBER_FITS = 6
_SETTLED_NOISE_RATIO = 0.8
# The noise is taken to be at least this share of the spread of y, or exact runs would drive the threshold to zero.
_LEAST_NOISE = 0.01


class HierarchicalKernelRegressor(HierarchicalModel, Metamodel, tag="hierarchical", version=2):
    """A sparse kernel model whose interactions, of any order, are found by a search instead of being listed.

    Each input's kernel is split into levels, of which level 0 is constant. A node v of the grid is a kernel that
    multiplies one level of every input. Its depth is the sum of those levels, and its descendants raise some of them.
    The fit minimises ``mean((y - intercept - sum f_v)^2) / 2 + lambda (sum_v beta^depth(v) |f_D(v)|)^2 / 2``, where
    f_D(v) joins the functions of v and of all its descendants. So a kernel is selected only with all its ancestors.

    Parameters
    ----------
    lambdas : int, float or list of float, optional
        By default, cross-validation selects the inputs, and then the penalty for a fit to those alone. To fit to all
        the inputs, give one penalty, a list to choose from, or how many to spread over ten decades. Given a count,
        the path stops once the cross-validated error no longer falls. Lambda has no units.
    beta : float or list of float
        The factor by which the penalty grows with each level: at least 1. A larger one gives fewer interactions.
    decomposition : str
        How each input's kernel is split. "anova" has one level above the constant, the centred `kernel`, so the
        model's ANOVA terms are exact. The others are "polynomial", "hermite", "gauss-hermite", "spline" and
        "all-subsets".
    kernel, inputs, length_scale
        As for `RKHSRegressor`. For "all-subsets", `length_scale` is in standard deviations.
    tol : float
        The duality gap at which to stop, relative to the objective.
    cv, rule, n_jobs, verbose
        As for `RKHSRegressorCV`.
    degree : int
        The last level of "polynomial", "hermite" and "gauss-hermite".
    kernel_variance : float, optional
        The variance of each input's kernel, relative to the constant's. A larger one makes interactions cheaper.
    max_kernels : int
        The most kernels that are fitted at once. The search may examine 50 times as many.
    max_iter : int
        The most Newton steps for one penalty.
    huber : bool or float
        Use Huber's loss, which outliers in y do not sway: an error counts by its square up to a threshold, and by its
        size beyond. A number is that threshold, in the units of y. True estimates it, by up to six fits. The errors
        in `cv_results_` are then mean squares with the outliers clipped.

    Attributes
    ----------
    selected_kernels_ : list of tuple of int
        Each selected node, as its columns, each repeated as often as its level: ``(0, 0, 2)`` has column 0 at level 2
        and column 2 at level 1. The first node is the constant kernel, ``()``.
    kernel_weights_ : numpy.ndarray
        The weight of each selected kernel in the sum of kernels that was learnt.
    selected_inputs_ : numpy.ndarray
        The positions of the columns in those kernels. With the default `lambdas`, a short list that may be empty.
    lambda_, beta_, kernel_variance_ : float
        The values that were used.
    objective_, dual_gap_ : float
        The objective, and a bound on its relative excess over the optimum on the whole grid: that of the
        selected inputs by default, and that of all the inputs if `lambdas` is given.
    n_iter_ : int
        The Newton steps of the final fit.
    cv_results_, best_index_
        A row for each ``beta`` and ``lambda``, with ``mse``, its standard error ``mse_se`` and the mean ``n_kernels``;
        and the chosen row. None if there was no choice. By default the errors are those on the selected inputs.
    inputs_, intercept_, terms_, term_variances_
        As for every metamodel. The last three are exact with "anova", and otherwise found from the predictions.

    References
    ----------
    F. Bach (2009), *High-dimensional non-linear variable selection through hierarchical kernel learning*.

    Examples
    --------
    >>> import numpy as np
    >>> from rkhsmetamod import HierarchicalKernelRegressor
    >>> X = np.random.default_rng(0).random((40, 4))
    >>> y = X[:, 1] * X[:, 3] + np.random.default_rng(1).normal(0, 0.05, 40)
    >>> HierarchicalKernelRegressor(cv=3).fit(X, y).selected_inputs_.tolist()
    [1, 3]
    """

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit to a table of runs. Rows with the same value of `groups` stay in one fold."""
        return self._read_and_fit(X, y, groups)

    def _fit_dataset(self, data: Dataset, advance: Callable[[float], None]) -> None:
        """Fit the standardised output under the squared loss, and convert the function to the user's units.

        If the kernels have an ANOVA decomposition, the function is given its terms too.
        """
        response = Response.of(data.y)
        huber = self.huber if isinstance(self.huber, bool | np.bool_) else parameters.number(self.huber, "huber")
        if not huber or response.is_constant:
            loss = SquaredLoss((data.y - response.shift) / response.scale)
            self._fit_standardised(data, loss, response.shift, response.sd, advance)
        elif isinstance(huber, float):
            self._fit_huber(data, huber, advance)
        else:
            self._fit_huber_adaptively(data, response.sd, advance)

    def _fit_huber(self, data: Dataset, threshold: float, advance: Callable[[float], None]) -> None:
        """Fit under Huber's loss with this threshold, which is in the units of y."""
        median = float(np.median(data.y))
        self._fit_standardised(data, HuberLoss((data.y - median) / threshold), median, threshold, advance)

    def _fit_huber_adaptively(self, data: Dataset, sd: float, advance: Callable[[float], None]) -> None:
        """Fit under Huber's loss, with a threshold that follows the noise. `sd` is the standard deviation of y.

        The first fit takes all the spread of y for noise. Each later one takes the errors of the fit before it: those
        of cross-validation if there are any, and otherwise those on the training rows.
        """

        def advance_fit(fits_done: int, fraction: float) -> None:
            advance((fits_done + fraction) / _MOST_HUBER_FITS)

        noise = sd * sqrt(robust_mean_square((data.y - np.median(data.y)) / sd)) or sd
        least_noise = _LEAST_NOISE * noise
        for done in range(_MOST_HUBER_FITS):
            self._fit_huber(data, _HUBER_SDS * noise, partial(advance_fit, done))
            if self.cv_results_ is None:
                error = sqrt(robust_mean_square(data.y - self._function.predict(data.positions)))
            else:
                error = sqrt(self.cv_results_["mse"].min())
            error = max(error, least_noise)
            if error > _SETTLED_NOISE_RATIO * noise:
                return
            noise = error

    def _fit_standardised(
        self, data: Dataset, loss: SquaredLoss, shift: float, sd: float, advance: Callable[[float], None]
    ) -> None:
        """Fit a loss whose response is (y - shift) / sd, and keep the fitted function in the units of y."""
        standardised, bases = self._fit_grid(data, loss, sd * sd, advance)
        self._function = replace(
            standardised,
            coefficients=sd * standardised.coefficients,
            intercept=shift + sd * standardised.intercept,
        )
        if bases:
            expansion = _anova_expansion(standardised, bases).rescaled(shift, sd)
            self._function = Decomposed(self._function, Axes.of(self.inputs_), expansion)


def _anova_expansion(function: GridFunction, bases: list[MercerBasis]) -> Expansion:
    """Return a function that was fitted with the "anova" decomposition as a sum of ANOVA terms.

    Its kernels are centred, so each node is exactly one term. The root adds nothing to the intercept, because its
    kernel is constant and the coefficients sum to zero.
    """
    terms = []
    for node, weight in zip(function.nodes, function.weights.tolist(), strict=True):
        if node != ROOT:
            kernel_scale = prod(function.splits[a].weight for a in node)
            terms.append(Term(node, weight * kernel_scale * function.coefficients))
    return Expansion(function.intercept, terms, bases, function.centres)


class HierarchicalKernelClassifier(BinaryClassifier, HierarchicalModel, tag="hierarchical-classifier"):
    """`HierarchicalKernelRegressor` for two classes. It models the second class's log-odds, under the logistic loss.

    It has the same parameters and attributes, but no terms, and `huber` must be False.
    If `cv` is a number the folds are stratified, and
    `cv_results_` has ``log_loss`` and ``log_loss_se``.

    Attributes
    ----------
    classes_ : numpy.ndarray
        The two labels, in order.

    References
    ----------
    F. Bach (2009), *High-dimensional non-linear variable selection through hierarchical kernel learning*.

    Examples
    --------
    >>> import numpy as np
    >>> from rkhsmetamod import HierarchicalKernelClassifier
    >>> X = np.random.default_rng(0).random((40, 2))
    >>> model = HierarchicalKernelClassifier(1e-3).fit(X, np.where(X[:, 0] > X[:, 1], "pass", "fail"))
    >>> model.predict([[0.8, 0.2], [0.2, 0.8]]).tolist()
    ['pass', 'fail']
    """

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit to a table and its two classes. Rows with the same value of `groups` stay in one fold."""
        return self._read_and_fit(X, y, groups)

    def _fit_dataset(self, data: Dataset, advance: Callable[[float], None]) -> None:
        if self.huber:
            raise ValueError("huber is for HierarchicalKernelRegressor; a classifier has the logistic loss")
        self._function, _ = self._fit_grid(data, LogisticLoss(data.y), 1.0, advance)

    def decision_function(self, X: Any) -> Floats:
        """Return the log-odds of `classes_[1]` at each row of X."""
        check_is_fitted(self)
        with engine():
            positions = encode(check_table(self, X, reset=False), self.inputs_, check_range=True)
            return self._function.predict(positions)
