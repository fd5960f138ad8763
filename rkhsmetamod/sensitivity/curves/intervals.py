"""How far a curve's indices may be from the simulator's, at each point and over all of them."""

from collections.abc import Sequence
from dataclasses import dataclass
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

from .sampling import Variances, pick_freeze

_REFIT_TWINS = 256  # every refit takes the same ones, so that their spread is not the sampling's
_LAWS, _LAW_TWINS = 16, 128
_SHARED_ERROR = 4  # over the number of twins, as in a projection on so many points
_PROJECTED_POINTS = 2048


@dataclass(frozen=True)
class Margins:
    """Of `Variances.overall` and `Variances.pointwise`. Both may have a first axis, for below and above."""

    overall: Floats
    pointwise: Floats

    @classmethod
    def of(cls, others: Sequence[Variances], factor: float, centre: Variances | None = None) -> "Margins":
        """`factor` times the root mean square by which `others` differ from `centre`, or else from their mean."""
        sizes = []
        for statistic in Variances.overall, Variances.pointwise:
            values = np.array([statistic(other) for other in others])
            gaps = values - (statistic(centre) if centre else values.mean(axis=0))
            sizes.append(factor * np.sqrt(np.mean(gaps**2, axis=0)))
        return cls(*sizes)

    def __add__(self, other: "Margins") -> "Margins":
        """Independent doubts add in squares."""
        return Margins(np.hypot(self.overall, other.overall), np.hypot(self.pointwise, other.pointwise))


@dataclass(frozen=True)
class Doubts:
    """Each method gives margins at every point, from the summary of them at `columns`."""

    study: Dataset
    grid: Grid
    columns: Indices
    weights: Floats
    sets: list[Group]
    twins: Floats
    level: float

    def of_sampling(self, batches: Sequence[Variances]) -> Margins:
        """The spread of the batches, and what they share as parts of one Sobol sequence.

        Such points may do no better than random ones for an interaction.
        """
        whole, n, count = Variances.mean_of(batches), self.twins.shape[1], 2 * len(self.sets)
        overall, pointwise = np.abs(whole.overall()), np.abs(whole.pointwise())
        interactions = np.r_[np.tile(np.ptp(overall[:count].reshape(2, -1), axis=0), 2), overall[count:]]
        shared = Margins(
            interactions / np.sqrt(n) + _SHARED_ERROR / n * np.sqrt(overall),
            np.ptp(pointwise, axis=0) / np.sqrt(n) + _SHARED_ERROR / n * np.sqrt(pointwise),
        )
        return Margins.of(batches, self._student(len(batches) - 1) / np.sqrt(len(batches) - 1)) + shared

    def of_fit(self, refits: Sequence[CurveFunction]) -> Margins:
        """The jackknife."""
        others = list(parallel_map(lambda refit: self._sampled(refit, self.twins[:, :_REFIT_TWINS]), refits))
        return self._everywhere(Margins.of(others, self._student(len(refits) - 1) * np.sqrt(len(refits) - 1)))

    def of_laws(self, function: CurveFunction) -> list[Margins]:
        """The twins move, quantile for quantile, to other laws that could as well have produced the runs."""
        rng, twins, study = np.random.RandomState(0), self.twins[:, :_LAW_TWINS], self.study
        moved = np.tile(twins, (_LAWS, 1, 1, 1))
        for a in study.frame.inputs:
            others = plausible_positions(study.laws[a], study.positions[:, a], twins[..., a].ravel(), _LAWS, rng)
            moved[..., a] = twins[..., a] if others is None else others.reshape(_LAWS, 2, -1)
        if (moved == twins).all():
            return []
        centre, *shifted = parallel_map(lambda some: self._sampled(function, some), [twins, *moved])
        return [self._everywhere(Margins.of(shifted, self._student(_LAWS), centre))]

    def of_design(self, leading: FittedFunction) -> list[Margins]:
        """What blind spots and tails may hide of the curves' leading component is taken to hold for every point."""
        study, laws = self.study, self.study.laws
        has_tails = not all(law.inferred or law.is_listed or law.measure.is_unit_uniform for law in laws)
        if not (has_tails or find_blind_spots(laws, study.positions, study.frame)[0]):
            return []
        leading = with_terms(leading, Axes.of(laws), _PROJECTED_POINTS)
        shares, grids = VarianceShares(len(laws), leading.terms), [law.grid(2) for law in laws]
        doubts = design_uncertainty(leading, study, leading.predict(study.positions).var(), grids, self.level)
        terms, groups = [*combinations(range(len(laws)), 2), ()], self.sets[len(laws) :]

        def statistic(some: VarianceShares) -> Floats:
            closed, touching = ([some.closed(groups)], [some.touching(groups)]) if groups else ([], [])
            return np.hstack([some.first(), *closed, some.total(), *touching, some.terms(terms)])

        margins = [doubt.margins(statistic, statistic(shares)[0]) for doubt in doubts]
        return [Margins(rows, rows[:, : 2 * len(self.sets)].reshape(2, 2, -1, 1)) for rows in margins]

    def _student(self, freedom: int) -> float:
        return float(stats.t.ppf((1 + self.level) / 2, freedom))

    def _sampled(self, function: CurveFunction, twins: Floats) -> Variances:
        return pick_freeze(function, twins, self.sets, self.columns, self.weights)

    def _everywhere(self, margins: Margins) -> Margins:
        places = self.grid.unit_times
        pointwise = np.apply_along_axis(lambda row: np.interp(places, places[self.columns], row), -1, margins.pointwise)
        return Margins(margins.overall, pointwise)


def around(estimates: Floats, margins: Floats, missed: Floats | float) -> Floats:
    """The estimates, and their lower and upper bounds. The share `missed` of the variance may be anyone's."""
    estimates = estimates.clip(0, 1)
    below, above = np.broadcast_to(margins, (2, *estimates.shape))
    low, high = (1 - missed) * np.clip([estimates - below, estimates + above], 0, 1)
    return np.array([estimates, low, np.clip(high + missed, estimates, 1)])


def missed_shares(variances: Floats, errors: Floats, noises: Floats, n: int, weights: Floats) -> tuple[float, Floats]:
    """The share of the simulator's variance that the metamodel lacks: over all points, and at each.

    `errors` are the mean squares in cross-validation, which include whatever the components leave out.
    """
    lacking = np.maximum(errors - noises, errors / np.sqrt(n))  # the noise itself is known no better
    whole = lacking + np.maximum(variances - errors, 0) + 1e-300
    return float(lacking @ weights / (whole @ weights)), lacking / whole
