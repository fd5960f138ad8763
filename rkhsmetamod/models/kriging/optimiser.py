"""The search for the maximum a posteriori (MAP) hyperparameters of a Gaussian process, by L-BFGS-B."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from rkhsmetamod._arrays import Floats
from rkhsmetamod._threads import stop_if_cancelled

# A cost takes a vector of hyperparameters, and returns minus their log posterior density and its gradient.
Cost = Callable[[Floats], tuple[float, Floats]]

_PATIENCE = 5  # progress is judged over this many steps, since one short step does not show that the top is near
_MEMORY = 30  # the steps from which L-BFGS estimates the curvature. They cost little beside one likelihood
_GRADIENT_TOLERANCE = 1e-3  # where no slope is steeper, a whole unit's move would hardly change the log posterior
_MOST_TRIALS = 8  # in one line search. Each trial costs a likelihood, so a search that is stuck gives up early


class NormalPrior(NamedTuple):
    """A normal prior on one hyperparameter, or on its logarithm."""

    mean: float
    std: float


@dataclass(frozen=True)
class Optimum:
    """Where a search ended."""

    point: Floats  # the hyperparameters, in the form that the cost takes
    score: float  # the log posterior density at `point`, up to a constant. Higher is better
    steps: int
    converged: bool  # false if the search ran out of steps


def maximise(cost: Cost, start: Floats, bounds: Floats, units: Floats, least_gain: float, max_iter: int) -> Optimum:
    """Maximise a log posterior density, by minimising `cost` from `start`.

    `bounds` has a row (lowest, highest) for each hyperparameter. L-BFGS works best if the cost is equally curved in all
    directions, so it sees each hyperparameter divided by its entry of `units`. The search ends when the last few steps
    together have gained less than `least_gain`.
    """
    history: list[float] = []

    def scaled_cost(scaled_point: Floats) -> tuple[float, Floats]:
        stop_if_cancelled()
        value, gradient = cost(scaled_point * units)
        return value, gradient * units

    def stop_if_stalled(intermediate_result: optimize.OptimizeResult) -> None:  # SciPy requires this argument's name
        history.append(intermediate_result.fun)
        if len(history) > _PATIENCE and history[-1 - _PATIENCE] - history[-1] < least_gain:
            raise StopIteration

    result = optimize.minimize(
        scaled_cost,
        np.clip(start, *bounds.T) / units,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds / units[:, None],
        callback=stop_if_stalled,
        options={"maxiter": max_iter, "maxcor": _MEMORY, "ftol": 0, "gtol": _GRADIENT_TOLERANCE, "maxls": _MOST_TRIALS},
    )
    return Optimum(result.x * units, -float(result.fun), result.nit, converged=result.nit < max_iter)
