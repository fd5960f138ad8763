"""Turn a user's table into the design of a sail model.

One column is the exposure. The others form groups, by default of one column each. Every column is expanded in centred
basis functions, and a group's functions together are its block Psi_j of the design.

`read_table` finds each column's role (`Columns`). A `FeatureRecipe` then learns the bases from some training rows,
which gives `Features`, and these build the design at any rows. Throughout, `numbers` is the table as floats,
transposed to shape (columns of X, rows), with each label replaced by the index of its level.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._memory import require_memory
from rkhsmetamod._messages import some, warn
from rkhsmetamod._rounding import exceeds, is_whole
from rkhsmetamod._state import Saved
from rkhsmetamod.data.columns import split_columns
from rkhsmetamod.data.input_table import InputTable
from rkhsmetamod.inputs.declared import column_position, per_input
from rkhsmetamod.inputs.laws import InputLaw, show_range
from rkhsmetamod.inputs.named_groups import partition, read_groups

from .bases import NAMED_BASES, ColumnBasis, fit_basis
from .solver.problem import CoefficientLayout, SailDesign

# How far a value may lie outside its column's training range without a warning, as a fraction of that range.
# New rows from the same source fall a little outside it.
_EXTRAPOLATION_MARGIN = 0.25
# A plot of an interaction has a curve for each value of the exposure, up to this many. More would crowd it.
_MAX_PLOTTED_EXPOSURES = 4
# If the exposure has more values, the curves are drawn at a low, a middle and a high one.
_PLOTTED_QUANTILES = (0.1, 0.5, 0.9)
# Each value of a basis function takes 8 bytes, and is held twice while the design is assembled.
_BYTES_PER_VALUE = 16


@dataclass(frozen=True, eq=False)
class Columns(Saved, tag="sail-columns"):
    """The role of each column of X.

    Attributes
    ----------
    names
        Each column's name.
    laws
        For a column of labels, the law that lists its levels. None for a column of numbers.
    exposure
        The position of the exposure's column.
    group_names, members
        Each group's name, and the positions of its columns. Every column but the exposure is in one group.
    """

    names: list[str]
    laws: list[InputLaw | None]
    exposure: int
    group_names: list[str]
    members: list[list[int]]

    def encode_table(self, table: Any) -> Floats:
        """Return a table as `numbers`, reading labels from the columns that held labels in training."""
        holds_labels = [law is not None for law in self.laws]
        return self.encode_columns(split_columns(table, self.names, holds_labels))

    def encode_columns(self, columns: Sequence[np.ndarray]) -> Floats:
        """Return the columns stacked to shape (columns, rows), with each label replaced by its level's index."""
        return np.array(
            [law.positions(column) if law else column for law, column in zip(self.laws, columns, strict=True)]
        )

    def terms(self) -> list[tuple[str, ...]]:
        """Return every possible term as a tuple of names: the exposure, the main effects, then the interactions."""
        exposure = self.names[self.exposure]
        main_effects = [(name,) for name in self.group_names]
        interactions = [(name, exposure) for name in self.group_names]
        return [(exposure,), *main_effects, *interactions]

    def term_names(self) -> list[str]:
        """Return the label of each of `terms`, such as ``age`` or ``age:dose``."""
        return [":".join(term) for term in self.terms()]


