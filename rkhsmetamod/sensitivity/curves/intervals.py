"""Confidence intervals for a curve's Sobol indices, at each point and over the whole curve.

Four independent sources each give a *margin*, the distance from an estimate to its bound: the Monte Carlo sampling,
the fit (by the jackknife over folds), input laws that were inferred, and what the design cannot see. The margins add
as a root sum of squares. The interval then widens by the share of the variance that the metamodel misses.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import stats

from rkhsmetamod._arrays import Floats, Group, Indices
from rkhsmetamod._threads import parallel_map
from rkhsmetamod.core.anova.projection import with_terms
from rkhsmetamod.core.blind_spots import find_blind_spots
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.data.curve_grid import Grid
from rkhsmetamod.data.dataset import Dataset
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.plausible_laws import plausible_positions
from rkhsmetamod.models.curves.function import CurveFunction
from rkhsmetamod.sensitivity.shares import VarianceShares
from rkhsmetamod.sensitivity.uncertainty.design import design_uncertainty

from .sampling import PairedSample, Variances, pick_freeze
from .scores import ScoreWithErrors, error_stds

# A margin needs less precision than an estimate. The estimates that are compared all use the same rows of A and B
# (common random numbers), so their sampling errors largely cancel, and few rows are enough.
_REFIT_ROWS = 256
_LAW_ROWS = 128
_PLAUSIBLE_LAWS = 16  # each costs a pick-freeze sample; Student's quantile allows for their small number
_PROJECTED_POINTS = 2048  # for the ANOVA terms of the leading score, which only place the design's margins
_SHARED_ERROR = 4  # over the number of rows: the error of a term's amplitude, as in a projection on so many points


@dataclass(frozen=True)
class Margins:
    """The margins of the indices. Each array may have an extra first axis, for the margins below and above."""

    overall: Floats  # shaped as `Variances.overall()` is
    pointwise: Floats  # shaped as `Variances.pointwise()` is

    @classmethod
    def from_spread(cls, estimates: Sequence[Variances], factor: float, centre: Variances | None = None) -> "Margins":
        """Return `factor` times the root mean square deviation of the estimates' indices.

        They deviate from the indices of `centre`, or by default from their own mean.
        """
        margins = []
        for indices_of in Variances.overall, Variances.pointwise:
            indices = np.array([indices_of(estimate) for estimate in estimates])
            deviations = indices - (indices_of(centre) if centre else indices.mean(axis=0))
            margins.append(factor * np.sqrt(np.mean(deviations**2, axis=0)))
        return cls(*margins)

    def __add__(self, other: "Margins") -> "Margins":
        """Combine the margins from independent sources of uncertainty, as a root sum of squares."""
        return Margins(np.hypot(self.overall, other.overall), np.hypot(self.pointwise, other.pointwise))


@dataclass(frozen=True)
class CurveUncertainty:
    """Computes the margins from each source of uncertainty, at every point of the curve.

    The costly ones are computed at the quadrature points alone, and interpolated between them.
    """

    study: Dataset
    grid: Grid
    columns: Indices  # the quadrature points
    weights: Floats  # their weights
    sets: list[Group]  # each input alone, then the user's groups
    sample: PairedSample  # the settings for `pick_freeze`
    level: float

    def of_sampling(self, batches: Sequence[Variances]) -> Margins:
        """Return the margins of the Monte Carlo error in the mean of `batches`.

        The batches' spread shows only part of it. They are pieces of one Sobol sequence, so they also share an error,
        and for an interaction such points may do no better than random ones.
        """
        freedom = len(batches) - 1
        spread = Margins.from_spread(batches, self._t_quantile(freedom) / np.sqrt(freedom))

        mean = Variances.mean_of(batches)
        overall, pointwise = np.abs(mean.overall()), np.abs(mean.pointwise())
        # The part of each index that is due to interactions: ST - S1 for a set, and the whole share for a pair.
        set_indices, interaction_shares = np.split(overall, [2 * len(self.sets)])
        interactions = np.r_[np.tile(np.ptp(set_indices.reshape(2, -1), axis=0), 2), interaction_shares]
        n_rows = len(self.sample)
        shared = Margins(
            interactions / np.sqrt(n_rows) + _SHARED_ERROR / n_rows * np.sqrt(overall),
            np.ptp(pointwise, axis=0) / np.sqrt(n_rows) + _SHARED_ERROR / n_rows * np.sqrt(pointwise),
        )
        return spread + shared

    def of_fit(self, refits: Sequence[CurveFunction]) -> Margins:
        """Return the jackknife's margins: from the spread of the indices among the refits that each lack one fold."""
        estimates = list(parallel_map(lambda refit: self._variances(refit, self.sample[:_REFIT_ROWS]), refits))
        freedom = len(refits) - 1
        return self._at_every_point(Margins.from_spread(estimates, self._t_quantile(freedom) * np.sqrt(freedom)))

    def of_laws(self, function: CurveFunction) -> list[Margins]:
        """Return the margins that come from having inferred the input laws, in a list that is empty if none was.

        The samples are moved, quantile for quantile, to other laws that could as well have produced the runs.
        """
        rng = np.random.RandomState(0)
        sample = self.sample[:_LAW_ROWS]
        a_and_b = sample.a_and_b
        moved = np.tile(a_and_b, (_PLAUSIBLE_LAWS, 1, 1, 1))
        for a in self.study.frame.inputs:
            law, observed = self.study.laws[a], self.study.positions[:, a]
            plausible = plausible_positions(law, observed, a_and_b[..., a].ravel(), _PLAUSIBLE_LAWS, rng)
            if plausible is not None:
                moved[..., a] = plausible.reshape(_PLAUSIBLE_LAWS, 2, -1)
        if (moved == a_and_b).all():
            return []
        samples = [sample, *(replace(sample, a_and_b=settings) for settings in moved)]
        centre, *estimates = parallel_map(lambda each: self._variances(function, each), samples)
        return [self._at_every_point(Margins.from_spread(estimates, self._t_quantile(_PLAUSIBLE_LAWS), centre))]

    def of_design(self, leading_score: FittedFunction) -> list[Margins]:
        """Return the margins for what the runs cannot see, if anything: the laws' tails, and the design's blind spots.

        They are computed for the curves' first principal component, and taken to hold at every point.
        """
        study, laws = self.study, self.study.laws
        has_tails = not all(law.inferred or law.is_listed or law.measure.is_unit_uniform for law in laws)
        if not (has_tails or find_blind_spots(laws, study.positions, study.frame)[0]):
            return []
        score = ScoreWithErrors(with_terms(leading_score, Axes.of(laws), _PROJECTED_POINTS), error_stds(leading_score))
        grids = [law.grid(2) for law in laws]  # the smallest, since no main effect is drawn from them
        sources = design_uncertainty(score, study, score.predict(study.positions).var(), grids, self.level)
        indices = self._overall_indices(VarianceShares(len(laws), score.terms))[0]
        margins = []
        for source in sources:
            below_and_above = source.margins(self._overall_indices, indices)
            of_sets = below_and_above[:, : 2 * len(self.sets)]
            margins.append(Margins(below_and_above, of_sets.reshape(2, 2, -1, 1)))
        return margins

    def _overall_indices(self, shares: VarianceShares) -> Floats:
        """Return the indices of functions with single values, with a row for each, in `Variances.overall`'s order."""
        n_inputs = len(self.study.laws)
        first, total = shares.first(), shares.total()
        if groups := self.sets[n_inputs:]:
            first = np.hstack([first, shares.closed(groups)])
            total = np.hstack([total, shares.touching(groups)])
        return np.hstack([first, total, shares.terms([*combinations(range(n_inputs), 2), ()])])

    def _t_quantile(self, degrees_of_freedom: int) -> float:
        """Return the number of standard errors that a two-sided interval spans each way, by Student's law."""
        return float(stats.t.ppf((1 + self.level) / 2, degrees_of_freedom))

    def _variances(self, function: CurveFunction, sample: PairedSample) -> Variances:
        """Estimate a function's variances at the quadrature points."""
        return pick_freeze(function, sample, self.sets, self.columns, self.weights)

    def _at_every_point(self, margins: Margins) -> Margins:
        """Interpolate pointwise margins from the quadrature points to all the curve's points."""
        times = self.grid.unit_times
        pointwise = np.apply_along_axis(lambda row: np.interp(times, times[self.columns], row), -1, margins.pointwise)
        return Margins(margins.overall, pointwise)


