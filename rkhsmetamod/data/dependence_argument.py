"""The `dependence` argument of `analyze`, and the joint law of the inputs that follows from it.

A correlation matrix gives a Gaussian copula. A table of input samples gives a law that is learnt from those samples.
False says that the inputs are independent. By default, a law is learnt from the runs if they show any dependence.
"""

from collections.abc import Sequence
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
from .dependent_inputs import dependent_inputs, merged_sets
from .encoding import encode

# Fewer samples than this say little of a joint law, and are more likely a correlation matrix that lacks a row.
_LEAST_SAMPLES = 20
# The share of the samples that may lie outside the laws. A few always fall beyond the ranges that few runs suggest.
_MOST_OUTSIDE = 0.15
# A correlation matrix may be this far from symmetric, or from 1 on its diagonal: about single precision's rounding.
_ENTRY_TOLERANCE = 1e-6
# Its least eigenvalue may be this far below 0, which is the rounding of a correlation typed with two decimals.
_EIGENVALUE_TOLERANCE = 0.005
# An input is blamed for a negative eigenvalue if its weight in the eigenvector is over this share of the largest.
_BLAMED_WEIGHT = 0.3

_CHOICES = "dependence must be a correlation matrix, a table of input samples, or False"


@dataclass(frozen=True)
class Correlations:
    """A dependence that was given as the correlations of a Gaussian copula."""

    matrix: Floats  # among all the inputs, in the order of X's columns


@dataclass(frozen=True)
class Samples:
    """A dependence that was given as samples of some or all of the inputs."""

    inputs: list[int]  # the columns of X that were sampled
    table: pd.DataFrame  # a column for each of those, in the user's units


# The argument once it has been read. False declares independence, and None leaves the matter to the runs.
Dependence = Correlations | Samples | bool | None


def read_dependence(given: Any, names: list[str]) -> Dependence:
    """Check the argument as far as is possible without the laws, and return it. `names` are those of the inputs.

    A square table is a correlation matrix. Inputs that a labelled matrix or table lacks are independent.
    """
    if given is None:
        return None
    if isinstance(given, bool | np.bool_) and not given:
        return False
    table = _labelled_table(given, names)
    if len(table) == table.shape[1]:
        return Correlations(_correlations(table, names))
    if len(table) < _LEAST_SAMPLES:
        raise ValueError(f"{_CHOICES}. Its shape is {table.shape}: not square, and under {_LEAST_SAMPLES} samples.")
    sampled = [a for a, name in enumerate(names) if name in table]
    return Samples(sampled, table[[names[a] for a in sampled]])


def joint_law(
    given: Dependence,
    laws: Laws,
    positions: Floats,
    frame: CanonicalOrder,
    ties: list[set[int]],
    listed: Sequence[set[int]] = (),
) -> JointLaw | None:
    """Return the inputs' joint law, or None if they count as independent.

    They do if the user says so, or if the user says nothing and the runs at `positions` have no `ties`. Each set of
    inputs in `listed` describes the designs of a catalogue, and so takes just the combinations that occur.
    """
    if isinstance(given, Correlations):
        return _copula(given.matrix, laws, frame)
    if isinstance(given, Samples):
        sampled = [a for a in given.inputs if a in frame.inputs]
        samples = _sample_positions(given, laws)
        samples *= np.isin(np.arange(len(laws)), sampled)  # an input whose law is constant is held at position 0
        return learn_law(samples, dependent_inputs(samples, laws, lenient=True), laws, frame, sampled)
    if given is False or not ties:
        return None
    blocks = merged_sets([*dependent_inputs(positions, laws, lenient=True), *listed])
    return learn_law(positions, blocks, laws, frame, listed=set().union(*listed))


def _labelled_table(given: Any, names: list[str]) -> pd.DataFrame:
    """Return a matrix or a table of samples as a data frame. If its columns have no labels, they take `names`."""
    if isinstance(given, dict) and all(isinstance(column, dict) for column in given.values()):
        given = pd.DataFrame(given)
    table = as_table(given)
    if np.ndim(table) != 2:
        raise ValueError(f"{_CHOICES}; got {given!r:.60}. Leave it out to learn it from the runs.")
    labels = column_labels(table)
    table = pd.DataFrame(table)
    if labels is None and table.shape[1] != len(names):
        raise ValueError(f"{_CHOICES}, with a column for each of the {len(names)} inputs; its shape is {table.shape}")
    table = table.set_axis(labels or names, axis=1)
    # Extra columns are harmless beside all the inputs. Otherwise one may be a missing input's name, misspelt.
    unknown = [name for name in table if name not in names]
    if unknown and not set(names) <= set(table):
        raise ValueError(f"dependence names {some(unknown)}, which X lacks; the inputs are {some(names, 20)}")
    if not table.columns.is_unique:
        raise ValueError(f"dependence has more than one column named {some(table.columns[table.columns.duplicated()])}")
    return table


