"""A fitted function whose values are curves. Indices and reports see nothing else of a curve's model.

Its prediction is a weighted mean of *emulators*, each of which predicts the scores of one form. At each setting and
point, the variance of its error is

    factor * (the scores' errors, carried through the forms + the emulators' disagreement) + leftover + blind spots.

Beyond the runs, in the tails of the input laws, the whole error is widened. `posterior.py` gives the same error its
correlations, between settings and along the curve.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._state import Saved
from rkhsmetamod.core.blind_spots import BlindSpots
from rkhsmetamod.core.function import FittedFunction, split_rows
from rkhsmetamod.core.gaussian_process import Kriging, PointsGivenRuns
from rkhsmetamod.core.run_bounds import RunBounds
from rkhsmetamod.data.curve_grid import EVERY, Columns
from rkhsmetamod.inputs.canonical_order import CanonicalOrder
from rkhsmetamod.inputs.scales import Scales, rescaled_positions
from rkhsmetamod.models.kriging.radial.posterior import RadialPrior, Warp

from .forms import MOST_NODES, AnyForm
from .point_correlation import PointCorrelation

VALUES_AT_ONCE = 1 << 21  # 16 MB. Larger jobs are cut into pieces of this size, so that memory stays bounded

# The three-point Gauss-Hermite rule looks sqrt(3) standard deviations to each side, and gives each side a sixth.
_SQUARED_NODE = 3
INVERSE_NODE_WEIGHT = 6

_UNUSUAL_WEIGHT = 3  # so three quarters of the leftover follow a curve's distance from the mean, and a quarter is fixed
# In the far tail of a pulse the runs may differ by 1e-90, and predictions err by 1e-9. Where the leftover exceeds the
# runs' variance by more than this factor, distances from the mean are measured against the leftover instead.
_MOST_EXCESS = 10
_LEAST_VARIANCE = 1e-200  # avoids 0 / 0 at a point where no run differs


@dataclass(frozen=True)
class Remoteness(Saved, tag="remoteness", version=2):
    """How little the runs say of a setting: the kriging variance there, over its mean under the input laws.

    It is near 0 at an exact run, about 1 at a typical setting, and larger far from the runs. It comes from one score's
    Gaussian process, rescaled to a prior variance of 1, and stands for all the scores of an emulator.
    """

    warp: Warp  # from positions to the process's learnt coordinates
    centres: Floats  # the runs in those coordinates, with a column for each
    nugget: float  # the variance of a run's noise, as a share of the prior's
    mean_variance: float = 1.0
    scales: Scales = ()  # on which `warp` reads the inputs

    def __call__(self, positions: Floats) -> Floats:
        return self.given_runs(positions).variance() / self.mean_variance

    def given_runs(self, positions: Floats) -> PointsGivenRuns[Floats]:
        """Return the process's variances and covariances at these positions, before division by `mean_variance`."""
        return self.kriging.at(self.warp.values(self.rescaled(positions)))

    def rescaled(self, positions: Floats) -> Floats:
        """Return the positions as `warp` and `kriging` read them."""
        return rescaled_positions(positions, self.scales)

    @cached_property
    def kriging(self) -> Kriging[Floats]:
        return Kriging(RadialPrior(self.warp, 1.0), self.centres, np.full(self.centres.shape[1], self.nugget))


@dataclass(frozen=True)
class Emulator(Saved, tag="curve-emulator", version=2):
    """Predicts a form's scores, and from them the curve. Results have a row for each position, a column a point."""

    form: AnyForm
    functions: Sequence[FittedFunction]  # one for each score
    score_stds: Floats  # each score's root mean square leave-one-out error, taken to hold at a remoteness of 1
    remoteness: Remoteness | None  # None if no score could be predicted

    def predict(self, positions: Floats, columns: Columns) -> Floats:
        return self.form.curves(self._scores(positions), columns)

    def variance(self, positions: Floats, columns: Columns) -> Floats | float:
        """Return the curves' variance that is due to the scores' errors, by the three-point Gauss-Hermite rule."""
        if self.remoteness is None:
            return 0.0
        changes = self.changes(positions, columns, self.remoteness(positions))
        return sum(change**2 / INVERSE_NODE_WEIGHT for change in changes)

    def changes(self, positions: Floats, columns: Columns, remoteness: Floats) -> Iterator[Floats]:
        """Yield the change in the curves as each score in turn rises, and then as each falls, to its rule's node.

        That node is sqrt(3) standard deviations of the score's error away, at each position's `remoteness`.
        """
        scores = self._scores(positions)
        predicted = self.form.curves(scores, columns)
        reach = np.sqrt(_SQUARED_NODE * remoteness)
        for step in np.vstack([np.diag(self.score_stds), -np.diag(self.score_stds)]):
            yield self.form.curves(scores + np.outer(reach, step), columns) - predicted

    def _scores(self, positions: Floats) -> Floats:
        """Return the predicted scores, with a row for each position."""
        return np.reshape([function.predict(positions) for function in self.functions], (-1, len(positions))).T


