"""A linear trend beneath a score's predictors, so that an effect does not level off in the tails of an input's law.

Beyond the runs, a Gaussian process falls back to a constant, and a network saturates. So straight lines are taken out
of the score first, the predictors are fitted to the residuals, and the lines are added back (regression kriging).
"""

from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._state import Saved
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.polynomials import Trend
from rkhsmetamod.models.blend.extrapolation import tail_trend
from rkhsmetamod.models.kriging.observations import Observations

_LEAST_RESIDUAL = 1e-6  # of a score's standard deviation. Smaller residuals are rounding, and are not magnified further


@dataclass(frozen=True)
class ScoreTrend(Saved, tag="score-trend"):
    """A score is the `lines` times their `coefficients`, plus `residual_std` times a standardised residual."""

    lines: Trend
    coefficients: Floats
    residual_std: float

    @classmethod
    def fit(cls, runs: Observations) -> "ScoreTrend | None":
        """Return the least-squares trend, or None if the score clearly rises or falls along no input with tails."""
        if not runs.axes.has_tails.any():
            return None
        lines = tail_trend(runs)
        if len(lines.degrees) == 1:
            return None
        columns = lines.values(runs.positions)
        coefficients = np.asarray(np.linalg.lstsq(columns, runs.y, rcond=None)[0], float)
        return cls(lines, coefficients, max(float(np.std(runs.y - columns @ coefficients)), _LEAST_RESIDUAL))

    def values(self, positions: Floats) -> Floats:
        return self.lines.values(positions) @ self.coefficients


@dataclass(frozen=True)
class WithTrend(FittedFunction, tag="with-score-trend"):
    """The prediction of a score, from its trend and a predictor of its standardised residual."""

    trend: ScoreTrend
    residual: FittedFunction

    def predict(self, positions: Floats) -> Floats:
        return self.trend.values(positions) + self.trend.residual_std * self.residual.predict(positions)
