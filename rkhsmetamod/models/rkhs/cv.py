"""The sparse kernel ANOVA metamodel, with its penalties and kernel chosen by cross-validation."""

from collections.abc import Callable
from dataclasses import KW_ONLY, replace
from functools import cache, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.model_selection import check_cv

from rkhsmetamod import _parameters as parameters
from rkhsmetamod._arrays import Floats
from rkhsmetamod._threads import stop_if_cancelled
from rkhsmetamod.core.estimators.base import with_constructor
from rkhsmetamod.core.estimators.penalty_choice import RULES, choose
from rkhsmetamod.core.estimators.penalty_path import PathWalker, Score, error_columns
from rkhsmetamod.core.folds import FOLD_TOL, distinct_rows, fold_count, splits, warn_unconverged
from rkhsmetamod.core.kernels.choice import DEFAULT_KERNEL
from rkhsmetamod.data.runs import LocalRuns, Runs
from rkhsmetamod.data.validation import Response

from .model import SparseAnova, Training
from .solver.gap_rule import Budget
from .solver.passes import Passes, Reading
from .solver.problem import RKHSProblem, Structure

_DEFAULT_COUNT = 20
_DEFAULT_GAMMAS = (0.0, 0.02)  # of y's standard deviation
_DECADES, _MOST_DECADES = 3, 6  # below mu_max: that a count spans, and to which it may go on
_MANY_DISTINCT = 200  # rows: a hash leaves one of five folds empty with a chance below 1e-18
_STAGE = 3  # values of mu added at a time while the error is still falling
# Once a fold's error has risen from its least, its fits take most of the time and only show how the rise goes on.
_OVERFITTED_TOL = 0.05

_Builder = Callable[[], RKHSProblem]
_Fold = tuple[_Builder, Passes]  # its problem, which the worker that solves it builds; and its test rows


def _score(
    gammas: list[float], tols: tuple[float, float], max_iter: int, fold: _Fold, start: RKHSProblem | None, mus: Floats
) -> tuple[list[Score], RKHSProblem]:
    """A score for each mu and gamma, gamma varying fastest. The problem holds its last solution as a warm start.

    The second of `tols` is for a mu that follows a rise in the fold's error.
    """
    build, test = fold
    problem, scores, least = start or build(), [], list[float]()
    for i, mu in enumerate(mus.tolist()):
        stop_if_cancelled()
        order = slice(None, None, -1 if i % 2 else 1)  # a snake through the grid: every step is to a neighbour
        tol = tols[bool(least and least[-1] > min(least))]
        solutions = [problem.approximate(mu, gamma, tol, Budget(max_iter)) for gamma in gammas[order]][order]
        errors = test.errors([solution.expansion for solution in solutions])
        least.append(errors.min())
        for error, solution in zip(errors, solutions, strict=True):
            scores.append(Score(error, len(solution.expansion.parts), not solution.gap <= tol))
    return scores, problem


