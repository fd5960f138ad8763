"""The posterior of a curve's metamodel: a Gaussian process over the settings and the curve's points together.

A *cell* is one point of the curve at one setting. As a position, it is the setting's position followed by one more
column, which holds the point's column number. So `CurvePosterior` is an ordinary `Posterior` with a single value at
each position, and `condition` updates it with any values of any curves:

    cells = posterior.cells(settings)
    updated = condition(posterior, cells, curves.ravel(), np.tile(noise_variances, len(settings)))

`curve_paths` and `curve_covariances` are quicker routes to whole curves. The covariance is the sum of those in
`error_sources.py`, and its diagonal is the square of `CurveFunction.std`. Everything is in the user's units.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._rounding import row_ranks
from rkhsmetamod._threads import stop_if_cancelled
from rkhsmetamod.core.posterior import Paths, Posterior
from rkhsmetamod.data.curve_grid import EVERY, Columns, Grid

from .error_sources import CurvePaths, ErrorSource, error_sources
from .function import VALUES_AT_ONCE, CurveFunction

_MOST_SETTINGS = 1024  # at once. The random features of so many settings take 40 MB
_MOST_TERMS = 128  # about the most terms or patterns of a source: two for each of up to 60 scores


@dataclass(frozen=True)
class CurvePosterior(Posterior):
    """The posterior of `function`, whose points are `grid`. It is made when it is needed, and never saved."""

    function: CurveFunction
    grid: Grid

    def cells(self, settings: Floats, columns: Columns = EVERY) -> Floats:
        """Return the positions of the points in `columns` at each setting, in the order of `curves.ravel()`."""
        numbers = self._numbers(columns)
        return np.column_stack([np.repeat(settings, len(numbers), axis=0), np.tile(numbers, len(settings))])

    def predict(self, positions: Floats) -> Floats:
        return self._read(positions).pick(self.function.predict)

    def variance(self, positions: Floats) -> Floats:
        return self._read(positions).pick(self.function.std) ** 2

    def covariance(self, rows: Floats, columns: Floats | None = None) -> Floats:
        """Return the errors' covariance between two sets of cells, each of which is a setting and a point of the curve.

        It is a sum over independent sources of error. Each gives the product of its amplitudes at the two cells, its
        correlation between the settings, and any correlation along the curve.
        """
        left = self._read(rows)
        right = left if columns is None else self._read(columns)
        total = np.zeros((len(left.setting_of), len(right.setting_of)))
        for source in self._sources:
            left_amplitudes = left.pick(source.amplitudes, source.n_terms)
            right_amplitudes = left_amplitudes if right is left else right.pick(source.amplitudes, source.n_terms)
            part = left_amplitudes @ right_amplitudes.T
            part *= source.between_settings(left.settings, right.settings)[np.ix_(left.setting_of, right.setting_of)]
            if source.along_curve:
                part *= source.along_curve.matrix(left.columns, right.columns)[np.ix_(left.column_of, right.column_of)]
            total += part
        total *= np.outer(self._cell_factors(left), self._cell_factors(right))
        return total

    def error_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        errors = self._curve_errors(count, rng)
        return lambda positions: self._read(positions).pick(errors, count)

    def sample_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        curves = self._curve_samples(count, rng)
        return lambda positions: self._read(positions).pick(curves, count)

    def quantiles(self, positions: Floats, probabilities: Sequence[float]) -> Floats:
        cells = self._read(positions)
        margins = np.outer(cells.pick(self.function.std), special.ndtri(probabilities))
        return np.clip(cells.pick(self.function.predict)[:, None] + margins, *self._limits[:, cells.cell_columns, None])

    def floor_and_ceiling(self) -> tuple[float, float]:
        """Return the bounds that hold at every point. `sample_paths` and `quantiles` keep each point's own."""
        return float(self._limits[0].min()), float(self._limits[1].max())

    def curve_paths(self, count: int, rng: np.random.RandomState) -> Callable[[Floats], Floats]:
        """Draw the functions that `sample_paths` would, as functions that give whole curves.

        Called on any settings, they return an array of the shape (settings, points, `count`).
        """
        samples = self._curve_samples(count, rng)
        columns = self._numbers(EVERY)

        def curves(settings: Floats) -> Floats:
            """Return the drawn curves, with shape (settings, points, samples), computed a chunk at a time."""
            result = np.empty((len(settings), len(columns), count))
            for chunk in _chunks(len(settings), len(columns), count):
                result[chunk] = samples(settings[chunk], columns)
            return result

        return curves

    def curve_covariances(self, settings: Floats, columns: Columns = EVERY) -> Floats:
        """Return each setting's own covariance along the curve, in an array of the shape (settings, points, points)."""
        numbers = self._numbers(columns)
        total = np.zeros((len(settings), len(numbers), len(numbers)))
        for source in self._sources:
            correlation = source.along_curve.matrix(numbers, numbers) if source.along_curve else 1.0
            for chunk in _chunks(len(settings), len(numbers), len(numbers)):
                amplitudes = source.amplitudes(settings[chunk], numbers) * self._units[numbers, None]
                total[chunk] += correlation * (amplitudes @ amplitudes.swapaxes(1, 2))
        total *= self.function.widening(settings)[:, None, None] ** 2
        return total

    def _curve_errors(self, count: int, rng: np.random.RandomState) -> CurvePaths:
        """Draw `count` samples of the whole error."""
        by_source = [source.error_paths(count, rng) for source in self._sources]

        def errors(settings: Floats, columns: Indices) -> Floats:
            """Return the sum of every source's errors in the user's units, with shape (settings, points, samples)."""
            total = np.zeros((len(settings), len(columns), count))
            for paths in by_source:
                total += paths(settings, columns)
            total *= np.outer(self.function.widening(settings), self._units[columns])[..., None]
            return total

        return errors

    def _curve_samples(self, count: int, rng: np.random.RandomState) -> CurvePaths:
        """Draw `count` samples of the prediction plus its error, within each point's floor and ceiling."""
        errors = self._curve_errors(count, rng)

        def samples(settings: Floats, columns: Indices) -> Floats:
            values = errors(settings, columns)
            values += self.function.predict(settings, columns)[..., None]
            return np.clip(values, *self._limits[:, columns, None], out=values)

        return samples

    def _cell_factors(self, cells: "_Cells") -> Floats:
        """Return the factor on the sources' error at each cell: the user's unit, times the widening beyond the runs."""
        return np.asarray(self._units[cells.cell_columns] * self.function.widening(cells.settings)[cells.setting_of])

    def _numbers(self, columns: Columns) -> Indices:
        """Return the column numbers of the points that `columns` selects."""
        return np.arange(len(self.grid))[columns]

    def _read(self, positions: Floats) -> "_Cells":
        """Check that the positions are cells of this curve, and return them grouped by setting and by point."""
        width = self.function.frame.n_inputs + 1
        if positions.shape[1] != width or not np.isin(positions[:, -1], self._numbers(EVERY)).all():
            raise ValueError(
                f"a position on this curve has {width} columns, of which the last is a point's number, "
                f"from 0 to {len(self.grid) - 1}"
            )
        return _Cells(positions)

    @cached_property
    def _sources(self) -> list[ErrorSource]:
        return error_sources(self.function, self.grid)

    @cached_property
    def _units(self) -> Floats:
        """The factor that takes each point's error to the user's units. It is 0 where no run differs."""
        return self.function.scale * self.function.varying

    @cached_property
    def _limits(self) -> Floats:
        """Two rows: each point's floor and ceiling, in the user's units."""
        return self.function.scale * self.function.limits


