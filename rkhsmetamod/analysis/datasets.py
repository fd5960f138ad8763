"""Build the `Dataset` of each output of `analyze`.

Outputs that can use the same runs share all that depends on the inputs alone: the laws, the positions, and how the
inputs depend on each other. That work is done once for all of them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rkhsmetamod._messages import Note, collecting
from rkhsmetamod.data.curve_outputs import CurveOutput
from rkhsmetamod.data.dataset import CurveDataset, Dataset
from rkhsmetamod.data.dependence_argument import Dependence, joint_law
from rkhsmetamod.data.dependent_inputs import dependent_inputs
from rkhsmetamod.data.input_table import InputTable
from rkhsmetamod.data.outputs import Output


@dataclass(frozen=True)
class PreparedOutput:
    """One output, ready to be analysed."""

    output: Output
    data: Dataset  # the runs that the output can use
    notes: list[Note]  # the warnings from reading the inputs, held back so that each result can list them


def prepare_outputs(
    X: Any, inputs: Any, outputs: list[Output], groups: np.ndarray | None, dependence: Dependence, seed: int
) -> list[PreparedOutput]:
    """Return each of `outputs` with its data, in the same order. X and `groups` have all the rows, usable or not."""
    sharing_runs: dict[bytes, list[Output]] = {}
    for output in outputs:
        sharing_runs.setdefault(output.usable.tobytes(), []).append(output)

    prepared = {}
    for alike in sharing_runs.values():
        usable = alike[0].usable
        with collecting() as notes:
            table = InputTable(X[usable], inputs, alike[0].rows)
            datasets = [_dataset(table, output, None if groups is None else groups[usable], seed) for output in alike]
            _add_dependence(datasets, dependence)
        for output, data in zip(alike, datasets, strict=True):
            prepared[output.name] = PreparedOutput(output, data, notes)
    return [prepared[output.name] for output in outputs]


def _dataset(table: InputTable, output: Output, groups: np.ndarray | None, seed: int) -> Dataset:
    if isinstance(output, CurveOutput):
        return CurveDataset(table, output.values, groups, seed=seed, curves=output.curves, grid=output.grid)
    return Dataset(table, output.values, groups, output.noises, seed=seed)


def _add_dependence(datasets: list[Dataset], dependence: Dependence) -> None:
    """Set `ties` and `joint_law` on datasets that have the same inputs."""
    data = datasets[-1]  # any would do, since the output only breaks ties in the canonical order of the inputs
    ties = dependent_inputs(data.positions, data.laws)
    law = joint_law(dependence, data.laws, data.positions, data.frame, ties)
    for data in datasets:
        data.ties = ties
        data.joint_law = law
