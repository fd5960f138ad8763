"""Analyse one output: check its runs, fit and cross-validate the method, and gather the tables into a result."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats, Group, Indices
from rkhsmetamod._messages import Note, collecting
from rkhsmetamod._rounding import is_constant
from rkhsmetamod.core.estimators.base import fit_dataset
from rkhsmetamod.core.validated_fit import ValidatedFit
from rkhsmetamod.data.curve_outputs import CurveOutput
from rkhsmetamod.data.dataset import Dataset
from rkhsmetamod.data.dependence_argument import Dependence
from rkhsmetamod.data.outliers import extrapolated_runs, suspect_curves, suspect_outputs
from rkhsmetamod.data.outputs import Output
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.models.curves.blending import ValidatedCurveFit
from rkhsmetamod.models.curves.regressor import CurveMetamodel
from rkhsmetamod.sensitivity.curves.tables import tabulate_curves
from rkhsmetamod.sensitivity.tables import tabulate

from .checks import check_fit, check_inputs, warn_of_constant_output, warn_of_dropped_runs
from .curve_result import CurveAnalysis
from .datasets import PreparedOutput
from .methods import fit_method
from .result import Analysis
from .scores import Scores
from .summary import Summary

# The most runs that a result keeps for `plot_path`. More would make it larger to save, and the plot slower.
_KEPT_RUNS = 1000

# Fits the chosen method to some runs, and cross-validates it.
_Fit = Callable[[Dataset], ValidatedFit | ValidatedCurveFit]


@dataclass(frozen=True)
class AnalysisOptions:
    """The checked arguments of `analyze` that are the same for every output."""

    method: Any
    input_groups: dict[str, Group]  # the columns of each named set of inputs
    level: float
    dependence: Dependence
    n_jobs: int | None  # for the folds of one output
    verbose: bool  # whether one output's fit shows its progress


def analyze_output(options: AnalysisOptions, prepared: PreparedOutput) -> tuple[Summary, list[Note]]:
    """Return the result for one output, and its distinct warnings, which are left for the caller to raise."""
    output = prepared.output
    data = prepared.data
    n_dropped = int(np.sum(~output.usable))
    result_class: type[Summary]
    with collecting() as notes:
        warn_of_dropped_runs(n_dropped, len(data.y))
        notes.extend(prepared.notes)
        check_inputs(data, options.dependence)
        if isinstance(output, CurveOutput):
            result_class = CurveAnalysis
            fields = _curve_fields(options, data, output)
        else:
            result_class = Analysis
            fields = _scalar_fields(options, data, output)
    distinct_notes = list(dict.fromkeys(notes))
    result = result_class(
        output=str(output.name),
        level=options.level,
        n_dropped=n_dropped,
        warnings=[message for message, _ in distinct_notes],
        _laws=data.laws,
        **fields,
    )
    return result, distinct_notes


def _scalar_fields(options: AnalysisOptions, data: Dataset, output: Output) -> dict[str, Any]:
    """Fit an output that is one number for each run, and return the fields of its `Analysis` that the fit gives."""
    fit = partial(fit_method, options.method, n_jobs=options.n_jobs, verbose=options.verbose)
    fitted = fit(data)
    predicted = _predicted_for_q2(data, fitted.predicted, fit)
    y = data.y
    is_outcome = output.outcome is not None
    for_new_designs = None
    if is_constant(y.min(), y.max()):
        scores: dict[str, Any] = {"q2": np.nan}
        warn_of_constant_output(f"The output is constant ({y[0]:.6g})")
    else:
        for_new_designs = _predicted_in(data.designs, data, fit)
        scores = _scores(data, predicted, for_new_designs)
        is_excused = extrapolated_runs(data.positions[:, Axes.of(data.laws).has_tails])
        suspects = suspect_outputs(y, data.row_labels, np.where(is_excused, y, fitted.predicted))
        check_fit(data, scores["q2"], scores["q2_ceiling"], suspects, is_outcome=is_outcome)
    return tabulate(fitted, data, options.input_groups, options.level, for_new_designs) | {
        **scores,
        "model": fitted.model,
        "method": fitted.description,
        "observed": y,
        "predicted": predicted.clip(0, 1) if is_outcome else predicted,
        "outcome": output.outcome,
        "_function": fitted.function,
        "_sample": _kept_runs(data),
    }


def _curve_fields(options: AnalysisOptions, data: Dataset, output: CurveOutput) -> dict[str, Any]:
    """Fit an output that is a curve, and return the fields of its `CurveAnalysis` that the fit gives."""
    model, fitted = _fit_curves(options, data, output)

    def fit(runs: Dataset) -> ValidatedCurveFit:
        return _fit_curves(options, runs, output)[1]

    predicted = _predicted_for_q2(data, fitted.predicted, fit)
    is_flat = not fitted.function.varying.any()
    for_new_designs = None if is_flat else _predicted_in(data.designs, data, fit)
    tables = tabulate_curves(fitted, output, data, options.input_groups, options.level, for_new_designs)
    if is_flat:
        warn_of_constant_output("Every run has the same curve")
    else:
        tables |= _scores(data, predicted, for_new_designs)
    check_fit(
        data, tables["q2"], tables.get("q2_ceiling"), suspect_curves(output.curves, data.row_labels, fitted.predicted)
    )
    return tables | {
        "model": model,
        "method": fitted.description,
        "observed": output.curves,
        "predicted": predicted,
        "_function": fitted.function,
    }


def _fit_curves(
    options: AnalysisOptions, data: Dataset, output: CurveOutput
) -> tuple[CurveMetamodel, ValidatedCurveFit]:
    """Return the fitted estimator, and what its cross-validation found."""
    model = CurveMetamodel(output.grid.labels, list(data.laws), n_jobs=options.n_jobs, verbose=options.verbose)
    return model, fit_dataset(model, data.for_model(data.laws, data.groups))


def _predicted_in(groups: Indices | None, data: Dataset, fit: _Fit) -> Floats | None:
    """Return each run's prediction by a second cross-validation, which holds out whole `groups`; or None if none."""
    if groups is None:
        return None
    with collecting():  # the main fit has given any warning that matters
        return fit(replace(data, groups=groups)).predicted


def _predicted_for_q2(data: Dataset, predicted: Floats, fit: _Fit) -> Floats:
    """Return the predictions by which Q2 is found: those that the main fit `predicted`, unless Q2 has its own folds."""
    in_own_folds = _predicted_in(data.q2_groups, data, fit)
    return predicted if in_own_folds is None else in_own_folds


def _scores(data: Dataset, predicted: Floats, for_new_designs: Floats | None) -> dict[str, Any]:
    """Return a result's three figures of Q2, from the predictions of the usual folds and of whole designs."""
    scores = Scores(data)
    return {
        "q2": scores.q2(predicted),
        "q2_ceiling": scores.noise_ceiling(),
        "q2_new_design": None if for_new_designs is None else scores.q2(for_new_designs),
    }


def _kept_runs(data: Dataset) -> Floats:
    """Return a sample of the runs, whatever their order: a row for each, with its positions and then its output."""
    in_sorted_order = np.lexsort([data.y, *data.positions.T[::-1]])
    kept = in_sorted_order[np.random.RandomState(0).permutation(len(data.y))[:_KEPT_RUNS]]
    return np.column_stack([data.positions[kept], data.y[kept]])
