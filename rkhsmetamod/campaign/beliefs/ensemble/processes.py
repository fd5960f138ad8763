"""A shape is a Gaussian process with a linear, an additive and a kriging part, each on some of the inputs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.ensemble import add_kriging
from rkhsmetamod.campaign.region import Region
from rkhsmetamod.campaign.replicates import setting_keys
from rkhsmetamod.core.conditioning import Conditioning

# The prior variances of an input's additive effect: a line, a parabola, and cosines of 3 to 8 half waves.
_BENDS = np.sqrt([0.3, 0.35, 0.15, 0.1, 0.05, 0.03, 0.013, 0.007])
_LEVEL_GAP = 0.7  # two labels are as far apart as this share of a number's range
_JITTER = 1e-10  # as in the sampler
LINES, BENDS, PLACES, SQUARES = range(4)


@dataclass(frozen=True)
class SettingFeatures:
    """Settings, a column each. Row r of `features` belongs to part `parts[r]` of input `owners[r]`.

    Distances are between PLACES, whose SQUARES come too, so that one product of matrices gives them.
    """

    features: Floats
    parts: Indices
    owners: Indices
    keys: np.ndarray

    @classmethod
    def of(cls, region: Region, positions: Floats) -> "SettingFeatures":
        numbers = np.array([a for a in region.varying if region.laws[a].kind != "categorical"], np.intp)
        x = positions.T[numbers]
        straight, line = x.copy(), 12**0.5 * (x - 0.5)
        for row, law in enumerate(region.laws[a] for a in numbers):
            if law.inferred and law.axis.warp != "linear":  # a straight line is one in the user's units
                straight[row] = (law.axis.values(x[row]) - law.axis.low) / (law.axis.high - law.axis.low)
        cosines = [np.ones_like(x), np.cos(np.pi * x)]
        while len(cosines) <= len(_BENDS):
            cosines.append(2 * cosines[1] * cosines[-1] - cosines[-2])
        waves = [line, 1.25**0.5 * (line**2 - 1), *(2**0.5 * cosine for cosine in cosines[3:])]
        blocks = [(LINES, numbers, 12**0.5 * (straight - 0.5)), (PLACES, numbers, x)]
        blocks += [(BENDS, numbers, size * wave) for size, wave in zip(_BENDS, waves, strict=True)]
        for a in region.of_kind("categorical"):
            count = len(region.laws[a].levels)
            chosen, owners = positions[:, a] == np.arange(count)[:, None], np.full(count, a)
            contrasts = (chosen - 1 / count) / np.sqrt(1 - 1 / count)
            blocks += [(LINES, owners, contrasts), (BENDS, owners, contrasts)]
            blocks.append((PLACES, owners, chosen * _LEVEL_GAP / 2**0.5))
        blocks += [(SQUARES, owners, values**2) for part, owners, values in blocks if part == PLACES]
        parts, inputs, features = zip(*blocks, strict=True)
        sizes = [len(owners) for owners in inputs]
        return cls(np.vstack(features), np.repeat(parts, sizes), np.concatenate(inputs), setting_keys(positions))

    def __len__(self) -> int:
        return len(self.keys)

    def take(self, rows: Indices) -> "SettingFeatures":
        return SettingFeatures(self.features[:, rows], self.parts, self.owners, self.keys[rows])

    def places(self, rates: Floats) -> Floats:
        """A row for each setting, between which input a adds `rates[a]` times its squared distance."""
        rows = self.parts == PLACES
        return np.asarray(self.features[rows].T * np.sqrt(rates[self.owners[rows]]))

    def pieces(self, a: int) -> list[Floats]:
        """Input a's linear kernel, additive kernel and squared distances."""
        lines, bends, places = (self.features[(self.owners == a) & (self.parts == part)] for part in range(SQUARES))
        sizes = np.sum(places**2, axis=0)
        return [lines.T @ lines, bends.T @ bends, sizes[:, None] + sizes - 2 * (places.T @ places)]


@dataclass(frozen=True)
class ProcessPrior:
    """`weights` has a row for each part: each input's linear variance, additive variance, and factor on its squared
    distances. `roughness` is the variance that each setting has to itself, and which a repeat would show again.
    """

    weights: Floats
    kriging: float
    is_gaussian: bool
    level: float
    roughness: float
    noise: float


class Sections:
    """A shape's covariance between some fixed points, a row each, and any others."""

    def __init__(self, shape: ProcessPrior, fixed: SettingFeatures) -> None:
        weights = shape.weights[np.minimum(fixed.parts, PLACES), fixed.owners]
        self.shape, self.keys = shape, fixed.keys
        self._terms = np.flatnonzero((weights > 0) & (fixed.parts < PLACES))
        self._spans = np.flatnonzero((weights > 0) & (fixed.parts >= PLACES))
        self._weights = weights[self._terms]
        self._by_terms = fixed.features[self._terms].T * self._weights
        features, rates = fixed.features[self._spans].T, weights[self._spans]
        is_square = fixed.parts[self._spans] == SQUARES
        self._by_spans = np.where(is_square, 1, -2 * features) * rates
        self._sizes = (features @ (rates * is_square))[:, None]

    def covariance(self, points: SettingFeatures) -> Floats:
        shape, covariance = self.shape, np.full((len(self.keys), len(points)), self.shape.level, float)
        if len(self._terms):
            covariance += self._by_terms @ points.features[self._terms]
        if shape.kriging:
            squares = self._by_spans @ points.features[self._spans]
            squares += self._sizes
            add_kriging(covariance, squares, shape.kriging, shape.is_gaussian)
        if shape.roughness:
            np.add(covariance, shape.roughness, out=covariance, where=self.keys[:, None] == points.keys)
        return covariance

    def variances(self, points: SettingFeatures) -> Floats:
        shape = self.shape
        return self._weights @ points.features[self._terms] ** 2 + (shape.level + shape.kriging + shape.roughness)


class ConditionedProcess:
    """A shape after runs, whose errors have the variances `noises`."""

    def __init__(self, shape: ProcessPrior, runs: SettingFeatures, y: Floats, noises: Floats) -> None:
        self.shape, self.sections = shape, Sections(shape, runs)
        matrix = self.sections.covariance(runs)
        matrix.flat[:: len(y) + 1] += noises + _JITTER * matrix.diagonal().max(initial=0)
        # Small products are several times quicker than triangular solves.
        self.whitener = Conditioning(matrix, invert=True).whiten(np.eye(len(y)))
        self.weights = (self.whitener @ y) @ self.whitener


class Forecast:
    """A conditioned shape at some points."""

    def __init__(self, source: ConditionedProcess, points: SettingFeatures) -> None:
        self.source, self.points, self._cross = source, points, source.sections.covariance(points)
        self.mean = source.weights @ self._cross

    @cached_property
    def explained(self) -> Floats:
        """The runs take `explained' explained` from the prior's covariance."""
        return np.asarray(self.source.whitener @ self._cross)

    def variances(self) -> Floats:
        prior = self.source.sections.variances(self.points)
        return np.maximum(prior - np.einsum("ij,ij->j", self.explained, self.explained), 0)

    def covariance(self, other: "Forecast") -> Floats:
        covariance = Sections(self.source.shape, self.points).covariance(other.points)
        covariance -= self.explained.T @ other.explained
        return covariance
