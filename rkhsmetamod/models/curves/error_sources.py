"""The independent sources of a curve's error, each with its correlation between settings and along the curve.

They are the parts of the variance in `function.py`. At the setting x and the point t, each is a sum of terms

    amplitude(x, t) * z(x, t),

in which every z is an independent Gaussian process of variance 1. So the amplitudes alone decide the variance. The
correlation of z is separable: one factor for the two settings, times one for the two points.

    source          terms                  correlation between settings     correlation along the curve
    ScoreErrors     two for each score     that of the kriging's error      1
    Disagreement    one for each emulator  1                                1
    Leftover        one                    fades over the runs' spacing     that of the cross-validated errors
    HiddenEffects   one                    that of the unseen polynomials   that of the predicted curves

Where a correlation is 1, the amplitudes themselves, with their signs, say how the error varies.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.core.blind_spots import BlindSpots
from rkhsmetamod.core.posterior import Paths, root_covariance, root_paths
from rkhsmetamod.core.random_features import radial_features
from rkhsmetamod.data.curve_grid import Grid
from rkhsmetamod.inputs.coordinates import Coordinates
from rkhsmetamod.models.kriging.radial.posterior import RadialPrior, Warp

from .function import INVERSE_NODE_WEIGHT, CurveFunction, Emulator, ErrorBars, Remoteness
from .point_correlation import PointCorrelation
from .random_fields import RandomFields

# Random curves that were drawn once. Called on settings and on points' column numbers, they give an array of the shape
# (settings, points, paths).
CurvePaths = Callable[[Floats, Indices], Floats]

_LEAST_VARIANCE = 1e-14  # of the prior variance. Anything smaller is rounding error, and must not be divided by
# The leftover's correlation between settings. The first two were set on the development simulators, by how well the
# posterior predicts held-out curves once it is conditioned on others.
_NEIGHBOUR_DISTANCE = 2.0  # from a typical run to the nearest, in the Matern kernel's units: a correlation of 0.59
_LEAST_RATE = 0.3  # of the largest ARD rate. An input that hardly moves the scores may still move the leftover
_UNKNOWN_RATE = 30.0  # where no score could be predicted: errors a fifth of an input's range apart are nearly unrelated
_LEFTOVER_STRATA = 250  # of the leftover's random features. It is not kriged, so its fastest waves matter little
_EXAMPLE_CURVES = 128  # Sobol points, at which predictions show how the curves vary: several for each component


class ErrorSource(ABC):
    """One source of error. Its settings are positions of all the inputs, and its amplitudes are in standard units."""

    @property
    def n_terms(self) -> int:
        return 1

    @property
    def along_curve(self) -> PointCorrelation | None:
        """The correlation of z between points, for a source of one term; or None if z is the same at every point."""
        return None

    @abstractmethod
    def amplitudes(self, settings: Floats, columns: Indices) -> Floats:
        """Return the amplitudes, of the shape (settings, points, terms)."""

    @abstractmethod
    def between_settings(self, rows: Floats, columns: Floats) -> Floats:
        """Return the matrix of z's correlations between two sets of settings."""

    @abstractmethod
    def setting_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        """Draw `count` functions of the setting, whose covariance is `between_settings`."""

    def error_paths(self, count: int, rng: np.random.RandomState) -> CurvePaths:
        """Draw `count` samples of this source's error."""
        along = self.along_curve
        fields = RandomFields(self.setting_paths, along.n_fields if along else self.n_terms, count, rng)

        def errors(settings: Floats, columns: Indices) -> Floats:
            """Return the drawn errors at the curve's points `columns`, with shape (settings, points, samples)."""
            amplitudes = self.amplitudes(settings, columns)
            if along:
                return amplitudes * along.curves(fields, settings, columns)
            return amplitudes @ fields.values(fields.pool(settings), slice(None))

        return errors


@dataclass(frozen=True)
class ScoreErrors(ErrorSource):
    """The errors of one emulator's scores, carried through its form. `factor` multiplies their variance."""

    function: CurveFunction
    emulator: Emulator
    remoteness: Remoteness
    factor: float

    @property
    def n_terms(self) -> int:
        return 2 * len(self.emulator.functions)

    def amplitudes(self, settings: Floats, columns: Indices) -> Floats:
        inner = self.function.frame.inner(settings)
        changes = list(self.emulator.changes(inner, columns, self.remoteness(inner)))
        return np.sqrt(self.factor / INVERSE_NODE_WEIGHT) * np.stack(changes, axis=-1)

    def between_settings(self, rows: Floats, columns: Floats) -> Floats:
        left, right = (self.remoteness.given_runs(self.function.frame.inner(side)) for side in (rows, columns))
        return left.covariance(right) / np.outer(_safe_std(left.variance()), _safe_std(right.variance()))

    def setting_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        """Draw errors of the kriging in `remoteness`, scaled to a variance of 1 at every setting."""
        kriging_errors = self.remoteness.kriging.error_paths(count, rng)

        def paths(settings: Floats) -> Floats:
            inner = self.function.frame.inner(settings)
            stds = _safe_std(self.remoteness.given_runs(inner).variance())
            return kriging_errors(self.remoteness.rescaled(inner)) / stds[:, None]

        return paths


