"""What the kriging estimators share: the runs in standard form, and predictions with error bars."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from rkhsmetamod import _parameters as parameters
from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._memory import require_memory
from rkhsmetamod._messages import warn
from rkhsmetamod._seeds import random_stream, seed_of
from rkhsmetamod._threads import engine
from rkhsmetamod.core.anova.expansion import Expansion
from rkhsmetamod.core.blind_spots import BlindSpots, find_blind_spots
from rkhsmetamod.core.embedded import Embedded, Units
from rkhsmetamod.core.estimators.metamodel import Metamodel
from rkhsmetamod.core.folds import group_numbers
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.posterior import posterior_of
from rkhsmetamod.data.validation import Response, run_variances
from rkhsmetamod.inputs.canonical_order import CanonicalOrder

from .observations import Observations
from .optimiser import Optimum


@dataclass
class StandardisedData:
    """The user's row i, whose output is y[i], is `runs`' row `rows[i]`."""

    runs: Observations
    rows: Indices
    y: Floats
    frame: CanonicalOrder
    units: Units
    blind_spots: BlindSpots | None

    @property
    def can_learn(self) -> bool:
        return bool(self.frame.inputs and self.units.scale)


class GaussianModel(Metamodel):
    max_iter: int
    noise_variance: Any
    _stored = "noise_variance_"

    def predict(self, X: Any, return_std: bool = False, return_cov: bool = False) -> Any:
        """The posterior mean at the rows of X; with its standard deviations, or its covariance matrix, if asked.

        Both are the function's own, without the noise of a new run, whose variance is `noise_variance_`.
        """
        if not (return_std or return_cov):
            return super().predict(X)
        if return_std and return_cov:
            raise ValueError("ask for return_std or return_cov, not both")
        check_is_fitted(self)
        with engine():
            positions = self._positions(X)
            mean, size = self._function.predict(positions), len(positions)
            if return_cov:
                require_memory(32 * size**2, f"The covariance of {size:,} points", "Use return_std, or fewer points.")
            if not self._function.has_posterior:
                return mean, np.zeros((size,) * (1 + return_cov))
            if return_cov:
                return mean, posterior_of(self._function).covariance(positions)
            return mean, np.sqrt(posterior_of(self._function).variance(positions))

    def sample_y(self, X: Any, n_samples: int = 1, random_state: Any = 0) -> Floats:
        """Draw functions that the simulator could be, and return their values: a row for each row of X, and a column
        for each function.

        They spread as `predict`'s error bars say, without the noise of a new run, and stay within any floor or ceiling
        that the output shows. The same `n_samples` and integer `random_state` give the same functions at any other X.
        """
        check_is_fitted(self)
        count = parameters.count(n_samples, "n_samples")
        rng = random_stream(seed_of(random_state))
        with engine():
            positions = self._positions(X)
            require_memory(
                16 * count * len(positions), f"{count:,} samples of {len(positions):,} points", "Ask for fewer."
            )
            if not self._function.has_posterior:  # the output was constant
                return np.repeat(self._function.predict(positions)[:, None], count, axis=1)
            return posterior_of(self._function).sample_paths(count, rng)(positions)

    def _observe(self, X: Any, y: Any, groups: Any = None, *, keep_zero: bool = False) -> StandardisedData:
        """With `keep_zero`, an output that comes near 0 is not shifted, so that its small values keep their digits."""
        parameters.count(self.max_iter, "max_iter")
        given, positions = self._read(X, y)
        response, frame = Response.of(given), CanonicalOrder.of(self.inputs_, positions, given.y)
        is_near_zero = keep_zero and abs(response.shift) < 3 * response.scale < np.inf
        units = Units(0.0 if is_near_zero else response.shift, 0.0 if response.is_constant else response.scale)
        blind_spots = find_blind_spots(self.inputs_, positions, frame)[0]
        # An input that the runs never vary can teach nothing. It is among the blind spots.
        frame = replace(frame, inputs=[a for a in frame.inputs if np.ptp(positions[:, a]) > 0])
        noises = run_variances(self.noise_variance, len(given.y))
        runs = Observations(
            frame.axes(self.inputs_),
            frame.inner(positions),
            (given.y - units.shift) / response.scale,
            None if groups is None else group_numbers(groups, len(given.y)),
            None if noises is None else noises / response.scale / response.scale,
        )
        return StandardisedData(*runs.distinct(), given.y, frame, units, blind_spots)

    def _set_function(
        self, table: StandardisedData, function: FittedFunction, noise: float, optima: Sequence[Optimum]
    ) -> None:
        if not all(optimum.converged for optimum in optima):
            warn(f"The likelihood still rose after max_iter = {self.max_iter} steps; raise it.", ConvergenceWarning)
        self.n_iter_ = max((optimum.steps for optimum in optima), default=0)
        self.noise_variance_ = float(table.units.scale**2 * noise)
        self._function = Embedded.of(function, table.frame, table.units, table.blind_spots)

    def _set_constant(self, table: StandardisedData) -> None:
        self.n_iter_, self.noise_variance_ = 0, table.units.scale**2
        self._function = Expansion(
            table.units.shift + table.units.scale * float(table.runs.y[table.rows].mean()), [], []
        )
