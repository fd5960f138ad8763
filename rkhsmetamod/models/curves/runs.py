"""The runs from which a curve's metamodel is fitted, in standard units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.data.curve_grid import Grid
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.scales import InputScale

from .forms import MOST_NODES

# Curves are aligned on an even grid of nodes, with straight lines between them. That grid is finer than the user's,
# so that those lines add little error. Its size is bounded by `MOST_NODES`, since every prediction passes through it.
_NODES_PER_POINT = 3
_FEWEST_NODES = 384
_MOST_KNOTS = 4 * MOST_NODES  # of the spline that is read at the nodes, which could not show any more detail


@dataclass(frozen=True)
class CurveRuns:
    """The runs' settings and curves. Indexing selects runs."""

    axes: Axes  # the laws of the inputs that vary
    positions: Floats  # a row for each run, and a column for each of those inputs
    values: Floats  # a row for each run, and a column for each point; the points' mean variance is about 1
    grid: Grid
    limits: Floats  # two rows: each point's floor and ceiling. They are equal where no run of the whole table differs
    scales: Sequence[Mapping[str, InputScale | None]] = ()  # for each input, the scales that it may be read on

    def __getitem__(self, rows: Any) -> "CurveRuns":
        return replace(self, positions=self.positions[rows], values=self.values[rows])

    @property
    def varying(self) -> np.ndarray:
        """A mask of the points at which the runs differ."""
        return np.asarray(self.limits[1] > self.limits[0])

    @cached_property
    def quadrature(self) -> tuple[Indices, Floats]:
        """The columns and weights of the *quadrature points*: the few at which candidates' errors are measured."""
        return self.grid.quadrature(self.varying)

    @cached_property
    def resampled(self) -> Floats:
        """The curves at evenly spaced times from 0 to 1, by cubic splines, with a row for each run."""
        knots = self.grid.thinned(_MOST_KNOTS)
        splines = CubicSpline(self.grid.unit_times[knots], self.values[:, knots], axis=1)
        n_nodes = int(np.clip(_NODES_PER_POINT * len(self.grid), _FEWEST_NODES, MOST_NODES))
        return np.asarray(splines(np.linspace(0, 1, n_nodes)))
