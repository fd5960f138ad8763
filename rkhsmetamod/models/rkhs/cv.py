"""`RKHSRegressorCV`: the sparse kernel ANOVA metamodel, with its penalties and kernel chosen by cross-validation.

For each kernel, every fold follows the regularisation path: it is fitted at falling values of mu, and at each gamma,
with each fit warm-started from the one before. The path is taken in stages, so that it can end once the test error
stops falling. The chosen candidate is then fitted to all the rows.

Penalties and errors are those of the standardised y until they are written to `cv_results_`.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, replace
from functools import cache, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.model_selection import check_cv

from rkhsmetamod import _parameters as parameters
from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._rounding import distinct_rows
from rkhsmetamod._threads import stop_if_cancelled
from rkhsmetamod.core.estimators.base import with_constructor
from rkhsmetamod.core.estimators.penalty_choice import RULES, choose
from rkhsmetamod.core.estimators.penalty_path import PathWalker, Score, error_columns
from rkhsmetamod.core.folds import FOLD_TOL, fold_count, splits, warn_unconverged
from rkhsmetamod.core.kernels.choice import DEFAULT_KERNEL
from rkhsmetamod.data.columns import take_rows
from rkhsmetamod.data.dataset import Dataset, StreamedDataset
from rkhsmetamod.data.response import Response
from rkhsmetamod.data.runs import LocalRuns

from .model import SparseAnova, Training
from .solver.gap_rule import Budget
from .solver.passes import Passes
from .solver.problem import RKHSProblem, Structure

# The default grids. Finer ones find the best penalties more closely, and cost a fit for each fold and candidate.
_DEFAULT_MU_COUNT = 20
_DEFAULT_GAMMAS = (0.0, 0.02)  # as shares of y's standard deviation
# The planned values of mu span this many powers of ten below mu_max.
_PLANNED_DECADES = 3
# Runs with little noise want a smaller mu, so the grid goes on to this many while the error is still falling.
_MOST_DECADES = 6
# The values of mu in one stage of the path. A longer stage keeps the folds' workers busier, but overshoots further.
_STAGE_LENGTH = 3

# The path ends before the planned values do if its error has passed a minimum below this share of the first error.
# A shallower dip may be chance.
_CLEAR_MINIMUM = 0.99
# It also ends early once the fits have more terms than this, since each further one is slow and far from sparse.
_MANY_TERMS = 400
# Past the planned values, fits are slow, so the path goes on only while a step cuts the error to this share or less,
_WORTHWHILE_FALL = 0.97
# and while at least this share of y's variance is left to explain.
_NEGLIGIBLE_ERROR = 1e-7

# The duality gap at which a fold's fits stop once its error has risen from its least. Those fits take most of the
# time, and only show how the rise goes on.
_OVERFITTED_TOL = 0.05
# With this many distinct rows, a hash leaves one of five folds empty with a chance below 1e-18.
_MANY_DISTINCT = 200
# The rows that are sampled to look for so many distinct ones, with ample room for repeats.
_SAMPLED_ROWS = 10 * _MANY_DISTINCT
# The shares of the progress bar that go to the folds, which fit whole paths, and to the one final fit.
_FOLDS_PROGRESS = 0.9
_FINAL_PROGRESS = 0.1

_ProblemBuilder = Callable[[], RKHSProblem]


class _RKHSFold(NamedTuple):
    """One fold of the cross-validation."""

    build_problem: _ProblemBuilder  # for the training rows; the worker that solves the problem calls it
    test_rows: Passes


def _score_fold(
    fold: _RKHSFold,
    warm_start: RKHSProblem | None,
    mus: Floats,
    *,
    gammas: list[float],
    tol: float,
    overfitted_tol: float,
    max_iter: int,
) -> tuple[list[Score], RKHSProblem]:
    """Fit one fold at each of `mus` and `gammas`, and score the fits on its test rows.

    Return the scores, with gamma varying fastest, and the fold's problem. The problem holds its last solution, so it
    is the `warm_start` of the next stage. Fits stop at the duality gap `tol`, or at `overfitted_tol` if the previous mu
    had a larger test error than an earlier one of `mus`.
    """
    problem = warm_start or fold.build_problem()
    scores = []
    least_errors: list[float] = []  # for each mu, over the gammas
    for step, mu in enumerate(mus.tolist()):
        stop_if_cancelled()
        is_overfitted = bool(least_errors) and least_errors[-1] > min(least_errors)
        allowed_gap = overfitted_tol if is_overfitted else tol
        # The gammas are taken forwards and backwards in turn, so that each fit starts from a neighbour on the grid.
        direction = -1 if step % 2 else 1
        solutions = [problem.approximate(mu, gamma, allowed_gap, Budget(max_iter)) for gamma in gammas[::direction]]
        solutions = solutions[::direction]
        errors = fold.test_rows.mean_squared_errors([solution.expansion for solution in solutions])
        least_errors.append(errors.min())
        for error, solution in zip(errors, solutions, strict=True):
            scores.append(Score(error, solution.n_terms, unconverged=not solution.gap <= allowed_gap))
    return scores, problem


@with_constructor
class RKHSRegressorCV(SparseAnova, tag="rkhs-cv", version=2):
    """`RKHSRegressor`, with mu, gamma and the kernel chosen by cross-validation along warm-started paths.

    Parameters
    ----------
    mus : int or list of float, optional
        The values of mu, or how many to spread from `mu_max_` down to a thousandth of it: 20 by default. With a count,
        the grid is extended, to a millionth at most, while the error is still falling. Above 5,000 rows it is cut short
        once the error has passed its minimum.
    gammas : list of float, optional
        The values of gamma. By default, 0 and 0.02 times the standard deviation of y.
    kernel : str, callable, or a list of them, optional
        The kernel, as for `RKHSRegressor`, or the kernels to choose from.
    cv : int or splitter
        A number of folds keeps repeated rows together, and does not depend on the order of the rows.
    rule : "min" or "1se"
        Take the least error, or the largest penalties whose error is within one standard error of it.
    n_jobs : int, optional
        Folds that joblib runs at once. By default they share the engine's threads, or use joblib's active backend.
    max_order, inputs, tol, length_scale, terms, max_terms, mu_weights, gamma_weights, max_iter, verbose
        As for `RKHSRegressor`.

    Attributes
    ----------
    kernel_ : str or callable
        The chosen kernel. The other attributes of `RKHSRegressor` are here too.
    cv_results_ : pandas.DataFrame
        A row for each candidate: ``kernel``, ``mu``, ``gamma``, ``mse``, its standard error ``mse_se``, and the
        mean ``n_terms``.
    best_index_ : int
        The chosen row.

    References
    ----------
    Kamari, Huet and Taupin (2019); see `RKHSMetMod`.

    Examples
    --------
    >>> import numpy as np
    >>> from rkhsmetamod import RKHSRegressorCV
    >>> X = np.random.default_rng(0).random((40, 3))
    >>> model = RKHSRegressorCV(mus=6, inputs=(0, 1)).fit(X, X[:, 0] + 2 * X[:, 1])
    >>> model.predict([[0.5, 0.25, 0.9]]).round(1).tolist()
    [1.0]
    """

    mus: Any = None
    gammas: Any = None
    kernel: Any = None
    max_order: int = 2
    inputs: Any = None
    tol: float = 1e-4
    _: KW_ONLY
    cv: Any = 5
    rule: str = "min"
    length_scale: Any = 1.0
    terms: Any = None
    max_terms: int | None = None
    mu_weights: Any = None
    gamma_weights: Any = None
    max_iter: int = 10000
    n_jobs: int | None = None
    verbose: bool = False
    _stored = "kernel_ cv_results_ best_index_"
    _progress_label = "Cross-validating"

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit to a table of runs. Rows with the same value of `groups` stay in one fold."""
        return self._read_and_fit(X, y, groups)

    def _fit_dataset(self, data: Dataset | StreamedDataset, advance: Callable[[float], None]) -> None:
        """Cross-validate a path of penalties for each kernel, choose a candidate by `rule`, and fit it to all rows."""
        parameters.choice(self.rule, "rule", RULES)
        kernels = self._candidate_kernels()
        training = self._training(data)
        cv = fold_count(self.cv) or check_cv(self.cv)  # a generator of splits must serve every kernel
        structures = [self._structure(kernel) for kernel in kernels]
        # Each kernel's problem on all the rows is built once, when first needed: for mu_max, or for the final fit.
        builders = [cache(partial(training.problem, structure)) for structure in structures]

        def report(kernel_number: int, done: float) -> None:
            advance(_FOLDS_PROGRESS * (kernel_number + done) / len(kernels))

        paths = []
        for number, structure in enumerate(structures):
            folds = _make_folds(structure, training, cv, data.X, data.groups)
            path = self._cross_validate(training, folds, builders[number], partial(report, number))
            paths.append(path.assign(kernel=number))
        candidates = pd.concat(paths, ignore_index=True)

        self.best_index_ = self._best_row(candidates)
        best_kernel, mu, gamma = candidates[["kernel", "mu", "gamma"]].to_numpy()[self.best_index_].tolist()
        self.kernel_ = kernels[int(best_kernel)]
        self.cv_results_ = self._results_table(candidates, kernels, training.response.sd)
        problem = builders[int(best_kernel)]()
        self._fit_at(
            problem, training.response, mu, gamma, lambda done: advance(_FOLDS_PROGRESS + _FINAL_PROGRESS * done)
        )

    def _candidate_kernels(self) -> list[Any]:
        """Return the `kernel` parameter as a list, with the default kernel in place of None."""
        kernels = self.kernel if isinstance(self.kernel, list | tuple) else [self.kernel]
        if not kernels:
            raise ValueError("kernel is an empty list")
        return [DEFAULT_KERNEL if kernel is None else kernel for kernel in kernels]

    def _cross_validate(
        self,
        training: Training,
        folds: list[_RKHSFold],
        build_problem: _ProblemBuilder,
        advance: Callable[[float], None],
    ) -> pd.DataFrame:
        """Take the folds down one kernel's regularisation path, for as long as that is worthwhile.

        Return `PathWalker`'s table, which has a row for each candidate tried, with the columns ``mu`` and ``gamma``
        added. `build_problem` gives the problem on all the rows, and `advance` is called with the share that is done.
        """
        gammas = self._gamma_grid(training.response)
        mus, n_planned = self._mu_grid(training.response, build_problem)
        is_automatic = n_planned < len(mus)

        tol = max(self.tol, FOLD_TOL)
        # A mu that the user listed is wanted for itself, so its error should be that of a separate fit.
        overfitted_tol = max(tol, _OVERFITTED_TOL) if is_automatic else tol
        score = partial(
            _score_fold, gammas=gammas.tolist(), tol=tol, overfitted_tol=overfitted_tol, max_iter=int(self.max_iter)
        )
        walker = PathWalker(score, folds, self.n_jobs, lambda done: advance(min(1, done / n_planned)))

        # The planned values make one stage, unless the last of them may be wasted: under `max_terms` they may not be
        # allowed, and with many rows they take much of the time.
        may_end_early = is_automatic and (self.max_terms or not training.is_small)
        stride = _STAGE_LENGTH if may_end_early else n_planned
        stage_starts = [*range(stride, n_planned, stride), *range(n_planned, len(mus), _STAGE_LENGTH)]
        for stage in np.split(mus, stage_starts):
            path = walker.walk(stage)
            errors = path["error"].to_numpy().reshape(-1, len(gammas)).min(axis=1)
            n_terms = path["size"].to_numpy()[-len(gammas) :].min()
            if self._should_stop(errors, n_terms, n_planned):
                break
        warn_unconverged(int(path["unconverged"].sum()), "mus")
        n_tried = len(errors)
        return path.assign(mu=mus[:n_tried].repeat(len(gammas)), gamma=np.tile(gammas, n_tried))

    def _gamma_grid(self, response: Response) -> Floats:
        """Return the values of gamma for the standardised response, in ascending order."""
        if self.gammas is None:
            return np.array(_DEFAULT_GAMMAS)
        return np.unique(parameters.numbers(self.gammas, "gammas", zero=True)) / response.scale

    def _mu_grid(self, response: Response, build_problem: _ProblemBuilder) -> tuple[Floats, int]:
        """Return every mu that may be tried, from the largest down, and how many of them are planned.

        Values that the user listed are all planned. A count is the number planned, and the grid goes on past them with
        the same spacing. If no term can enter, one arbitrary mu is enough.
        """
        requested = parameters.penalty_grid(self.mus, "mus", _DEFAULT_MU_COUNT)
        if not isinstance(requested, int):
            if response.is_constant:
                return np.ones(1), 1
            return requested / response.scale, len(requested)
        mu_max = build_problem().mu_max()
        if mu_max == 0:
            return np.ones(1), 1
        n_steps = (requested - 1) * _MOST_DECADES // _PLANNED_DECADES
        return mu_max * np.logspace(0, -_MOST_DECADES, n_steps + 1), requested

    def _should_stop(self, errors: Floats, n_terms: float, n_planned: int) -> bool:
        """Return whether the path should end, because smaller values of mu have nothing more to give.

        `errors` holds the least test error at each mu so far. `n_terms` is the size of the sparsest candidate at the
        latest mu, averaged over the folds.
        """
        if self.max_terms and n_terms > self.max_terms:
            return True
        if len(errors) < n_planned:
            is_past_minimum = errors[-2:].min() > errors.min()  # the last two values of mu both did worse
            is_minimum_clear = errors.min() < _CLEAR_MINIMUM * errors[0]
            return bool((is_past_minimum and is_minimum_clear) or n_terms > _MANY_TERMS)
        if len(errors) == 1:
            return True
        return bool(errors[-1] > _WORTHWHILE_FALL * errors[-2] or errors[-1] < _NEGLIGIBLE_ERROR)

    def _best_row(self, candidates: pd.DataFrame) -> int:
        """Return the row of `candidates` that `rule` chooses, among those that `max_terms` allows."""
        # A candidate is allowed if no larger mu on its path had too many terms. So the first mu with too many is still
        # allowed: it stands for the values between it and the one before, and the final fit raises it as far as needed.
        sizes_by_path = candidates.groupby(["kernel", "gamma"])["size"]
        most_terms_before = sizes_by_path.transform(lambda sizes: sizes.cummax().shift(fill_value=0))
        allowed = candidates[most_terms_before <= (self.max_terms or np.inf)]
        allowed = allowed.sort_values(["kernel", "mu", "gamma"], ascending=[True, False, False])
        errors, standard_errors, kernels = allowed[["error", "se", "kernel"]].to_numpy().T
        return int(allowed.index[choose(errors, standard_errors, self.rule, kernels)])

    def _results_table(self, candidates: pd.DataFrame, kernels: list[Any], scale: float) -> pd.DataFrame:
        """Return `cv_results_`: the candidates in the units of y, whose standard deviation is `scale`."""
        names = [kernel if isinstance(kernel, str) else getattr(kernel, "__name__", "function") for kernel in kernels]
        errors = error_columns(self, candidates, scale * scale)
        results = (candidates[["mu", "gamma"]] * scale).assign(**errors, n_terms=candidates["size"])
        results.insert(0, "kernel", [names[number] for number in candidates["kernel"]])
        return results


