"""The blend's posterior: its members' weighted mean, with error bars that cross-validation has scaled.

Networks and averages have no posterior of their own. So the blend's error is modelled as the sum of two independent
parts, each multiplied by a factor that was fitted to the held-out errors:

- the error of one Gaussian process, which grows with the distance from the runs;
- the members' disagreement, which is large where unlike models extrapolate differently.

Beyond the runs, the sum is widened further.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.anova.largest_terms import LargestTerms
from rkhsmetamod.core.function import AroundMean, FittedFunction
from rkhsmetamod.core.mixture import Mixture
from rkhsmetamod.core.posterior import Paths, Posterior, TermErrors, posterior_of, root_covariance, root_paths
from rkhsmetamod.core.rescaled import Rescaled, on_usual_positions
from rkhsmetamod.core.run_bounds import RunBounds
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.scales import Scales
from rkhsmetamod.models.kriging.anova.posterior import AnovaKriging

_POINTS = 1024  # drawn from the input laws; they give a mean variance to a few percent
# A fold lacks a fifth of the runs, and so overstates the error of a process that suits the simulator. This share of
# that error is taken off again. It was set so that intervals hold 95% of the indices of smooth test functions.
_SHORT_FOLDS = 0.5
_LEADING_SHARE = 0.4  # if ANOVA processes have more of the weight, the heaviest of them describes the errors best


@dataclass(frozen=True)
class Blend(AroundMean, Posterior, tag="blend", version=2):
    """The covariance is `factors[0]` times that of `posterior`, plus `factors[1]` times that among the `members`."""

    mean: FittedFunction  # the members' weighted mean, with its ANOVA terms
    members: Mixture
    posterior: Posterior
    factors: Floats
    ordinary_kriging: Posterior  # on the output's own scale, so that its terms are those of the output
    axes: Axes
    degrees_of_freedom: float  # with which cross-validation has fixed the size of the errors
    run_bounds: RunBounds | None = None  # beyond which the error is widened. Files of format 2 have none

    def variance(self, positions: Floats) -> Floats:
        """Return the process's variance plus the members' disagreement, each scaled, and widened beyond the runs."""
        between = np.sum(self.members.disagreement(positions) ** 2, axis=1)
        return self.factors @ [self.posterior.variance(positions), between] * self._widening(positions) ** 2

    def covariance(self, rows: Floats, columns: Floats | None = None) -> Floats:
        """Return the process's covariance plus the members' disagreement, each scaled, and widened beyond the runs."""
        between = root_covariance(self.members.disagreement, rows, columns)
        total = self.factors[0] * self.posterior.covariance(rows, columns) + self.factors[1] * between
        total *= self._widening(rows)[:, None]
        total *= self._widening(rows if columns is None else columns)
        return np.asarray(total)

    def error_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        """Draw errors that add an error of the process to a random combination of the members' disagreements."""
        within = self.posterior.error_paths(count, rng)
        between = root_paths(self.members.disagreement, len(self.members.parts), count, rng)
        within_size, between_size = np.sqrt(self.factors)

        def errors(positions: Floats) -> Floats:
            """Return the drawn errors, widened beyond the runs, with a row for each position and a column a path."""
            total = within_size * within(positions) + between_size * between(positions)
            return np.asarray(self._widening(positions)[:, None] * total)

        return errors

    def _widening(self, positions: Floats) -> Floats:
        """Return the factor on the error's standard deviation at each position, which is above 1 beyond the runs."""
        return self.run_bounds.widening(positions) if self.run_bounds else np.ones(len(positions))

    def term_errors(self, count: int, grids: Sequence[Floats], rng: np.random.RandomState) -> TermErrors:
        """Sample the error of each ANOVA term, from a process whose terms' errors are known exactly.

        The indices of the blend's own sample paths would have to be found by Monte Carlo; docs/architecture.md has
        the comparison. The process's errors are adapted to the blend in three ways:

        1. They are scaled to the blend's cross-validated variance. That variance is itself an estimate, so each sample
           gets a size of its own, which makes the errors follow Student's law.
        2. A term that is large where the blend is less sure than the process gets a larger error.
        3. The members' disagreement about each term is added.

        The more weight such processes have in the blend, the less of steps 1 and 3 is applied.
        """
        process, process_share = self._leading_process()
        errors = process.term_errors(count, grids, rng)
        points = self.axes.sample(_POINTS)[0]
        variances = self.variance(points) / self._widening(points) ** 2  # the intervals allow for the tails apart

        validated_size = (1 - _SHORT_FOLDS * process_share) * variances.mean() / (errors.variance or np.inf)
        mean_size = max(process_share, validated_size)
        student_factors = self.degrees_of_freedom / rng.chisquare(self.degrees_of_freedom, (count, 1))
        sizes = mean_size * student_factors ** (1 - process_share)
        along = np.sqrt(sizes) * errors.along

        terms = LargestTerms(self.mean, points)
        exposures = np.maximum(1, _exposures(terms, variances) / _exposures(terms, process.variance(points)))
        disagreements = (1 - process_share) * terms.along(self.members.disagreement(points).T)
        shifts = disagreements.T @ rng.standard_normal((len(disagreements), count))
        columns = {group: i for i, group in enumerate(errors.groups)}
        for group, exposure, shift in zip(terms.groups, exposures, shifts, strict=True):
            if group in columns:
                along[:, columns[group]] = exposure * along[:, columns[group]] + shift

        effects = [np.sqrt(sizes) * effect for effect in errors.effects]
        return TermErrors(errors.groups, along, sizes * errors.across, errors.rest.times(mean_size), effects)

    def _leading_process(self) -> tuple[Posterior, float]:
        """Return the ANOVA process that best stands for the blend, and the total weight of all such members."""
        found = anova_processes(self.members)
        share = min(1.0, float(sum(member.weight for member in found)))
        if share <= _LEADING_SHARE:
            return self.ordinary_kriging, share
        heaviest = max(found, key=lambda member: member.weight)
        return posterior_of(on_usual_positions(heaviest.process, heaviest.scales)), share


@dataclass(frozen=True)
class WeightedProcess:
    """An ANOVA process within a mixture, which reads the inputs on `scales`."""

    weight: float
    process: AnovaKriging
    scales: Scales


def anova_processes(function: FittedFunction, weight: float = 1.0, scales: Scales = ()) -> list[WeightedProcess]:
    """Return the ANOVA processes on the output's own scale that `function` averages, however deep they are nested."""
    if isinstance(function, AnovaKriging):
        return [WeightedProcess(weight, function, scales)]
    if isinstance(function, Rescaled):
        return anova_processes(function.function, weight, function.scales)
    if not isinstance(function, Mixture):
        return []
    parts = zip(function.weights, function.parts, strict=True)
    return [found for share, part in parts for found in anova_processes(part, weight * share, scales)]


def _exposures(terms: LargestTerms, variances: Floats) -> Floats:
    """Return each term's mean square over the points, weighted by the error's variance at each point.

    It is above 1 for a term that is large just where the error is.
    """
    weights = variances + 1e-30  # these two tiny numbers keep 0 / 0 out of the ratio of two exposures
    return np.asarray(weights @ (terms.columns**2 + 1e-9) / np.sum(weights))
