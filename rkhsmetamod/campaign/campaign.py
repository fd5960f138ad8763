"""`KnowledgeGradient`: a campaign of costly experiments in search of the best setting (Bayesian optimisation).

This class is the user's interface, and keeps the runs. The work is shared out among:

- a *domain* (`domain.py`): the candidates or the ranges to choose from, and the search of them;
- a *belief* (`beliefs/`): a Bayesian model of the result, which each run updates;
- the *acquisition* function (`acquisition/`): the knowledge gradient, which says what one more run is worth.

Inside the campaign more is always better. To minimise, the results are negated on their way in and out.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rkhsmetamod import _parameters as parameters
from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._messages import some, warn
from rkhsmetamod._state import Saved
from rkhsmetamod._threads import engine
from rkhsmetamod.data.columns import require_aligned
from rkhsmetamod.inputs.declared import column_position

from . import arguments
from .acquisition.knowledge_gradient import View
from .beliefs.ensemble.belief import EnsembleBelief
from .beliefs.ensemble.slopes import mean_slopes
from .beliefs.fitted_model import FittedModelBelief
from .beliefs.kinds import Belief, told
from .beliefs.linear.belief import LinearBelief
from .beliefs.linear.curves import draw_curve
from .domain import Domain
from .options import Options
from .run_log import RunLog
from .search import Chosen, Search

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class KnowledgeGradient(Saved, tag="campaign", version=2):
    """Chooses each run to raise, as much as one run can be expected to, the best predicted result.

    Parameters
    ----------
    candidates : array or data frame, optional
        A row for each setting that could be run. A column may hold numbers or labels. Left out, the campaign searches
        the ranges and levels of `inputs`, and a setting is a dict by name.
    belief : str or fitted KrigingRegressor
        "auto" weighs sparse linear, additive and kriging models by the runs. The others need candidates. "sparse":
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
        The additive belief takes only the mean: a guess at each candidate's result, or ``{input: function}`` for a
        guess at some of the curves. It uses the nearest sum of its terms, and takes the level from the runs.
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
            if candidates is None:
                start = options.start_in_ranges(inputs, X)
            else:
                start = options.start_among_candidates(candidates, inputs, X)
        self._sign = options.sign  # 1 to maximise, and -1 to minimise
        self._seed = options.seed
        self._noise = options.noise  # as it was given, or None
        self._domain: Domain = start.domain
        self._belief: Belief = start.belief

        # The runs so far, as in `RunLog`, except that the results have the user's sign. They start empty.
        past = start.past_runs
        self._rows: Indices = past.rows[:0]
        self._positions: Floats = past.positions[:0]
        self._table = None if past.table is None else past.table[:0]
        self._y: Floats = np.zeros(0)
        self._record(past, np.zeros(0) if y is None else arguments.read_results(y, len(past.rows)))

    def ask(self, exclude: Any = (), count: int | None = None) -> Any:
        """Return the setting to run next: a candidate's row position, or a point by name. Asking changes nothing.

        With `count`, return a list of so many settings, which are worth running together. `exclude` lists settings that
        are under way or cannot be run now. The default belief, and any batch, allows for what those runs will show.
        """
        if count is not None:
            count = parameters.count(count, "count")
        excluded = self._domain.read(exclude, "exclude")
        with engine():
            settings = self._search.next_settings(excluded, count)
            self._warn_of_lack_of_fit()
        return settings[0] if count is None else settings

    def tell(self, index: Any, y: Any = None, *, failed: Any = False) -> None:
        """Record the result of a setting, or of several. Any may be told, by row position or by name.

        A run that `failed` has no result, and the campaign keeps away from it. For several, give a truth value each.
        """
        require_aligned(index, y, "y")
        runs = self._domain.read(index, "index")
        results = arguments.read_results(y, len(runs.rows), failed)
        self._require_known_to_belief(is_no_candidate=(runs.rows < 0) & ~np.isnan(results))
        self._domain.warn_if_outside(runs)
        self._record(runs, results)

    def best(self) -> Any:
        """Return the setting with the best predicted result. It may not have been run, but no run refutes it."""
        with engine():
            self._warn_of_lack_of_fit()
            if isinstance(self._belief, EnsembleBelief) and not len(self._belief.y):
                warn("No run has given a result yet, so best() is arbitrary. Tell some results first.")
            return self._search.best_setting()

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Return the predicted results of settings, which are given as to `tell`.

        With `return_std`, also return each prediction's standard deviation, without a run's noise.
        """
        settings = self._domain.read(X, "X")
        self._require_known_to_belief(is_no_candidate=settings.rows < 0)
        view: View
        with engine():
            if isinstance(self._belief, EnsembleBelief):
                view, rows = self._belief.at(settings.positions), np.arange(len(settings.rows))
            else:
                view, rows = self._belief, settings.rows
            mean = self._sign * view.mean()[rows]
            std = np.sqrt(view.variances()[rows])
        figures = (mean.item(), std.item()) if self._domain.is_single(X) else (mean, std)
        return figures if parameters.flag(return_std, "return_std") else figures[0]

    def predict_terms(self, X: Any) -> pd.DataFrame:
        """Return each of the additive belief's terms at some candidates, which are given as to `tell`.

        The terms add up to the predictions, but for a constant.
        """
        belief = self._additive_belief("predict_terms")
        rows = self._domain.read(X, "X").rows
        self._require_known_to_belief(is_no_candidate=rows < 0)
        with engine():
            terms = {name: self._sign * belief.term(name, rows)[0] for name in belief.model.design.group_names}
        return pd.DataFrame(terms, X.index if isinstance(X, pd.DataFrame) else rows)

    def plot_effect(self, name: str | int, ax: "Axes | None" = None) -> "Axes":
        """Plot the additive belief's curve for one input over the candidates, with a 95% band."""
        belief = self._additive_belief("plot_effect")
        region = self._domain.region
        candidates = self._domain.candidates
        if region is None or candidates is None:
            raise ValueError("a campaign from release 1.0.0 did not keep its inputs' values; use predict_terms")
        column = column_position(name, region.names, "name")
        law = region.laws[column]
        if law.name not in belief.model.design.group_names:
            raise ValueError(f"{law.name} has no main effect in this belief: it is constant, or not among terms")
        with engine():
            mean, std = belief.term(law.name, np.arange(len(candidates)))
        return draw_curve(ax, law, candidates[:, column], self._sign * mean, std)

    @property
    def log_values_(self) -> Floats:
        with engine():
            return self._search.pool.view.log_values().copy()

    @property
    def values_(self) -> Floats:
        return np.exp(self.log_values_)

    @property
    def mean_(self) -> Floats:
        with engine():
            return self._sign * self._search.candidates_view("mean_").mean()

    @property
    def std_(self) -> Floats:
        with engine():
            return np.sqrt(self._search.candidates_view("std_").variances())

    @property
    def noise_variance_(self) -> float:
        with engine():
            return self._belief.noise

    @property
    def probabilities_(self) -> "pd.Series[float]":
        """The probability that each input, or each group of a linear belief's features, affects the result."""
        if isinstance(self._belief, FittedModelBelief):
            raise AttributeError("a fitted model has no probabilities_: see its term_variances_")
        if isinstance(self._belief, EnsembleBelief):
            with engine():
                return pd.Series(self._belief.inclusion.copy(), self._belief.region.names, name="probability")
        design = self._belief.model.design
        return pd.Series(self._belief.probabilities[design.n_intercepts :], design.group_names, name="probability")

    @property
    def coef_(self) -> "pd.Series[float]":
        """A linear belief's coefficients; for "auto", the slopes of the plane that is nearest to its predictions."""
        with engine():
            if isinstance(self._belief, EnsembleBelief):
                raw, coefficients = mean_slopes(self._belief)
            elif isinstance(self._belief, LinearBelief) and self._belief.model.design.raw:
                raw, coefficients = self._belief.model.design.raw, self._belief.estimate()
            else:
                raise AttributeError("only the beliefs 'auto', 'sparse' and 'linear' have coef_")
        slopes = raw.slopes(self._sign * coefficients) + 0.0  # adding 0 turns -0.0 into 0.0
        return pd.Series(slopes, raw.names, name="coefficient")

    @property
    def history_(self) -> pd.DataFrame:
        return self._domain.history(self._rows, self._table, self._y)

    def __repr__(self) -> str:
        return f"<KnowledgeGradient: {len(self._y)} run(s) {self._domain}>"

    def _record(self, runs: Chosen, results: Floats) -> None:
        """Add runs to the campaign.

        Its whole state is replaced in one assignment at the end, so an error or Ctrl-C leaves the campaign as it was.
        """
        state = {name: value for name, value in vars(self).items() if name not in ("_log", "_search")}
        with engine():
            state["_belief"] = told(self._belief, runs.rows, runs.positions, self._sign * results)
        state["_rows"] = np.append(self._rows, runs.rows)
        state["_positions"] = np.vstack([self._positions, runs.positions])
        state["_y"] = np.append(self._y, results)
        if self._table is not None and runs.table is not None and len(results):
            tables = [self._table, runs.table] if len(self._table) else [runs.table.copy()]  # an empty one has no types
            state["_table"] = pd.concat(tables, ignore_index=True)
        self.__dict__ = state

    @cached_property
    def _log(self) -> RunLog:
        y = self._sign * self._y
        return RunLog(self._domain.region, self._rows, self._positions, self._table, y, self._noise, self._seed)

    @cached_property
    def _search(self) -> Search:
        return self._domain.search(self._belief, self._log)

    def _additive_belief(self, method: str) -> LinearBelief:
        """Return the belief if it is the additive one, and otherwise raise an error about the campaign's `method`."""
        if not isinstance(self._belief, LinearBelief) or self._belief.model.design.raw:
            raise ValueError(f"{method} needs belief='additive'. For the other beliefs, use predict.")
        return self._belief

    def _require_known_to_belief(self, is_no_candidate: np.ndarray) -> None:
        """Raise an error if any setting is no candidate, unless the belief is the default one, which takes any."""
        if is_no_candidate.any() and not isinstance(self._belief, EnsembleBelief):
            raise ValueError(
                f"setting(s) {some(np.flatnonzero(is_no_candidate))} (counting from 0) match no candidate, and only "
                "the default belief takes such a one. Start a campaign with them among X and y."
            )

    def _warn_of_lack_of_fit(self) -> None:
        """Warn if the belief assumes straight lines, and the runs so far have refuted them."""
        if isinstance(self._belief, LinearBelief) and self._belief.is_refuted:
            warn(
                "Straight lines do not fit these runs, so this belief may settle on a poor candidate. Leave out belief "
                "and its own arguments: the default also learns curved effects."
            )