def _sample_positions(samples: Samples, laws: Laws) -> Floats:
    """Return the samples' positions, with a column for every input. Those that were not sampled are 0."""
    positions = np.zeros((len(samples.table), len(laws)))
    try:
        positions[:, samples.inputs] = encode(samples.table, [laws[a] for a in samples.inputs])
    except ValueError as error:
        raise ValueError(f"in the samples of dependence, {error}") from None
    _warn_if_many_outside(samples, laws)
    return positions


def _warn_if_many_outside(samples: Samples, laws: Laws) -> None:
    """Warn if many of the samples lie where the model would extrapolate."""
    is_outside = pd.DataFrame(index=range(len(samples.table)))
    for a in samples.inputs:
        law = laws[a]
        if law.kind != "categorical":
            values = np.asarray(samples.table[law.name], dtype=float)
            low, high = law.trusted
            is_outside[law.name] = (values < low) | (values > high)
    share = is_outside.any(axis=1).mean()
    if share > _MOST_OUTSIDE:
        warn(
            f"{share:.0%} of the samples of dependence lie outside the input laws, most often in "
            f"{is_outside.sum().idxmax()}, so the model extrapolates there. Check their units, or widen the laws. "
            f"{ADD_RUNS}."
        )


def _correlations(table: pd.DataFrame, names: list[str]) -> Floats:
    """Check a square table, and return the correlation matrix of all the inputs. Those that it omits get zeros."""
    if all(isinstance(label, str) for label in table.index):
        if set(table.index) == set(table):
            table = table.loc[list(table)]
        elif not all(label.isdigit() for label in table.index):  # R names the rows of a table "1", "2", ...
            raise ValueError(f"the rows of dependence are named {some(table.index)}, but its columns {some(table)}")
    matrix = table.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    matrix = np.where(table.isna(), matrix.T, matrix)  # one triangle is enough
    _check_entries(matrix, table)
    _check_consistent(matrix, table.columns)
    whole = pd.DataFrame(matrix, table.columns, table.columns).reindex(index=names, columns=names, fill_value=0.0)
    return np.where(np.eye(len(names)), 1.0, whole)


def _check_entries(matrix: Floats, table: pd.DataFrame) -> None:
    """Raise an error for the first entry that a correlation matrix cannot have. `table` has the entries as given."""
    is_not_one = np.abs(matrix.diagonal() - 1) > _ENTRY_TOLERANCE
    rules = (
        (~np.isfinite(matrix), "hold numbers"),
        (np.diag(is_not_one), "have 1 on its diagonal (a covariance matrix will not do)"),
        (np.abs(matrix) > 1 + _ENTRY_TOLERANCE, "lie between -1 and 1"),
        (~np.isclose(matrix, matrix.T, rtol=0, atol=_ENTRY_TOLERANCE), "be symmetric"),
    )
    for is_broken, rule in rules:
        if is_broken.any():
            row, column = np.argwhere(is_broken)[0]
            raise ValueError(
                f"a square dependence is a correlation matrix, and must {rule}; for {table.columns[row]} and "
                f"{table.columns[column]} it has {table.iat[row, column]!s}"
            )


def _check_consistent(matrix: Floats, names: pd.Index) -> None:
    """Raise an error, which names the inputs involved, unless the matrix is positive semidefinite."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    if eigenvalues[0] < -_EIGENVALUE_TOLERANCE:
        weights = np.abs(eigenvectors[:, 0])
        involved = names[weights > _BLAMED_WEIGHT * weights.max()]
        raise ValueError(
            f"in dependence, the correlations among {some(involved)} contradict each other: no inputs can have them "
            f"all (the matrix has the eigenvalue {eigenvalues[0]:.3g}). Weaken some of them."
        )


def _copula(matrix: Floats, laws: Laws, frame: CanonicalOrder) -> JointLaw:
    """Return the joint law that has a Gaussian copula for each set of inputs that nonzero correlations connect."""
    varying = np.array(frame.inputs)
    n_sets, set_of_input = connected_components(matrix[np.ix_(frame.inputs, frame.inputs)] != 0, directed=False)
    blocks = []
    for number in range(n_sets):
        inputs = varying[set_of_input == number].tolist()
        if len(inputs) == 1:
            continue
        unordered = [laws[a].name for a in inputs if len(laws[a].levels) > 2]
        if unordered:
            raise ValueError(
                f"the levels of {some(unordered)} have no order, and so no correlation. Give dependence a table "
                "of input samples instead."
            )
        blocks.append(GaussianCopula(inputs, [laws[a].measure for a in inputs], matrix[np.ix_(inputs, inputs)]))
    return JointLaw([law.measure for law in laws], frame.inputs, blocks)