def _make_folds(structure: Structure, training: Training, cv: Any, X: Any, groups: Any) -> list[_RKHSFold]:
    """Split the rows into folds. `cv` is a number of folds, or a scikit-learn splitter, which sees the user's X."""
    n_folds = fold_count(cv)
    if n_folds and groups is None and _should_hash(training):
        return _hashed_folds(structure, training, n_folds)
    return _copied_folds(structure, training, cv, X, groups)


def _hashed_folds(structure: Structure, training: Training, n_folds: int) -> list[_RKHSFold]:
    """Return folds that share the whole table. Each picks out its rows, by a hash of their values, as it reads them."""
    folds = []
    for held_out in range(n_folds):
        train_reader = replace(training.reader, n_folds=n_folds, held_out=held_out)
        test_reader = replace(train_reader, testing=True)
        train = replace(training, reader=train_reader)
        folds.append(_RKHSFold(partial(train.problem, structure), Passes(training.runs, test_reader, structure.bases)))
    return folds


def _copied_folds(structure: Structure, training: Training, cv: Any, X: Any, groups: Any) -> list[_RKHSFold]:
    """Return folds that each hold a copy of their rows, which must be in memory. All standardise y in the same way."""
    runs, reader = training.runs, training.reader
    if not isinstance(runs, LocalRuns):
        raise ValueError("with Dask tables, cv must be a number of folds, without groups")
    positions = reader(runs.X, runs.y)[0]
    folds = []
    for train_rows, test_rows in splits(cv, X, runs.y, positions, groups):
        train = Training(_select_rows(runs, train_rows), replace(training.response, n=len(train_rows)), reader)
        test = Passes(_select_rows(runs, test_rows), reader, structure.bases)
        folds.append(_RKHSFold(partial(train.problem, structure), test))
    return folds


def _should_hash(training: Training) -> bool:
    """Return whether rows should find their fold by a hash, which saves copying a large table.

    A Dask table has no other way. A large one in memory needs many distinct rows, or a fold could be left empty.
    """
    runs = training.runs
    if not isinstance(runs, LocalRuns):
        return True
    if training.is_small:
        return False
    sampled = _select_rows(runs, np.random.RandomState(0).randint(len(runs.y), size=_SAMPLED_ROWS))
    positions, _ = training.reader(sampled.X, sampled.y)
    return bool(distinct_rows(positions).max() >= _MANY_DISTINCT)


def _select_rows(runs: LocalRuns, rows: Indices) -> LocalRuns:
    """Return a copy of the runs at the row numbers `rows`."""
    return LocalRuns(take_rows(runs.X, rows), runs.y[rows])
