"""The design matrices of the linear beliefs: a table of settings as groups of features.

The sparse and linear beliefs use the table's own columns, standardised. The additive belief has a group for each ANOVA
term: cubic B-splines of an input for a main effect, and their tensor products for an interaction.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._memory import require_memory
from rkhsmetamod._state import Saved
from rkhsmetamod.core.estimators.candidate_terms import candidate_groups
from rkhsmetamod.core.splines import clamped_knots, spline_values
from rkhsmetamod.inputs.declared import Declaration
from rkhsmetamod.inputs.laws import InputLaw, discrete_law, law_of_labels, uniform_law
from rkhsmetamod.inputs.named_groups import partition, read_groups

DEGREE = 3  # the splines are cubic
# The length scale of the prior correlation between spline coefficients, as a share of the input's range. A longer one
# learns a smooth effect from fewer runs, and a sharp one from more.
_LENGTH_SCALE = 0.4
_CONSTANT_VARIANCE = 1e-20  # basis functions of a size near 1 that vary less than this are constant but for rounding
_RANK_TOLERANCE = 1e-10  # a principal component with less than this share of the first one's variance is rounding
_BYTES_PER_ENTRY = 24  # up to three copies of the design exist while it is assembled


@dataclass(frozen=True)
class RawFeatures(Saved, tag="raw-features"):
    """How a linear design's features relate to the table's columns, where a categorical one counts once per level.

    Feature f, not counting an intercept, is column `order[f]`, shifted and then divided by `scales[f]`.
    """

    names: list[str]  # of the columns
    order: Indices
    scales: Floats

    def slopes(self, coefficients: Floats) -> Floats:
        """Return each column's slope in its own units, given the design's coefficients."""
        without_intercept = coefficients[-len(self.names) :]
        return (without_intercept / self.scales)[np.argsort(self.order)]


@dataclass(frozen=True)
class FeatureMatrix(Saved, tag="campaign-design"):
    matrix: Floats  # a row for each setting, and a column for each feature, whose size is near 1
    starts: Indices  # group g has the features from starts[g] up to starts[g + 1]
    group_names: list[str]
    has_intercept: bool  # an intercept is a first group, which has no name
    raw: RawFeatures | None = None  # None for the additive design

    @property
    def n_intercepts(self) -> int:
        """1 or 0: how many groups, and features, come before the named ones."""
        return int(self.has_intercept)

    @property
    def group_sizes(self) -> Indices:
        return self.starts[1:] - self.starts[:-1]

    def features_of(self, groups: np.ndarray) -> Indices:
        """Return the features of the groups that this mask marks."""
        return np.flatnonzero(np.repeat(groups, self.group_sizes))


def linear_design(columns: Sequence[np.ndarray], names: list[str], groups: Any, intercept: bool) -> FeatureMatrix:
    """Return the design whose features are the columns, standardised, with an indicator for each level of a label.

    `groups` is the user's `input_groups`. The features are reordered so that those of a group are neighbours.
    """
    blocks = []
    raw_names = []
    group_labels = []
    for column, name, group in zip(columns, names, _group_of_each_column(groups, names), strict=True):
        if column.dtype == object:
            law = plain_law(name, column)
            blocks.append(_indicators(law, column))
            raw_names += [f"{name}={level}" for level in law.levels]
        else:
            blocks.append(column[:, None])
            raw_names.append(name)
        group_labels += [group] * blocks[-1].shape[1]
    group_numbers, group_names = pd.factorize(np.array(group_labels, dtype=object))
    order = np.argsort(group_numbers, kind="stable")
    features = np.hstack(blocks)[:, order]
    if intercept:  # a constant column must become exactly zero, which subtracting its rounded mean would not ensure
        features = features - np.where(np.ptp(features, axis=0) > 0, features.mean(axis=0), features[0])
    scales = _root_mean_squares(features)
    matrix, starts = _assembled([features / scales], np.bincount(group_numbers).tolist(), intercept)
    return FeatureMatrix(matrix, starts, list(group_names), intercept, RawFeatures(raw_names, order, scales))


def additive_design(
    columns: Sequence[np.ndarray],
    names: list[str],
    declared: Sequence[Declaration],
    max_order: Any,
    terms: Any,
    df: int,
    intercept: bool,
) -> tuple[FeatureMatrix, list[int]]:
    """Return the design with a group for each of the listed `terms`, or else for each of up to `max_order` inputs.

    Each input has `df` spline features. At independent coefficients of variance 1, a term has a variance of about 1.
    Also return each term's order, which is its number of inputs.
    """
    laws = [
        law if isinstance(law, InputLaw) else plain_law(name, column)
        for law, name, column in zip(declared, names, columns, strict=True)
    ]
    bases = [_main_effect_basis(law, column, df) for law, column in zip(laws, columns, strict=True)]
    groups = candidate_groups(laws, max_order, terms)
    sizes = [prod(bases[a].shape[1] for a in group) for group in groups]
    n_settings, n_features = len(columns[0]), sum(sizes)
    remedy = "Lower max_order, or list the terms."
    require_memory(_BYTES_PER_ENTRY * n_settings * n_features, f"{n_features:,} features", remedy)
    blocks = [reduce(_tensor_product, (bases[a] for a in group)) for group in groups]
    matrix, starts = _assembled([np.empty((n_settings, 0)), *blocks], sizes, intercept)  # there may be no term at all
    term_names = [":".join(names[a] for a in group) for group in groups]
    return FeatureMatrix(matrix, starts, term_names, intercept), [len(group) for group in groups]


def plain_law(name: str, column: np.ndarray) -> InputLaw:
    """Return the law of the column's labels; or for numbers, a uniform law over their range, or a constant."""
    if column.dtype == object:
        return law_of_labels(name, column)
    low, high = float(column.min()), float(column.max())
    return uniform_law(name, low, high) if low < high else discrete_law(name, "", column[:1], np.ones(1))


