"""The search for the most probable hyperparameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from rkhsmetamod._arrays import Floats
from rkhsmetamod._threads import stop_if_cancelled


@dataclass(frozen=True)
class Optimum:
    """`score` is the log posterior at `point`."""

    point: Floats
    score: float
    steps: int
    converged: bool


def maximise(
    cost: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    bounds: Floats,
    units: Floats,
    level: float,
    max_iter: int,
) -> Optimum:
    """`cost` gives minus the log posterior, and its gradient. Five steps that gain less than `level` end the search.

    L-BFGS likes all directions to be equally sharp, so it moves in `units`.
    """
    values: list[float] = []

    def objective(scaled: Floats) -> tuple[float, Floats]:
        stop_if_cancelled()
        value, gradient = cost(scaled * units)
        return value, gradient * units

    def stop_when_level(intermediate_result: optimize.OptimizeResult) -> None:
        values.append(intermediate_result.fun)
        if len(values) > 5 and values[-6] - values[-1] < level:
            raise StopIteration

    result = optimize.minimize(
        objective,
        np.clip(start, *bounds.T) / units,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds / units[:, None],
        callback=stop_when_level,
        options={"maxiter": max_iter, "maxcor": 30, "ftol": 0, "gtol": 1e-3, "maxls": 8},
    )
    return Optimum(result.x * units, -float(result.fun), result.nit, result.nit < max_iter)