@dataclass(frozen=True, eq=False)
class Features(Saved, tag="sail-features"):
    """The bases that were learnt from some training rows, with which the design can be built at any rows.

    Attributes
    ----------
    columns
        The role of each column of X.
    exposure
        The exposure's basis, which only centres it.
    groups
        For each group, the basis of each of its columns.
    strong
        Whether heredity is strong, rather than weak.
    typical
        A few values of the exposure, not centred, at which to plot an interaction.
    """

    columns: Columns
    exposure: ColumnBasis
    groups: list[list[ColumnBasis]]
    strong: bool
    typical: Floats

    def layout(self) -> CoefficientLayout:
        """Return where each group's coefficients lie in the solver's vector of coefficients."""
        widths = [sum(len(basis.means) for basis in group) for group in self.groups]
        return CoefficientLayout(np.array(widths, dtype=np.intp), self.strong)

    def design(self, numbers: Floats) -> SailDesign:
        """Return the design at these rows, from the knots and means that were learnt in training."""
        functions = [basis(numbers[basis.position]) for basis in self._group_bases()]
        return self.assemble(self.exposure(numbers[self.exposure.position]), functions)

    def assemble(self, exposure: Floats, functions: list[Floats]) -> SailDesign:
        """Return the design, given the centred exposure, of shape (1, rows), and each column's (functions, rows)."""
        no_functions = exposure[:0]  # gives the stack its shape even if there is no group
        stacked = np.ascontiguousarray(np.concatenate([no_functions, *functions]))
        return SailDesign(stacked, exposure[0], self.layout())

    def restricted_to(self, kept: np.ndarray) -> "Features":
        """Return the features of only those groups for which the boolean mask `kept` is true."""
        columns = replace(
            self.columns,
            group_names=list(compress(self.columns.group_names, kept)),
            members=list(compress(self.columns.members, kept)),
        )
        return replace(self, columns=columns, groups=list(compress(self.groups, kept)))

    def coefficient_names(self) -> list[str]:
        """Return the names of beta, of each entry of theta (``age[2]``) and of each of tau (``age[2]:dose``)."""
        main_effects = [name for basis in self._group_bases() for name in self._function_names(basis)]
        interactions = [f"{name}:{self.exposure.name}" for name in main_effects]
        return [self.exposure.name, *main_effects, *interactions]

    def warn_if_extrapolating(self, numbers: Floats) -> None:
        """Warn of each column whose curved basis is evaluated well outside its training range."""
        for basis in self._group_bases():
            if basis.kind in ("linear", "categorical"):  # a straight line is meant to go on, and labels have no range
                continue
            values = numbers[basis.position]
            margin = _EXTRAPOLATION_MARGIN * (basis.high - basis.low)
            if exceeds(values.min(), values.max(), (basis.low - margin, basis.high + margin)):
                farthest = values[np.abs(values - (basis.low + basis.high) / 2).argmax()]
                span = show_range(basis.low, basis.high)
                warn(
                    f"{basis.name} reaches {farthest:.6g}, outside its training range {span}: the model extrapolates. "
                    "Check the units, or add rows there."
                )

    def _group_bases(self) -> Iterator[ColumnBasis]:
        """Return the bases of all the groups' columns, in the order of the design."""
        return chain.from_iterable(self.groups)

    def _function_names(self, basis: ColumnBasis) -> list[str]:
        """Return a name for each of a column's basis functions: by level for labels, and by number for the others."""
        law = self.columns.laws[basis.position]
        n_functions = len(basis.means)
        if law and len(law.levels) > 1:
            return [f"{basis.name}[{level}]" for level in law.levels[1:]]
        if n_functions > 1:
            return [f"{basis.name}[{number}]" for number in range(1, n_functions + 1)]
        return [basis.name]


@dataclass(frozen=True)
class FeatureRecipe:
    """The settings from which `Features` are learnt. Each fold of cross-validation applies them to its own rows.

    Attributes
    ----------
    columns
        The role of each column of X.
    kinds
        Each column's kind of basis: one of `NAMED_BASES`, a function or a transformer.
    degree, df
        The degree of the B-splines, and how many of them a column has.
    strong
        Whether heredity is strong, rather than weak.
    """

    columns: Columns
    kinds: list[Any]
    degree: int
    df: int
    strong: bool

    def fit(self, numbers: Floats) -> tuple[Features, SailDesign]:
        """Learn every column's basis from these training rows. Return the features, and the design at those rows."""
        counts = [self._function_count(position) for position in range(len(self.kinds))]
        n = numbers.shape[1]
        total = sum(counts)
        require_memory(
            _BYTES_PER_VALUE * n * total, f"{total:,} basis functions on {n:,} rows", "Lower df, or use fewer."
        )

        def fit_column(position: int) -> tuple[ColumnBasis, Floats]:
            name = self.columns.names[position]
            return fit_basis(self.kinds[position], name, position, numbers[position], self.degree, counts[position])

        exposure_basis, centred_exposure = fit_column(self.columns.exposure)
        groups = []
        functions = []
        for members in self.columns.members:
            fits = [fit_column(position) for position in members]
            groups.append([basis for basis, _ in fits])
            functions += [values for _, values in fits]
        typical = _typical_values(numbers[self.columns.exposure])
        features = Features(self.columns, exposure_basis, groups, self.strong, typical)
        return features, features.assemble(centred_exposure, functions)

    def _function_count(self, position: int) -> int:
        """Return how many basis functions to ask for in a column. A user's basis sets its own, and counts as 1."""
        law = self.columns.laws[position]
        if law:
            return max(1, len(law.levels) - 1)
        return self.df if self.kinds[position] == "bspline" else 1


def _typical_values(exposure: Floats) -> Floats:
    """Return the exposure's distinct values if they are few, and otherwise a low, a middle and a high quantile."""
    distinct = np.unique(exposure)
    if len(distinct) <= _MAX_PLOTTED_EXPOSURES:
        return distinct
    return np.unique(np.quantile(exposure, _PLOTTED_QUANTILES))


def sail_column(key: Any, names: list[str], argument: str) -> int:
    """Return the position of the column that `key` gives by name or by position. A negative one counts from the end."""
    if is_whole(key) and -len(names) <= key < 0:
        return int(key) + len(names)
    return column_position(key, names, argument)


