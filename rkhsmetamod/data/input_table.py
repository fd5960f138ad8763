"""The inputs of some runs: the user's table X, with the columns, laws and positions that are read from it."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.inputs.declared import holds_labels, input_names, read_inputs
from rkhsmetamod.inputs.laws import InputLaw, Laws, law_of_labels

from .column_laws import ColumnsTask, resolve_laws
from .columns import column_labels, split_columns, take_rows
from .runs import sum_over_chunks


class InputTable:
    """A table of inputs in memory. Its columns, laws and positions are each worked out once, when first needed.

    `X` is a data frame or a two-dimensional array, and `inputs` is the user's argument that declares the laws.
    `row_labels` name the rows in messages. By default they are a data frame's index, or else 0, 1, ...
    """

    def __init__(self, X: Any, inputs: Any = None, row_labels: Any = None) -> None:
        self.X = X
        self.names = input_names(inputs, column_labels(X), X.shape[1])
        if row_labels is None:
            row_labels = X.index if isinstance(X, pd.DataFrame) else pd.RangeIndex(len(X))
        self.row_labels = row_labels
        self._declared = read_inputs(inputs, self.names)

    @cached_property
    def columns(self) -> list[np.ndarray]:
        """Each input's values in the user's units: finite floats, or labels in an array of objects."""
        return split_columns(self.X, self.names, holds_labels(self._declared))

    @cached_property
    def laws(self) -> list[InputLaw]:
        """Each input's law: the declared one, after a check against the values, or else one inferred from them."""
        columns = self.columns

        def total(task: ColumnsTask) -> Any:
            return sum_over_chunks(lambda rows: task([column[rows] for column in columns]), len(self.X))

        return resolve_laws(self.names, self._declared, total)

    @cached_property
    def positions(self) -> Floats:
        """The values scaled to about [0, 1] by their laws, of shape (rows, inputs)."""
        return stacked_positions(self.columns, self.laws)

    def label_laws(self) -> list[InputLaw | None]:
        """Return the law of each column of labels, and None for each column of numbers.

        A method that takes numbers in their own units needs no more, and so is spared the inference of their laws.
        """
        named_columns = zip(self.names, self.columns, strict=True)
        return [law_of_labels(name, column) if column.dtype == object else None for name, column in named_columns]

    def __getitem__(self, rows: Indices | slice) -> "InputTable":
        """Return some of the rows, with the laws of the whole table and the positions that these give."""
        positions = self.positions
        part = copy(self)
        part.X = take_rows(self.X, rows)
        part.row_labels = self.row_labels[rows]
        part.positions = np.asfortranarray(positions[rows])
        vars(part).pop("columns", None)
        return part

    def under(self, laws: Laws) -> "InputTable":
        """Return the same table with these laws in place of its own. They are not checked against the values.

        As with an estimator's `inputs`, the laws take the names of X's columns, or else x1, x2, ...
        """
        table = InputTable(self.X, list(laws), self.row_labels)
        table.laws = [law for law in table._declared if isinstance(law, InputLaw)]
        table.columns = self.columns
        if all(new is old for new, old in zip(laws, self.laws, strict=True)):
            table.positions = self.positions
        return table


def stacked_positions(columns: Sequence[np.ndarray], laws: Laws) -> Floats:
    """Return the positions of each column's values, of shape (rows, inputs), with each column contiguous in memory."""
    positions = np.empty((len(columns[0]) if columns else 0, len(laws)), order="F")
    for a, (law, column) in enumerate(zip(laws, columns, strict=True)):
        positions[:, a] = law.positions(column)
    return positions