class _Cells:
    """Cells, grouped so that the work for one setting is done once, however many of its points are wanted.

    Cell i is at the setting `settings[setting_of[i]]`, and at the point `columns[column_of[i]]`, or `cell_columns[i]`.
    """

    def __init__(self, positions: Floats) -> None:
        """Find the distinct settings and points among the cells. The last column of `positions` numbers the point."""
        self.setting_of = row_ranks(positions[:, :-1])
        self.settings = positions[np.unique(self.setting_of, return_index=True)[1], :-1]
        self.cell_columns = positions[:, -1].astype(np.intp)
        self.columns, self.column_of = np.unique(self.cell_columns, return_inverse=True)

    def pick(self, curves_at: Callable[[Floats, Indices], Floats], depth: int | None = None) -> Floats:
        """Return the values of `curves_at(settings, columns)` at the cells.

        That function gives a value for each setting and point, or else `depth` values, which become the cell's row.
        """
        n_cells = len(self.setting_of)
        result = np.empty(n_cells if depth is None else (n_cells, depth))
        by_setting = np.argsort(self.setting_of)
        sorted_settings = self.setting_of[by_setting]
        for chunk in _chunks(len(self.settings), len(self.columns), depth or 1):
            first, end = np.searchsorted(sorted_settings, [chunk.start, chunk.stop])
            cells = by_setting[first:end]
            columns, column_of = np.unique(self.cell_columns[cells], return_inverse=True)
            result[cells] = curves_at(self.settings[chunk], columns)[self.setting_of[cells] - chunk.start, column_of]
        return result


def _chunks(n_settings: int, n_points: int, depth: int) -> Iterator[slice]:
    """Yield slices of the settings, so short that `depth` values at each of their points take bounded memory."""
    values_per_setting = max(n_points * max(depth, _MOST_TERMS), _MOST_TERMS * depth)
    size = int(np.clip(VALUES_AT_ONCE // values_per_setting, 1, _MOST_SETTINGS))
    for start in range(0, n_settings, size):
        stop_if_cancelled()
        yield slice(start, start + size)
