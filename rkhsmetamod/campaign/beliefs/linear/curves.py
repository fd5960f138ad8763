"""The additive belief's curves: the user's prior guess at them, and the plot of one as it is now believed."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._plot_style import COLOURS, label, name_ticks, styled_axes
from rkhsmetamod.inputs.declared import column_position
from rkhsmetamod.inputs.laws import InputLaw

from .features import FeatureMatrix

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAND_SDS = 1.96  # a band of this half-width holds 95% of a normal law
_BAND_OPACITY = 0.2
# A direction of the features whose singular value is below this share of the largest is left out of a prior mean. The
# candidates hardly show it, so a small misfit would give it a huge coefficient.
_LEAST_SINGULAR_VALUE = 1e-4


def guessed_results(prior_mean: Any, columns: Mapping[str, np.ndarray]) -> Floats:
    """Return the user's guess at each candidate's result. `columns` has the candidates' values of each input, by name.

    `prior_mean` holds those guesses already, or maps some inputs to functions whose values are added up.
    """
    names = list(columns)
    n_candidates = len(columns[names[0]])
    if not isinstance(prior_mean, Mapping):
        return _one_for_each(prior_mean, n_candidates, "prior_mean")
    total = np.zeros(n_candidates)
    for key, curve in prior_mean.items():
        name = names[column_position(key, names, "prior_mean")]
        if not callable(curve):
            raise ValueError(f"the additive belief's prior_mean must map {name} to a function; got {curve!r:.60}")
        total += _one_for_each([curve(value) for value in columns[name]], n_candidates, f"prior_mean of {name}")
    return total


def _one_for_each(given: Any, n_candidates: int, argument: str) -> Floats:
    """Return a finite number for each candidate, or raise an error. A single 0, which guesses nothing, is repeated."""
    message = f"the additive belief's {argument} must give a finite result for each of the {n_candidates} candidates"
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(message) from None
    if values.ndim == 0 and values == 0:
        return np.zeros(n_candidates)
    if values.shape != (n_candidates,) or not np.isfinite(values).all():
        raise ValueError(message)
    return values


def nearest_coefficients(design: FeatureMatrix, guesses: Floats, term_orders: list[int]) -> Floats:
    """Return the design's coefficients that come nearest to the `guesses` at its first rows, by least squares.

    `term_orders` has the number of inputs in each term. The main effects are fitted first, and each higher order only
    to what is left. So a guess that is a sum of curves puts next to nothing into the interactions, even if the features
    outnumber the candidates. An intercept's entry stays 0, since the runs set the level.
    """
    features = design.matrix[: len(guesses)]
    left = guesses
    if design.has_intercept:
        features = features - features.mean(axis=0)
        left = guesses - guesses.mean()
    orders = np.r_[np.zeros(design.n_intercepts), term_orders]
    coefficients = np.zeros(features.shape[1])
    for order in np.unique(term_orders):
        chosen = design.features_of(orders == order)
        coefficients[chosen] = np.linalg.lstsq(features[:, chosen], left, rcond=_LEAST_SINGULAR_VALUE)[0]
        left = left - features[:, chosen] @ coefficients[chosen]
    return coefficients


def draw_curve(ax: "Axes | None", law: InputLaw, positions: Floats, mean: Floats, std: Floats) -> "Axes":
    """Draw one input's effect with its 95% band, given its position, mean and standard deviation at each candidate."""
    ax = styled_axes(ax)
    positions, rows = np.unique(positions, return_index=True)
    mean = mean[rows]
    margin = _BAND_SDS * std[rows]
    if law.kind == "categorical":
        ax.errorbar(np.arange(len(rows)), mean, margin, fmt="o", color=COLOURS[0])
        name_ticks(ax.xaxis, law.values(positions).tolist())
    else:
        x = law.values(positions)
        ax.plot(x, mean, color=COLOURS[0])
        ax.fill_between(x, mean - margin, mean + margin, color=COLOURS[0], alpha=_BAND_OPACITY, linewidth=0)
    ax.set(xlabel=label(law.name), ylabel="effect on y")
    return ax