@dataclass(frozen=True)
class ErrorBars(Saved, tag="curve-error-bars"):
    """How cross-validation corrects the emulators' own variance. Each vector has an entry for each point."""

    mean: Floats  # of the runs' curves
    variance: Floats  # of the runs' curves
    leftover: Floats  # the mean variance of the error that the emulators do not foresee, such as dropped components
    factor: float = 1.0  # on the emulators' own variance
    leftover_correlation: PointCorrelation | None = None  # along the curve. Files of format 2 lack it

    def leftovers(self, curves: Floats, columns: Columns) -> Floats:
        """Return the leftover error's variance for each value of the predicted `curves`.

        It is heteroscedastic: what the components leave out is larger where a curve is far from the mean, as on its
        own peak.
        """
        return np.asarray(self.leftover[columns] * self.leftover_factors(curves, columns))

    def leftover_factors(self, curves: Floats, columns: Columns) -> Floats:
        """Return the leftover's variance for each value of `curves`, over its point's mean. They average to about 1."""
        variances = np.maximum(self.variance[columns], self.leftover[columns] / _MOST_EXCESS)
        squared_z_scores = (curves - self.mean[columns]) ** 2 / np.maximum(variances, _LEAST_VARIANCE)
        return np.asarray((1 + _UNUSUAL_WEIGHT * squared_z_scores) / (1 + _UNUSUAL_WEIGHT))


@dataclass(frozen=True)
class CurveFunction(Saved, tag="curve-function"):
    """A weighted mean of emulators. Its fields are in standard units, and its results in the user's."""

    weights: Floats  # one for each emulator
    emulators: Sequence[Emulator]
    frame: CanonicalOrder  # picks and orders the inputs that the emulators read
    scale: float  # the size of a standard unit, in the user's units
    limits: Floats  # two rows: each point's floor and ceiling, to which each emulator's prediction is clipped
    bars: ErrorBars | None = None  # None for a constant, and for the refits of cross-validation
    blind_spots: BlindSpots | None = None
    run_bounds: RunBounds | None = None  # beyond which the error is widened. None if no input has tails

    @property
    def varying(self) -> np.ndarray:
        """A mask of the points at which the runs differ. The others are known exactly."""
        return np.asarray(self.limits[1] > self.limits[0])

    def predict(self, positions: Floats, columns: Columns = EVERY) -> Floats:
        """Return the curves, with a row for each position, and a column for each point in `columns`."""
        result = np.empty((len(positions), self._count(columns)))
        start = 0
        for chunk in self.chunks(positions, columns):
            parts = zip(self.weights, self.emulated(chunk, columns), strict=True)
            result[start : start + len(chunk)] = sum(weight * curves for weight, curves in parts)
            start += len(chunk)
        result *= self.scale
        return result

    def std(self, positions: Floats, columns: Columns = EVERY) -> Floats:
        """Return the standard deviation of each value that `predict` gives, without the noise of a new run."""
        variances = np.vstack([self._variance(chunk, columns) for chunk in self.chunks(positions, columns)])
        return self.scale * np.sqrt(variances) * self.widening(positions)[:, None]

    def widening(self, positions: Floats) -> Floats:
        """Return the factor on the error at each position. It is 1 among the runs, and grows beyond them."""
        return self.run_bounds.widening(self.frame.inner(positions)) if self.run_bounds else np.ones(len(positions))

    def chunks(self, positions: Floats, columns: Columns = EVERY) -> list[Floats]:
        """Split the positions into pieces whose curves hold about `VALUES_AT_ONCE` values."""
        width = max(MOST_NODES, self._count(columns))  # an aligned form computes all its nodes, even for one point
        return split_rows(positions, VALUES_AT_ONCE // width + 2)  # at least 2, so that no piece is empty

    def emulated(self, positions: Floats, columns: Columns) -> list[Floats]:
        """Return each emulator's curves, within the limits and in standard units."""
        inner = self.frame.inner(positions)
        return [emulator.predict(inner, columns).clip(*self.limits[:, columns]) for emulator in self.emulators]

    def _count(self, columns: Columns) -> int:
        """Return the number of points that `columns` selects."""
        return self.limits[:, columns].shape[1]

    def _variance(self, positions: Floats, columns: Columns) -> Floats:
        """Return the sum that opens this module, in standard units."""
        emulated = np.array(self.emulated(positions, columns))
        curves = np.tensordot(self.weights, emulated, 1)
        by_emulator = (emulated - curves) ** 2
        inner = self.frame.inner(positions)
        for variance, emulator in zip(by_emulator, self.emulators, strict=True):
            variance += emulator.variance(inner, columns)
        total = np.tensordot(self.weights, by_emulator, 1)
        if self.bars:
            total = self.bars.factor * total + self.bars.leftovers(curves, columns)
        if self.bars and self.blind_spots:
            hidden_shares = np.sum(self.blind_spots.roots(positions) ** 2, axis=1)
            total += np.outer(hidden_shares, self.bars.variance[columns])
        return np.asarray(total * self.varying[columns])
