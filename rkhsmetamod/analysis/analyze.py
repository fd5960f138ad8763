"""`analyze`: from a table of runs to Sobol indices."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rkhsmetamod import _parameters as parameters
from rkhsmetamod import _rounding as rounding
from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._messages import Note, collecting, some, warn
from rkhsmetamod._progress import progress_bar
from rkhsmetamod._remedies import ADD_RUNS
from rkhsmetamod._threads import engine
from rkhsmetamod.core.folds import run_jobs
from rkhsmetamod.data.columns import column_labels, require_aligned
from rkhsmetamod.data.curve_outputs import CurveOutput, read_curves, refuse_for_curves, suspect_curves
from rkhsmetamod.data.dask_chunks import in_memory
from rkhsmetamod.data.dataset import Dataset
from rkhsmetamod.data.dependence_argument import Dependence, joint_law, read_dependence
from rkhsmetamod.data.dependent_inputs import dependent_inputs
from rkhsmetamod.data.encoding import encode, resolve_laws
from rkhsmetamod.data.misspelt_labels import suspect_labels
from rkhsmetamod.data.outliers import suspect_input, suspect_outputs
from rkhsmetamod.data.output_copies import copies_of
from rkhsmetamod.data.outputs import Output, read_outputs
from rkhsmetamod.data.runs import LocalRuns
from rkhsmetamod.data.validation import check_shape
from rkhsmetamod.inputs.canonical_order import CanonicalOrder
from rkhsmetamod.inputs.declared import input_names, is_salib_problem
from rkhsmetamod.inputs.joint.law import JointLaw
from rkhsmetamod.inputs.laws import Laws
from rkhsmetamod.inputs.named_groups import read_groups
from rkhsmetamod.models.curves.regressor import CurveMetamodel
from rkhsmetamod.sensitivity.curves.tables import tabulate_curves
from rkhsmetamod.sensitivity.dependent.wording import tie_warning
from rkhsmetamod.sensitivity.tables import tabulate

from .curve_result import CurveAnalysis
from .methods import check_method, fit_method
from .result import Analysis
from .summary import Summary

_POOR_Q2 = 0.8
_POOR_OUTCOME_Q2 = 0.5  # a sharp boundary between pass and fail costs much of Q2, however well it is placed
_KEPT_RUNS = 1000
_IF_CONSTANT = "Check that the simulator received the inputs, or widen their ranges"


@dataclass(frozen=True)
class _Request:
    X: Any
    inputs: Any
    method: Any
    input_groups: dict[str, Group]
    groups: np.ndarray | None
    level: float
    n_jobs: int | None
    verbose: bool
    dependence: Dependence


def analyze(
    X: Any,
    y: Any,
    inputs: Any = None,
    method: Any = "auto",
    dropna: bool = False,
    *,
    input_groups: Any = None,
    level: float = 0.95,
    n_jobs: int | None = None,
    verbose: bool = False,
    missing: Any = None,
    groups: Any = None,
    noise_variance: Any = None,
    dependence: Any = None,
    over: Any = None,
) -> Any:
    """Fit a metamodel to a table of runs, and say which inputs and interactions matter.

    Parameters
    ----------
    X : data frame, array, list of rows or Dask table
        The inputs, in their own units. Any design will do, and columns may hold text.
    y : vector or table
        The output, or a column for each of several. Booleans or two words are an outcome, whose chance is modelled:
        that of True, or of the later word in sorted order.
    inputs : list, dict or SALib problem, optional
        Each column's law: a (low, high) pair, a SciPy distribution, a list of levels, "categorical" or "empirical".
        What is left out is inferred, and the summary says what was assumed.
    method : str or regressor
        "auto" blends Gaussian processes and small networks by cross-validation.
        Or "kriging", "lasso-kriging", "rkhs", "hierarchical", or any scikit-learn regressor, which is cloned.
    dropna : bool
        Leave out the runs with a missing or infinite value or a failure code, instead of raising an error.
    input_groups : dict or list, optional
        Sets of inputs whose joint indices are wanted: ``{name: columns}``, or a label for each column. By default,
        those of a SALib problem.
    level : float
        The probability of the intervals.
    n_jobs : int, optional
        Outputs or folds that joblib runs at once. By default they share the engine's threads.
    verbose : bool
        Show a progress bar. On a terminal, a long fit shows one anyway.
    missing : number, word or list of them, optional
        The outputs that mark a failed run, such as -1 or 9999.
    groups : vector, optional
        A label for each row. Rows with the same label, such as the time steps of one run, stay in one fold.
    noise_variance : float or vector, optional
        The variance of a run's error, or of each run's; for several outputs, also a dict or a table with one for each.
        By default it is learnt.
    dependence : matrix, table or False, optional
        How the inputs move together, for `Analysis.dependent`: the correlation matrix of a Gaussian copula, labelled
        or in column order, or a table of input samples. False says that they do not. By default it is learnt.
    over : vector, optional
        The time, place or frequency of each column of y, whose rows are then curves. A dict of such tables holds
        several outputs. `method` and `noise_variance` must be left as they are.

    Returns
    -------
    Analysis, CurveAnalysis or dict
        For several outputs, each one's result by its name.

    References
    ----------
    I. M. Sobol' (2001), Mathematics and Computers in Simulation 55, for the indices.
    A. B. Owen (2014), SIAM/ASA Journal on Uncertainty Quantification 2, for Shapley effects.

    Examples
    --------
    >>> import numpy as np
    >>> from rkhsmetamod import analyze
    >>> X = np.random.default_rng(0).random((20, 3))
    >>> result = analyze(X, X[:, 0] + 2 * X[:, 1], inputs=(0, 1))
    >>> result.indices["ST"].round(2).to_dict()
    {'x1': 0.2, 'x2': 0.8, 'x3': 0.0}
    """
    check_method(method)
    X, y, groups, noise_variance = in_memory(X, y, groups, noise_variance)
    X = check_shape(X)
    inputs = method.inputs if inputs is None and hasattr(method, "inputs") else inputs
    names = input_names(inputs, column_labels(X), X.shape[1])
    noise_variance = getattr(method, "noise_variance", None) if noise_variance is None else noise_variance
    if over is None:
        outputs = read_outputs(X, y, names, dropna, missing, noise_variance)
    else:
        refuse_for_curves(method, noise_variance)
        outputs = read_curves(X, y, over, names, dropna, missing)
    require_aligned(X, groups, "groups")
    if groups is not None and np.shape(groups) not in ((len(X),), (len(X), 1)):
        raise ValueError(f"groups must have one label for each of the {len(X)} rows; its shape is {np.shape(groups)}")
    level, several = parameters.number(level, "level", below=1), len(outputs) > 1
    request = _Request(
        X,
        inputs,
        method,
        _named_groups(input_groups, inputs, names),
        None if groups is None else np.ravel(groups),
        level,
        None if several else n_jobs,
        verbose and not several,
        read_dependence(dependence, names),
    )
    with engine():
        shared = {key: _read_inputs(request, o) for key, o in {o.usable.tobytes(): o for o in outputs}.items()}
        if several:
            results = _with_progress(
                run_jobs(partial(_analyse, request, shared), outputs, n_jobs), len(outputs), verbose
            )
        else:
            results = [_analyse(request, shared, outputs[0])]
    for result, notes in results:
        for message, category in notes:
            warn(f"{result.output}: {message}" if several else message, category)
    return (
        {output.name: result for output, (result, _) in zip(outputs, results, strict=True)}
        if several
        else results[0][0]
    )


def _with_progress(results: Any, count: int, verbose: bool) -> list[Any]:
    done = []
    with progress_bar(verbose, "Outputs") as advance:
        for result in results:
            done.append(result)
            advance(len(done) / count)
    return done


def _named_groups(given: Any, inputs: Any, names: list[str]) -> dict[str, Group]:
    if given is None and is_salib_problem(inputs) and inputs.get("groups") is not None:
        labels, members = list(inputs["groups"]), list(inputs["names"])
        if labels != members:
            given = {label: [m for m, its in zip(members, labels, strict=True) if its == label] for label in labels}
    return {name: tuple(members) for name, members in read_groups(given, names).items()}


def _check_inputs(study: Dataset, dependence: Dependence, rows: np.ndarray) -> None:
    laws, positions = study.laws, study.positions
    if study.ties and not dependence:
        warn(tie_warning([[laws[a].name for a in sorted(tie)] for tie in study.ties], dependence is False))
    if fixed := [law.name for a, law in enumerate(laws) if a not in study.frame.inputs]:
        warn(
            f"The input(s) {some(fixed)} are constant in these runs, so their indices are 0. To learn more, declare "
            f"their ranges. {ADD_RUNS}."
        )
    labelled = [a for a, law in enumerate(laws) if law.kind == "categorical"]
    for a in labelled:
        for message in suspect_labels(laws[a].name, laws[a].values(positions[:, a])):
            warn(message)
    columns = [x if a in labelled else laws[a].axis.values(x) for a, x in enumerate(positions.T)]
    for a, law in enumerate(laws):
        if law.inferred and a not in labelled:
            for message in suspect_input(law.name, columns[a], rows):
                warn(message)
    if copies := [laws[a].name for a, is_result in copies_of(study.y, np.transpose(columns), labelled) if is_result]:
        warn(f"The input(s) {some(copies)} copy the output, and so hide what drives it. Leave them out of X.")


_Inputs = tuple[Laws, Floats, list[set[int]], JointLaw | None, list[Note]]


def _read_inputs(request: _Request, output: Output) -> _Inputs:
    """What does not depend on the output's values: the laws, the positions, ties, the joint law, and warnings."""
    X = request.X[output.usable]
    with collecting() as notes:
        laws = resolve_laws(request.inputs, LocalRuns(X, output.values))
        positions = encode(X, laws)
        ties = dependent_inputs(positions, laws)
        joint = joint_law(request.dependence, laws, positions, CanonicalOrder.of(laws, positions, output.values), ties)
    return laws, positions, ties, joint, notes


