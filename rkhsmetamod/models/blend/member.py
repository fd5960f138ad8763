"""What a member of the blend is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.mixture import Mixture
from rkhsmetamod.core.polynomials import Trend
from rkhsmetamod.models.kriging.anova.fit import KrigingFit, fit_kriging
from rkhsmetamod.models.kriging.observations import Observations
from rkhsmetamod.models.kriging.optimiser import Optimum

T = TypeVar("T")
_LIKELIHOOD_ROWS = 400  # more would hardly move the hyperparameters, and each step costs their cube
DENSE_ROWS = 1500  # that a process with one Cholesky factor is given


@dataclass(frozen=True)
class MemberFit:
    """A member's fit. `noise` is the mean variance that it takes for noise, and `optima` are its searches' ends."""

    function: FittedFunction
    description: str
    noise: float
    optima: Sequence[Optimum] = ()
    is_pooled: bool = False  # the mean of the folds' fits then serves for all the runs

    @classmethod
    def kriged(cls, fit: KrigingFit, description: str) -> "MemberFit":
        return cls(fit.mean, description, float(fit.mean.process.run_noises.mean()), [fit.optimum])

    @classmethod
    def mean_of(cls, candidates: Sequence["MemberFit"], weights: Floats | None = None) -> "MemberFit":
        weights = np.full(len(candidates), 1 / len(candidates)) if weights is None else weights
        return cls(
            Mixture(weights, [candidate.function for candidate in candidates]),
            candidates[0].description,
            float(weights @ [candidate.noise for candidate in candidates]),
            [optimum for candidate in candidates for optimum in candidate.optima],
        )


@dataclass(frozen=True)
class Task:
    """The runs to fit: all of the table's, or a fold's.

    `zero` and `one` are the user's 0 and 1 in standard units. `reached` are the floor and the ceiling that runs sit on.
    """

    runs: Observations
    zero: float
    one: float
    reached: tuple[float, float]
    max_iter: int
    n_runs: int  # in the whole table, so that every fold is fitted alike
    is_over_decades: bool
    fold: int = 0
    seed: int = 0
    _shared: dict[Any, Any] = field(default_factory=dict, init=False)

    def once(self, work: Callable[["Task"], T]) -> T:
        """For work that several members need."""
        if work not in self._shared:
            self._shared[work] = work(self)
        return self._shared[work]

    def krige(
        self, runs: Observations, trend: Trend, families: Sequence[str], start: Floats | None = None
    ) -> KrigingFit:
        return fit_kriging(
            runs.axes, runs.positions, runs.y, trend, families, self.max_iter, _LIKELIHOOD_ROWS, start, runs.noises
        )


Member = Callable[[Task], MemberFit]
