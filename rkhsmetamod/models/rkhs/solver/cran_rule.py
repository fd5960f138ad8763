"""The CRAN package's stopping rule: sweep until the objective and the coefficients both change little.

The rule stops well short of the optimum, so only the same sweeps and the same rule reproduce R's numbers.
"""

from collections.abc import Callable
from dataclasses import dataclass

from rkhsmetamod._arrays import Indices

from .descent import Descent, Tolerances

# R's bound on both relative changes.
_THRESHOLD = 1e-4
# After this many sweeps, the tolerance of a block step falls as 1 / sweeps. A slow descent nears the threshold by tiny
# steps, so a smaller error would be enough to stop it at another sweep than R does.
_SWEEPS_BEFORE_TIGHTENING = 8


@dataclass(frozen=True)
class Progress:
    """Where the iteration stands after a sweep."""

    sweeps: int  # counted so far
    objective_change: float  # R's RelDiffCrit: (previous - objective) / previous
    coefficient_change: float  # R's RelDiffPar: |theta - previous|^2 / |previous|^2
    converged: bool  # both changes are below the threshold, and the sweeps are within the limit


def sweep_until_settled(
    descent: Descent,
    groups: Indices,
    max_iter: int,
    report: Callable[[Progress], None] | None = None,
    *,
    uncounted_sweep: bool = False,
    absolute_change: bool = False,
) -> Progress:
    """Sweep `groups` until both changes are small, or `max_iter` + 1 times, and return the last sweep's progress.

    `report` is called after each counted sweep. The two options reproduce differences between R's functions.
    `RKHSgrplasso` begins with an `uncounted_sweep`, and still compares the next objective with that at the start.
    Ridge fits take the `absolute_change` in the objective, so that a rise does not count as settling.
    """
    sweeper = descent.sweeper
    previous = sweeper.objective()
    if uncounted_sweep:
        descent.set_tolerances(Tolerances())
        descent.sweep(groups)
    for sweeps in range(1, max_iter + 2):
        descent.set_tolerances(Tolerances(step=Tolerances.step * min(1, _SWEEPS_BEFORE_TIGHTENING / sweeps)))
        descent.sweep(groups)
        objective = sweeper.objective()
        objective_change = (previous - objective) / previous if previous else 0.0
        if absolute_change:
            objective_change = abs(objective_change)
        coefficient_change = sweeper.squared_change / (sweeper.previous_squared_size or 1.0)
        is_settled = objective_change < _THRESHOLD and coefficient_change < _THRESHOLD
        progress = Progress(sweeps, objective_change, coefficient_change, is_settled and sweeps <= max_iter)
        if report:
            report(progress)
        if is_settled:
            break
        previous = objective
    return progress
