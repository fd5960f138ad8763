"""The prior of one Gaussian process of the default belief. Its kernel is a sum of five parts:

    k(x, x') = constant + sum_a linear_a L_a(x, x') + sum_a additive_a A_a(x, x') + stationary c(r) + nugget [x = x']

L_a and A_a are input a's linear and additive kernels, from `feature_map.py`. The correlation c is Matern 5/2,
(1 + r + r^2 / 3) exp(-r), or Gaussian, exp(-r^2 / 5). It has a length scale for each input (automatic relevance
determination, or ARD): r^2 = sum_a rate_a (x_a - x'_a)^2. An input whose three weights are zero has no effect.

The nugget is detail that is too fine to resolve. Unlike noise it is part of the function, so a repeat shows it again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.ensemble import add_kriging
from rkhsmetamod.core.gaussian_process import Prior
from rkhsmetamod.core.random_features import radial_features

from .feature_map import COORDINATE, SQUARE, FeatureMap, SettingFeatures

_GAUSSIAN_RATE = 0.4  # exp(-r^2 / 5) is the usual exp(-s^2 / 2) at s^2 = 0.4 r^2
# A path of the belief adds up those of twelve processes. With so many strata each, they have about as many random
# features between them as a single process is given elsewhere.
_TAIL_STRATA = 200

_FeaturePaths = Callable[[SettingFeatures], Floats]  # a row for each setting, and a column for each path


@dataclass(frozen=True)
class ProcessPrior(Prior[SettingFeatures]):
    """One choice of the hyperparameters. All variances are on the latent scale of `OutputWarp`."""

    feature_map: FeatureMap
    weights: Floats  # a column for each input, and three rows: the linear variance, additive variance and ARD rate
    stationary_variance: float = 1.0
    is_gaussian: bool = False  # whether the correlation is Gaussian, and not Matern
    constant_variance: float = 1.0
    nugget: float = 0.0
    noise: float = 0.0  # the variance of a run's error, which is no part of the kernel

    @property
    def is_linear(self) -> bool:
        """Whether no input has an additive or a stationary effect, so that the process is a plane."""
        return not self.weights[1:].any()

    def locate(self, positions: Floats) -> SettingFeatures:
        return self.feature_map(positions)

    def covariance(self, rows: SettingFeatures, columns: SettingFeatures) -> Floats:
        return self.covariance_with(rows)(columns)

    def covariance_with(self, rows: SettingFeatures) -> Callable[[SettingFeatures], Floats]:
        """Return a function that gives the kernel's matrix between `rows` and any other settings.

        The work that depends on `rows` alone is done once, since a search compares many settings with the same runs.
        """
        effects, variances = self._effect_features
        weighted_effects = rows.values[effects].T * variances

        # r^2 = sum of rate u^2 + sum of rate (v^2 - 2 u v), for a row's coordinates u and a column's coordinates v.
        distances, rates = self._distance_features
        is_square = self.feature_map.kinds[distances] == SQUARE
        values = rows.values[distances].T
        own_squares = (values @ (rates * is_square))[:, None]
        multipliers = np.where(is_square, 1, -2 * values) * rates

        def covariance(columns: SettingFeatures) -> Floats:
            """Return the kernel's matrix, of shape (rows, columns).

            It adds the constant, the inputs' effects, the stationary part and, between equal settings, the nugget.
            """
            if len(effects):
                matrix = weighted_effects @ columns.values[effects]
                matrix += self.constant_variance
            else:
                matrix = np.full((len(rows), len(columns)), self.constant_variance, float)
            if self.stationary_variance:
                squared_distances = multipliers @ columns.values[distances]
                squared_distances += own_squares
                add_kriging(matrix, squared_distances, self.stationary_variance, self.is_gaussian)
            if self.nugget:
                np.add(matrix, self.nugget, out=matrix, where=rows.keys[:, None] == columns.keys)
            return matrix

        return covariance

    def variance(self, points: SettingFeatures) -> Floats:
        effects, variances = self._effect_features
        everywhere = self.constant_variance + self.stationary_variance + self.nugget
        return variances @ points.values[effects] ** 2 + everywhere

    def paths(self, count: int, rng: np.random.RandomState) -> _FeaturePaths:
        """Draw `count` functions from this prior, for Matheron's rule.

        Each is the sum of independent draws of the constant, the inputs' effects, the stationary part and the nugget.
        """
        effects, variances = self._effect_features
        constants = np.sqrt(self.constant_variance) * rng.standard_normal(count)
        coefficients = np.sqrt(variances)[:, None] * rng.standard_normal((len(effects), count))
        parts: list[_FeaturePaths] = [lambda points: constants + points.values[effects].T @ coefficients]
        if self.stationary_variance:
            parts.append(self._stationary_paths(count, rng))
        if self.nugget:
            parts.append(self._nugget_paths(count, rng))
        return lambda points: np.asarray(sum(part(points) for part in parts))

    def _stationary_paths(self, count: int, rng: np.random.RandomState) -> _FeaturePaths:
        """Draw the stationary part, as sums of random Fourier features."""
        std = np.sqrt(self.stationary_variance)
        distances, rates = self._distance_features
        is_coordinate = self.feature_map.kinds[distances] == COORDINATE
        coordinates = distances[is_coordinate]
        if not len(coordinates):  # every distance is 0, so the part is one more constant
            constants = std * rng.standard_normal(count)
            return lambda points: np.tile(constants, (len(points), 1))
        family, factor = ("gaussian", _GAUSSIAN_RATE) if self.is_gaussian else ("matern52", 1.0)
        scales = np.sqrt(factor * rates[is_coordinate])
        waves = radial_features(family, len(coordinates), rng, _TAIL_STRATA)
        coefficients = std * rng.standard_normal((waves.size, count))
        return lambda points: waves(points.values[coordinates].T * scales) @ coefficients

    def _nugget_paths(self, count: int, rng: np.random.RandomState) -> _FeaturePaths:
        """Draw the nugget: a value for each setting, independent of all others, and the same whenever it is asked for.

        The settings cannot be listed in advance. So a value is made from a hash of the setting and the path's seed.
        """
        seeds = rng.randint(2**64, size=count, dtype=np.uint64)

        def values(points: SettingFeatures) -> Floats:
            hashes = pd.util.hash_array((points.keys[:, None] ^ seeds).ravel()).reshape(len(points), count)
            uniform = ((hashes >> np.uint64(12)) + 0.5) / 2.0**52  # the top 52 bits, kept strictly between 0 and 1
            return np.asarray(np.sqrt(self.nugget) * ndtri(uniform))

        return values

    @cached_property
    def _effect_features(self) -> tuple[Indices, Floats]:
        """The linear and additive features that are in use, and the variance of each one's coefficient."""
        return self._in_use(self.feature_map.kinds < COORDINATE)

    @cached_property
    def _distance_features(self) -> tuple[Indices, Floats]:
        """The coordinates and squares that are in use, and the ARD rate of each one's input."""
        return self._in_use(self.feature_map.kinds >= COORDINATE)

    def _in_use(self, is_wanted: np.ndarray) -> tuple[Indices, Floats]:
        """Return the numbers and the weights of the wanted features, leaving out any whose weight is zero."""
        rows = np.minimum(self.feature_map.kinds, COORDINATE)  # a square has the weight of its coordinate
        weights = self.weights[rows, self.feature_map.inputs]
        features = np.flatnonzero(is_wanted & (weights > 0))
        return features, weights[features]
