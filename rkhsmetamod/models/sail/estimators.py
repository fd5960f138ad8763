"""The public estimators of sail: sparse additive interaction learning (Bhatnagar, Yang and Greenwood, 2018).

They select smooth main effects, and interactions of those effects with one special column, the exposure. The regressor
and the classifier differ only in their loss. `model.py` has all that they share.
"""

from typing import Any

import numpy as np
from sklearn.base import RegressorMixin

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.estimators.classifier import BinaryClassifier
from rkhsmetamod.core.estimators.losses import LogisticLoss, Loss, SquaredLoss

from .bases import LARGEST_VALUE
from .model import Sail


class SailRegressor(RegressorMixin, Sail, tag="sail-regressor"):
    """A sparse additive model in which each column's effect may change with one exposure, e.

    It predicts ``intercept + beta e + sum Psi_j theta_j + sum e Psi_j tau_j``, where Psi_j is the centred basis of
    column j. It finds a stationary point of half the mean squared error plus
    ``lambda (1 - alpha) (w_e |beta| + sum w_j |theta_j|) + lambda alpha sum w_je |gamma_j|``.
    Nothing is scaled, so the fit depends on the units of y and e: give them a variance of order 1.

    Parameters
    ----------
    exposure : int or str
        The column of X that holds e, by position or label. It has numbers, or two labels.
    lambdas : int, float or list of float, optional
        One penalty, a list to choose from, or how many to spread from `lambda_max_` down: 100 by default.
    heredity : "strong" or "weak"
        An interaction needs both of its main effects, ``tau_j = gamma_j beta theta_j``; or one of them,
        ``tau_j = gamma_j (beta + theta_j)``.
    alpha : float
        The interactions' share of the penalty, between 0 and 1.
    basis : str, callable, transformer, or a list or dict of them by column
        "bspline", "linear", "categorical", a function from n values to an (n, m) array, or a scikit-learn
        transformer, which is fitted to each column. By default "bspline", or "linear" with `input_groups`.
        A column of labels gets an indicator for each level but the first.
    degree, df : int
        The B-splines' degree, and how many a column has.
    input_groups : list or dict, optional
        For a design matrix of your own: each column's group label, or ``{label: columns}``. A group is one term.
    lambda_weights : dict or list, optional
        The weights w of the penalty: by term, as ``{"dose": 0, "age:dose": 2}``, or in the order exposure, main
        effects, interactions. The default is 1. With 0 a term is unpenalised, and with infinity it is left out.
    adaptive : bool
        Fit again, with each weight divided by its term's norm in the first fit, as in the adaptive lasso.
    lambda_min_ratio : float, optional
        The last lambda over the first. By default 0.01 if there are more coefficients than rows, else 0.0001.
    max_terms : int, optional
        End the path before it has more terms.
    cv : int, splitter or False
        The folds of cross-validation. Given their number, repeated rows stay in one fold. With False, or one lambda,
        the last lambda is chosen.
    rule : "min" or "1se"
        Take the least error, or the largest lambda whose error is within one standard error of it.
    tol : float
        The `violation_` at which to stop.
    max_iter : int
        The most sweeps of coordinate descent at one lambda. A fit that needs more warns.
    n_jobs : int, optional
        Folds that joblib runs at once. By default they share the engine's threads, or use joblib's active backend.
    verbose : bool
        Show a progress bar.

    Attributes
    ----------
    terms_ : list of tuple of str
        The terms of the chosen model; see `predict_terms`.
    intercept_, coef_
        The chosen model's coefficients, which multiply the centred exposure and bases.
    objective_, violation_ : float
        The chosen model's objective, and how far it is from a stationary point: the largest violation of a term's
        optimality (KKT) condition, relative to lambda times w.
    lambdas_, lambda_max_, lambda_, best_index_
        The path's lambdas; the least that leaves out every penalised term; the chosen one, and its position.
    path_, coef_path_, gamma_path_, active_path_ : pandas.DataFrame
        A row for each lambda. `coef_at` and `predict_path` also read the model between them.
    cv_results_ : pandas.DataFrame or None
        A row for each ``lambda``: ``mse``, its standard error ``mse_se``, and ``n_terms``.
    lambda_weights_ : pandas.Series
        The weights that were used, by term.
    n_iter_ : int
        The sweeps done on all the rows.

    References
    ----------
    S. R. Bhatnagar, Y. Yang and C. M. T. Greenwood (2018), *Sparse Additive Interaction Learning*.

    Examples
    --------
    >>> import numpy as np
    >>> from rkhsmetamod import SailRegressor
    >>> X = np.random.default_rng(0).random((100, 3))
    >>> y = 3 * X[:, 0] + np.sin(6 * X[:, 1]) * (1 + 4 * X[:, 0])
    >>> SailRegressor(exposure=0, lambdas=20, max_terms=3).fit(X, y).terms_
    [('x1',), ('x2',), ('x2', 'x1')]
    """

    def predict(self, X: Any) -> Floats:
        """Return the chosen model's prediction at each row of X."""
        return self._linear_predictor(X)

    def _loss(self, y: Floats) -> Loss:
        """Return the squared loss of y, after checking that the solver can neither overflow nor underflow on it."""
        if np.abs(y).max() > LARGEST_VALUE:
            raise ValueError("y is too large to work with; rescale it")
        if 0 < np.ptp(y) < 1 / LARGEST_VALUE:
            raise ValueError("y is too small to work with; rescale it")
        return SquaredLoss(y)


class SailClassifier(BinaryClassifier, Sail, tag="sail-classifier"):
    """`SailRegressor` for two classes: it models the log-odds of the second, under the mean logistic loss.

    Its parameters and attributes are the same. If `cv` is a number the folds are stratified, and `cv_results_` has
    ``log_loss`` and ``log_loss_se``.

    Attributes
    ----------
    classes_ : numpy.ndarray
        The two labels, sorted.

    References
    ----------
    S. R. Bhatnagar, Y. Yang and C. M. T. Greenwood (2018), *Sparse Additive Interaction Learning*.

    Examples
    --------
    >>> import numpy as np
    >>> from rkhsmetamod import SailClassifier
    >>> X = np.random.default_rng(0).random((100, 3))
    >>> model = SailClassifier(exposure=0, lambdas=0.01, cv=False).fit(X, X[:, 0] + X[:, 1] > 1)
    >>> model.predict([[0.8, 0.8, 0.5], [0.2, 0.2, 0.5]]).tolist()
    [True, False]
    """

    def decision_function(self, X: Any) -> Floats:
        """Return the log-odds of ``classes_[1]`` at each row of X."""
        return self._linear_predictor(X)

    def _loss(self, y: Floats) -> Loss:
        return LogisticLoss(y)