def read_roles(names: list[str], exposure: Any, basis: Any, input_groups: Any) -> tuple[int, list[Any]]:
    """Check the estimator's `exposure` and `basis`. Return the exposure's position, and each column's kind of basis."""
    exposure_position = sail_column(exposure, names, "exposure")
    kinds = _read_basis_kinds(basis, names, default="bspline" if input_groups is None else "linear")
    kinds[exposure_position] = "linear"
    return exposure_position, kinds


def read_table(table: InputTable, exposure: Any, basis: Any, input_groups: Any) -> tuple[Columns, list[Any], Floats]:
    """Return the roles of the training table's columns, each column's kind of basis, and the table as `numbers`.

    `exposure`, `basis` and `input_groups` are the estimator's parameters, and are checked here.
    """
    names = table.names
    exposure_position, kinds = read_roles(names, exposure, basis, input_groups)
    laws = table.label_laws()
    exposure_law = laws[exposure_position]
    if exposure_law and len(exposure_law.levels) > 2:
        raise ValueError(
            f"the exposure {names[exposure_position]} must hold numbers or two labels; "
            f"it has {some(exposure_law.levels)}"
        )

    group_names, members = _read_input_groups(input_groups, names, exposure_position)
    columns = Columns(names, laws, exposure_position, group_names, members)
    kinds = ["categorical" if law else kind for law, kind in zip(laws, kinds, strict=True)]
    return columns, kinds, columns.encode_columns(table.columns)


def read_lambda_weights(given: Any, columns: Columns) -> Floats:
    """Check the `lambda_weights` parameter, and return a penalty weight for each of `columns.terms()`."""
    n_terms = len(columns.terms())
    n_groups = len(columns.group_names)
    if given is None:
        return np.ones(n_terms)
    if isinstance(given, Mapping | pd.Series):
        given = _weights_in_term_order(given, columns)
    if np.shape(given) != (n_terms,):
        raise ValueError(
            f"lambda_weights must be a dict, or {n_terms} numbers: for the exposure, {n_groups} main effect(s) and "
            f"{n_groups} interaction(s); got shape {np.shape(given)}"
        )
    weights = np.asarray(given)
    if weights.dtype.kind not in "iuf" or not (weights >= 0).all():
        raise ValueError("lambda_weights must be non-negative numbers")
    return np.array(weights, dtype=float)


def _weights_in_term_order(by_name: Any, columns: Columns) -> list[Any]:
    """Return weights that were given by term name as a list, with 1 for each term that was not named.

    An interaction may be named in either order, as ``"age:dose"`` or ``"dose:age"``, or by a tuple.
    """
    names = columns.term_names()
    index_of = {name: index for index, name in enumerate(names)}
    exposure_name = names[0]
    first_interaction = 1 + len(columns.group_names)
    for index, group_name in enumerate(columns.group_names, start=first_interaction):
        index_of[f"{exposure_name}:{group_name}"] = index

    weights = [1.0] * len(names)
    for key, weight in by_name.items():
        name = ":".join(map(str, key)) if isinstance(key, tuple) else key
        if name not in index_of:
            raise ValueError(f"lambda_weights names {key!r}, which is not a term; the terms are {some(names, 12)}")
        weights[index_of[name]] = weight
    return weights


def _read_basis_kinds(basis: Any, names: list[str], default: str) -> list[Any]:
    """Check the `basis` parameter, and return each column's kind of basis: a name, a function or a transformer."""
    is_single = not isinstance(basis, Mapping | list | tuple)
    kinds = [default if kind is None else kind for kind in per_input(basis, names, "basis", is_single)]
    for kind in kinds:
        is_named = isinstance(kind, str) and kind in NAMED_BASES
        # A class is callable and a Series has a `transform`, but neither is a basis.
        is_custom = (callable(kind) or hasattr(kind, "transform")) and not isinstance(kind, type | pd.Series)
        if not (is_named or is_custom):
            options = ", ".join(map(repr, NAMED_BASES))
            raise ValueError(f"basis must be one of {options}, a function or a transformer; got {kind!r}")
    return kinds


def _read_input_groups(given: Any, names: list[str], exposure: int) -> tuple[list[str], list[list[int]]]:
    """Check the `input_groups` parameter, and return each group's name and the positions of its columns.

    A column that is in no given group forms a group of its own. The column at `exposure` is in none.
    """
    other_columns = [position for position in range(len(names)) if position != exposure]
    given_groups = read_groups(given, names, other_columns)
    if any(exposure in members for members in given_groups.values()):
        raise ValueError(f"input_groups names {names[exposure]}, the exposure")
    groups = partition(given_groups, names, other_columns)
    return list(groups), list(groups.values())
