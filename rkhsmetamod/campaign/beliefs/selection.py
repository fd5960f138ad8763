"""From a campaign's arguments to its belief, and the telling of runs to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod import _parameters as parameters
from rkhsmetamod._arrays import Floats
from rkhsmetamod.campaign import arguments
from rkhsmetamod.campaign.domain import Chosen, Domain
from rkhsmetamod.campaign.region import Region
from rkhsmetamod.inputs.declared import Declaration, holds_labels, input_names, read_inputs
from rkhsmetamod.inputs.named_groups import require_names

from .ensemble.belief import EnsembleBelief
from .fitted_model import PosteriorBelief
from .linear.belief import LinearBelief, Settings
from .linear.features import DEGREE, additive_design, linear_design
from .linear.published import PublishedBelief

Belief = EnsembleBelief | LinearBelief | PosteriorBelief
Start = tuple[Domain, Belief, Chosen]  # with the settings of the past runs

BELIEFS = ("auto", "sparse", "linear", "additive")
UPDATES = ("moments", "published")
_SPARSE_DEFAULTS = {
    "input_groups": None,
    "fit_intercept": True,
    "prior_mean": None,
    "prior_covariance": None,
    "prior_probability": 0.5,
    "prior_runs": 2.0,
    "lambda_factor": 1.0,
    "update": "moments",
    "n_patterns": 8,
}
_ONE_BY_ONE = 300  # more runs than this, told at once, go in blocks that grow with what is known


@dataclass(frozen=True)
class Options:
    """Each is checked as far as it can be without a table, whether or not the belief will use it."""

    belief: Any
    sign: float
    noise: float | None
    seed: int
    max_order: Any
    terms: Any
    df: int
    input_groups: Any
    fit_intercept: bool
    prior_mean: Any
    prior_covariance: Any
    prior_probability: Any
    prior_runs: float
    lambda_factor: Floats
    update: str
    n_patterns: int

    @classmethod
    def checked(
        cls, belief: Any, maximize: Any, noise: Any, seed: Any, max_order: Any, terms: Any, df: Any, **sparse: Any
    ) -> "Options":
        given = {name: value for name, value in sparse.items() if value is not None}
        if isinstance(belief, str) and parameters.choice(belief, "belief", BELIEFS) == "auto" and given:
            belief = "sparse"
        values: dict[str, Any] = _SPARSE_DEFAULTS | given
        chances = values["prior_probability"]
        arguments.probabilities(
            [chance for _, chance in chances.items()] or 1 if hasattr(chances, "items") else chances
        )
        values |= {
            "fit_intercept": parameters.flag(values["fit_intercept"], "fit_intercept"),
            "prior_runs": parameters.number(values["prior_runs"], "prior_runs"),
            "lambda_factor": parameters.numbers(values["lambda_factor"], "lambda_factor"),
            "update": parameters.choice(values["update"], "update", UPDATES),
            "n_patterns": parameters.count(values["n_patterns"], "n_patterns"),
        }
        if max_order is not None:
            parameters.count(max_order, "max_order")
        sign = 1.0 if parameters.flag(maximize, "maximize") else -1.0
        noise = None if noise is None else parameters.number(noise, "noise_variance", zero=True)
        seed = parameters.count(
            np.random.default_rng().integers(2**31) if seed is None else seed, "random_state", least=0
        )
        options = cls(belief, sign, noise, seed, max_order, terms, parameters.count(df, "df", least=DEGREE), **values)
        linear_only = {name: sparse[name] for name in ("input_groups", "prior_mean", "prior_covariance")}
        if not isinstance(belief, str):
            arguments.refuse("a fitted model", terms=terms, **linear_only)
        elif belief == "additive":
            arguments.refuse("the additive belief", **linear_only)
        else:
            arguments.refuse("the default belief" if belief == "auto" else f"the {belief} belief", terms=terms)
        return options

    def start_in_ranges(self, inputs: Any, X: Any) -> Start:
        if self.belief != "auto":
            raise ValueError(
                "only the default belief searches ranges. Give others candidates, such as design(inputs, 1000)."
            )
        if inputs is None:
            raise ValueError("give a table of candidates, or the inputs' ranges and levels as inputs")
        domain = Domain(region := Region.declared(inputs), None)
        belief = self._unlearnt(region, is_table=not region.of_kind("continuous"))
        region.check_reach((past := domain.read([] if X is None else X, "X")).positions)
        return domain, belief, past

    def start_among(self, candidates: Any, inputs: Any, X: Any) -> Start:
        arguments.check_not_ranges(candidates)
        table = arguments.read_table(candidates, "candidates")
        if not (n := len(table)):
            raise ValueError("candidates has no rows")
        is_named = isinstance(table, pd.DataFrame) and not isinstance(table.columns, pd.RangeIndex)
        names = input_names(inputs, list(table.columns) if is_named else None, table.shape[1])
        declared, rows = read_inputs(inputs, names), np.zeros(0, np.intp)
        columns = arguments.read_columns(table, names, holds_labels(declared), "the candidates")
        if X is not None:
            columns, rows = arguments.with_past_runs(columns, names, is_named, X)
        region = Region.around(columns, names, declared)
        positions = np.column_stack([law.positions(x) for law, x in zip(region.laws, columns, strict=True)])
        belief: Belief
        if not isinstance(self.belief, str):
            belief = PosteriorBelief.of(self.belief, table, self.sign, self.noise)
        elif self.belief == "auto":
            belief = self._unlearnt(region, is_table=True)
        else:
            belief = self._linear(columns, names, declared, n)
        return Domain(region, positions[:n]), belief, Chosen(rows, positions[rows])

    def _unlearnt(self, region: Region, is_table: bool) -> EnsembleBelief:
        return EnsembleBelief(
            region, np.zeros((0, len(region.laws))), np.zeros(0), self.noise, self.seed, is_table=is_table
        )

    def _linear(
        self, columns: Sequence[np.ndarray], names: list[str], declared: Sequence[Declaration], n_candidates: int
    ) -> LinearBelief:
        if self.belief == "additive":
            design = additive_design(
                columns, names, declared, (self.max_order, self.terms), self.df, self.fit_intercept
            )
        else:
            design = linear_design(columns, names, self.input_groups, self.fit_intercept)
        require_names(self.prior_probability, "prior_probability", self.input_groups)
        mean, covariance = arguments.prior_moments(self.prior_mean, self.prior_covariance, design)
        chances = arguments.prior_probabilities(1 if self.belief == "linear" else self.prior_probability, design)
        settings = Settings(
            design, n_candidates, chances, self.prior_runs, self.sign * mean, covariance, self.noise, self.lambda_factor
        )
        if self.update == "published" and settings.uncertain.any():
            return PublishedBelief.start(settings, n_patterns=self.n_patterns, seed=self.seed)
        return LinearBelief.start(settings)


def told(belief: Belief, runs: Chosen, y: Floats) -> Belief:
    """Runs that failed, and so have the result NaN, are passed over."""
    done, start = np.flatnonzero(~np.isnan(y)), 0
    if isinstance(belief, EnsembleBelief):
        return belief.told(runs.positions[done], y[done])
    while start < len(done):
        block = done[start : (start := start + 1 + (start // 4 if len(done) > _ONE_BY_ONE else 0))]
        belief = belief.told(runs.rows[block], y[block])
    return belief
