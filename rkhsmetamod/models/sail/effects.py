"""The curves that show a fitted sail model."""

from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.inputs.declared import column_position

from .features import Features
from .plots import Effect

_POINTS = 200


def effect_of(features: Features, point: Floats, key: str | int, response: str) -> Effect:
    """Of a column, a group or the exposure. A group of several columns has no axis, so its coefficients are shown."""
    columns = features.columns
    if isinstance(key, str) and key in columns.group_names:
        kept = np.array([name == key for name in columns.group_names])
    else:
        position = column_position(key, columns.names, "name")
        kept = np.array([position in members for members in columns.members], dtype=bool)
    part, point = features.restricted_to(kept), point[features.layout().entry_mask(kept)]
    name, bases = (part.columns.group_names[0], part.groups[0]) if kept.any() else (part.exposure.name, [part.exposure])
    theta, tau = (point[part.layout().theta], part.layout().tau(point)) if kept.any() else (point[1:], np.zeros(1))
    if len(bases) > 1:
        ticks = part.coefficient_names()[1:][: len(tau)]
        return Effect(name, "coefficient", np.arange(len(tau), dtype=float), theta, tau, ticks)
    basis, law = bases[0], columns.laws[bases[0].position]
    places = np.arange(len(law.levels), dtype=float) if law else np.linspace(basis.low, basis.high, _POINTS)
    functions = basis(places)
    return Effect(name, f"effect on {response}", places, theta @ functions, tau @ functions, law.levels if law else ())


def typical_exposures(features: Features) -> dict[Any, float]:
    """Each typical value or label of the exposure, and what it is once centred."""
    law = features.columns.laws[features.exposure.position]
    values = law.values(features.typical) if law else features.typical
    return dict(zip(values.tolist(), features.exposure(features.typical)[0].tolist(), strict=True))
