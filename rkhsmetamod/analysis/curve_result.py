"""`CurveAnalysis`: what `analyze` returns for an output that is a curve."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._state import Saved
from rkhsmetamod._threads import engine
from rkhsmetamod.data.curve_grid import Grid, point_text
from rkhsmetamod.inputs.declared import column_position
from rkhsmetamod.models.curves.function import CurveFunction
from rkhsmetamod.sensitivity.curves import plots as plots
from rkhsmetamod.sensitivity.curves.tables import pointwise_frame

from .summary import IndexTables, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The size of the summary's table of ST along the curve, which must fit a terminal.
_SHOWN_POINTS = 7
_SHOWN_INPUTS = 6
# An input is only drawn if its index reaches this at some point. Smaller ones would crowd the foot of the plot.
_LEAST_DRAWN = 0.02

_ESTIMATE = 0  # along the first axis of `_pointwise`; the lower and the upper bound follow
_KINDS = {"S1": 0, "ST": 1}  # along its second axis


@dataclass(frozen=True, eq=False, repr=False)
class _PointsField(IndexTables):
    """As a base class, this puts `points` straight after `input_groups` in the constructor of `CurveAnalysis`."""

    points: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class CurveAnalysis(Summary, _PointsField, Saved, tag="curve-analysis"):
    """The sensitivity of a curve, as ``analyze(X, Y, over=t)`` returns it. Print it for a summary.

    Attributes
    ----------
    indices, terms, input_groups, dependent, dependent_groups : pandas.DataFrame
        As in `Analysis`, for the variance of the whole curve: each point counts by its variance and its spacing.
        Interactions of three or more inputs share the row ``(other)``, and ``shapley`` takes them to be of one order.
    pointwise : pandas.DataFrame
        By point and input: ``S1`` and ``ST`` with their intervals. They are NaN at a point where no run differs.
    over : pandas.Index
        The points.
    points : pandas.DataFrame
        A row for each: its ``weight`` by spacing, the metamodel's ``std`` over independent inputs, and its own ``q2``.
    effects : dict of pandas.DataFrame
        For each input, the mean curve at some of its values: a row for each point, and a column for each value.
    model : estimator
        ``predict(X)`` gives a curve for each row, and ``predict(X, return_std=True)`` their error bars too.
    observed, predicted : ndarray
        The curve of each run that was used, and its prediction in cross-validation.
    output, q2, q2_ceiling, q2_new_design, method, level, n_dropped, warnings
        As in `Analysis`.

    References
    ----------
    Lamboni, Monod and Makowski (2011), Reliability Engineering & System Safety 96, for the indices of a whole curve.
    Azzini, Mara and Rosati (2021), Environmental Modelling & Software 144, for their estimator.

    Examples
    --------
    >>> import numpy as np
    >>> from rkhsmetamod import analyze
    >>> X, t = np.random.default_rng(0).random((30, 2)), np.linspace(0, 1, 11)
    >>> result = analyze(X, X[:, :1] * (1 - t) + X[:, 1:] * t, inputs=(0, 1), over=t)
    >>> result.indices["ST"].round(2).tolist(), result.pointwise.loc[0.0, "ST"].round(2).tolist()
    ([0.5, 0.5], [1.0, 0.0])
    """

    _function: CurveFunction
    _pointwise: Floats  # of shape (3, 2, inputs, points): the estimate and both bounds, of S1 and of ST
    _fan: Floats  # for `plot_fan`: positions that were sampled from the input laws
    dependent: pd.DataFrame | None = None
    dependent_groups: pd.DataFrame | None = None
    _joint_law: list[str] | None = None  # in words, with a line for each set of inputs that move together
    q2_ceiling: float | None = None
    q2_new_design: float | None = None

    @property
    def over(self) -> pd.Index:
        return self.points.index

    @cached_property
    def pointwise(self) -> pd.DataFrame:
        return pointwise_frame(self._pointwise, self.over, self.indices.index)

    def plot_pointwise(self, kind: str = "ST", ax: "Axes | None" = None) -> "Axes":
        """Plot each input's "S1" or "ST" along the curve, with its intervals."""
        if kind not in ("S1", "ST"):
            raise ValueError(f"kind must be 'S1' or 'ST'; got {kind!r:.60}")
        indices = self._pointwise[:, _KINDS[kind]]
        shares = {name: indices[:, a] for a, name in self._ranked() if (indices[_ESTIMATE, a] >= _LEAST_DRAWN).any()}
        return plots.draw_pointwise(ax, Grid(self.over), kind, shares, self.level)

    def plot_variance(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the variance along the curve, split into each input's own part and their interactions."""
        shares = {name: self._pointwise[_ESTIMATE, _KINDS["S1"], a] for a, name in self._ranked()}
        return plots.draw_variance(ax, Grid(self.over), self.points["std"].to_numpy(), shares)

    def plot_fan(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the spread of the predicted curves as the inputs vary under their laws."""
        with engine():
            curves = self._function.predict(self._fan, Grid(self.over).thinned(plots.MOST_POINTS))
        return plots.draw_fan(ax, Grid(self.over), self.output, curves, self.level)

    def plot_effect(self, name: str | int, ax: "Axes | None" = None) -> "Axes":
        """Plot the mean curve at several values of one input."""
        law = self._laws[column_position(name, list(self.effects), "name")]
        return plots.draw_mean_curves(ax, Grid(self.over), self.output, law, self.effects[law.name])

    def plot_predictions(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the best, a typical and the worst run, each beside its prediction in cross-validation."""
        return plots.draw_runs(ax, Grid(self.over), self.output, self.observed, self.predicted)

    def _ranked(self) -> list[tuple[int, str]]:
        """Return each input's column and name, from the largest ST over the whole curve to the smallest."""
        return [(a, self.indices.index[a]) for a in np.argsort(-self.indices["ST"].to_numpy(), kind="stable")]

    def _subject(self) -> str:
        return f"{self.output}, a curve of {len(self.over):,} points"

    def _tables(self) -> list[tuple[str, pd.DataFrame]]:
        """Return the tables of every summary, and then one of ST along the curve."""
        if np.isnan(self.q2):
            return []
        title = f"ST by {self.over.name}{self._caveat()}"
        return [*super()._tables(), (title, totals_along(self, _SHOWN_POINTS, _SHOWN_INPUTS))]


def totals_along(result: CurveAnalysis, most_points: int, most_inputs: int) -> pd.DataFrame:
    """Return a table of texts with ST of the leading inputs, and Q2, at a few of the points where the runs differ."""
    q2 = result.points["q2"]
    shown = Grid(result.over).thinned(most_points, q2.notna().to_numpy())
    totals = result._pointwise[_ESTIMATE, _KINDS["ST"]]
    rows = {name: totals[a, shown] for a, name in result._ranked()[:most_inputs]}
    values = np.array([*rows.values(), q2.to_numpy()[shown].clip(0)])
    return pd.DataFrame(np.char.mod("%.3f", values), [*rows, "(Q2)"], list(map(point_text, result.over[shown])))
