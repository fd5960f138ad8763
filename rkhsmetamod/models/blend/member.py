"""The interface of the blend's members: each is a function that takes a `Task` and returns a `MemberFit`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.mixture import Mixture
from rkhsmetamod.core.polynomials import Trend
from rkhsmetamod.inputs.scales import InputScale
from rkhsmetamod.models.kriging.anova.fit import KrigingFit, fit_kriging
from rkhsmetamod.models.kriging.observations import Observations
from rkhsmetamod.models.kriging.optimiser import Optimum

T = TypeVar("T")
_LIKELIHOOD_ROWS = 400  # more would hardly move the hyperparameters, and each step of their search costs the cube
DENSE_ROWS = 1500  # the most that an exact process is given, since its Cholesky factor is made anew in every fold


@dataclass(frozen=True)
class MemberFit:
    """One member, fitted to one task."""

    function: FittedFunction
    description: str
    noise: float  # the mean variance that the member takes for noise
    optima: Sequence[Optimum] = ()  # where its searches for hyperparameters ended
    is_pooled: bool = False  # if so, it is not fitted to all the runs: the mean of its fits to the folds serves

    @classmethod
    def kriged(cls, fit: KrigingFit, description: str) -> "MemberFit":
        """Return a kriging fit as a member's fit, whose noise is the mean of the runs' noise variances."""
        return cls(fit.mean, description, float(fit.mean.process.run_noises.mean()), [fit.optimum])

    @classmethod
    def mean_of(cls, fits: Sequence["MemberFit"], weights: Floats | None = None) -> "MemberFit":
        """Return the weighted mean of several fits, under the first one's description. By default they weigh alike."""
        weights = np.full(len(fits), 1 / len(fits)) if weights is None else weights
        return cls(
            Mixture(weights, [fit.function for fit in fits]),
            fits[0].description,
            float(weights @ [fit.noise for fit in fits]),
            [optimum for fit in fits for optimum in fit.optima],
        )


@dataclass(frozen=True)
class Task:
    """The runs that a member is to fit, and what is known of the whole table. Outputs are in standard units.

    The runs are either the whole table or the training runs of one fold.
    """

    runs: Observations
    zero: float  # where the user's 0 lies in standard units
    one: float  # and where the user's 1 lies
    reached: tuple[float, float]  # the floor and the ceiling that runs sit on, infinite if there are none
    max_iter: int
    n_runs: int  # in the whole table. Members choose their settings by it, so that every fold is fitted alike
    is_over_decades: bool  # whether the output spans orders of magnitude, so that its small values must be right too
    fold: int = 0
    seed: int = 0
    scales: Sequence[Mapping[str, InputScale | None]] = ()  # for each input, the scales that it may be read on
    _results: dict[Any, Any] = field(default_factory=dict, init=False)

    def once(self, work: Callable[["Task"], T]) -> T:
        """Return `work(self)`, computed only on the first call. It is for work that several members need."""
        if work not in self._results:
            self._results[work] = work(self)
        return self._results[work]

    def krige(
        self, runs: Observations, trend: Trend, families: Sequence[str], start: Floats | None = None
    ) -> KrigingFit:
        """Fit an ANOVA process with the likeliest of these kernel families, from the hyperparameters `start` if any."""
        return fit_kriging(
            runs.axes, runs.positions, runs.y, trend, families, self.max_iter, _LIKELIHOOD_ROWS, start, runs.noises
        )


Member = Callable[[Task], MemberFit]
