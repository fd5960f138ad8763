"""`Analysis`: what `analyze` returns for an output that is one number for each run."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._state import Saved
from rkhsmetamod._threads import engine
from rkhsmetamod.core.function import FittedFunction, Terms
from rkhsmetamod.inputs.declared import column_position
from rkhsmetamod.inputs.laws import Laws
from rkhsmetamod.sensitivity.plots import draw_chances, draw_effect, draw_path, draw_predictions, draw_surface
from rkhsmetamod.sensitivity.salib import SalibResult, input_pairs

from .regularisation_path import regularisation_path
from .summary import Summary, laws_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The points along each side of `plot_pair`'s surface. More draw it more smoothly, at a cost that grows as their square.
_PAIR_GRID = 41


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Summary, Saved, tag="analysis", version=2):
    """The sensitivity of one output, as `analyze` returns it. Print it for a summary.

    Attributes
    ----------
    output : str
        The output's name.
    indices : pandas.DataFrame
        A row for each input: ``S1`` and ``ST`` with their intervals, and ``shapley``. They are exact for the
        metamodel under the input laws taken as independent, and NaN if the output is constant.
    terms : pandas.DataFrame
        Main effects and interactions, largest first: ``order``, ``S``, ``S_low`` and ``S_high``. Terms too many to
        list share the row ``(other)``, of order 0.
    input_groups : pandas.DataFrame or None
        ``S1`` and ``ST`` of each named set of inputs.
    effects : dict of pandas.DataFrame
        Each input's main effect over its range: ``value``, ``effect``, ``low`` and ``high``.
    q2 : float
        The share of the output's variance that is predicted for new draws from the input laws, by cross-validation.
    model : estimator
        The fitted metamodel. By default it is a `BlendRegressor`, whose predictions have error bars.
    method : str
        What was fitted.
    level : float
        The probability of the intervals.
    n_dropped : int
        The runs that `dropna` left out.
    warnings : list of str
        What was also raised as warnings.
    observed, predicted : ndarray
        The output of each run that was used, and its prediction in cross-validation.
    outcome : str or None
        For an output that passes or fails, the word whose chance is modelled. `observed` is then 1 for it, else 0.
    dependent : pandas.DataFrame or None
        Where inputs depend on each other, a row for each: ``shapley``, ``full`` and ``unique`` under their joint law,
        with their intervals.
    dependent_groups : pandas.DataFrame or None
        The same for each named set of inputs.
    q2_ceiling : float or None
        The Q2 that the noise allows, if repeated runs show noise or `noise_variance` declares it.
    q2_new_design : float or None
        If the runs are of a catalogue of designs, `q2` is for the listed designs, and this for a new one.

    References
    ----------
    Those of `analyze`.

    Examples
    --------
    >>> import numpy as np
    >>> from rkhsmetamod import analyze
    >>> X = np.random.default_rng(0).random((20, 2))
    >>> result = analyze(X, X[:, 0] * X[:, 1], inputs=(0, 1))
    >>> result.terms["S"].round(2).sort_index().to_dict(), round(result.q2, 2)
    ({'x1': 0.43, 'x1:x2': 0.14, 'x2': 0.43}, 1.0)
    """

    _function: FittedFunction  # the model's function, with its ANOVA terms
    _sample: Floats  # for `plot_path`: some of the runs, each as its positions and then its output
    _pair_highs: Floats | None = None  # for each pair of inputs that `terms` omits, an upper bound on its index
    outcome: str | None = None
    dependent: pd.DataFrame | None = None
    dependent_groups: pd.DataFrame | None = None
    _joint_law: list[str] | None = None  # in words, with a line for each set of inputs that move together
    _group_pairs: Floats | None = None  # SALib's S2 and S2_conf among the named sets
    q2_ceiling: float | None = None
    q2_new_design: float | None = None

    def to_salib(self, by_group: bool = False) -> SalibResult:
        """Return a dict like that of SALib's `sobol.analyze`, with its `to_df` and `plot`.

        Each ``_conf`` is half of an interval's width. `by_group` gives the indices of the `input_groups` instead, as
        SALib does for a problem with groups.
        """
        if not by_group:
            terms = self._function.terms
            labels = dict(zip(terms.listed, terms.labelled(self._laws).index, strict=True))
            return SalibResult.of(self.indices, input_pairs(self.terms, labels, self._pair_highs, len(self._laws)))
        if self.input_groups is None:
            raise ValueError("by_group needs groups: give analyze input_groups, or a SALib problem that has groups")
        return SalibResult.of(self.input_groups, self._group_pairs)

    def plot_effect(self, name: str | int, ax: "Axes | None" = None) -> "Axes":
        """Plot the mean output as one input varies, with its band."""
        law = self._laws[column_position(name, list(self.effects), "name")]
        return draw_effect(ax, self.output, law, self.effects[law.name], self._function.terms.intercept)

    def plot_pair(self, first: str | int, second: str | int, ax: "Axes | None" = None) -> "Axes":
        """Plot the mean output as two inputs vary: their main effects and their interaction."""
        a = column_position(first, list(self.effects), "plot_pair")
        b = column_position(second, list(self.effects), "plot_pair")
        if a == b:
            raise ValueError("plot_pair needs two different inputs")
        laws = [self._laws[a], self._laws[b]]
        grids = [law.grid(_PAIR_GRID) for law in laws]
        mesh_a, mesh_b = np.meshgrid(*grids)
        positions = np.zeros((mesh_a.size, len(self._laws)))  # these terms do not depend on the other inputs
        positions[:, a] = mesh_a.ravel()
        positions[:, b] = mesh_b.ravel()
        with engine():
            values = self._function.term_values(positions, [(a,), (b,), (min(a, b), max(a, b))]).sum(axis=1)
        surface = self._function.terms.intercept + values.reshape(mesh_a.shape)
        return draw_surface(ax, self.output, laws, grids, surface)

    def plot_predictions(self, ax: "Axes | None" = None) -> "Axes":
        """Plot cross-validated predictions against the outputs or, for an outcome, chances against frequencies."""
        if self.outcome is not None:
            return draw_chances(ax, f"{self.output} = {self.outcome}", self.observed, self.predicted)
        return draw_predictions(ax, self.output, self.observed, self.predicted, self.q2)

    def plot_path(self, ax: "Axes | None" = None) -> "Axes":
        """Plot how terms enter the sparse RKHS fit as its penalty falls. It is computed now, on at most 1,000 runs."""
        path = regularisation_path(self._function.terms, self._laws, self._sample[:, :-1], self._sample[:, -1])
        return draw_path(ax, self.output, path)

    def _quality(self) -> str:
        if self.outcome is None:
            return super()._quality()
        return f"The chance of {self.outcome} is modelled. {outcome_score(self)}; {super()._quality()}"


def outcome_score(result: Summary) -> str:
    """Return a sentence that compares how often an outcome is predicted rightly with how often a fixed guess is."""
    accuracy = np.mean((result.predicted > 0.5) == result.observed)
    frequency = result.observed.mean()
    return (
        f"Cross-validation calls {accuracy:.1%} of the runs right, "
        f"against {max(frequency, 1 - frequency):.1%} by always guessing the commoner outcome"
    )


def laws_and_terms(result: Analysis) -> tuple[Laws, Terms]:
    """Return a result's input laws and its model's ANOVA terms, which the report needs beside the public names."""
    return laws_of(result), result._function.terms
