"""The estimator behind `analyze(X, Y, over=t)`, which predicts a whole curve from the inputs.

It reduces each curve to a few principal component scores, and fits each score as a function of the inputs. This module
takes the user's data and keeps the user's units; `blending.py` does the fitting.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, replace
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from rkhsmetamod import _parameters as parameters
from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._memory import require_memory
from rkhsmetamod._rounding import distinct_rows, is_constant, row_ranks
from rkhsmetamod._seeds import random_stream, seed_of
from rkhsmetamod._threads import engine
from rkhsmetamod.core.blind_spots import find_blind_spots
from rkhsmetamod.core.estimators.base import Estimator, with_constructor
from rkhsmetamod.core.folds import available_splits, evaluation_splits
from rkhsmetamod.core.links import Link
from rkhsmetamod.data.curve_grid import Grid
from rkhsmetamod.data.curve_outputs import curve_dataset
from rkhsmetamod.data.dask_chunks import in_memory
from rkhsmetamod.data.dataset import CurveDataset
from rkhsmetamod.data.encoding import encode
from rkhsmetamod.data.input_table import InputTable
from rkhsmetamod.data.validation import check_table
from rkhsmetamod.inputs.canonical_order import CanonicalOrder
from rkhsmetamod.inputs.scales import candidate_scales
from rkhsmetamod.models.blend.limits import output_limits, without_repeats

from .blending import ValidatedCurveFit, fit_blend
from .forms import Components, Form
from .function import CurveFunction, Emulator
from .posterior import CurvePosterior
from .runs import CurveRuns

_FOLDS = 5  # the default number of folds, which fewer distinct runs cannot fill


@with_constructor
class CurveMetamodel(RegressorMixin, Estimator, tag="curve-metamodel"):
    """Predicts a curve from the inputs, with error bars.

    Attributes
    ----------
    inputs_ : list
        Each input's law.
    over_ : pandas.Index
        The curve's points.
    noise_variance_ : ndarray
        The variance of a run's error at each point.
    """

    over: Any
    inputs: Any = None
    _: KW_ONLY
    n_jobs: int | None = None
    verbose: bool = False
    _stored = "inputs_ over_ noise_variance_ _function"

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit y, which has a column for each point. Rows with the same value of `groups` stay in one fold."""
        return self._read_and_fit(X, y, groups)

    def _read(self, X: Any, y: Any, groups: Any) -> CurveDataset:
        X = self._check_training_table(in_memory(X)[0], y)
        return curve_dataset(InputTable(X, self.inputs), y, self.over, groups)

    def _fit_dataset(self, data: CurveDataset, advance: Callable[[float], None]) -> ValidatedCurveFit:
        """Fit the curves, and return what cross-validation found."""
        self.over_ = data.grid.labels
        self.inputs_ = data.laws
        validated = self._fit_function(data, advance)
        self._function = validated.function
        self.noise_variance_ = validated.noise_std**2
        return validated

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Return a curve for each row of X and, if asked, the standard deviation of each value.

        That is the metamodel's own uncertainty, without the noise of a new run, whose variance is `noise_variance_`.
        """
        check_is_fitted(self)
        with engine():
            positions = self._positions(X)
            curves = self._function.predict(positions)
            return (curves, self._function.std(positions)) if return_std else curves

    def sample_y(self, X: Any, n_samples: int = 1, random_state: Any = 0) -> Floats:
        """Draw functions that the simulator could be, and return their curves, of the shape (rows, points, samples).

        They spread as `predict`'s error bars say, without the noise of a new run, and stay within any floor or ceiling
        that the output shows. The same `n_samples` and integer `random_state` give the same functions at any other X.
        """
        check_is_fitted(self)
        count = parameters.count(n_samples, "n_samples")
        rng = random_stream(seed_of(random_state))
        with engine():
            positions = self._positions(X)
            what = f"{count:,} samples of {len(positions):,} curves"
            require_memory(8 * count * len(positions) * len(self.over_), what, "Ask for fewer.")
            return CurvePosterior(self._function, Grid(self.over_)).curve_paths(count, rng)(positions)

    def _positions(self, X: Any) -> Floats:
        """Check a table of new settings, and return them on the kernels' axes."""
        return encode(check_table(self, *in_memory(X), reset=False), self.inputs_, check_range=True)

    def _fit_function(self, data: CurveDataset, advance: Callable[[float], None]) -> ValidatedCurveFit:
        """Put the runs in standard units and a canonical order, fit the blend, and return it in the user's units."""
        positions = data.positions
        y = data.curves
        grid = data.grid
        scale = _scale(y, grid)
        values = y / scale
        limits = _limits(y, distinct_rows(positions)) / scale
        # One number for each curve, by which runs and inputs are sorted. Sines make ties between curves unlikely.
        fingerprints = np.sum(values * np.sin(1.0 + np.argsort(grid.order)), axis=1)
        frame = CanonicalOrder.of(self.inputs_, positions, fingerprints)
        blind_spots = find_blind_spots(self.inputs_, positions, frame)[0]
        # An input that the runs never vary can teach nothing. It is among the blind spots.
        frame = replace(frame, inputs=[a for a in frame.inputs if np.ptp(positions[:, a]) > 0])
        if not frame.inputs or np.array_equal(*limits):
            return _constant_fit(positions, values, frame, scale, limits)

        # Sorted, so that the table's order cannot matter; and without copies, which would pass for proof of no noise.
        ranks = row_ranks(np.column_stack([distinct_rows(frame.inner(positions)), fingerprints]))
        kept = np.unique(ranks, return_index=True)[1]
        scales = [candidate_scales(self.inputs_[a]) for a in frame.inputs]
        runs = CurveRuns(frame.axes(self.inputs_), frame.inner(positions[kept]), values[kept], grid, limits, scales)
        make_folds = evaluation_splits if len(kept) >= _FOLDS else available_splits
        groups = None if data.group_numbers is None else data.group_numbers[kept]
        folds = make_folds(runs.positions, groups, data.seed, runs.axes)

        fit = fit_blend(runs, folds, self.n_jobs, advance)
        function = replace(fit.function, frame=frame, scale=scale, blind_spots=blind_spots)
        refits = [replace(refit, frame=frame, scale=scale) for refit in fit.refits]
        return ValidatedCurveFit(function, refits, scale * fit.predicted[ranks], scale * fit.noise_std, fit.description)


