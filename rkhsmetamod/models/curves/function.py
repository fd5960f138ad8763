"""A fitted function whose values are curves. Indices and reports see nothing else of a curve's model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._ext.radial import radial_matrices
from rkhsmetamod._state import Saved
from rkhsmetamod.core.blind_spots import BlindSpots
from rkhsmetamod.core.conditioning import Conditioning
from rkhsmetamod.core.function import FittedFunction, split_rows
from rkhsmetamod.data.curve_grid import EVERY, Columns
from rkhsmetamod.inputs.canonical_order import CanonicalOrder
from rkhsmetamod.models.kriging.radial.posterior import Warp

from .forms import AnyForm

VALUES_AT_ONCE = 1 << 21  # 16 MB
_LEAST_WIDTH = 1024  # an aligned form has up to so many nodes, however few points are asked for


@dataclass(frozen=True)
class Remoteness(Saved, tag="remoteness"):
    """How little the runs say of a position: a radial process's posterior variance, over its `usual` value."""

    warp: Warp
    centres: Floats
    nugget: float
    usual: float = 1.0

    def __call__(self, positions: Floats) -> Floats:
        cross, ones = self._correlations(self.warp.values(positions)), np.ones((len(positions), 1))
        explained, trend_errors = self._conditioning.roots(cross.T, ones)
        return np.maximum(0, 1 - np.sum(explained**2, axis=0) + np.sum(trend_errors**2, axis=0)) / self.usual

    @cached_property
    def _conditioning(self) -> Conditioning:
        size = self.centres.shape[1]
        return Conditioning(self._correlations(self.centres) + self.nugget * np.eye(size), np.ones((size, 1)))

    def _correlations(self, points: Floats) -> Floats:
        return np.asarray(radial_matrices(np.ascontiguousarray(points.T), self.centres)[0])


@dataclass(frozen=True)
class Emulator(Saved, tag="curve-emulator"):
    """A function for each score of a form. `errors` are their usual standard deviations."""

    form: AnyForm
    functions: Sequence[FittedFunction]
    errors: Floats
    remoteness: Remoteness | None

    def predict(self, positions: Floats, columns: Columns) -> Floats:
        return self.form.curves(self._scores(positions), columns)

    def variance(self, positions: Floats, columns: Columns) -> Floats:
        """Each score's error is carried through the form, by Gauss and Hermite's rule of three points."""
        scores = self._scores(positions)
        centre = self.form.curves(scores, columns)
        total, reach = np.zeros_like(centre), np.sqrt(3 * self.remoteness(positions)) if self.remoteness else 0.0
        for step in np.vstack([np.diag(self.errors), -np.diag(self.errors)]):
            total += (self.form.curves(scores + np.outer(reach, step), columns) - centre) ** 2 / 6
        return total

    def _scores(self, positions: Floats) -> Floats:
        return np.reshape([function.predict(positions) for function in self.functions], (-1, len(positions))).T


@dataclass(frozen=True)
class ErrorBars(Saved, tag="curve-error-bars"):
    """What cross-validation adds to the emulators' own variance: a `factor`, and the `leftover` error at each point.

    The runs' curves have that `mean` and `variance`.
    """

    mean: Floats
    variance: Floats
    leftover: Floats
    factor: float = 1.0

    def leftovers(self, curves: Floats, columns: Columns) -> Floats:
        """What the components leave out is larger where a curve is far from the mean, as on its own peak."""
        oddness = (curves - self.mean[columns]) ** 2 / np.maximum(self.variance[columns], 1e-200)
        return np.asarray(self.leftover[columns] * (1 + 3 * oddness) / 4)


@dataclass(frozen=True)
class CurveFunction(Saved, tag="curve-function"):
    """`scale` times a weighted mean of emulators, each held within `limits`, which has a column for each point.

    Its variance is theirs and that among them, as sized by `bars`. The design's `blind_spots` add to it.
    """

    weights: Floats
    emulators: Sequence[Emulator]
    frame: CanonicalOrder
    scale: float
    limits: Floats
    bars: ErrorBars | None = None
    blind_spots: BlindSpots | None = None

    def predict(self, positions: Floats, columns: Columns = EVERY) -> Floats:
        """A row for each position, and a column for each point that is asked for."""
        result, start = np.empty((len(positions), self.limits[:, columns].shape[1])), 0
        for chunk in self.chunks(positions, columns):
            parts = zip(self.weights, self._values(self.frame.inner(chunk), columns), strict=True)
            result[start : start + len(chunk)] = sum(weight * values for weight, values in parts)
            start += len(chunk)
        result *= self.scale
        return result

    def std(self, positions: Floats, columns: Columns = EVERY) -> Floats:
        """Of the function's values, without the noise of a run."""
        return self.scale * np.sqrt(np.vstack([self._variance(c, columns) for c in self.chunks(positions, columns)]))

    def chunks(self, positions: Floats, columns: Columns = EVERY) -> list[Floats]:
        """So that memory does not grow with the positions times the points."""
        return split_rows(positions, VALUES_AT_ONCE // max(_LEAST_WIDTH, self.limits[:, columns].shape[1]) + 2)

    def _values(self, inner: Floats, columns: Columns) -> list[Floats]:
        return [emulator.predict(inner, columns).clip(*self.limits[:, columns]) for emulator in self.emulators]

    def _variance(self, positions: Floats, columns: Columns) -> Floats:
        inner, (low, high) = self.frame.inner(positions), self.limits[:, columns]
        values = np.array(self._values(inner, columns))
        curves = np.tensordot(self.weights, values, 1)
        parts = (values - curves) ** 2 + [emulator.variance(inner, columns) for emulator in self.emulators]
        total = np.tensordot(self.weights, parts, 1)
        if self.bars:
            total = self.bars.factor * total + self.bars.leftovers(curves, columns)
        if self.bars and self.blind_spots:
            total += np.outer(np.sum(self.blind_spots.roots(positions) ** 2, axis=1), self.bars.variance[columns])
        return np.asarray(total * (high > low))
