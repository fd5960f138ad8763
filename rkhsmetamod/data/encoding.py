"""Conversion between the user's units and *positions*, which are what the models see.

A position is an input's value scaled to about [0, 1] along the axis of its law. For a label, it is its level's index.
"""

from typing import Any

import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod.inputs.laws import Laws

from .column_laws import warn_if_outside
from .columns import split_columns
from .input_table import InputTable, stacked_positions


def encode(table: Any, laws: Laws, *, check_range: bool = False) -> Floats:
    """Return the positions of a table's rows, of shape (rows, inputs). Values outside a law's range are not clipped.

    With `check_range`, such values give a warning. An `InputTable` already knows its positions, and is not read again.
    """
    if isinstance(table, InputTable):
        return table.positions
    columns = split_columns(table, [law.name for law in laws], [law.kind == "categorical" for law in laws])
    positions = stacked_positions(columns, laws)
    if check_range and len(positions):
        for law, column in zip(laws, columns, strict=True):
            if law.kind != "categorical":
                remedy = "the model extrapolates there. Check the units, or add runs"
                warn_if_outside(law, column.min(), column.max(), remedy)
    return positions


def decode(positions: Floats, laws: Laws) -> pd.DataFrame:
    """Return the rows at these positions in the user's units, with a column for each input. It undoes `encode`."""
    return pd.DataFrame({law.name: law.values(column) for law, column in zip(laws, positions.T, strict=True)})
