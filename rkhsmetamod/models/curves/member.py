"""What a member of the curves' blend is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.mixture import Mixture
from rkhsmetamod.data.curve_grid import Grid
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.coordinates import Coordinates
from rkhsmetamod.models.kriging.observations import sampled_rows

from .components import LIKELIHOOD_ROWS, ScoreModel, fit_components
from .forms import AnyForm, Components
from .function import Emulator, Remoteness

KINDS = 3  # of function for a score: a plain process, one along a ridge, and a network
_NODES = (384, 1024)  # of an aligned curve: three for each point, within these bounds
_MOST_REFINED = 4  # scores of one candidate
_WORTH_REFINING, _EXACT = 0.05, 1e-5  # a score's share of the error; and an error, of the variance, that needs none


@dataclass(frozen=True)
class Curves:
    """The varying inputs' positions, and each run's curve, in units in which their mean variance is about 1.

    `limits` are each point's floor and ceiling. They are equal where no run of the whole table differs.
    """

    axes: Axes
    positions: Floats
    values: Floats
    grid: Grid
    limits: Floats

    def __getitem__(self, rows: Any) -> "Curves":
        return replace(self, positions=self.positions[rows], values=self.values[rows])

    @property
    def varying(self) -> np.ndarray:
        return np.asarray(self.limits[1] > self.limits[0])

    @cached_property
    def judged(self) -> tuple[Indices, Floats]:
        """The points at which candidates are compared, and their weights."""
        return self.grid.quadrature(self.varying)

    @cached_property
    def resampled(self) -> Floats:
        """On an even grid."""
        columns, size = self.grid.thinned(4 * _NODES[1]), int(np.clip(3 * len(self.grid), *_NODES))
        return np.asarray(
            CubicSpline(self.grid.unit_times[columns], self.values[:, columns], 1)(np.linspace(0, 1, size))
        )

    def components(self, table: Floats, weights: Floats | None = None) -> tuple[Components, list[ScoreModel]]:
        weights = np.ones(table.shape[1]) if weights is None else weights
        return fit_components(Coordinates.of(self.axes), self.positions, table, weights)


@dataclass(frozen=True)
class Variants:
    """An emulator of plain processes, and the other kinds of function for some of its scores."""

    plain: Emulator
    refined: dict[int, list[FittedFunction]]

    def mixed(self, weights: Floats) -> Emulator:
        """With a weight for each of the `KINDS`."""
        functions, used = list(self.plain.functions), np.flatnonzero(weights)
        for k, others in self.refined.items():
            functions[k] = Mixture(weights[used] / weights.sum(), [[functions[k], *others][i] for i in used])
        return replace(self.plain, functions=functions)


@dataclass(frozen=True)
class CurveCandidate:
    runs: Curves
    form: AnyForm
    scores: list[ScoreModel]
    description: str

    @cached_property
    def sampled(self) -> tuple[Floats, Floats, Floats]:
        """For the runs that the likelihoods saw: their curves, their scores, and those scores' errors when left out."""
        curves = self.runs.values[sampled_rows(len(self.runs.values), LIKELIHOOD_ROWS)]
        scores, errors = np.zeros((2, len(curves), len(self.scores)))
        for k, score in enumerate(self.scores):
            scores[:, k], errors[:, k] = score.sample.y, score.errors
        return curves, scores, errors

    def left_out_errors(self) -> Floats:
        """Weighted, at the judged points. They flatter, since the form and the hyperparameters saw every run."""
        (curves, scores, errors), (columns, weights) = self.sampled, self.runs.judged
        return np.asarray((self.form.curves(scores - errors, columns) - curves[:, columns]) * np.sqrt(weights))

    def variants(self, seed: int) -> Variants:
        """The scores whose errors cost the curves most get the costlier functions."""
        (_, scores, errors), (columns, weights) = self.sampled, self.runs.judged
        if not self.scores:
            return Variants(Emulator(self.form, [], np.zeros(0), None), {})
        exact = self.form.curves(scores, columns)
        changes = (self.form.curves(scores - errors * alone, columns) - exact for alone in np.eye(len(self.scores)))
        costs = np.array([np.mean(change**2 @ weights) for change in changes])
        refined = [k for k in np.argsort(-costs)[:_MOST_REFINED] if costs[k] > _WORTH_REFINING * costs.sum() + _EXACT]
        worst = self.scores[int(np.argmax(costs))]
        process, nugget = worst.sample.function(worst.point), np.exp(worst.point[1] - worst.point[0]) + 1e-10
        remoteness = Remoteness(process.warp, process.centres, float(nugget))
        usual = float(remoteness(self.runs.axes.sample(256)[0]).mean() + 1e-300)
        functions, sizes = [score.plain() for score in self.scores], np.sqrt(np.mean(errors**2, axis=0))
        emulator = Emulator(self.form, functions, sizes, replace(remoteness, usual=usual))
        return Variants(emulator, {k: self.scores[k].refined(seed) for k in refined})


Member = Callable[[Curves], CurveCandidate]
