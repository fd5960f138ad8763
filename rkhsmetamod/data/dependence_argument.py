"""The `dependence` argument of `analyze`: a correlation matrix, a table of input samples, False, or nothing."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some, warn
from rkhsmetamod._remedies import ADD_RUNS
from rkhsmetamod.inputs.canonical_order import CanonicalOrder
from rkhsmetamod.inputs.joint.copula import GaussianCopula
from rkhsmetamod.inputs.joint.law import JointLaw
from rkhsmetamod.inputs.joint.learning import learn_law
from rkhsmetamod.inputs.laws import Laws

from .columns import as_table, column_labels
from .dependent_inputs import dependent_inputs
from .encoding import encode

_LEAST_SAMPLES = 20
_STRAYS = 0.15  # of the samples: a few always fall beyond the ranges that few runs suggest
_ROUNDING = 0.005  # of a correlation that was typed with two decimals
_CHOICES = "dependence must be a correlation matrix, a table of input samples, or False"


@dataclass(frozen=True)
class Correlations:
    """Among all the inputs."""

    matrix: Floats


@dataclass(frozen=True)
class Samples:
    """`table` has a column for each of `inputs`."""

    inputs: list[int]
    table: pd.DataFrame


Dependence = Correlations | Samples | bool | None


def read_dependence(given: Any, names: list[str]) -> Dependence:
    """All that can be checked without the laws. Inputs that a labelled matrix or table lacks are independent."""
    if given is None or (isinstance(given, bool | np.bool_) and not given):
        return None if given is None else False
    if isinstance(given, dict) and all(isinstance(column, dict) for column in given.values()):
        given = pd.DataFrame(given)
    table = as_table(given)
    if np.ndim(table) != 2:
        raise ValueError(f"{_CHOICES}; got {given!r:.60}. Leave it out to learn it from the runs.")
    table, labels = pd.DataFrame(table), column_labels(table)
    if labels is None and table.shape[1] != len(names):
        raise ValueError(f"{_CHOICES}, with a column for each of the {len(names)} inputs; its shape is {table.shape}")
    table = table.set_axis(labels or names, axis=1)
    unknown, is_square = [name for name in table if name not in names], len(table) == table.shape[1]
    if unknown and not set(names) <= set(table):
        raise ValueError(f"dependence names {some(unknown)}, which X lacks; the inputs are {some(names, 20)}")
    if not table.columns.is_unique:
        raise ValueError(f"dependence has more than one column named {some(table.columns[table.columns.duplicated()])}")
    if is_square:
        return Correlations(_correlations(table, names))
    if len(table) < _LEAST_SAMPLES:
        raise ValueError(f"{_CHOICES}. Its shape is {table.shape}: not square, and under {_LEAST_SAMPLES} samples.")
    return Samples([a for a, name in enumerate(names) if name in table], table[[n for n in names if n in table]])


def joint_law(
    given: Dependence, laws: Laws, positions: Floats, frame: CanonicalOrder, ties: list[set[int]]
) -> JointLaw | None:
    """None if the inputs are independent: as declared, or because the runs at `positions` have no `ties`."""
    if isinstance(given, Correlations):
        return _copula(given.matrix, laws, frame)
    if isinstance(given, Samples):
        sampled = [a for a in given.inputs if a in frame.inputs]
        positions = _sample_positions(given, laws)
        positions *= np.isin(np.arange(len(laws)), sampled)
        return learn_law(positions, dependent_inputs(positions, laws, lenient=True), laws, frame, sampled)
    if given is False or not ties:
        return None
    return learn_law(positions, dependent_inputs(positions, laws, lenient=True), laws, frame)


def _sample_positions(samples: Samples, laws: Laws) -> Floats:
    positions = np.zeros((len(samples.table), len(laws)))
    try:
        positions[:, samples.inputs] = encode(samples.table, [laws[a] for a in samples.inputs])
    except ValueError as error:
        raise ValueError(f"in the samples of dependence, {error}") from None
    outside = pd.DataFrame(index=range(len(positions)))
    for a in (a for a in samples.inputs if laws[a].kind != "categorical"):
        values = np.asarray(samples.table[laws[a].name], dtype=float)
        outside[laws[a].name] = (values < laws[a].trusted[0]) | (values > laws[a].trusted[1])
    if (share := outside.any(axis=1).mean()) > _STRAYS:
        warn(
            f"{share:.0%} of the samples of dependence lie outside the input laws, most often in "
            f"{outside.sum().idxmax()}, so the model extrapolates there. Check their units, or widen the laws. "
            f"{ADD_RUNS}."
        )
    return positions


def _correlations(table: pd.DataFrame, names: list[str]) -> Floats:
    if all(isinstance(label, str) for label in table.index):
        if set(table.index) == set(table):
            table = table.loc[list(table)]
        elif not all(label.isdigit() for label in table.index):
            raise ValueError(f"the rows of dependence are named {some(table.index)}, but its columns {some(table)}")
    matrix = table.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    matrix = np.where(table.isna(), matrix.T, matrix)  # one triangle is enough
    for is_wrong, fault in (
        (~np.isfinite(matrix), "hold numbers"),
        (np.diag(np.abs(matrix.diagonal() - 1) > 1e-6), "have 1 on its diagonal (a covariance matrix will not do)"),
        (np.abs(matrix) > 1 + 1e-6, "lie between -1 and 1"),
        (~np.isclose(matrix, matrix.T, rtol=0, atol=1e-6), "be symmetric"),
    ):
        for row, column in np.argwhere(is_wrong)[:1]:
            raise ValueError(
                f"a square dependence is a correlation matrix, and must {fault}; for {table.columns[row]} and "
                f"{table.columns[column]} it has {table.iat[row, column]!s}"
            )
    sizes, vectors = np.linalg.eigh(matrix)
    if sizes[0] < -_ROUNDING:
        involved = table.columns[np.abs(vectors[:, 0]) > 0.3 * np.abs(vectors[:, 0]).max()]
        raise ValueError(
            f"in dependence, the correlations among {some(involved)} contradict each other: no inputs can have them "
            f"all (the matrix has the eigenvalue {sizes[0]:.3g}). Weaken some of them."
        )
    whole = pd.DataFrame(matrix, table.columns, table.columns).reindex(index=names, columns=names, fill_value=0.0)
    return np.where(np.eye(len(names)), 1.0, whole)


def _copula(matrix: Floats, laws: Laws, frame: CanonicalOrder) -> JointLaw:
    count, labels = connected_components(matrix[np.ix_(frame.inputs, frame.inputs)] != 0, directed=False)
    blocks = []
    for inputs in (np.array(frame.inputs)[labels == label].tolist() for label in range(count)):
        if len(inputs) > 1:
            if unordered := [laws[a].name for a in inputs if len(laws[a].levels) > 2]:
                raise ValueError(
                    f"the levels of {some(unordered)} have no order, and so no correlation. Give dependence a table "
                    "of input samples instead."
                )
            blocks.append(GaussianCopula(inputs, [laws[a].measure for a in inputs], matrix[np.ix_(inputs, inputs)]))
    return JointLaw([law.measure for law in laws], frame.inputs, blocks)
