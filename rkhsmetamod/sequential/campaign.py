"""A campaign of costly experiments, in search of the best of some candidates, or the best point within ranges."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._messages import some, warn
from rkhsmetamod._state import Saved
from rkhsmetamod._threads import engine
from rkhsmetamod.models import parameters
from rkhsmetamod.space.inputs.declared import holds_labels, input_names, read_inputs

from . import arguments
from .batches import View
from .beliefs import Options
from .choice import Log, best_row, most_valuable, next_rows
from .learnt import LearntBelief
from .linear import LinearBelief
from .posterior import PosteriorBelief
from .ranges import summit, trial_points
from .region import Region, setting_keys
from .slopes import mean_slopes

_ONE_BY_ONE = 300  # more runs than this, told at once, go in blocks that grow with what is known


class KnowledgeGradient(Saved, tag="campaign", version=2):
    """Chooses each run to raise, as much as one run can be expected to, the best predicted result.

    Parameters
    ----------
    candidates : array or data frame, optional
        A row for each setting that could be run. A column may hold numbers or labels. Left out, the campaign searches
        the ranges and levels of `inputs`, and a setting is a dict by name.
    belief : str or fitted KrigingRegressor
        "auto" weighs sparse linear, additive and kriging shapes by the runs. The others need candidates. "sparse":
        linear in the columns, few of which matter. "linear": linear, and all matter. "additive": a sum of smooth
        terms, few of which matter. A fitted model gives its posterior on the candidates.
    X, y : optional
        Past runs, oldest first, and their results. They need not be candidates, nor within the ranges.
    maximize : bool
        False seeks the least result.
    noise_variance : float, optional
        The variance of a run's error. By default it is estimated anew after each run.
    inputs : list or dict, optional
        Each input's range, law or list of levels, as for `design`. Beside candidates, it only marks "categorical"
        columns, and those on a log axis.
    max_order, terms
        The additive belief's terms, as for `RKHSRegressor`.
    df : int
        How many cubic B-splines an input has in the additive belief.
    input_groups : dict or list, optional
        Columns that matter together, in a linear belief: ``{name: columns}``, or a label for each column.
        This argument, or any that follows it but `random_state`, turns "auto" into "sparse".
    fit_intercept : bool, optional
        Give the result an unknown constant part, as by default.
    prior_mean, prior_covariance : optional
        A linear belief's normal prior on the columns' coefficients, should they matter. The covariance may be one
        variance, a vector of them or a matrix. By default the mean is 0, and the variance follows that of y.
    prior_probability : float, list or dict, optional
        That each group matters; by default 0.5. 1 keeps a group in, and 0 keeps it out. A list follows the columns.
    prior_runs : float, optional
        How many runs that probability weighs: the sum of its Beta law's two parameters. By default 2.
    lambda_factor : float or list, optional
        A factor on the lasso's penalty, or one for each run, of which the last is kept. More selects fewer groups.
    update : str, optional
        "moments", the default, averages over all sparsity patterns, by one normal law. "published" is the paper's
        KGSpLin or KGSpAM: each lasso estimate is merged into the belief, with a sampled covariance.
    n_patterns : int, optional
        How many of the likeliest sparsity patterns the published values average over. By default 8.
    random_state : int or None
        Seeds the sampling and the breaking of ties.

    Attributes
    ----------
    values_, log_values_ : array
        Each candidate's knowledge gradient, in the units of y, and its logarithm. With ranges, they are those of
        the points that the search tried, so only the largest has a meaning.
    mean_, std_ : array
        Each candidate's predicted result, and its uncertainty without the noise.
    probabilities_ : pandas.Series
        Each input's or group's probability of mattering.
    coef_ : pandas.Series
        A linear belief's coefficients; for "auto", the slopes of the plane that is nearest to its predictions.
    noise_variance_ : float
        The variance of a run's error, as now believed.
    history_ : pandas.DataFrame
        The runs so far: each one's `candidate`, which is -1 if it is none, or with ranges its inputs; and its `y`,
        which is NaN if it failed. If an input is named y, that column is `result`.

    Examples
    --------
    >>> from rkhsmetamod import KnowledgeGradient
    >>> campaign = KnowledgeGradient(inputs={"heat": (20, 80), "metal": ["Ni", "Pd"]})
    >>> for _ in range(12):
    ...     point = campaign.ask()
    ...     campaign.tell(point, 50 * (point["metal"] == "Pd") - (point["heat"] - 62) ** 2 / 10)
    >>> best = campaign.best()
    >>> round(best["heat"]), best["metal"]
    (62, 'Pd')

    References
    ----------
    Y. Li, H. Liu and W. B. Powell, *The Knowledge Gradient Policy Using A Sparse Additive Belief Model*.
    """

    _stored = "_sign _seed _noise _region _candidates _rows _positions _y _table _belief"

    def __init__(
        self,
        candidates: Any = None,
        belief: Any = "auto",
        *,
        X: Any = None,
        y: Any = None,
        maximize: bool = True,
        noise_variance: float | None = None,
        inputs: Any = None,
        input_groups: Any = None,
        max_order: int = 2,
        terms: Any = None,
        df: int = 5,
        fit_intercept: bool | None = None,
        prior_mean: Any = None,
        prior_covariance: Any = None,
        prior_probability: Any = None,
        prior_runs: float | None = None,
        lambda_factor: Any = None,
        update: str | None = None,
        n_patterns: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        options = Options.checked(
            belief,
            max_order,
            terms,
            df,
            input_groups=input_groups,
            fit_intercept=fit_intercept,
            prior_mean=prior_mean,
            prior_covariance=prior_covariance,
            prior_probability=prior_probability,
            prior_runs=prior_runs,
            lambda_factor=lambda_factor,
            update=update,
            n_patterns=n_patterns,
        )
        if (X is None) != (y is None):
            raise ValueError("past runs need both X and y")
        if not isinstance(belief, str):
            arguments.check_model(belief, has_past_runs=X is not None)
            arguments.refuse("a fitted model", inputs=inputs)
        self._sign = 1.0 if parameters.flag(maximize, "maximize") else -1.0
        seed = np.random.default_rng().integers(2**31) if random_state is None else random_state
        self._seed = parameters.count(seed, "random_state", least=0)
        self._noise = None if noise_variance is None else parameters.number(noise_variance, "noise_variance", zero=True)
        self._rows: Indices = np.zeros(0, np.intp)
        self._y: Floats = np.zeros(0)
        self._region: Region | None
        self._candidates: Floats | None
        self._table: pd.DataFrame | None  # with ranges, the runs' inputs as they were told
        self._belief: LearntBelief | LinearBelief | PosteriorBelief
        with engine():
            if candidates is None:
                self._start_in_ranges(options, inputs, X, y)
            else:
                self._start_among(candidates, options, inputs, X, y)

    def ask(self, exclude: Any = (), count: int | None = None) -> Any:
        """The setting to run next: a candidate's row position, or a point by name. Asking changes nothing.

        With `count`, a list of so many settings, which are worth running together. `exclude` lists settings that are
        under way or cannot be run now. The default belief, and any batch, allows for what those will show.
        """
        wanted = 1 if count is None else parameters.count(count, "count")
        rows, under_way, _ = self._read(exclude, "exclude")
        learnt = self._belief if isinstance(self._belief, LearntBelief) else None
        with engine():
            if self._candidates is None:
                positions, rows = self._trial_points(wanted, under_way), np.arange(len(under_way))
            else:
                positions, rows = self._candidates, np.unique(rows[rows >= 0])
            if (left := len(positions) - len(rows)) < wanted:
                raise ValueError(
                    f"count is {wanted}, but only {left} settings are left" if left else "every candidate is excluded"
                )
            self._check_lines()
            if learnt or count or self._log.failures.failed.any():
                view = learnt.at(positions) if learnt and self._candidates is None else self._view
                chosen = next_rows(view, learnt, self._log, positions, rows, wanted)
            else:
                chosen = [
                    most_valuable(self.log_values_, np.delete(np.arange(len(positions)), rows), self._log, positions)
                ]
        settings = chosen if self._candidates is not None else self._points(positions[chosen])
        return settings[0] if count is None else settings

    def tell(self, index: Any, y: Any = None, *, failed: bool = False) -> None:
        """Record the result of a setting, or of several. Any may be told, by row position or by name.

        With `failed`, they gave no result, and the campaign keeps away from them. If `y` is given too, that holds
        only for those whose result is NaN or None.
        """
        rows, positions, table = self._read(index, "index")
        may_fail = parameters.flag(failed, "failed")
        results = np.full(len(rows), np.nan) if may_fail and y is None else arguments.results(y, len(rows), may_fail)
        self._require_candidates(rows[~np.isnan(results)])
        if self._region and table is not None and self._candidates is None and not self._region.holds(positions).all():
            outside = table[~self._region.holds(positions)].iloc[0].to_dict()
            warn(f"The run at {outside} is outside the ranges or levels. It is used all the same; check its units.")
        with engine():
            self._record(rows, positions, results, table)

    def best(self) -> Any:
        """The setting with the best predicted result. It may not have been run, but no run refutes it."""
        with engine():
            self._check_lines()
            if self._candidates is not None:
                return best_row(self._view.mean(), self._log, self._candidates, self._belief.noise)
            assert isinstance(self._belief, LearntBelief)
            assert self._table is not None
            runs = np.flatnonzero(self._belief.region.holds(self._positions))
            top = summit(self._belief, self._log.failures.is_safe, self._log.rng(6))
            positions = np.vstack([self._positions[runs], top])
            row = best_row(self._belief.at(positions).mean(), self._log, positions, self._belief.noise)
        return self._table.iloc[runs[[row]]].to_dict("records")[0] if row < len(runs) else self._points(top[None])[0]

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The predicted results of settings, given as to `tell`; and their uncertainty, without a run's noise."""
        rows, positions, _ = self._read(X, "X")
        self._require_candidates(rows)
        with engine():
            view, rows = (
                (self._belief.at(positions), slice(None))
                if isinstance(self._belief, LearntBelief)
                else (self._belief, rows)
            )
            mean, std = self._sign * view.mean()[rows], np.sqrt(view.variances()[rows])
        if np.isscalar(X) or (self._region and self._region.is_point(X)):
            mean, std = mean.item(), std.item()
        return (mean, std) if parameters.flag(return_std, "return_std") else mean

    @property
    def log_values_(self) -> Floats:
        with engine():
            return self._view.log_values().copy()

    @property
    def values_(self) -> Floats:
        return np.exp(self.log_values_)

    @property
    def mean_(self) -> Floats:
        with engine():
            return self._sign * self._candidates_view("mean_").mean()

    @property
    def std_(self) -> Floats:
        with engine():
            return np.sqrt(self._candidates_view("std_").variances())

    @property
    def noise_variance_(self) -> float:
        with engine():
            return self._belief.noise

    @property
    def probabilities_(self) -> "pd.Series[float]":
        if isinstance(self._belief, PosteriorBelief):
            raise AttributeError("a fitted model has no probabilities_: see its term_variances_")
        if isinstance(self._belief, LearntBelief):
            with engine():
                return pd.Series(self._belief.inclusion.copy(), self._belief.region.names, name="probability")
        design = self._belief.settings.design
        return pd.Series(
            self._belief.probabilities[int(design.has_intercept) :], design.group_names, name="probability"
        )

    @property
    def coef_(self) -> "pd.Series[float]":
        with engine():
            if isinstance(self._belief, LearntBelief):
                raw, estimate = mean_slopes(self._belief)
            elif isinstance(self._belief, LinearBelief) and self._belief.settings.design.raw:
                raw, estimate = self._belief.settings.design.raw, self._belief.estimate()
            else:
                raise AttributeError("only the beliefs 'auto', 'sparse' and 'linear' have coef_")
        values = self._sign * estimate[-len(raw.names) :] / raw.scales
        return pd.Series(values[np.argsort(raw.order)] + 0.0, raw.names, name="coefficient")

    @property
    def history_(self) -> pd.DataFrame:
        if self._table is not None:
            name = "y"
            while name in self._table:
                name = "result" if name == "y" else f"{name}_"
            return self._table.assign(**{name: self._y})
        assert self._candidates is not None
        return pd.DataFrame({"candidate": np.where(self._rows < len(self._candidates), self._rows, -1), "y": self._y})

    def __repr__(self) -> str:
        if self._candidates is None:
            return f"<KnowledgeGradient: {len(self._y)} run(s) in the ranges of {self._positions.shape[1]} input(s)>"
        return f"<KnowledgeGradient: {len(self._y)} run(s) among {len(self._candidates)} candidate(s)>"

    def _start_in_ranges(self, options: Options, inputs: Any, X: Any, y: Any) -> None:
        if options.belief != "auto":
            raise ValueError(
                "only the default belief searches ranges. Give the others candidates, such as design(inputs, 1000)."
            )
        if inputs is None:
            raise ValueError("give a table of candidates, or the inputs' ranges and levels as inputs")
        self._region, self._candidates = Region.declared(inputs), None
        self._table, self._positions = self._region.read([], "X")
        self._belief = self._unlearnt(self._region)
        if X is not None:
            rows, positions, table = self._read(X, "X")
            self._record(rows, positions, arguments.results(y, len(rows)), table)

    def _start_among(self, candidates: Any, options: Options, inputs: Any, X: Any, y: Any) -> None:
        table = arguments.read_table(candidates, "candidates")
        if not (n := len(table)):
            raise ValueError("candidates has no rows")
        is_named = isinstance(table, pd.DataFrame) and not isinstance(table.columns, pd.RangeIndex)
        names = input_names(inputs, list(table.columns) if is_named else None, table.shape[1])
        declared = read_inputs(inputs, names)
        columns = arguments.read_columns(table, names, holds_labels(declared), "the candidates")
        columns, rows = (columns, self._rows) if X is None else arguments.with_past_runs(columns, names, is_named, X)
        results = self._y if y is None else arguments.results(y, len(rows))
        self._region, self._table = Region.around(columns, names, declared), None
        positions = np.column_stack([law.positions(x) for law, x in zip(self._region.laws, columns, strict=True)])
        self._candidates, self._positions = positions[:n], positions[:0]
        if not isinstance(options.belief, str):
            self._belief = PosteriorBelief.of(options.belief, table, self._sign, self._noise)
        elif options.belief == "auto":
            self._belief = self._unlearnt(self._region)
        else:
            self._belief = options.linear_belief(columns, names, declared, n, self._sign, self._noise, self._seed)
        self._record(rows, positions[rows], results, None)

    def _unlearnt(self, region: Region) -> LearntBelief:
        is_table = self._candidates is not None or not region.of_kind("continuous")
        return LearntBelief(region, self._positions, self._y, self._noise, self._seed, is_table=is_table)

    def _read(self, settings: Any, argument: str) -> tuple[Indices, Floats, pd.DataFrame | None]:
        """Each one's row among the candidates, or -1; its position; and their table, if they were given by name."""
        first = settings[0] if isinstance(settings, list | tuple) and len(settings) else settings
        by_name = self._region and (self._region.is_point(first) or hasattr(settings, "columns"))
        if self._candidates is not None and not by_name:
            rows = arguments.positions(settings, len(self._candidates), argument)
            return rows, self._candidates[rows], None
        assert self._region
        table, positions = self._region.read(settings, argument)
        if self._candidates is None:
            return np.full(len(table), -1, np.intp), positions, table
        keys, firsts = np.unique(setting_keys(self._candidates), return_index=True)
        return np.append(firsts, -1)[pd.Index(keys).get_indexer(pd.Index(setting_keys(positions)))], positions, table

    def _require_candidates(self, rows: Indices) -> None:
        if (rows < 0).any() and not isinstance(self._belief, LearntBelief):
            raise ValueError(
                f"setting(s) {some(np.flatnonzero(rows < 0))} (counting from 0) match no candidate, and only the "
                "default belief takes such a one. Start a campaign with them among X and y."
            )

    def _record(self, rows: Indices, positions: Floats, results: Floats, table: pd.DataFrame | None) -> None:
        """Beliefs are immutable, so an error or Ctrl-C leaves the campaign as it was."""
        belief, done = self._belief, np.flatnonzero(~np.isnan(results))
        if isinstance(belief, LearntBelief):
            belief = belief.told(positions[done], self._sign * results[done])
        else:
            start = 0
            while start < len(done):
                block = done[start : (start := start + 1 + (start // 4 if len(done) > _ONE_BY_ONE else 0))]
                belief = belief.told(rows[block], self._sign * results[block])
        if self._table is not None and table is not None and len(table):
            table = pd.concat([self._table, table], ignore_index=True) if len(self._table) else table
        else:
            table = self._table
        state = {"_rows": np.append(self._rows, rows), "_positions": np.vstack([self._positions, positions])}
        state |= {"_y": np.append(self._y, results)}
        vars(self).update(state, _belief=belief, _table=table)
        for cached in ("_log", "_view"):
            vars(self).pop(cached, None)

    @cached_property
    def _log(self) -> Log:
        return Log(self._region, self._positions, self._sign * self._y, self._noise, self._seed)

    @cached_property
    def _view(self) -> View:
        if not isinstance(self._belief, LearntBelief):
            return self._belief
        return self._belief.at(
            self._trial_points(1, self._positions[:0]) if self._candidates is None else self._candidates
        )

    def _candidates_view(self, attribute: str) -> View:
        if self._candidates is None:
            raise AttributeError(
                f"a campaign with no candidates has no {attribute}: use predict(points, return_std=True)"
            )
        return self._view

    def _trial_points(self, count: int, first: Floats) -> Floats:
        """They begin with the rows of `first`, and no other repeats an earlier one."""
        assert isinstance(self._belief, LearntBelief)
        found = trial_points(self._belief, self._log.failures.is_safe, 4 * count + len(first), self._log.rng(7))
        positions = np.vstack([first, found])
        return positions[(np.arange(len(positions)) < len(first)) | ~pd.Index(setting_keys(positions)).duplicated()]

    def _points(self, positions: Floats) -> list[Any]:
        assert self._region
        return self._region.table(positions).to_dict("records")

    def _check_lines(self) -> None:
        if isinstance(self._belief, LinearBelief) and self._belief.is_refuted:
            warn(
                "Straight lines do not fit these runs, so this belief may settle on a poor candidate. Leave out belief "
                "and its own arguments: the default learns the shape."
            )