def _constant_fit(
    positions: Floats, values: Floats, frame: CanonicalOrder, scale: float, limits: Floats
) -> ValidatedCurveFit:
    """Return the fit that always predicts the mean curve, for runs whose inputs or curves are all the same."""
    form = Form(Components(values.mean(axis=0), np.zeros((0, values.shape[1]))), Link())
    function = CurveFunction(np.ones(1), [Emulator(form, [], np.zeros(0), None)], frame, scale, limits)
    refits = [function, function]  # the jackknife needs two
    return ValidatedCurveFit(function, refits, function.predict(positions), scale * values.std(axis=0), "a constant")


def _scale(y: Floats, grid: Grid) -> float:
    """Return the curves' standard deviation, rounded to a power of 2 so that dividing by it loses no digit."""
    widest_range = np.ptp(y, axis=0).max()
    if not np.isfinite(widest_range):
        raise ValueError("y is too large to work with; rescale it")
    if not widest_range:
        return 1.0
    std = widest_range * np.sqrt((y / widest_range).var(axis=0) @ grid.weights)  # so that no square overflows
    return float(2 ** np.round(np.log2(std)))


def _limits(y: Floats, settings: Indices) -> Floats:
    """Return two rows: each point's floor and its ceiling. `settings` numbers each run's setting.

    The points at which the runs differ share one floor and one ceiling. At any other point, both are its one value.
    A value counts once for each setting that gave it, so neither a repeated run nor one run's plateau shows a limit.
    """
    is_fixed = is_constant(y.min(axis=0), y.max(axis=0))
    values = without_repeats(y[:, ~is_fixed].ravel(), np.repeat(settings, np.sum(~is_fixed)))
    low, high = (0, 0) if is_fixed.all() else output_limits(values)
    return np.where(is_fixed, y[0], [[low], [high]])
