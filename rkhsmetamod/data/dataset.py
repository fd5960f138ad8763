"""The user's runs, once they have been read and checked. Every method is fitted to one of these objects.

An estimator's `fit` builds one from its arguments. `analyze` builds one for each output, and hands it, or a fold's rows
of it, to the method. So the columns are parsed and the input laws are inferred once, however many fits follow.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.inputs.canonical_order import CanonicalOrder
from rkhsmetamod.inputs.declared import holds_labels, input_names, read_inputs
from rkhsmetamod.inputs.joint.law import JointLaw
from rkhsmetamod.inputs.laws import InputLaw, Laws

from .column_laws import ColumnsTask, resolve_laws
from .columns import column_count, column_labels, split_columns
from .curve_grid import Grid
from .dask_chunks import is_dask
from .input_table import InputTable
from .row_groups import group_numbers
from .runs import DaskRuns, LocalRuns, Runs


@dataclass(eq=False)
class Dataset:
    """The runs of one output, in memory. Every run has all its inputs and a finite output."""

    inputs: InputTable
    y: Floats  # the output of each run, in the user's units
    groups: Any = (
        None  # a label for each run, from the user or from `analyze`; runs that share a label stay in one fold
    )
    noises: Floats | None = None  # the variance of each run's error, if the user knows it
    _: KW_ONLY
    # Only `analyze` sets the remaining fields.
    seed: int = 0  # from `random_state`, for the folds and for the sampling behind the intervals
    ties: list[set[int]] = field(default_factory=list)  # the sets of inputs that depend on each other in these runs
    joint_law: JointLaw | None = None  # None if the inputs count as independent
    designs: Indices | None = None  # if the joint law lists the designs of a catalogue, the number of each run's
    q2_groups: Indices | None = None  # if Q2 needs other folds than the fit's own, the group of each run in them
    run_weights: Floats | None = None  # the share of the laws that each run stands for in Q2; None if they are alike

    @property
    def X(self) -> Any:
        """The inputs in the user's units: a data frame or a two-dimensional array."""
        return self.inputs.X

    @property
    def laws(self) -> list[InputLaw]:
        """Each input's law, as declared or as inferred."""
        return self.inputs.laws

    @property
    def positions(self) -> Floats:
        """The inputs scaled to about [0, 1], of shape (runs, inputs)."""
        return self.inputs.positions

    @property
    def row_labels(self) -> Any:
        """The label by which a message names each run."""
        return self.inputs.row_labels

    @property
    def runs(self) -> LocalRuns:
        """The same rows, for a solver that visits them chunk by chunk."""
        return LocalRuns(self.inputs, self.y)

    @cached_property
    def group_numbers(self) -> Indices | None:
        """Each run's group as a number from 0, or None if the user gave no groups."""
        return None if self.groups is None else group_numbers(self.groups, len(self.y))

    @cached_property
    def frame(self) -> CanonicalOrder:
        """The inputs that vary, in an order that does not depend on the order of the user's columns."""
        return CanonicalOrder.of(self.laws, self.positions, self.y)

    def __getitem__(self, rows: Indices) -> "Dataset":
        """Return the runs at these row numbers, such as a fold's. They keep the laws of the whole table."""
        groups = None if self.groups is None else np.asarray(self.groups)[rows]
        noises = None if self.noises is None else self.noises[rows]
        return Dataset(self.inputs[rows], self.y[rows], groups, noises, seed=self.seed)

    def for_model(self, laws: Laws, groups: Any) -> Self:
        """Return the same runs as a model would read them, if it were given these laws and groups."""
        changed = replace(self, inputs=self.inputs.under(laws), groups=groups)
        if changed.positions is self.positions and "frame" in vars(self):
            changed.frame = self.frame
        return changed


@dataclass(eq=False, kw_only=True)
class CurveDataset(Dataset):
    """Runs whose output is a curve. Here `y` is the mean of each curve."""

    curves: Floats  # of shape (runs, points)
    grid: Grid  # the points


class StreamedDataset:
    """Runs that are only ever read a chunk at a time, so that the memory needed does not grow with their number.

    X may be a Dask table. Only the sparse RKHS estimators take these, since other methods need all the rows at once.
    """

    def __init__(self, X: Any, y: Any, inputs: Any, groups: Any) -> None:
        self.X = X
        self.groups = groups
        self.runs: Runs = DaskRuns(X, y) if is_dask(X) else LocalRuns(X, y)
        self._names = input_names(inputs, column_labels(X), column_count(X))
        self._declared = read_inputs(inputs, self._names)

    @cached_property
    def laws(self) -> list[InputLaw]:
        """Each input's law, as declared or as inferred. Finding them takes one or two passes over the rows."""
        split = partial(split_columns, names=self._names, labelled=holds_labels(self._declared))
        return resolve_laws(
            self._names, self._declared, lambda task: self.runs.total(partial(_on_columns, split, task))
        )


def _on_columns(split: Callable[[Any], list[np.ndarray]], task: ColumnsTask, chunk: Any, y: Floats) -> Any:
    """Split a chunk of X into columns, and run `task` on them. It has the signature that `Runs.total` wants."""
    return task(split(chunk))