@dataclass(frozen=True)
class Disagreement(ErrorSource):
    """The emulators' differences from their mean. A path that leans towards one emulator does so everywhere."""

    function: CurveFunction
    factor: float

    @property
    def n_terms(self) -> int:
        return len(self.function.emulators)

    def amplitudes(self, settings: Floats, columns: Indices) -> Floats:
        weights = self.function.weights
        curves = np.stack(self.function.emulated(settings, columns), axis=-1)
        return np.asarray((curves - (curves @ weights)[..., None]) * np.sqrt(self.factor * weights))

    def between_settings(self, rows: Floats, columns: Floats) -> Floats:
        return np.ones((len(rows), len(columns)))

    def setting_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        return root_paths(lambda settings: np.ones((len(settings), 1)), 1, count, rng)


@dataclass(frozen=True)
class Leftover(ErrorSource):
    """The error that cross-validation found beyond the emulators' own.

    Whatever varies slowly between the runs has been fitted, so this is taken to vary on the scale of their spacing.
    """

    function: CurveFunction
    bars: ErrorBars
    grid: Grid

    @cached_property
    def along_curve(self) -> PointCorrelation:
        return self.bars.leftover_correlation or PointCorrelation.without_examples(self.grid)

    def amplitudes(self, settings: Floats, columns: Indices) -> Floats:
        curves = self.function.predict(settings, columns) / self.function.scale
        return np.sqrt(self.bars.leftovers(curves, columns))[..., None]

    def between_settings(self, rows: Floats, columns: Floats) -> Floats:
        return RadialPrior(self._warp, 1.0).covariance(self._coordinates(rows), self._coordinates(columns))

    def setting_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        features = radial_features("matern52", len(self._warp.rates), rng, _LEFTOVER_STRATA)
        return root_paths(lambda settings: features(self._coordinates(settings).T), features.size, count, rng)

    def _coordinates(self, settings: Floats) -> Floats:
        """Return a column for each setting, in the coordinates whose distances the Matern kernel reads."""
        inner = self.function.frame.inner(settings)
        return self._warp.values(self._remoteness.rescaled(inner) if self._remoteness else inner)

    @cached_property
    def _remoteness(self) -> Remoteness | None:
        """That of the heaviest emulator that has one."""
        by_weight = [self.function.emulators[i] for i in np.argsort(-self.function.weights)]
        return next((emulator.remoteness for emulator in by_weight if emulator.remoteness), None)

    @cached_property
    def _warp(self) -> Warp:
        """The ARD coordinates of the heaviest emulator's process, rescaled by the spacing of the runs."""
        remoteness = self._remoteness
        if remoteness is None:
            return _isotropic_warp(len(self.function.frame.inputs), _UNKNOWN_RATE)
        learnt_rates = remoteness.warp.rates
        rates = np.maximum(learnt_rates, _LEAST_RATE * learnt_rates.max())
        runs = np.unique(remoteness.centres.T * (rates / learnt_rates), axis=0)
        spacing = np.median(KDTree(runs).query(runs, k=2)[0][:, 1])
        return replace(remoteness.warp, rates=rates * _NEIGHBOUR_DISTANCE / spacing)


@dataclass(frozen=True)
class HiddenEffects(ErrorSource):
    """Effects of the inputs that lie in the design's blind spots. They are taken to look like those that were seen."""

    function: CurveFunction
    bars: ErrorBars
    spots: BlindSpots
    grid: Grid

    @cached_property
    def along_curve(self) -> PointCorrelation:
        settings = self.spots.frame.outer(self.spots.axes.sample(_EXAMPLE_CURVES)[0])
        curves = self.function.predict(settings) / self.function.scale
        return PointCorrelation.learn(curves, np.zeros(len(self.grid)), self.grid)

    def amplitudes(self, settings: Floats, columns: Indices) -> Floats:
        hidden_shares = np.sum(self.spots.roots(settings) ** 2, axis=1)
        return np.sqrt(np.outer(hidden_shares, self.bars.variance[columns]))[..., None]

    def between_settings(self, rows: Floats, columns: Floats) -> Floats:
        return root_covariance(self._unit_roots, rows, columns)

    def setting_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        return root_paths(self._unit_roots, self.spots.directions.shape[1], count, rng)

    def _unit_roots(self, settings: Floats) -> Floats:
        """Return a root of the correlation between settings, with a row of norm 1 for each."""
        roots = self.spots.roots(settings)
        return np.asarray(roots / (np.linalg.norm(roots, axis=1, keepdims=True) + 1e-300))


def error_sources(function: CurveFunction, grid: Grid) -> list[ErrorSource]:
    """Return the sources whose variances add up to the square of `function.std`, before its widening."""
    bars = function.bars
    factor = bars.factor if bars else 1.0
    sources: list[ErrorSource] = [
        ScoreErrors(function, emulator, emulator.remoteness, factor * weight)
        for weight, emulator in zip(function.weights, function.emulators, strict=True)
        if emulator.remoteness
    ]
    if len(function.emulators) > 1:
        sources.append(Disagreement(function, factor))
    if bars:
        sources.append(Leftover(function, bars, grid))
    if bars and function.blind_spots:
        sources.append(HiddenEffects(function, bars, function.blind_spots, grid))
    return sources


def _safe_std(variances: Floats) -> Floats:
    """Return standard deviations that can be divided by."""
    return np.sqrt(np.maximum(variances, _LEAST_VARIANCE))


def _isotropic_warp(n_inputs: int, rate: float) -> Warp:
    """Return the map that multiplies every position by `rate`, and has no ridge."""
    positions = Coordinates(np.arange(n_inputs), np.full(n_inputs, -1), np.zeros(n_inputs), np.ones(n_inputs))
    return Warp(positions, np.full(n_inputs, rate), np.zeros((0, 3 * n_inputs)))
