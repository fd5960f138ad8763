"""Build the `Dataset` of each output of `analyze`.

Outputs that can use the same runs share all that depends on the inputs alone: the laws, the positions, how the
inputs depend on each other, and what that means for the folds. That work is done once for all of them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._messages import Note, collecting
from rkhsmetamod._rounding import distinct_rows
from rkhsmetamod.data.catalogue import find_catalogues
from rkhsmetamod.data.curve_outputs import CurveOutput
from rkhsmetamod.data.dataset import CurveDataset, Dataset
from rkhsmetamod.data.dependence_argument import Dependence, joint_law
from rkhsmetamod.data.dependent_inputs import dependent_inputs, merged_sets
from rkhsmetamod.data.input_table import InputTable
from rkhsmetamod.data.linked_runs import N_DRAWS, linked_runs, run_weights
from rkhsmetamod.data.new_draws import independent_draws
from rkhsmetamod.data.outputs import Output
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.joint.law import JointSample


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
            _add_folds(datasets, dependence)
        for output, data in zip(alike, datasets, strict=True):
            prepared[output.name] = PreparedOutput(output, data, notes)
    return [prepared[output.name] for output in outputs]


def _dataset(table: InputTable, output: Output, groups: np.ndarray | None, seed: int) -> Dataset:
    if isinstance(output, CurveOutput):
        return CurveDataset(table, output.values, groups, seed=seed, curves=output.curves, grid=output.grid)
    return Dataset(table, output.values, groups, output.noises, seed=seed)


def _add_dependence(datasets: list[Dataset], dependence: Dependence) -> None:
    """Set `ties`, `joint_law` and `designs` on datasets that have the same inputs."""
    data = datasets[-1]  # any would do, since the output only breaks ties in the canonical order of the inputs
    # A user who gives groups or a dependence has said what a new run is like.
    catalogues = find_catalogues(data.inputs) if data.groups is None and dependence is None else []
    listed = [catalogue.inputs for catalogue in catalogues]
    ties = merged_sets([*dependent_inputs(data.positions, data.laws), *listed])
    law = joint_law(dependence, data.laws, data.positions, data.frame, ties, listed)
    for data in datasets:
        data.ties = ties
        data.joint_law = law
        data.designs = catalogues[0].designs if catalogues else None


def _add_folds(datasets: list[Dataset], dependence: Dependence) -> None:
    """Set `groups`, `q2_groups` and `run_weights`, so that Q2 is for the indices' laws. A user's groups win."""
    data = datasets[-1]
    if data.groups is not None or not data.frame.inputs:
        return
    positions = data.frame.inner(data.positions)
    axes = data.frame.axes(data.laws)
    groups = None
    q2_groups = None
    weights = None
    if data.designs is not None:  # a new draw is one of the listed designs, so no design is held out whole
        groups = distinct_rows(positions)
    elif data.joint_law is not None and dependence is not None:
        draws = JointSample(data.joint_law, N_DRAWS, 1).points
        groups = _groups_unless_default(positions, axes, data.frame.inner(draws))
    else:
        if dependence is False and data.ties:
            # The fit keeps its own folds, so that the indices are the same as without this declaration.
            q2_groups = _groups_unless_default(positions, axes, independent_draws(axes, N_DRAWS))
        if not all(law.inferred for law in data.laws):  # inferred laws follow the runs, wherever those crowd
            weights = run_weights(positions, axes)
    for data in datasets:
        data.groups = groups
        data.q2_groups = q2_groups
        data.run_weights = weights


def _groups_unless_default(positions: Floats, axes: Axes, draws: Floats) -> Indices | None:
    """Return the groups that suit these new `draws`, or None if they are those that a method would find by itself."""
    settings = distinct_rows(positions)
    groups = linked_runs(positions, axes, settings, draws)
    return None if np.array_equal(groups, linked_runs(positions, axes, settings)) else groups
