"""The metamodel of `analyze(X, Y, over=t)`: a few components of the curves, each a function of the inputs."""

from collections.abc import Callable
from dataclasses import KW_ONLY, replace
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_array, check_is_fitted

from rkhsmetamod._arrays import Floats
from rkhsmetamod._rounding import distinct_rows, is_constant, row_ranks
from rkhsmetamod._threads import engine
from rkhsmetamod.core.blind_spots import find_blind_spots
from rkhsmetamod.core.estimators.base import Estimator, with_constructor
from rkhsmetamod.core.folds import available_splits, evaluation_splits, group_numbers
from rkhsmetamod.core.links import Link
from rkhsmetamod.data.curve_grid import Grid
from rkhsmetamod.data.dask_chunks import in_memory
from rkhsmetamod.data.encoding import encode, resolve_laws
from rkhsmetamod.data.runs import LocalRuns
from rkhsmetamod.data.validation import check_table
from rkhsmetamod.inputs.canonical_order import CanonicalOrder
from rkhsmetamod.models.blend.limits import output_limits

from .blending import Validated, fit_blend
from .forms import Components, Form
from .function import CurveFunction, Emulator
from .member import Curves

_FOLDS = 5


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
        """y has a column for each point. Rows with the same value of `groups` stay in one fold."""
        self.fit_validated(X, y, groups)
        return self

    def fit_validated(self, X: Any, y: Any, groups: Any = None) -> Validated:
        """As `fit`, and returns what cross-validation found."""
        with self._fitting("Fitting") as advance:
            X, y = check_table(self, X, reset=True), check_array(y, dtype=float, order="C", input_name="y")
            if len(y) != len(X):
                raise ValueError(f"X and y have inconsistent numbers of samples: {len(X)} rows and {len(y)} curves")
            grid = Grid.read(self.over, y.shape[1])
            self.over_, self.inputs_ = grid.labels, resolve_laws(self.inputs, LocalRuns(X, y @ grid.weights))
            groups = None if groups is None else group_numbers(groups, len(y))
            validated = self._validated(encode(X, self.inputs_), y, grid, groups, advance)
            self._function, self.noise_variance_ = validated.function, validated.noise_std**2
        return validated

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """A curve for each row of X; with the standard deviation of each value, if asked.

        That is the function's own, without the noise of a new run, whose variance is `noise_variance_`.
        """
        check_is_fitted(self)
        with engine():
            positions = encode(check_table(self, *in_memory(X), reset=False), self.inputs_, check_range=True)
            curves = self._function.predict(positions)
            return (curves, self._function.std(positions)) if return_std else curves

    def _validated(
        self, positions: Floats, y: Floats, grid: Grid, groups: Any, advance: Callable[[float], None]
    ) -> Validated:
        scale, marks = _scale(y, grid), np.sin(1.0 + np.argsort(grid.order))
        values = y / scale
        summary, limits = np.sum(values * marks, axis=1), _limits(y) / scale
        frame = CanonicalOrder.of(self.inputs_, positions, summary)
        blind_spots = find_blind_spots(self.inputs_, positions, frame)[0]
        frame = replace(frame, inputs=[a for a in frame.inputs if np.ptp(positions[:, a]) > 0])
        if not frame.inputs or np.array_equal(*limits):
            form = Form(Components(values.mean(axis=0), np.zeros((0, len(grid)))), Link())
            function = CurveFunction(np.ones(1), [Emulator(form, [], np.zeros(0), None)], frame, scale, limits)
            return Validated(function, [function] * 2, function.predict(positions), scale * values.std(0), "a constant")

        # Sorted, so that the table's order cannot matter; and without copies, which would pass for proof of no noise.
        keys = row_ranks(np.column_stack([distinct_rows(frame.inner(positions)), summary]))
        first = np.unique(keys, return_index=True)[1]
        runs = Curves(frame.axes(self.inputs_), frame.inner(positions[first]), values[first], grid, limits)
        splits = evaluation_splits if len(first) >= _FOLDS else available_splits
        folds = splits(runs.positions, None if groups is None else groups[first])
        inner = fit_blend(runs, folds, self.n_jobs, advance)
        function, *refits = (replace(part, frame=frame, scale=scale) for part in (inner.function, *inner.refits))
        function = replace(function, blind_spots=blind_spots)
        return Validated(function, refits, scale * inner.predicted[keys], scale * inner.noise_std, inner.description)


def _scale(y: Floats, grid: Grid) -> float:
    """The curves' standard deviation, to a power of 2, so that a value that never varies keeps every digit."""
    if not np.isfinite(size := np.ptp(y, axis=0).max()):
        raise ValueError("y is too large to work with; rescale it")
    return float(2 ** np.round(np.log2(size * np.sqrt((y / size).var(axis=0) @ grid.weights)))) if size else 1.0


def _limits(y: Floats) -> Floats:
    """Each point's floor and ceiling. Where no run differs, both are its value."""
    is_fixed = is_constant(y.min(axis=0), y.max(axis=0))
    low, high = output_limits(y[:, ~is_fixed].ravel()) if not is_fixed.all() else (0, 0)
    return np.where(is_fixed, y[0], [[low], [high]])
