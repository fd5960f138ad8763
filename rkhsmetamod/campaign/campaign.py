"""A campaign of costly experiments, in search of the best of some candidates, or the best point within ranges."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod import _parameters as parameters
from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._messages import some, warn
from rkhsmetamod._state import Saved
from rkhsmetamod._threads import engine
from rkhsmetamod.data.columns import require_aligned

from . import arguments
from .acquisition.batches import View
from .acquisition.range_search import summit, trial_points
from .beliefs.ensemble.belief import BeliefAtPoints, EnsembleBelief
from .beliefs.ensemble.slopes import mean_slopes
from .beliefs.fitted_model import PosteriorBelief
from .beliefs.linear.belief import LinearBelief
from .beliefs.selection import Belief, Options, told
from .choice import Log, best_row, most_valuable, next_rows
from .domain import Chosen, Domain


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

    _stored = "_sign _seed _noise _domain _rows _positions _y _table _belief"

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
            maximize,
            noise_variance,
            random_state,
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
        require_aligned(X, y, "y")
        if not isinstance(belief, str):
            arguments.check_model(belief, has_past_runs=X is not None)
            arguments.refuse("a fitted model", inputs=inputs)
        with engine():
            start = (
                options.start_in_ranges(inputs, X) if candidates is None else options.start_among(candidates, inputs, X)
            )
        self._sign, self._seed, self._noise = options.sign, options.seed, options.noise
        self._domain: Domain = start[0]
        self._belief: Belief = start[1]
        past = start[2]
        self._rows: Indices = past.rows[:0]
        self._positions: Floats = past.positions[:0]
        self._y: Floats = np.zeros(0)
        self._table = None if past.table is None else past.table[:0]  # with ranges, the runs' inputs as they were told
        self._record(past, self._y if y is None else arguments.results(y, len(past.rows)))

    def ask(self, exclude: Any = (), count: int | None = None) -> Any:
        """The setting to run next: a candidate's row position, or a point by name. Asking changes nothing.

        With `count`, a list of so many settings, which are worth running together. `exclude` lists settings that are
        under way or cannot be run now. The default belief, and any batch, allows for what those will show.
        """
        wanted = 1 if count is None else parameters.count(count, "count")
        rows, under_way, _ = self._domain.read(exclude, "exclude")
        learnt = self._belief if isinstance(self._belief, EnsembleBelief) else None
        with engine():
            if self._domain.candidates is None:
                view = self._trial if wanted == 1 and not len(under_way) else self._trial_points(under_way, wanted)
                positions, rows = view.positions, np.arange(len(under_way))
            else:
                positions, rows = self._domain.candidates, np.unique(rows[rows >= 0])
            if not (left := len(positions) - len(rows)):
                raise ValueError("every candidate is excluded")
            if left < wanted:
                raise ValueError(f"count is {wanted}, but only {left} settings are left")
            self._check_lines()
            if self._domain.candidates is None:
                chosen = self._domain.named(positions[next_rows(view, learnt, self._log, positions, rows, wanted)])
            elif learnt or count or self._log.failures.failed.any():
                chosen = next_rows(self._view, learnt, self._log, positions, rows, wanted)
            else:
                allowed = np.delete(np.arange(len(positions)), rows)
                chosen = [most_valuable(self._view.log_values(), allowed, self._rows, self._log.rng(2))]
        return chosen[0] if count is None else chosen

    def tell(self, index: Any, y: Any = None, *, failed: Any = False) -> None:
        """Record the result of a setting, or of several. Any may be told, by row position or by name.

        A run that `failed` has no result, and the campaign keeps away from it. For several, give a truth value each.
        """
        require_aligned(index, y, "y")
        runs = self._domain.read(index, "index")
        results = arguments.results(y, len(runs.rows), failed)
        self._require_candidates((runs.rows < 0) & ~np.isnan(results))
        region = self._domain.region
        if region and self._table is not None and runs.table is not None:
            for outside in runs.table[~region.holds(runs.positions)].head(1).to_dict("records"):
                warn(f"The run at {outside} is outside the ranges or levels. It is used all the same; check its units.")
        self._record(runs, results)

    def best(self) -> Any:
        """The setting with the best predicted result. It may not have been run, but no run refutes it."""
        with engine():
            self._check_lines()
            if isinstance(self._belief, EnsembleBelief) and not len(self._belief.y):
                warn("No run has given a result yet, so best() is arbitrary. Tell some results first.")
            if self._domain.candidates is not None:
                return best_row(self._view.mean(), self._log, self._domain.candidates, self._belief.noise)
            assert isinstance(self._belief, EnsembleBelief)
            assert self._table is not None
            runs = np.flatnonzero(self._belief.region.holds(self._positions))
            top = summit(self._belief, self._log.failures.is_sure, self._log.rng(6))
            positions = np.vstack([self._positions[runs], top])
            row = best_row(self._belief.at(positions).mean(), self._log, positions, self._belief.noise)
        return (self._table.iloc[runs[[row]]].to_dict("records") if row < len(runs) else self._domain.named(top[None]))[
            0
        ]

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The predicted results of settings, given as to `tell`; and their uncertainty, without a run's noise."""
        rows, positions, _ = self._domain.read(X, "X")
        self._require_candidates(rows < 0)
        view: View = self._belief.at(positions) if isinstance(self._belief, EnsembleBelief) else self._belief
        rows = rows if view is self._belief else np.arange(len(rows))
        with engine():
            mean, std = self._sign * view.mean()[rows], np.sqrt(view.variances()[rows])
        figures = (mean.item(), std.item()) if self._domain.is_single(X) else (mean, std)
        return figures if parameters.flag(return_std, "return_std") else figures[0]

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
        if isinstance(self._belief, EnsembleBelief):
            with engine():
                return pd.Series(self._belief.inclusion.copy(), self._belief.region.names, name="probability")
        design = self._belief.settings.design
        return pd.Series(
            self._belief.probabilities[int(design.has_intercept) :], design.group_names, name="probability"
        )

    @property
    def coef_(self) -> "pd.Series[float]":
        with engine():
            if isinstance(self._belief, EnsembleBelief):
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
        assert self._domain.candidates is not None
        is_candidate = self._rows < len(self._domain.candidates)
        return pd.DataFrame({"candidate": np.where(is_candidate, self._rows, -1), "y": self._y})

    def __repr__(self) -> str:
        return f"<KnowledgeGradient: {len(self._y)} run(s) {self._domain}>"

    def _require_candidates(self, is_other: np.ndarray) -> None:
        if is_other.any() and not isinstance(self._belief, EnsembleBelief):
            raise ValueError(
                f"setting(s) {some(np.flatnonzero(is_other))} (counting from 0) match no candidate, and only the "
                "default belief takes such a one. Start a campaign with them among X and y."
            )

    def _record(self, runs: Chosen, results: Floats) -> None:
        """Beliefs are immutable, so an error or Ctrl-C leaves the campaign as it was."""
        with engine():
            belief, table = told(self._belief, runs, self._sign * results), self._table
        if table is not None and runs.table is not None and len(results):
            table = pd.concat([table, runs.table], ignore_index=True) if len(table) else runs.table.copy()
        rows, positions = np.append(self._rows, runs.rows), np.vstack([self._positions, runs.positions])
        state = vars(self) | {"_belief": belief, "_table": table, "_rows": rows, "_positions": positions}
        state["_y"] = np.append(self._y, results)
        self.__dict__ = {name: value for name, value in state.items() if name not in ("_log", "_view", "_trial")}

    @cached_property
    def _log(self) -> Log:
        return Log(self._domain.region, self._positions, self._sign * self._y, self._noise, self._seed)

    @cached_property
    def _view(self) -> View:
        if not isinstance(self._belief, EnsembleBelief):
            return self._belief
        if self._domain.candidates is not None:
            return self._belief.at(self._domain.candidates)
        return self._trial

    @cached_property
    def _trial(self) -> BeliefAtPoints:
        """One search of the ranges serves both a plain `ask` and `values_`."""
        return self._trial_points(self._positions[:0], 1)

    def _trial_points(self, under_way: Floats, count: int) -> BeliefAtPoints:
        assert isinstance(self._belief, EnsembleBelief)
        return trial_points(self._belief, self._log.failures.is_safe, under_way, count, self._log.rng(7))

    def _candidates_view(self, attribute: str) -> View:
        if self._domain.candidates is None:
            raise AttributeError(
                f"a campaign with no candidates has no {attribute}: use predict(points, return_std=True)"
            )
        return self._view

    def _check_lines(self) -> None:
        if isinstance(self._belief, LinearBelief) and self._belief.is_refuted:
            warn(
                "Straight lines do not fit these runs, so this belief may settle on a poor candidate. Leave out belief "
                "and its own arguments: the default learns the shape."
            )