def _assembled(blocks: list[Floats], sizes: list[int], intercept: bool) -> tuple[Floats, Indices]:
    """Return the blocks side by side, after any intercept; and where each group starts, given the groups' sizes."""
    if intercept:
        blocks = [np.ones((len(blocks[0]), 1)), *blocks]
        sizes = [1, *sizes]
    return np.ascontiguousarray(np.hstack(blocks)), np.cumsum([0, *sizes], dtype=np.intp)


def _root_mean_squares(features: Floats) -> Floats:
    """Return each column's root mean square, or 1 if it is all zero. Scaling first keeps the squares in range."""
    peaks = np.abs(features).max(axis=0)
    peaks[peaks == 0] = 1
    scales = peaks * np.sqrt(np.mean((features / peaks) ** 2, axis=0))
    scales[scales == 0] = 1
    return np.asarray(scales)


def _group_of_each_column(groups: Any, names: list[str]) -> list[str]:
    """Return the name of each column's group. A column in none of the user's groups is a group by itself."""
    members_by_label = partition(read_groups(groups, names), names, range(len(names)))
    labels = {a: label for label, members in members_by_label.items() for a in members}
    return [labels[a] for a in range(len(names))]


def _indicators(law: InputLaw, column: np.ndarray) -> Floats:
    """Return the one-hot encoding of a categorical column."""
    return np.eye(len(law.levels))[law.positions(column).astype(int)]


def _main_effect_basis(law: InputLaw, column: np.ndarray, df: int) -> Floats:
    """Return the features of one input's main effect, with a row for each setting. Their variances sum to 1.

    They are the principal components of the centred indicators, or of the centred B-splines under a smooth prior.
    Equal and independent coefficients on these then favour smooth effects, and so does the lasso's penalty.
    """
    if law.kind == "categorical":
        functions = _indicators(law, column)
    else:
        positions = law.positions(column)
        unit_positions = (positions - positions.min()) / (np.ptp(positions) or 1.0)
        functions = spline_values(*_smooth_splines(df), unit_positions, law.name)
    functions = functions - functions.mean(axis=0)
    variances, directions = np.linalg.eigh(functions.T @ functions / len(column))
    if variances[-1] < _CONSTANT_VARIANCE:
        return np.zeros((len(column), 1))
    kept = np.flatnonzero(variances > _RANK_TOLERANCE * variances[-1])[::-1]
    return functions @ (directions[:, kept] / np.sqrt(variances[kept].sum()))


@cache
def _smooth_splines(df: int) -> tuple[Floats, Floats]:
    """Return equally spaced knots on [0, 1], and a Cholesky factor of the spline coefficients' prior correlation.

    That correlation is Matern 3/2, in the distance between the splines' centres (their Greville abscissae).
    """
    knots = clamped_knots(np.linspace(0, 1, df - DEGREE + 2), DEGREE)
    centres = np.convolve(knots[1:-1], np.ones(DEGREE) / DEGREE, "valid")
    distances = np.sqrt(3) * np.abs(centres[:, None] - centres) / _LENGTH_SCALE
    return knots, np.linalg.cholesky((1 + distances) * np.exp(-distances))


def _tensor_product(left: Floats, right: Floats) -> Floats:
    """Return the product of each column of `left` with each column of `right`."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
