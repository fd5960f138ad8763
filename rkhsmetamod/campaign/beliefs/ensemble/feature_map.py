"""The features of a setting, from which every kernel of the default belief is computed by products of matrices.

Each input that varies gives features of four kinds:

- LINEAR: the input itself, centred and scaled. Their dot product is the linear kernel.
- ADDITIVE: a few smooth functions of the input. Their dot product is the kernel of a smooth main effect.
- COORDINATE: where the setting lies. The stationary kernel depends on the distance between coordinates.
- SQUARE: the squares of the coordinates, so that |u - v|^2 = u.u + v.v - 2 u.v needs only one product.

A categorical input has a feature of each kind for each of its levels.
"""

from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.campaign.region import Region
from rkhsmetamod.campaign.replicates import setting_keys
from rkhsmetamod.inputs.scales import Scales, rescaled_positions

LINEAR, ADDITIVE, COORDINATE, SQUARE = range(4)

# How a main effect's prior variance is shared among a line, a parabola, and cosines of 3 to 8 half waves. The shares
# sum to 1, and fall with the frequency so that smooth effects are the likeliest.
_ADDITIVE_SHARES = (0.3, 0.35, 0.15, 0.1, 0.05, 0.03, 0.013, 0.007)
# Two levels of a categorical input are as far apart as this share of a numeric input's range. A smaller gap would let
# the levels share more of what is learnt.
_LEVEL_GAP = 0.7

_Block = tuple[int, Indices, Floats]  # a kind of feature; the input of each feature; and a row of values for each


@dataclass(frozen=True)
class SettingFeatures:
    """Some settings, in the form that the kernels read."""

    values: Floats  # a row for each feature, and a column for each setting
    keys: np.ndarray  # a hash of each setting, by which the nugget knows equal settings

    def __len__(self) -> int:
        return len(self.keys)

    def take(self, settings: Indices) -> "SettingFeatures":
        return SettingFeatures(self.values[:, settings], self.keys[settings])


class FeatureMap:
    """Takes positions in a region to their features. Feature f is of the kind `kinds[f]`, and of input `inputs[f]`."""

    def __init__(self, region: Region, scales: Scales = ()) -> None:
        """Find each feature's kind and input, by computing the features of an empty table."""
        self.region = region
        self.scales = scales  # on which the inputs are read; by default, the region's own axes
        self._numeric = np.array([a for a in region.varying if region.laws[a].kind != "categorical"], np.intp)
        blocks = self._blocks(np.zeros((0, len(region.laws))))
        self.kinds = np.concatenate([np.full(len(inputs), kind) for kind, inputs, _ in blocks])
        self.inputs = np.concatenate([inputs for _, inputs, _ in blocks])

    def __call__(self, positions: Floats) -> SettingFeatures:
        values = np.vstack([values for _, _, values in self._blocks(positions)])
        return SettingFeatures(values, setting_keys(positions))

    def coordinates(self, points: SettingFeatures, rates: Floats) -> Floats:
        """Return a row of coordinates for each setting, scaled so that input a counts `rates[a]` times in r^2."""
        rows = self.kinds == COORDINATE
        return np.asarray(points.values[rows].T * np.sqrt(rates[self.inputs[rows]]))

    def matrices_of_input(self, points: SettingFeatures, a: int) -> list[Floats]:
        """Return input a's linear kernel, additive kernel and squared distances, between all pairs of settings."""
        is_own = self.inputs == a
        linear = points.values[is_own & (self.kinds == LINEAR)]
        additive = points.values[is_own & (self.kinds == ADDITIVE)]
        coordinates = points.values[is_own & (self.kinds == COORDINATE)]
        squares = np.sum(coordinates**2, axis=0)
        squared_distances = squares[:, None] + squares - 2 * (coordinates.T @ coordinates)
        return [linear.T @ linear, additive.T @ additive, squared_distances]

    def _blocks(self, positions: Floats) -> list[_Block]:
        """Return all the features at `positions`, in blocks of (kind, each feature's input, values).

        The numeric inputs come first, then the categorical ones, and last the square of every coordinate, so that a
        squared distance between settings is a matrix product.
        """
        blocks = self._numeric_blocks(rescaled_positions(positions, self.scales).T[self._numeric])
        for a in self.region.of_kind("categorical"):
            blocks += self._categorical_blocks(a, positions[:, a])
        squares = [(SQUARE, inputs, values**2) for kind, inputs, values in blocks if kind == COORDINATE]
        return blocks + squares

    def _numeric_blocks(self, x: Floats) -> list[_Block]:
        """Return the features of the numeric inputs, whose positions are the rows of `x`."""
        # Where the campaign itself chose a log axis, a linear effect still means a line in the user's own units.
        unwarped = x.copy()
        for row, a in enumerate(self._numeric):
            law = self.region.laws[a]
            if law.inferred and law.axis.warp != "linear":
                unwarped[row] = (law.axis.values(x[row]) - law.axis.low) / (law.axis.high - law.axis.low)
        blocks = [(LINEAR, self._numeric, _standardised(unwarped)), (COORDINATE, self._numeric, x)]
        for amplitude, function in zip(np.sqrt(_ADDITIVE_SHARES), _smooth_functions(x), strict=True):
            blocks.append((ADDITIVE, self._numeric, amplitude * function))
        return blocks

    def _categorical_blocks(self, a: int, levels: Floats) -> list[_Block]:
        """Return the features of input a, given the number of each setting's level."""
        count = len(self.region.laws[a].levels)
        inputs = np.full(count, a)
        one_hot = levels == np.arange(count)[:, None]
        contrasts = (one_hot - 1 / count) / np.sqrt(1 - 1 / count)  # each setting's sum to 0, and have the norm 1
        coordinates = one_hot * _LEVEL_GAP / 2**0.5
        return [(LINEAR, inputs, contrasts), (ADDITIVE, inputs, contrasts), (COORDINATE, inputs, coordinates)]


def _standardised(x: Floats) -> Floats:
    """Return x shifted and scaled to mean 0 and variance 1, if it is uniform on [0, 1]."""
    return np.asarray(12**0.5 * (x - 0.5))


def _smooth_functions(x: Floats) -> list[Floats]:
    """Return a line, a parabola and cos(k pi x) for k from 3 on. Each has mean 0 and variance 1 on [0, 1]."""
    line = _standardised(x)
    parabola = 1.25**0.5 * (line**2 - 1)
    cosines = [np.ones_like(x), np.cos(np.pi * x)]
    while len(cosines) <= len(_ADDITIVE_SHARES):  # Chebyshev's recurrence is quicker than more calls of cos
        cosines.append(2 * cosines[1] * cosines[-1] - cosines[-2])
    return [line, parabola, *(2**0.5 * cosine for cosine in cosines[3:])]
