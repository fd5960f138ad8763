"""From a campaign's arguments to the paper's beliefs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.models import parameters
from rkhsmetamod.space.inputs.declared import Declaration
from rkhsmetamod.space.inputs.grouping import require_names

from . import arguments
from .features import DEGREE, additive_design, linear_design
from .linear import LinearBelief, Settings
from .published import PublishedBelief

BELIEFS = ("auto", "sparse", "linear", "additive")
UPDATES = ("moments", "published")
SPARSE_DEFAULTS = {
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


@dataclass(frozen=True)
class Options:
    """Each is checked as far as it can be without a table, whether or not the belief will use it."""

    belief: Any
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
    def checked(cls, belief: Any, max_order: Any, terms: Any, df: Any, **sparse: Any) -> "Options":
        given = {name: value for name, value in sparse.items() if value is not None}
        if isinstance(belief, str) and parameters.choice(belief, "belief", BELIEFS) == "auto" and given:
            belief = "sparse"
        values = SPARSE_DEFAULTS | given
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
        options = cls(belief, max_order, terms, parameters.count(df, "df", least=DEGREE), **values)  # type: ignore[arg-type]
        linear_only = {name: sparse[name] for name in ("input_groups", "prior_mean", "prior_covariance")}
        if not isinstance(belief, str):
            arguments.refuse("a fitted model", terms=terms, **linear_only)
        elif belief == "additive":
            arguments.refuse("the additive belief", **linear_only)
        else:
            arguments.refuse("the default belief" if belief == "auto" else f"the {belief} belief", terms=terms)
        return options

    def linear_belief(
        self,
        columns: Sequence[np.ndarray],
        names: list[str],
        declared: Sequence[Declaration],
        n_candidates: int,
        sign: float,
        noise: float | None,
        seed: int,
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
            design, n_candidates, chances, self.prior_runs, sign * mean, covariance, noise, self.lambda_factor
        )
        if self.update == "published" and settings.uncertain.any():
            return PublishedBelief.start(settings, n_patterns=self.n_patterns, seed=seed)
        return LinearBelief.start(settings)