def _analyse(request: _Request, shared: dict[bytes, _Inputs], output: Output) -> tuple[Summary, list[Note]]:
    X, y, dropped = request.X[output.usable], output.values, int(np.sum(~output.usable))
    with collecting() as notes:
        if dropped:
            warn(
                f"{dropped} run(s) that failed or have a missing value were left out; {len(y)} are used. If runs fail "
                "in one part of the ranges, narrow the ranges to exclude it."
            )
        laws, positions, ties, joint, remarks = shared[output.usable.tobytes()]
        notes += remarks
        groups = None if request.groups is None else request.groups[output.usable]
        study = Dataset(
            X, y, laws, positions, CanonicalOrder.of(laws, positions, y), groups, output.noises, ties, joint
        )
        _check_inputs(study, request.dependence, output.rows)
        kind, fields = (
            (CurveAnalysis, _of_curves(request, study, output))
            if isinstance(output, CurveOutput)
            else (Analysis, _of_numbers(request, study, output))
        )
    notes = list(dict.fromkeys(notes))
    messages = [message for message, _ in notes]
    return kind(
        str(output.name), **fields, level=request.level, n_dropped=dropped, warnings=messages, _laws=laws
    ), notes


def _of_numbers(request: _Request, study: Dataset, output: Output) -> dict[str, Any]:
    fitted, y = fit_method(request.method, study, request.n_jobs, request.verbose), study.y
    if rounding.is_constant(y.min(), y.max()):
        q2, suspects = np.nan, []
        warn(f"The output is constant ({y[0]:.6g}), so no input can be ranked. {_IF_CONSTANT}.")
    else:
        q2 = float(1 - np.mean(((y - fitted.predicted) / np.ptp(y)) ** 2) / np.var(y / np.ptp(y)))
        suspects = suspect_outputs(y, output.rows, fitted.predicted)
    _check_fit(q2, output, suspects)
    kept = np.lexsort([y, *study.positions.T[::-1]])[np.random.RandomState(0).permutation(len(y))[:_KEPT_RUNS]]
    return tabulate(fitted, study, request.input_groups, request.level) | {
        "q2": q2,
        "model": fitted.model,
        "method": fitted.description,
        "observed": y,
        "predicted": fitted.predicted if output.outcome is None else fitted.predicted.clip(0, 1),
        "outcome": output.outcome,
        "_function": fitted.function,
        "_sample": np.column_stack([study.positions[kept], y[kept]]),
    }


