"""`KrigingRegressor`: ordinary, universal and Lasso Kriging on centred ANOVA kernels.

The model is y = trend(x) + Z(x) + noise, where the trend is a sum of polynomials and Z is a Gaussian process with a
length scale for each input (ARD). This module chooses the trend and names the results. `routes.py` fits the process,
by restricted maximum likelihood (REML).
"""

from collections.abc import Callable
from dataclasses import KW_ONLY
from math import comb
from typing import Any, Self

import numpy as np
import pandas as pd

from rkhsmetamod import _parameters as parameters
from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.estimators.base import with_constructor
from rkhsmetamod.core.polynomials import Trend
from rkhsmetamod.data.dataset import Dataset

from .anova.fit import FAMILIES
from .anova.lasso_trend import independent
from .model import GaussianModel, StandardisedData
from .observations import Observations
from .routes import fit_approximately, fit_exactly, is_exact, sample


@with_constructor
class KrigingRegressor(GaussianModel, tag="kriging", version=2):
    """Gaussian process regression whose prediction splits exactly into ANOVA terms.

    Each input has a length scale, a variance for its main effect, and a share in the interactions of every
    order. These and the noise maximise the restricted marginal likelihood, under weak priors.

    Above 4,000 runs, or where memory is short, that process is cut down to 1,000 centres, and what it leaves is
    kriged on each point's nearest runs by the scaled Vecchia approximation. The cost then grows about linearly.

    Parameters
    ----------
    kernel : str or list of str, optional
        "matern52", "matern", "gaussian" or "exponential"; or several, of which the most likely is taken.
        By default, all four.
    trend : "constant", "lasso" or int
        "constant" is ordinary kriging. "lasso" picks orthonormal polynomials by LARS, five-fold cross-validation and
        the one-standard-error rule. A number is universal kriging on all polynomials up to that degree.
    inputs : list, dict or SALib problem, optional
        Each column's law, as for `RKHSRegressor`.
    max_iter : int
        The most steps of the likelihood's optimiser. A fit that needs more warns.
    noise_variance : float or array, optional
        The variance of a run's error, or of each run's. By default one is estimated for all.

    Attributes
    ----------
    inputs_, intercept_, terms_, term_variances_
        As for every metamodel; see `predict_terms`. For error bars and sample functions, see `predict` and `sample_y`.
    kernel_ : str
        The chosen kernel.
    length_scales_ : pandas.Series
        As shares of the inputs' ranges.
    noise_variance_ : float
        The variance of the noise: its mean, if it was given for each run.
    trend_ : pandas.Series
        The trend's coefficients. ``a^2:b`` is the product of a's orthonormal polynomial of degree 2 and b's of 1.
    loo_predictions_ : ndarray
        Each run's prediction from all runs at other points, in closed form. The trend's terms and the
        hyperparameters have seen every run, so these flatter the model a little. Above 4,000 runs, the global
        part leaves out a tenth of the runs.
    n_iter_ : int
        The steps of the likelihood's optimiser.

    References
    ----------
    I. Park (2021), *Lasso Kriging for efficiently selecting a global trend model*, Structural and Multidisciplinary
    Optimization 64. M. Katzfuss, J. Guinness and E. Lawrence (2022), *Scaled Vecchia approximation for fast
    computer-model emulation*, SIAM/ASA Journal on Uncertainty Quantification 10.

    Examples
    --------
    >>> import numpy as np
    >>> from rkhsmetamod import KrigingRegressor
    >>> X = np.random.default_rng(0).random((20, 2))
    >>> model = KrigingRegressor(inputs=(0, 1)).fit(X, X[:, 0] * X[:, 1])
    >>> mean, std = model.predict([[0.5, 0.8]], return_std=True)
    >>> mean.round(2).tolist(), std.round(2).tolist()
    ([0.4], [0.0])
    """

    _stored = "kernel_ length_scales_ trend_ loo_predictions_"

    kernel: Any = None
    trend: str | int = "constant"
    inputs: Any = None
    _: KW_ONLY
    max_iter: int = 10000
    noise_variance: Any = None

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to a table of runs."""
        return self._read_and_fit(X, y)

    def _fit_dataset(self, data: Dataset, advance: Callable[[float], None]) -> None:
        """Choose the trend, fit the process, and set the fitted attributes.

        The process is exact on few runs and approximate on many. If the runs have nothing to teach, it is a constant.
        """
        families = self._kernel_families()
        table = self._observe(data)
        runs = table.runs
        trend = self._trend(sample(runs))
        if table.can_learn:
            fit_process = fit_exactly if is_exact(runs) else fit_approximately
            fit = fit_process(runs, trend, families, self.max_iter)
            self.kernel_ = fit.family
            self._set_function(table, fit.function, fit.noise, fit.optima)
            self._set_summaries(table, trend, fit.lengths, fit.coefficients, fit.left_out_errors)
        else:
            self.kernel_ = families[0]
            self._set_constant(table)
            no_lengths = np.full(len(table.frame.inputs), np.nan)
            left_out_errors = runs.y * len(runs) / max(1, len(runs) - 1)  # each run less the mean of the others
            self._set_summaries(table, trend, no_lengths, np.zeros(1), left_out_errors)

    def _kernel_families(self) -> list[str]:
        """Check the `kernel` parameter, and return the names of the kernels to choose from."""
        given = FAMILIES if self.kernel is None else self.kernel
        kernels = given if isinstance(given, list | tuple) and given else [given]
        return [parameters.choice(kernel, "kernel", FAMILIES) for kernel in kernels]

    def _trend(self, runs: Observations) -> Trend:
        """Check the `trend` parameter, and return the polynomials that it asks for on these runs."""
        n, d = runs.positions.shape
        if parameters.is_whole(self.trend):
            degree = parameters.count(self.trend, "trend", least=0)
            n_terms = comb(d + degree, d)
            if degree and d and n_terms >= n:
                raise ValueError(f"trend = {degree} has {n_terms:,} terms, too many for n_samples={n}")
            return independent(Trend.full(runs.bases(), degree), runs.positions)
        name = parameters.choice(self.trend, "trend, unless it is a degree,", ("constant", "lasso"))
        if name == "lasso" and d and runs.y.any():
            return runs.lasso_trend()
        return runs.constant_trend()

    def _set_summaries(
        self, table: StandardisedData, trend: Trend, lengths: Floats, coefficients: Floats, left_out_errors: Floats
    ) -> None:
        """Set `length_scales_`, `trend_` and `loo_predictions_`, in the user's units and order.

        The arrays are the fit's, in standard units: the length scales, the coefficients of the trend's polynomials,
        and each run's leave-one-out error.
        """
        units = table.units
        users_order = np.argsort(table.frame.inputs)
        names = [self.inputs_[a].name for a in sorted(table.frame.inputs)]
        self.length_scales_ = pd.Series(lengths[users_order], names)

        labels = [_polynomial_label(degrees[users_order], names) for degrees in trend.degrees[: len(coefficients)]]
        in_users_units = units.scale * coefficients
        in_users_units[0] += units.shift  # the first polynomial is the constant
        self.trend_ = pd.Series(in_users_units, labels)
        self.loo_predictions_ = units.shift + units.scale * (table.runs.y - left_out_errors)[table.rows]


def _polynomial_label(degrees: np.ndarray, names: list[str]) -> str:
    """Return a label such as ``a^2:b`` for the product with these degrees in the named inputs, and 1 for a constant."""
    factors = []
    for name, degree in zip(names, degrees, strict=True):
        if degree:
            factors.append(name if degree == 1 else f"{name}^{degree}")
    return ":".join(factors) or "1"
