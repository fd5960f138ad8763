"""The scales on which a model may read an input: its value, a power of it such as the logarithm, or its normal score.

An input's law says where the runs fall. It does not say which scale makes the simulator simple: a log-normal load may
act in proportion to its value, and a uniform thickness through its logarithm. So the fit chooses among the scales that
are listed here. Each is monotone, so it changes neither the ANOVA terms nor the indices of a function.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from rkhsmetamod._arrays import Floats
from rkhsmetamod._state import Saved

from .axes import Axes
from .laws import Axis, InputLaw
from .measure import Measure

# Box and Cox's powers, by name. Between two of them, a kernel makes up for the difference.
_POWERS = {"value": 1.0, "logarithm": 0.0, "square root": 0.5, "reciprocal": -1.0}
NORMAL_SCORE = "normal score"
# The normal scores of the quantiles at which scales are fitted and compared. They span 99.9% of a law.
_SCORES = np.linspace(-3.3, 3.3, 45)
_BULK = 2  # the normal score within which 95% of a law lies
_ALIKE = 1e-6  # of the variance: two scales that differ by less are the same to any model


@dataclass(frozen=True)
class InputScale(Saved, tag="input-scale"):
    """A map from an input's positions to new positions. With x the input's value, and t = (x - origin) / unit:

    - if `power` is None, it is asinh(t), which is Johnson's smooth approximation to a normal score;
    - otherwise it is t^power / power, or log t for the power 0. Below t = 1 it goes on as a straight line, so that
      it is defined even where a law's far tail crosses the origin.

    The result is multiplied by `slope`, and `intercept` is added.
    """

    axis: Axis
    power: float | None
    origin: float
    unit: float
    slope: float = 1.0
    intercept: float = 0.0

    @property
    def name(self) -> str:
        return next((name for name, power in _POWERS.items() if power == self.power), NORMAL_SCORE)

    def __call__(self, positions: Floats) -> Floats:
        """Return the positions on this scale: a linear function of asinh(t), or of the Box-Cox transform of t.

        Below t = 1, the Box-Cox transform goes on as a straight line, so that it is defined everywhere.
        """
        t = (self.axis.values(positions) - self.origin) / self.unit
        if self.power is None:
            warped = np.arcsinh(t)
        else:
            warped = special.boxcox(np.maximum(t, 1), self.power) + np.minimum(t - 1, 0)
        return np.asarray(self.intercept + self.slope * warped)


# A scale for each input. None leaves that input's positions as they are.
Scales = Sequence[InputScale | None]


def rescaled_positions(positions: Floats, scales: Scales) -> Floats:
    """Return a copy of `positions` with each input on its scale. An input whose scale is None is unchanged."""
    rescaled = np.array(positions)
    for a, scale in enumerate(scales):
        if scale:
            rescaled[:, a] = scale(positions[:, a])
    return rescaled


def rescaled_axes(axes: Axes, scales: Scales) -> Axes:
    """Return the laws of the rescaled positions."""
    measures = [
        Measure(scale(measure.nodes), measure.weights, scale(measure.knots)) if scale else measure
        for measure, scale in zip(axes.measures, scales, strict=True)
    ]
    return Axes(measures, axes.categorical)


def candidate_scales(law: InputLaw) -> dict[str, InputScale | None]:
    """Return the scales that make sense for this input, by name. Names whose scales are alike share one object.

    A scale that is like the law's own axis is given as None.
    """
    if law.kind == "categorical" or len(law.measure.nodes) < 3:  # through two points, every scale is a straight line
        return {}
    positions = law.measure.quantiles(special.ndtr(_SCORES))
    if law.measure.is_unit_uniform:
        positions[[0, -1]] = 0, 1
    values = law.axis.values(positions)
    if len(np.unique(values)) < 3:
        return {}
    scales = {"value": InputScale(law.axis, 1.0, values[0], values[-1] - values[0])}
    if values[0] > 0 or values[-1] < 0:
        nearest_zero = values[np.argmin(np.abs(values))]
        scales = {name: InputScale(law.axis, power, 0.0, nearest_zero / 2) for name, power in _POWERS.items()}
    if not (law.measure.is_unit_uniform or law.is_listed):
        scales[NORMAL_SCORE] = _normal_score(law.axis, values)

    distinct: list[InputScale | None] = [None]
    candidates = {}
    for name, scale in scales.items():
        values = scale(positions)
        if not np.ptp(values[np.abs(_SCORES) < _BULK]) > _ALIKE * np.ptp(values):
            continue  # it squeezes nearly all of the law into one point
        alike = [other for other in distinct if _misfit(values, other(positions) if other else positions) < _ALIKE]
        if not alike:
            distinct.append(_matched(scale, positions))
        candidates[name] = alike[0] if alike else distinct[-1]
    return candidates


def _normal_score(axis: Axis, values: Floats) -> InputScale:
    """Return the asinh that is nearest to the normal score, given the law's quantiles at `_SCORES`.

    The exact score would carry a sample's noise, and would be infinite at the end of a bounded law.
    """
    median = float(np.median(values))
    spread = float(np.ptp(values[np.abs(_SCORES) < 1])) or float(np.ptp(values))
    standard = (values - median) / spread

    def misfit(point: Floats) -> float:
        return _misfit(np.arcsinh((standard - point[0]) / np.exp(point[1])), _SCORES)

    bounds = [(-30, 30), (-4, 4)]  # at these ends, the asinh is already a logarithm or a straight line
    options = {"initial_simplex": [[0, 0], [1, 0], [0, 1]], "xatol": 0.01, "fatol": _ALIKE}
    origin, log_unit = optimize.minimize(misfit, np.zeros(2), method="Nelder-Mead", bounds=bounds, options=options).x
    return InputScale(axis, None, median + spread * origin, spread * np.exp(log_unit))


def _misfit(first: Floats, second: Floats) -> float:
    """Return the share of one vector's variance that a straight line in the other leaves."""
    return float(1 - np.corrcoef(first, second)[0, 1] ** 2)


def _matched(scale: InputScale, positions: Floats) -> InputScale:
    """Return the scale, stretched so that the bulk of the law stays where it was: the kernels' priors expect that."""
    ends = positions[np.abs(_SCORES) < _BULK][[0, -1]]
    low, high = scale(ends)
    slope = (ends[1] - ends[0]) / (high - low)
    return replace(scale, slope=float(slope), intercept=float(ends[0] - slope * low))
