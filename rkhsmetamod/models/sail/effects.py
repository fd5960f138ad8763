"""Compute the curves that `plots.py` draws for a fitted sail model.

At the centred exposure e, the effect of group j is Psi_j theta_j + e Psi_j tau_j: a main effect, and a slope in e.
"""

from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats

from .features import Columns, Features, sail_column
from .plots import Effect

# The points at which a curve is evaluated: enough for it to look smooth.
_CURVE_POINTS = 200


def effect_of(features: Features, point: Floats, key: str | int, response: str) -> Effect:
    """Return the effect of the group or the column that `key` names, in the model whose coefficients are `point`.

    The column may be the exposure. A group of several columns has no single axis, so its coefficients are returned in
    place of a curve. `response` is what the model predicts, in words for the label of an axis.
    """
    is_named = _group_mask(features.columns, key)
    features_of_group = features.restricted_to(is_named)
    point = point[features.layout().entry_mask(is_named)]
    if is_named.any():
        layout = features_of_group.layout()
        name = features_of_group.columns.group_names[0]
        bases = features_of_group.groups[0]
        main_coefficients = point[layout.theta]
        slope_coefficients = layout.tau(point)
    else:  # the exposure, whose only coefficient is beta
        name = features.exposure.name
        bases = [features.exposure]
        main_coefficients = point[1:2]
        slope_coefficients = np.zeros(1)

    if len(bases) > 1:
        count = len(main_coefficients)
        ticks = features_of_group.coefficient_names()[1 : 1 + count]
        return Effect(name, "coefficient", np.arange(count, dtype=float), main_coefficients, slope_coefficients, ticks)
    basis = bases[0]
    law = features.columns.laws[basis.position]
    levels = law.levels if law else ()
    x = np.arange(len(levels), dtype=float) if levels else np.linspace(basis.low, basis.high, _CURVE_POINTS)
    functions = basis(x)
    main = main_coefficients @ functions
    slope = slope_coefficients @ functions
    return Effect(name, f"effect on {response}", x, main, slope, levels)


def _group_mask(columns: Columns, key: str | int) -> np.ndarray:
    """Return a boolean mask of the group that is named `key` or holds the column `key`: all false for the exposure."""
    if isinstance(key, str) and key in columns.group_names:
        return np.array([name == key for name in columns.group_names])
    position = sail_column(key, columns.names, "name")
    return np.array([position in members for members in columns.members], dtype=bool)


def typical_exposures(features: Features) -> dict[Any, float]:
    """Return the exposures at which to plot an interaction: a map from each value or label to its centred value."""
    law = features.columns.laws[features.exposure.position]
    values = law.values(features.typical) if law else features.typical
    centred = features.exposure(features.typical)[0]
    return dict(zip(values.tolist(), centred.tolist(), strict=True))
