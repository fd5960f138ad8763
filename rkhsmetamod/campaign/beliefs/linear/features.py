"""A table of settings as groups of features: its own columns, or splines of them and their products."""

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

DEGREE = 3
_LENGTH_SCALE = 0.4  # of the prior correlation between spline coefficients, as a share of the input's range


@dataclass(frozen=True)
class RawFeatures(Saved, tag="raw-features"):
    """A table's columns, with one for each level of a label. Feature f is the one at `order[f]`, over `scales[f]`."""

    names: list[str]
    order: Indices
    scales: Floats


@dataclass(frozen=True)
class FeatureMatrix(Saved, tag="campaign-design"):
    """A row for each setting, and features of a size near 1. An intercept is a first group, which has no name."""

    matrix: Floats
    starts: Indices
    group_names: list[str]
    has_intercept: bool
    raw: RawFeatures | None = None

    def features_of(self, groups: np.ndarray) -> Indices:
        return np.flatnonzero(np.repeat(groups, self.starts[1:] - self.starts[:-1]))


def linear_design(columns: Sequence[np.ndarray], names: list[str], groups: Any, intercept: bool) -> FeatureMatrix:
    blocks, raw_names = [], []
    for column, name in zip(columns, names, strict=True):
        law = plain_law(name, column) if column.dtype == object else None
        blocks.append(_indicators(law, column) if law else column[:, None])
        raw_names += [f"{name}={level}" for level in law.levels] if law else [name]
    labels = [label for label, block in zip(_group_labels(groups, names), blocks, strict=True) for _ in block.T]
    codes, group_names = pd.factorize(np.array(labels, dtype=object))
    order = np.argsort(codes, kind="stable")
    raw = np.hstack(blocks)[:, order]
    shifts = np.where(np.ptp(raw, axis=0) > 0, raw.mean(axis=0), raw[0]) if intercept else np.zeros(len(order))
    peaks = np.abs(raw - shifts).max(axis=0)
    peaks[peaks == 0] = 1
    scales = peaks * np.sqrt(np.mean(((raw - shifts) / peaks) ** 2, axis=0))
    scales[scales == 0] = 1
    matrix, starts = _assembled([(raw - shifts) / scales], np.bincount(codes).tolist(), intercept)
    return FeatureMatrix(matrix, starts, list(group_names), intercept, RawFeatures(raw_names, order, scales))


def additive_design(
    columns: Sequence[np.ndarray],
    names: list[str],
    declared: Sequence[Declaration],
    terms: tuple[Any, Any],
    df: int,
    intercept: bool,
) -> FeatureMatrix:
    """A group for each term, of `terms` = (max_order, listed terms). Each has mean 0 and variance about 1."""
    laws = [
        law if isinstance(law, InputLaw) else plain_law(name, column)
        for law, name, column in zip(declared, names, columns, strict=True)
    ]
    bases = [_basis(law, column, df) for law, column in zip(laws, columns, strict=True)]
    groups = candidate_groups(laws, *terms)
    sizes = [prod(bases[a].shape[1] for a in group) for group in groups]
    require_memory(24 * len(columns[0]) * sum(sizes), f"{sum(sizes):,} features", "Lower max_order, or list the terms.")
    blocks = [reduce(_row_products, (bases[a] for a in group)) for group in groups]
    matrix, starts = _assembled([np.empty((len(columns[0]), 0)), *blocks], sizes, intercept)
    return FeatureMatrix(matrix, starts, [":".join(names[a] for a in group) for group in groups], intercept)


def _assembled(blocks: list[Floats], sizes: list[int], intercept: bool) -> tuple[Floats, Indices]:
    if intercept:
        blocks, sizes = [np.ones((len(blocks[0]), 1)), *blocks], [1, *sizes]
    return np.ascontiguousarray(np.hstack(blocks)), np.cumsum([0, *sizes], dtype=np.intp)


def _group_labels(groups: Any, names: list[str]) -> list[str]:
    """Each column's group."""
    sets = partition(read_groups(groups, names), names, range(len(names)))
    labels = {a: label for label, members in sets.items() for a in members}
    return [labels[a] for a in range(len(names))]


def plain_law(name: str, column: np.ndarray) -> InputLaw:
    """The column's levels, or a uniform law over its range."""
    if column.dtype == object:
        return law_of_labels(name, column)
    low, high = float(column.min()), float(column.max())
    return uniform_law(name, low, high) if low < high else discrete_law(name, "", column[:1], np.ones(1))


def _indicators(law: InputLaw, column: np.ndarray) -> Floats:
    return np.eye(len(law.levels))[law.positions(column).astype(int)]


def _basis(law: InputLaw, column: np.ndarray, df: int) -> Floats:
    """The centred B-splines or indicators, as the principal components of a smooth prior over their span.

    Equal and independent coefficients on these then favour smooth effects, and so does the lasso's penalty.
    """
    if law.kind == "categorical":
        functions = _indicators(law, column)
    else:
        positions = law.positions(column)
        unit = (positions - positions.min()) / (np.ptp(positions) or 1.0)
        functions = spline_values(*_smooth_splines(df), unit, law.name)
    functions = functions - functions.mean(axis=0)
    variances, vectors = np.linalg.eigh(functions.T @ functions / len(column))
    if variances[-1] < 1e-20:
        return np.zeros((len(column), 1))
    kept = np.flatnonzero(variances > 1e-10 * variances[-1])[::-1]
    return functions @ (vectors[:, kept] / np.sqrt(variances[kept].sum()))


@cache
def _smooth_splines(df: int) -> tuple[Floats, Floats]:
    """Equally spaced knots on [0, 1], and a root of the coefficients' Matern correlation."""
    knots = clamped_knots(np.linspace(0, 1, df - DEGREE + 2), DEGREE)
    centres = np.convolve(knots[1:-1], np.ones(DEGREE) / DEGREE, "valid")
    distances = np.sqrt(3) * np.abs(centres[:, None] - centres) / _LENGTH_SCALE
    return knots, np.linalg.cholesky((1 + distances) * np.exp(-distances))


def _row_products(left: Floats, right: Floats) -> Floats:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
