"""`analyze`: from a table of runs to Sobol indices. It checks the arguments, and has each output analysed."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Protocol, TypedDict, Unpack, overload

import numpy as np

from rkhsmetamod import _parameters as parameters
from rkhsmetamod._arrays import Group
from rkhsmetamod._messages import Note, warn
from rkhsmetamod._progress import progress_bar
from rkhsmetamod._seeds import seed_of
from rkhsmetamod._threads import engine
from rkhsmetamod.core.folds import run_jobs
from rkhsmetamod.data.columns import column_labels, require_aligned
from rkhsmetamod.data.curve_outputs import read_curves
from rkhsmetamod.data.dask_chunks import in_memory
from rkhsmetamod.data.dependence_argument import read_dependence
from rkhsmetamod.data.outputs import read_outputs
from rkhsmetamod.data.row_groups import group_labels
from rkhsmetamod.data.validation import check_shape
from rkhsmetamod.inputs.declared import input_names, is_salib_problem
from rkhsmetamod.inputs.named_groups import read_groups

from .curve_result import CurveAnalysis
from .datasets import PreparedOutput, prepare_outputs
from .methods import check_method, check_options_for_curves
from .one_output import AnalysisOptions, analyze_output
from .result import Analysis
from .summary import Summary


class _Keywords(TypedDict, total=False):
    """The keyword arguments of `analyze` that have no bearing on the type of its result."""

    input_groups: Any
    level: float
    n_jobs: int | None
    verbose: bool
    missing: Any
    groups: Any
    noise_variance: Any
    dependence: Any
    random_state: int | np.random.Generator | np.random.RandomState | None


class _Frame(Protocol):
    """A data frame of any library."""

    @property
    def columns(self) -> Any: ...

    @property
    def shape(self) -> tuple[int, int]: ...  # this rules out pandas' series, whose stubs give it any attribute


class _ArrayLike(Protocol):
    """An array or a series of any library."""

    def __array__(self) -> Any: ...


# A type does not tell how many columns a table has, so these give the usual result: one output for a series, an array
# or a list, and several for a data frame or a dict.
@overload
def analyze(
    X: Any,
    y: _Frame | Mapping[Any, Any],
    inputs: Any = ...,
    method: Any = ...,
    dropna: bool = ...,
    *,
    over: None = ...,
    **keywords: Unpack[_Keywords],
) -> dict[Any, Analysis]: ...
@overload
def analyze(
    X: Any,
    y: _ArrayLike | Sequence[Any],
    inputs: Any = ...,
    method: Any = ...,
    dropna: bool = ...,
    *,
    over: None = ...,
    **keywords: Unpack[_Keywords],
) -> Analysis: ...
@overload
def analyze(
    X: Any,
    y: Mapping[Any, Any],
    inputs: Any = ...,
    method: Any = ...,
    dropna: bool = ...,
    *,
    over: _ArrayLike | Sequence[Any],
    **keywords: Unpack[_Keywords],
) -> dict[Any, CurveAnalysis]: ...
@overload
def analyze(
    X: Any,
    y: _Frame | _ArrayLike | Sequence[Any],
    inputs: Any = ...,
    method: Any = ...,
    dropna: bool = ...,
    *,
    over: _ArrayLike | Sequence[Any],
    **keywords: Unpack[_Keywords],
) -> CurveAnalysis: ...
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
    random_state: Any = 0,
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
        "auto" blends Gaussian processes and small networks by cross-validation: it is `BlendRegressor`.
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
    random_state : int, NumPy generator or None
        Seeds the folds, the blend, and the sampling behind the intervals. None takes a new seed on every call.
        A regressor that is given as `method` keeps its own, except a `BlendRegressor` whose own is 0.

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
    # An estimator that is given as the method may bring its own laws and noise.
    if inputs is None:
        inputs = getattr(method, "inputs", None)
    if noise_variance is None:
        noise_variance = getattr(method, "noise_variance", None)
    names = input_names(inputs, column_labels(X), X.shape[1])
    if over is None:
        outputs = read_outputs(X, y, names, dropna, missing, noise_variance)
    else:
        check_options_for_curves(method, noise_variance)
        outputs = read_curves(X, y, over, names, dropna, missing)
    require_aligned(X, groups, "groups")
    groups = None if groups is None else group_labels(groups, len(X))
    is_single = len(outputs) == 1
    options = AnalysisOptions(
        method=method,
        input_groups=_named_groups(input_groups, inputs, names),
        level=parameters.number(level, "level", below=1),
        dependence=read_dependence(dependence, names),
        # With several outputs, these two apply to the outputs instead of to each one's folds.
        n_jobs=n_jobs if is_single else None,
        verbose=verbose and is_single,
    )
    with engine():
        prepared = prepare_outputs(X, inputs, outputs, groups, options.dependence, seed_of(random_state))
        if is_single:
            results = [analyze_output(options, prepared[0])]
        else:
            results = list(_analyze_several(options, prepared, n_jobs, verbose))

    for result, notes in results:
        for message, category in notes:
            warn(message if is_single else f"{result.output}: {message}", category)
    if is_single:
        return results[0][0]
    return {output.name: result for output, (result, _) in zip(outputs, results, strict=True)}


def _analyze_several(
    options: AnalysisOptions, prepared: list[PreparedOutput], n_jobs: int | None, verbose: bool
) -> Iterator[tuple[Summary, list[Note]]]:
    """Analyse the outputs side by side under one progress bar, and yield each one's result and warnings in order."""
    with progress_bar(verbose, "Outputs") as advance:
        for n_done, result in enumerate(run_jobs(partial(analyze_output, options), prepared, n_jobs), start=1):
            advance(n_done / len(prepared))
            yield result


def _named_groups(given: Any, inputs: Any, names: list[str]) -> dict[str, Group]:
    """Return the columns of each set in the `input_groups` argument. By default, the sets are a SALib problem's."""
    labels = inputs.get("groups") if is_salib_problem(inputs) else None
    # Labels that just repeat the inputs' names make no sets.
    if given is None and labels is not None and list(labels) != list(inputs["names"]):
        given = {}
        for label, member in zip(labels, inputs["names"], strict=True):
            given.setdefault(label, []).append(member)
    return {name: tuple(members) for name, members in read_groups(given, names).items()}