@with_constructor
class RKHSRegressorCV(SparseAnova, tag="rkhs-cv", version=2):
    """`RKHSRegressor`, with mu, gamma and the kernel chosen by cross-validation along warm-started paths.

    Parameters
    ----------
    mus : int or list of float, optional
        The values of mu, or how many to spread from `mu_max_` down to a thousandth of it: 20 by default. A count goes
        on, as far again at most, while the error is still falling. Above 5,000 rows it ends once the error has turned.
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

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit to a table of runs. Rows with the same value of `groups` stay in one fold."""
        parameters.choice(self.rule, "rule", RULES)
        kernels = list(self.kernel) if isinstance(self.kernel, list | tuple) else [self.kernel]
        kernels = [DEFAULT_KERNEL if kernel is None else kernel for kernel in kernels]
        if not kernels:
            raise ValueError("kernel is an empty list")
        with self._fitting("Cross-validating") as advance:
            training = self._training(X, y)
            cv = fold_count(self.cv) or check_cv(self.cv)  # a generator of splits must serve every kernel
            structures, tables = [self._structure(kernel) for kernel in kernels], []
            # Built when first needed: for mu_max, if the grid is a count, or else for the final fit.
            problems = [cache(partial(training.problem, structure)) for structure in structures]
            for i, (structure, problem) in enumerate(zip(structures, problems, strict=True)):
                folds = self._folds(structure, training, cv, groups)
                table = self._path(training, folds, problem, lambda done, i=i: advance(0.9 * (i + done) / len(kernels)))
                tables.append(table.assign(kernel=i))
            table = pd.concat(tables, ignore_index=True)
            self.best_index_ = self._choose(table)
            chosen, mu, gamma = table[["kernel", "mu", "gamma"]].to_numpy()[self.best_index_].tolist()
            self.kernel_ = kernels[int(chosen)]
            self.cv_results_ = self._in_users_terms(table, kernels, training.response.sd)
            self._fit_at(problems[int(chosen)](), training.response, mu, gamma, lambda done: advance(0.9 + 0.1 * done))
        return self

    def _path(
        self, training: Training, folds: list[_Fold], problem: _Builder, advance: Callable[..., None]
    ) -> pd.DataFrame:
        gammas = np.array(_DEFAULT_GAMMAS)
        if self.gammas is not None:
            gammas = np.unique(parameters.numbers(self.gammas, "gammas", zero=True)) / training.response.scale
        mus, planned = self._grid(training.response, problem)
        # Under a cap the last planned values may not be allowed, and with many rows they take much of the time.
        stride = _STAGE if planned < len(mus) and (self.max_terms or not training.is_small) else planned
        tol = max(self.tol, FOLD_TOL)
        tols = tol, max(tol, _OVERFITTED_TOL) if planned < len(mus) else tol  # a listed mu is wanted for itself
        fit = partial(_score, gammas.tolist(), tols, int(self.max_iter))
        walker = PathWalker(fit, folds, self.n_jobs, lambda done: advance(min(1, done / planned)))
        for stage in np.split(mus, [*range(stride, planned, stride), *range(planned, len(mus), _STAGE)]):
            path = walker.walk(stage)
            errors, n_terms = path[["error", "size"]].to_numpy().reshape(-1, len(gammas), 2).min(axis=1).T
            if self._has_turned(errors, n_terms[-1], planned):
                break
        warn_unconverged(int(path["unconverged"].sum()), "mus")
        return path.assign(mu=mus[: len(errors)].repeat(len(gammas)), gamma=np.tile(gammas, len(errors)))

    def _grid(self, response: Response, problem: _Builder) -> tuple[Floats, int]:
        """Every mu that may be tried, and how many are planned."""
        mus = parameters.penalty_grid(self.mus, "mus", _DEFAULT_COUNT)
        if not isinstance(mus, int):
            return (np.ones(1), 1) if response.is_constant else (mus / response.scale, len(mus))
        size, top = mus, problem().mu_max()
        if top == 0:
            return np.ones(1), 1
        return top * np.logspace(0, -_MOST_DECADES, (size - 1) * _MOST_DECADES // _DECADES + 1), size

    def _has_turned(self, errors: Floats, n_terms: float, planned: int) -> bool:
        """Whether smaller values of mu have nothing more to give. `errors` has the least at each mu so far."""
        if self.max_terms and n_terms > self.max_terms:
            return True
        if len(errors) < planned:  # a minimum counts once it has gained 1% and two values of mu have not beaten it
            return bool(errors[-2:].min() > errors.min() and errors.min() < 0.99 * errors[0]) or n_terms > 400
        # Past the plan, a step must gain 3%, and leave more than 1e-7 of y's variance to explain.
        return bool(errors[-1] > 0.97 * errors[-2] or errors[-1] < 1e-7) if len(errors) > 1 else True

    def _folds(self, structure: Structure, training: Training, cv: Any, groups: Any) -> list[_Fold]:
        def fold(train: Training, test: Runs, reading: Reading) -> _Fold:
            return partial(train.problem, structure), Passes(test, reading, structure.bases)

        runs, reading = training.runs, training.reading
        if (count := fold_count(cv)) and groups is None and _can_hash(training):
            readings = [replace(reading, folds=count, held_out=k) for k in range(count)]
            return [fold(replace(training, reading=r), runs, replace(r, testing=True)) for r in readings]
        if not isinstance(runs, LocalRuns):
            raise ValueError("with Dask tables, cv must be a number of folds, without groups")
        folds, rows = [], getattr(runs.X, "iloc", runs.X)
        for train, test in splits(cv, runs.X, runs.y, reading(runs.X, runs.y)[0], groups):
            part = Training(LocalRuns(rows[train], runs.y[train]), replace(training.response, n=len(train)), reading)
            folds.append(fold(part, LocalRuns(rows[test], runs.y[test]), reading))
        return folds

    def _choose(self, table: pd.DataFrame) -> int:
        # The first mu past the cap stands for those between it and the one before; the final fit finds the edge.
        before = table.groupby(["kernel", "gamma"])["size"].transform(lambda n: n.cummax().shift(fill_value=0))
        allowed = table[before <= (self.max_terms or np.inf)]
        allowed = allowed.sort_values(["kernel", "mu", "gamma"], ascending=[True, False, False])
        errors, spread, kernels = allowed[["error", "se", "kernel"]].to_numpy().T
        return int(allowed.index[choose(errors, spread, self.rule, kernels)])

    def _in_users_terms(self, table: pd.DataFrame, kernels: list[Any], scale: float) -> pd.DataFrame:
        names = [kernel if isinstance(kernel, str) else getattr(kernel, "__name__", "function") for kernel in kernels]
        errors = error_columns(self, table, scale * scale)
        results = (table[["mu", "gamma"]] * scale).assign(**errors, n_terms=table["size"])
        results.insert(0, "kernel", [names[i] for i in table["kernel"]])
        return results


def _can_hash(training: Training) -> bool:
    """Whether rows should find their fold by a hash, which copies none. Few distinct rows could leave a fold empty."""
    runs = training.runs
    if training.is_small or not isinstance(runs, LocalRuns):
        return not training.is_small
    rows = np.random.RandomState(0).randint(len(runs.y), size=10 * _MANY_DISTINCT)
    positions, _ = training.reading(getattr(runs.X, "iloc", runs.X)[rows], runs.y[rows])
    return bool(distinct_rows(positions).max() >= _MANY_DISTINCT)
