"""From the arguments of `KnowledgeGradient` to the domain and the belief with which a campaign starts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rkhsmetamod import _parameters as parameters
from rkhsmetamod._arrays import Floats
from rkhsmetamod.data.columns import require_aligned
from rkhsmetamod.inputs.declared import Declaration, holds_labels, input_names, read_inputs
from rkhsmetamod.inputs.named_groups import require_names

from . import arguments
from .beliefs.ensemble.belief import EnsembleBelief
from .beliefs.fitted_model import FittedModelBelief
from .beliefs.kinds import Belief
from .beliefs.linear import priors
from .beliefs.linear.belief import LinearBelief
from .beliefs.linear.curves import guessed_results, nearest_coefficients
from .beliefs.linear.features import DEGREE, additive_design, linear_design
from .beliefs.linear.model import SparseLinearModel
from .beliefs.linear.published import PublishedBelief
from .domain import Domain
from .region import Region
from .search import Chosen

BELIEFS = ("auto", "sparse", "linear", "additive")
UPDATES = ("moments", "published")
# The arguments that only the linear beliefs take. In the signature their default is None, since giving any one of them
# chooses the sparse belief.
_SPARSE_DEFAULTS = {
    "input_groups": None,
    "fit_intercept": True,
    "prior_mean": None,
    "prior_covariance": None,
    "prior_probability": priors.DEFAULT_PROBABILITY,
    "prior_runs": 2.0,  # with the probability one half, the Beta law is then uniform
    "lambda_factor": 1.0,
    "update": "moments",
    "n_patterns": 8,  # each costs one knowledge gradient of all the candidates
}


class Start(NamedTuple):
    domain: Domain
    belief: Belief  # which has not yet been told the past runs
    past_runs: Chosen


@dataclass(frozen=True)
class Options:
    """The arguments of `KnowledgeGradient` that are no tables, with their defaults filled in. See there for each."""

    belief: Any
    sign: float  # 1 to maximise, and -1 to minimise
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
        """Check each argument as far as is possible without a table, whether or not the belief will use it."""
        given = {name: value for name, value in sparse.items() if value is not None}
        if isinstance(belief, str) and parameters.choice(belief, "belief", BELIEFS) == "auto" and given:
            belief = "sparse"
        sparse = _checked_sparse(_SPARSE_DEFAULTS | given)
        if max_order is not None:
            parameters.count(max_order, "max_order")
        sign = 1.0 if parameters.flag(maximize, "maximize") else -1.0
        if noise is not None:
            noise = parameters.number(noise, "noise_variance", zero=True)
        if seed is None:
            seed = np.random.default_rng().integers(2**31)
        seed = parameters.count(seed, "random_state", least=0)
        df = parameters.count(df, "df", least=DEGREE)
        options = cls(belief, sign, noise, seed, max_order, terms, df, **sparse)
        options._refuse_unused()
        return options

    def _refuse_unused(self) -> None:
        """Raise an error if an argument that describes the result's form was given to a belief that would ignore it."""
        about_columns = {
            "input_groups": self.input_groups,
            "prior_mean": self.prior_mean,
            "prior_covariance": self.prior_covariance,
        }
        if not isinstance(self.belief, str):
            arguments.refuse("a fitted model", terms=self.terms, **about_columns)
        elif self.belief == "additive":
            arguments.refuse(
                "the additive belief", input_groups=self.input_groups, prior_covariance=self.prior_covariance
            )
        elif self.belief == "auto":
            arguments.refuse("the default belief", terms=self.terms)
        else:
            arguments.refuse(f"the {self.belief} belief", terms=self.terms)

    def start_in_ranges(self, inputs: Any, X: Any) -> Start:
        """Start a campaign that searches the ranges and levels of `inputs`. `X` has the past runs, or is None."""
        if self.belief != "auto":
            raise ValueError(
                "only the default belief searches ranges. Give others candidates, such as design(inputs, 1000)."
            )
        if inputs is None:
            raise ValueError("give a table of candidates, or the inputs' ranges and levels as inputs")
        region = Region.declared(inputs)
        domain = Domain(region, None)
        past_runs = domain.read([] if X is None else X, "X")
        region.warn_if_all_outside(past_runs.positions)
        return Start(domain, self._default_belief(region, is_table=not region.of_kind("continuous")), past_runs)

    def start_among_candidates(self, candidates: Any, inputs: Any, X: Any) -> Start:
        """Start a campaign that chooses among the rows of a table. The region spans the past runs, `X`, as well."""
        arguments.check_not_ranges(candidates)
        if self.belief == "additive" and hasattr(candidates, "index"):
            require_aligned(candidates, self.prior_mean, "prior_mean")
        table = arguments.read_table(candidates, "candidates")
        n_candidates = len(table)
        if not n_candidates:
            raise ValueError("candidates has no rows")
        is_named = arguments.has_column_names(table)
        names = input_names(inputs, list(table.columns) if is_named else None, table.shape[1])
        declared = read_inputs(inputs, names)
        columns = arguments.read_columns(table, names, holds_labels(declared), "the candidates")
        past_rows = np.zeros(0, np.intp)
        if X is not None:
            columns, past_rows = arguments.with_past_runs(columns, names, is_named, X)
        region = Region.spanning(columns, names, declared)
        positions = np.column_stack([law.positions(x) for law, x in zip(region.laws, columns, strict=True)])

        belief: Belief
        if not isinstance(self.belief, str):
            belief = FittedModelBelief.of(self.belief, table, self.sign, self.noise)
        elif self.belief == "auto":
            belief = self._default_belief(region, is_table=True)
        else:
            belief = self._linear_belief(columns, names, declared, n_candidates)
        return Start(Domain(region, positions[:n_candidates]), belief, Chosen(past_rows, positions[past_rows]))

    def _default_belief(self, region: Region, is_table: bool) -> EnsembleBelief:
        """Return the default belief before any run."""
        no_positions = np.zeros((0, len(region.laws)))
        return EnsembleBelief(
            region,
            no_positions,
            np.zeros(0),
            self.noise,
            self.seed,
            is_table=is_table,
            learns_scales=not is_table,
            looks_for_noise=True,
        )

    def _linear_belief(
        self, columns: Sequence[np.ndarray], names: list[str], declared: Sequence[Declaration], n_candidates: int
    ) -> LinearBelief:
        """Return the sparse, linear or additive belief before any run. The columns start with the candidates."""
        if self.belief == "additive":
            design, orders = additive_design(
                columns, names, declared, self.max_order, self.terms, self.df, self.fit_intercept
            )
            mean = np.zeros(design.starts[-1])
            covariance = None
            if self.prior_mean is not None:
                candidates = {name: column[:n_candidates] for name, column in zip(names, columns, strict=True)}
                mean = nearest_coefficients(design, guessed_results(self.prior_mean, candidates), orders)
        else:
            design = linear_design(columns, names, self.input_groups, self.fit_intercept)
            mean, covariance = priors.prior_moments(self.prior_mean, self.prior_covariance, design)
        require_names(self.prior_probability, "prior_probability", self.input_groups)
        probabilities = priors.prior_probabilities(1 if self.belief == "linear" else self.prior_probability, design)
        model = SparseLinearModel(
            design=design,
            n_candidates=n_candidates,
            prior_probabilities=probabilities,
            prior_runs=self.prior_runs,
            prior_mean=self.sign * mean,
            prior_covariance=covariance,
            noise=self.noise,
            penalties=self.lambda_factor,
        )
        if self.update == "published" and model.is_uncertain.any():
            return PublishedBelief.start(model, n_patterns=self.n_patterns, seed=self.seed)
        return LinearBelief.start(model)


def _checked_sparse(values: dict[str, Any]) -> dict[str, Any]:
    """Return the linear beliefs' arguments, checked and converted. Those that need the table are checked later."""
    probabilities = values["prior_probability"]
    if hasattr(probabilities, "items"):
        probabilities = [probability for _, probability in probabilities.items()] or priors.DEFAULT_PROBABILITY
    priors.read_probabilities(probabilities)
    return values | {
        "fit_intercept": parameters.flag(values["fit_intercept"], "fit_intercept"),
        "prior_runs": parameters.number(values["prior_runs"], "prior_runs"),
        "lambda_factor": parameters.numbers(values["lambda_factor"], "lambda_factor"),
        "update": parameters.choice(values["update"], "update", UPDATES),
        "n_patterns": parameters.count(values["n_patterns"], "n_patterns"),
    }
