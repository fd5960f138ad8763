"""`RKHSRegressor`: the sparse kernel ANOVA metamodel, fitted at penalties that the user gives."""

from collections.abc import Callable
from dataclasses import KW_ONLY
from typing import Any, Self

from rkhsmetamod import _parameters as parameters
from rkhsmetamod.core.estimators.base import with_constructor
from rkhsmetamod.data.dataset import Dataset, StreamedDataset

from .model import SparseAnova

# The default mu, as a share of mu_max. A smaller one admits weaker terms, but fits more of the noise and takes longer.
_DEFAULT_MU = 0.01


@with_constructor
class RKHSRegressor(SparseAnova, tag="rkhs", version=2):
    """A sparse kernel ANOVA metamodel, fitted to a certified optimum.

    It minimises ``mean((y - intercept - sum f_v)^2) + gamma sum |f_v|_n + mu sum |f_v|_H``, where ``|f|_n`` is a
    term's root mean square on the data and ``|f|_H`` its norm in the kernel's Hilbert space.

    Parameters
    ----------
    mu : float, optional
        The penalty on the Hilbert norms, in the units of y. By default, a hundredth of `mu_max_`.
    gamma : float
        The penalty on the empirical norms, in the units of y.
    kernel : str or callable, optional
        "matern" by default; "matern52", "exponential", "gaussian", "brownian", "linear", "quad"; or a function
        k(u, v) that broadcasts. It sees each input scaled to about [0, 1].
    max_order : int
        The most inputs in one term.
    inputs : list, dict or SALib problem, optional
        Each column's law: a (low, high) pair, a SciPy distribution, a list of levels, "categorical" or "empirical".
        What is left out is inferred.
    tol : float
        The duality gap at which to stop, relative to the objective.
    length_scale : float, list or dict
        For all inputs or for each, as a share of the input's range.
    terms : list, optional
        The candidate terms, such as ``["a", "b", ("a", "b")]``, by name or position. It replaces `max_order`.
    max_terms : int, optional
        Raise mu until the model has at most this many terms.
    mu_weights, gamma_weights : list or dict, optional
        Factors on each penalty: a list by order, or a dict whose keys are orders and terms.
    max_iter : int
        The most sweeps, or passes of the solver over the terms. A fit that needs more warns.
    verbose : bool
        Show a progress bar.

    Attributes
    ----------
    inputs_, intercept_, terms_, term_variances_
        As for every metamodel; see `predict_terms`.
    mu_, gamma_ : float
        The penalties that were used.
    mu_max_ : float
        The least mu that gives no term.
    objective_, dual_gap_ : float
        The objective, and a bound on its relative excess over the optimum.
    share_left_out_ : float
        0 where the gap is for the exact kernels: up to 5,000 rows in memory. Otherwise the largest share of a
        term's kernel that the gap does not cover.
    n_iter_ : int
        The sweeps done.

    References
    ----------
    Kamari, Huet and Taupin (2019); see `RKHSMetMod`.

    Examples
    --------
    >>> import numpy as np
    >>> from rkhsmetamod import RKHSRegressor
    >>> X = np.random.default_rng(0).random((40, 3))
    >>> RKHSRegressor(max_terms=2).fit(X, X[:, 0] + 2 * X[:, 1]).terms_
    [('x1',), ('x2',)]
    """

    mu: float | None = None
    gamma: float = 0.0
    kernel: Any = None
    max_order: int = 2
    inputs: Any = None
    tol: float = 1e-4
    _: KW_ONLY
    length_scale: Any = 1.0
    terms: Any = None
    max_terms: int | None = None
    mu_weights: Any = None
    gamma_weights: Any = None
    max_iter: int = 10000
    verbose: bool = False

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to a table of runs: an array, a data frame, or their Dask counterparts."""
        return self._read_and_fit(X, y)

    def _fit_dataset(self, data: Dataset | StreamedDataset, advance: Callable[[float], None]) -> None:
        """Fit at the user's penalties, converted to the standardised output. The default mu is a share of mu_max."""
        mu = None if self.mu is None else parameters.number(self.mu, "mu")
        gamma = parameters.number(self.gamma, "gamma", zero=True)
        training = self._training(data)
        problem = training.problem(self._structure(self.kernel))
        scale = training.response.scale
        mu = _DEFAULT_MU * problem.mu_max() if mu is None else mu / scale
        self._fit_at(problem, training.response, mu, gamma / scale, advance)