def _of_curves(request: _Request, study: Dataset, output: CurveOutput) -> dict[str, Any]:
    model = CurveMetamodel(output.grid.labels, list(study.laws), n_jobs=request.n_jobs, verbose=request.verbose)
    fitted = model.fit_validated(study.X, output.curves, study.groups)
    tables = tabulate_curves(fitted, output, study, request.input_groups, request.level)
    if np.isnan(tables["q2"]):
        warn(f"Every run has the same curve, so no input can be ranked. {_IF_CONSTANT}.")
    _check_fit(tables["q2"], output, suspect_curves(output, fitted.predicted))
    return tables | {
        "model": model,
        "method": fitted.description,
        "observed": output.curves,
        "predicted": fitted.predicted,
        "_function": fitted.function,
    }


def _check_fit(q2: float, output: Output, suspects: list[str]) -> None:
    for message in suspects:
        warn(message)
    if q2 < (_POOR_OUTCOME_Q2 if output.outcome else _POOR_Q2):
        use = "The indices describe only the rest" if q2 > 0 else "Do not use the indices"
        first = "Correct any suspect run before you go on. " if suspects else ""
        warn(
            f"The fit is poor: Q2 is {q2:.2f}, so {min(1, 1 - q2):.0%} of the variance is left unexplained, as "
            f"noise or as effects that these runs cannot resolve. {use}. "
            f"{first}{ADD_RUNS}. Repeat a few to see how much is noise."
        )
