"""The blend: unlike models, stacked by their cross-validated errors. It is what `analyze` fits by default."""

from collections.abc import Callable
from dataclasses import KW_ONLY, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from rkhsmetamod._messages import some
from rkhsmetamod._rounding import distinct_rows
from rkhsmetamod._seeds import seed_of
from rkhsmetamod.core.estimators.base import with_constructor
from rkhsmetamod.data.dataset import Dataset
from rkhsmetamod.inputs.scales import candidate_scales
from rkhsmetamod.models.kriging.model import GaussianModel, StandardisedData

from .blending import FittedBlend, fit_blend
from .limits import output_limits, reached_limits, without_repeats
from .member import Task

_DECADES = 2  # an output of one sign that spans more must also be predicted in proportion


@with_constructor
class BlendRegressor(GaussianModel, tag="blended-kriging", version=2):
    """Gaussian processes and small neural networks, averaged with the weights that cross-validation finds best.

    It needs no settings. It learns whether the simulator is simpler with the output or some inputs on a logarithmic
    or similar scale, whether the output has a floor or a ceiling, and whether its noise varies. Its error bars
    are scaled to its cross-validated errors.

    Parameters
    ----------
    inputs : list, dict or SALib problem, optional
        Each column's law, as for `RKHSRegressor`.
    max_iter : int
        The most steps of each likelihood's optimiser. A fit that needs more warns.
    n_jobs : int, optional
        Folds that joblib runs at once. By default they share the engine's threads.
    verbose : bool
        Show a progress bar. On a terminal, a long fit shows one anyway.
    noise_variance : float or array, optional
        The variance of a run's error, or of each run's. By default it is learnt.
    random_state : int, NumPy generator or None
        Seeds the folds and the networks' first weights.

    Attributes
    ----------
    inputs_, intercept_, terms_, term_variances_
        As for every metamodel; see `predict_terms`.
    noise_variance_ : float
        The variance of the noise: its mean, if it varies from run to run.
    n_iter_ : int
        The most steps that a likelihood's optimiser took.

    References
    ----------
    L. Breiman (1996), *Stacked regressions*, Machine Learning 24.

    Examples
    --------
    >>> import numpy as np
    >>> from rkhsmetamod import BlendRegressor
    >>> X = np.random.default_rng(0).random((20, 2))
    >>> model = BlendRegressor(inputs=(0, 1)).fit(X, X[:, 0] * X[:, 1])
    >>> model.sample_y([[0.5, 0.8]], n_samples=3).round(2).tolist()
    [[0.4, 0.4, 0.4]]
    """

    inputs: Any = None
    _: KW_ONLY
    max_iter: int = 10000
    n_jobs: int | None = None
    verbose: bool = False
    noise_variance: Any = None
    random_state: Any = 0
    # `analyze` reads these after the fit: the members in words, and each run's prediction when it was held out.
    _unsaved = "description_ cv_predictions_"

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit to a table of runs. Rows with the same value of `groups` stay in one fold."""
        return self._read_and_fit(X, y, groups)

    def _fit_dataset(self, data: Dataset, advance: Callable[[float], None]) -> None:
        """Find the output's floor and ceiling, and fit the blend, or a constant if the runs have nothing to teach."""
        table = self._observe(data, keep_zero=True)
        outputs = without_repeats(table.y, distinct_rows(data.positions))
        table.units = replace(table.units, limits=output_limits(outputs))
        if table.can_learn:
            self._fit_blend(table, reached_limits(outputs), advance)
        else:
            self.description_, self.cv_predictions_ = "a constant", np.full(len(table.y), table.y.mean())
            self._set_constant(table)

    def _fit_blend(
        self, table: StandardisedData, reached: tuple[float, float], advance: Callable[[float], None]
    ) -> None:
        """Fit the blend in standard units, and store its function, its description and its held-out predictions.

        `reached` is the floor and the ceiling that runs sit on, in the user's units.
        """
        units = table.units

        def standardised(pair: tuple[float, float]) -> tuple[float, float]:
            return (pair[0] - units.shift) / units.scale, (pair[1] - units.shift) / units.scale

        magnitudes = np.abs(table.y)
        has_one_sign = not np.ptp(np.sign(table.y))
        zero, one = standardised((0, 1))
        task = Task(
            table.runs,
            zero,
            one,
            standardised(reached),
            self.max_iter,
            n_runs=len(table.runs.averaged()),
            is_over_decades=bool(has_one_sign and magnitudes.max() > 10**_DECADES * magnitudes.min()),
            seed=seed_of(self.random_state),
            scales=[candidate_scales(self.inputs_[a]) for a in table.frame.inputs],
        )
        blend = fit_blend(task, standardised(units.limits), self.n_jobs, advance)
        self.description_ = _describe(blend, table, [self.inputs_[a].name for a in table.frame.inputs])
        self.cv_predictions_ = np.clip(units.shift + units.scale * blend.held_out[table.rows], *units.limits)
        optima = [optimum for fit in blend.fits for optimum in fit.optima]
        self._set_function(table, blend.posterior, blend.noise, optima)


def _describe(blend: FittedBlend, table: StandardisedData, names: list[str]) -> str:
    """Return the summary's account of the blend, such as "70% kriging; 30% networks; never below 0"."""
    weights = pd.Series(blend.posterior.members.weights, [fit.description for fit in blend.fits])
    shares = weights.groupby(level=0).sum().sort_values(ascending=False, kind="stable")
    facts = [f"{share:.0%} {name}" for name, share in shares.items()]
    for scale_name in dict.fromkeys(scale.name for scale in blend.scales if scale and scale.power != 1):
        inputs = sorted(
            name for name, scale in zip(names, blend.scales, strict=True) if scale and scale.name == scale_name
        )
        facts.append(f"using the {scale_name} of {some(inputs)}")
    extremes = table.y.min(), table.y.max()
    for limit, extreme, side in zip(table.units.limits, extremes, ("below", "above"), strict=True):
        if limit == extreme:
            facts.append(f"never {side} {limit:.6g}")
        elif np.isfinite(limit):
            # A natural bound is 0, 1 or 100. A bound of 0 is stored as a tiny number, so it is printed as 0.
            facts.append(f"taken never to go {side} {round(limit) if abs(limit) > abs(extreme) else 0}")
    if blend.has_varying_noise:
        facts.append("with noise that varies")
    return "; ".join(facts)