def with_bounds(estimates: Floats, margins: Floats, missed: Floats | float) -> Floats:
    """Return the estimates of indices, their lower bounds and their upper bounds, stacked along a new first axis.

    The metamodel misses the share `missed` of the variance. An input may own none of that share, or all of it.
    """
    estimates = estimates.clip(0, 1)
    below, above = np.broadcast_to(margins, (2, *estimates.shape))
    low, high = (1 - missed) * np.clip([estimates - below, estimates + above], 0, 1)
    return np.array([estimates, low, np.clip(high + missed, estimates, 1)])


def missed_shares(
    variances: Floats, errors: Floats, noises: Floats, n_runs: int, weights: Floats
) -> tuple[float, Floats]:
    """Return the share of the simulator's variance that the metamodel misses: over the whole curve, and at each point.

    Each array has an entry for each point: the runs' variance, the mean squared error in cross-validation, the noise's
    variance, and the quadrature weight. The errors include whatever the principal components leave out.
    """
    # The noise is known only to about one part in sqrt(n_runs), so at least that much of the error may be the model's.
    missed = np.maximum(errors - noises, errors / np.sqrt(n_runs))
    explained = np.maximum(variances - errors, 0)
    whole = missed + explained + 1e-300
    return float(missed @ weights / (whole @ weights)), missed / whole
