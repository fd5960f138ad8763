"""The CRAN package's stopping rule. It stops well short of the optimum, so R's numbers need it exactly."""

from collections.abc import Callable
from dataclasses import dataclass

from rkhsmetamod._arrays import Indices

from .descent import Descent, Tolerances

THRESHOLD = 1e-4


@dataclass(frozen=True)
class Progress:
    """After `sweeps` sweeps: the last one's relative changes in the objective and the coefficients."""

    sweeps: int
    objective_change: float
    coefficient_change: float
    converged: bool


def iterate(
    descent: Descent,
    groups: Indices,
    max_iter: int,
    report: Callable[[Progress], None] | None = None,
    *,
    free_sweep: bool = False,
    signed: bool = True,
) -> Progress:
    """Sweep `groups` until both changes are small, or `max_iter` + 1 times.

    A `free_sweep` comes first, and is neither counted nor allowed to reset the previous objective.
    Unless `signed`, a rise in the objective counts as a change.
    """
    sweeper = descent.sweeper
    previous = sweeper.objective()
    if free_sweep:
        descent.set_tolerances(Tolerances())
        descent.sweep(groups)
    for sweeps in range(1, max_iter + 2):
        # A slow descent nears the threshold by tiny steps, so less noise suffices to stop it a sweep off.
        descent.set_tolerances(Tolerances(step=Tolerances.step * min(1, 8 / sweeps)))
        descent.sweep(groups)
        objective = sweeper.objective()
        fall = (previous - objective) / previous if previous else 0.0
        fall = fall if signed else abs(fall)
        change = sweeper.squared_change / (sweeper.previous_squared_size or 1.0)
        settled = fall < THRESHOLD and change < THRESHOLD
        progress = Progress(sweeps, fall, change, settled and sweeps <= max_iter)
        if report:
            report(progress)
        if settled:
            break
        previous = objective
    return progress
