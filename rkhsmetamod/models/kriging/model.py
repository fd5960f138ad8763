"""What `KrigingRegressor` and `BlendRegressor` share: the runs in standard form, and a Gaussian posterior's answers.

The fit sees only the inputs that vary, in their canonical order, and an output of unit variance. The function that it
finds is then wrapped in `Embedded`, which takes the user's columns and gives the user's units.
"""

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
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.posterior import posterior_of
from rkhsmetamod.data.dataset import Dataset
from rkhsmetamod.data.noise import run_variances
from rkhsmetamod.data.response import Response
from rkhsmetamod.inputs.canonical_order import CanonicalOrder

from .observations import Observations
from .optimiser import Optimum

# An output counts as near zero if its mean is within this many standard deviations of it. Further away, leaving the
# mean in would cost more digits than the small values gain.
_NEAR_ZERO = 3
# For the memory checks: a covariance is allowed four matrices of doubles at once, and the samples two.
_BYTES_PER_COVARIANCE_ENTRY = 32
_BYTES_PER_SAMPLED_VALUE = 16


@dataclass
class StandardisedData:
    """A `Dataset` in the form that a Gaussian process is fitted to, with what is needed to go back."""

    runs: Observations  # sorted, without copied rows, and in standard units
    rows: Indices  # the user's row i is row `rows[i]` of `runs`
    y: Floats  # the output in the user's units and order
    frame: CanonicalOrder  # which of the user's inputs `runs` has, and in what order
    units: Units  # the user's output is shift + scale * the standard one
    blind_spots: BlindSpots | None  # the effects that these runs could not reveal, if there are any

    @property
    def can_learn(self) -> bool:
        """Whether the output and at least one input vary. Otherwise the only possible model is a constant."""
        return bool(self.frame.inputs and self.units.scale)


class GaussianModel(Metamodel):
    """A metamodel with a posterior, which gives error bars and sample functions."""

    max_iter: int
    noise_variance: Any
    _stored = "noise_variance_"

    def predict(self, X: Any, return_std: bool = False, return_cov: bool = False) -> Any:
        """Return the posterior mean at the rows of X and, if asked, its standard deviations or its covariance matrix.

        Both are the function's own, without the noise of a new run, whose variance is `noise_variance_`.
        """
        if not (return_std or return_cov):
            return super().predict(X)
        if return_std and return_cov:
            raise ValueError("ask for return_std or return_cov, not both")
        check_is_fitted(self)
        with engine():
            positions = self._positions(X)
            mean = self._function.predict(positions)
            return mean, self._covariance(positions) if return_cov else self._std(positions)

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
            size = len(positions)
            require_memory(
                _BYTES_PER_SAMPLED_VALUE * count * size, f"{count:,} samples of {size:,} points", "Ask for fewer."
            )
            if not self._function.has_posterior:  # the output was constant
                return np.repeat(self._function.predict(positions)[:, None], count, axis=1)
            return posterior_of(self._function).sample_paths(count, rng)(positions)

    def _std(self, positions: Floats) -> Floats:
        """Return the posterior standard deviation at each position. A constant model has no posterior, and gives 0."""
        if not self._function.has_posterior:
            return np.zeros(len(positions))
        return np.sqrt(posterior_of(self._function).variance(positions))

    def _covariance(self, positions: Floats) -> Floats:
        """Return the posterior covariance matrix of the positions. A constant model has no posterior, and gives 0."""
        size = len(positions)
        require_memory(
            _BYTES_PER_COVARIANCE_ENTRY * size**2,
            f"The covariance of {size:,} points",
            "Use return_std, or fewer points.",
        )
        if not self._function.has_posterior:
            return np.zeros((size, size))
        return posterior_of(self._function).covariance(positions)

    def _read(self, X: Any, y: Any, groups: Any) -> Dataset:
        """Read the arguments of `fit`, and add the variances that `noise_variance` gives."""
        data: Dataset = super()._read(X, y, groups)
        return replace(data, noises=run_variances(self.noise_variance, len(data.y)))

    def _observe(self, data: Dataset, *, keep_zero: bool = False) -> StandardisedData:
        """Set `inputs_`, and return the data in standard form.

        With `keep_zero`, an output that comes near 0 is not shifted, so that its small values keep their digits.
        """
        parameters.count(self.max_iter, "max_iter")
        self.inputs_ = data.laws
        response = Response.of(data.y)
        is_near_zero = not response.is_constant and abs(response.shift) < _NEAR_ZERO * response.scale
        units = Units(0.0 if keep_zero and is_near_zero else response.shift, response.sd)
        blind_spots = find_blind_spots(data.laws, data.positions, data.frame)[0]
        # An input that the runs never vary can teach nothing. It is among the blind spots.
        frame = replace(data.frame, inputs=[a for a in data.frame.inputs if np.ptp(data.positions[:, a]) > 0])
        runs, rows = Observations(
            frame.axes(data.laws),
            frame.inner(data.positions),
            (data.y - units.shift) / response.scale,
            data.group_numbers,
            None if data.noises is None else data.noises / response.scale / response.scale,
        ).distinct()
        return StandardisedData(runs, rows, data.y, frame, units, blind_spots)

    def _set_function(
        self, table: StandardisedData, function: FittedFunction, noise: float, optima: Sequence[Optimum]
    ) -> None:
        """Set the fitted attributes from a function and a noise variance that are in standard units.

        `optima` are the results of the likelihood's searches. If one did not converge, the user is warned.
        """
        if not all(optimum.converged for optimum in optima):
            warn(f"The likelihood still rose after max_iter = {self.max_iter} steps; raise it.", ConvergenceWarning)
        self.n_iter_ = max((optimum.steps for optimum in optima), default=0)
        self.noise_variance_ = float(table.units.scale**2 * noise)
        self._function = Embedded.of(function, table.frame, table.units, table.blind_spots)

    def _set_constant(self, table: StandardisedData) -> None:
        """Set the fitted attributes of the model that predicts the mean output, and takes all its variance as noise."""
        self.n_iter_ = 0
        self.noise_variance_ = table.units.scale**2
        mean = table.units.shift + table.units.scale * float(table.runs.y[table.rows].mean())
        self._function = Expansion(mean, [], [])
