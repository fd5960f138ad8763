"""From a user's table to a sail design: the exposure, the groups of other columns, and their names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._memory import require_memory
from rkhsmetamod._messages import some, warn
from rkhsmetamod._rounding import exceeds, is_whole
from rkhsmetamod._state import Saved
from rkhsmetamod.data.columns import split_columns
from rkhsmetamod.inputs.declared import column_position, per_input
from rkhsmetamod.inputs.laws import InputLaw, law_of_labels, show_range
from rkhsmetamod.inputs.named_groups import partition, read_groups

from .bases import NAMED_BASES, ColumnBasis, fit_basis
from .solver.problem import CoefficientLayout, SailDesign

_MARGIN = 0.25  # of a column's range: new rows from the same source fall a little outside it


@dataclass(frozen=True, eq=False)
class Columns(Saved, tag="sail-columns"):
    """What each column of X is. `laws` has the levels of those that hold labels, and None for the others."""

    names: list[str]
    laws: list[InputLaw | None]
    exposure: int
    group_names: list[str]
    members: list[list[int]]

    def numbers(self, table: Any) -> Floats:
        """The table with a column a row, and with its labels numbered."""
        return self.numbered(split_columns(table, self.names, [law is not None for law in self.laws]))

    def numbered(self, columns: Sequence[np.ndarray]) -> Floats:
        return np.array([law.positions(c) if law else c for law, c in zip(self.laws, columns, strict=True)])

    def terms(self) -> list[tuple[str, ...]]:
        """The exposure, the main effects, the interactions."""
        exposure = self.names[self.exposure]
        return [(exposure,), *((name,) for name in self.group_names), *((name, exposure) for name in self.group_names)]

    def term_names(self) -> list[str]:
        return [":".join(term) for term in self.terms()]


@dataclass(frozen=True, eq=False)
class Features(Saved, tag="sail-features"):
    """The bases that some training rows gave: the exposure's, and those of each group's columns.

    `typical` are values of the exposure that stand for the rest: all if they are few, else three quantiles.
    """

    columns: Columns
    exposure: ColumnBasis
    groups: list[list[ColumnBasis]]
    strong: bool
    typical: Floats

    def layout(self) -> CoefficientLayout:
        widths = [sum(len(basis.means) for basis in group) for group in self.groups]
        return CoefficientLayout(np.array(widths, dtype=np.intp), self.strong)

    def design(self, numbers: Floats) -> SailDesign:
        functions = [basis(numbers[basis.position]) for group in self.groups for basis in group]
        return self.assemble(self.exposure(numbers[self.exposure.position]), functions)

    def assemble(self, exposure: Floats, functions: list[Floats]) -> SailDesign:
        return SailDesign(np.ascontiguousarray(np.concatenate([exposure[:0], *functions])), exposure[0], self.layout())

    def only(self, kept: np.ndarray) -> "Features":
        """Without the groups that are not marked."""
        names, members = list(compress(self.columns.group_names, kept)), list(compress(self.columns.members, kept))
        columns = replace(self.columns, group_names=names, members=members)
        return replace(self, columns=columns, groups=list(compress(self.groups, kept)))

    def coefficient_names(self) -> list[str]:
        """For beta, every theta and every tau."""
        mains = []
        for basis in (basis for group in self.groups for basis in group):
            law, count = self.columns.laws[basis.position], len(basis.means)
            labels = law.levels[1:] if law else range(1, count + 1) if count > 1 else ()
            mains += [f"{basis.name}[{label}]" for label in labels] or [basis.name]
        return [self.exposure.name, *mains, *(f"{name}:{self.exposure.name}" for name in mains)]

    def warn_outside(self, numbers: Floats) -> None:
        """Of curves that are taken well beyond their data. Straight lines are meant to go on."""
        for basis in (basis for group in self.groups for basis in group if basis.kind not in NAMED_BASES[1:]):
            margin, values = _MARGIN * (basis.high - basis.low), numbers[basis.position]
            if exceeds(values.min(), values.max(), (basis.low - margin, basis.high + margin)):
                value = values[np.abs(values - (basis.low + basis.high) / 2).argmax()]
                span = show_range(basis.low, basis.high)
                warn(
                    f"{basis.name} reaches {value:.6g}, outside its training range {span}: the model extrapolates. "
                    "Check the units, or add rows there."
                )


@dataclass(frozen=True)
class Recipe:
    """How to make features from training rows."""

    columns: Columns
    kinds: list[Any]
    degree: int
    df: int
    strong: bool

    def fit(self, numbers: Floats) -> tuple[Features, SailDesign]:
        counts = [
            max(1, len(law.levels) - 1) if law else self.df if kind == "bspline" else 1
            for law, kind in zip(self.columns.laws, self.kinds, strict=True)
        ]
        n = numbers.shape[1]
        require_memory(
            16 * n * sum(counts), f"{sum(counts):,} basis functions on {n:,} rows", "Lower df, or use fewer."
        )

        def fit(a: int) -> tuple[ColumnBasis, Floats]:
            return fit_basis(self.kinds[a], self.columns.names[a], a, numbers[a], self.degree, counts[a])

        basis, exposure = fit(self.columns.exposure)
        fits = [[fit(a) for a in members] for members in self.columns.members]
        typical = np.unique(numbers[basis.position])
        if len(typical) > 4:
            typical = np.unique(np.quantile(numbers[basis.position], [0.1, 0.5, 0.9]))
        groups = [[basis for basis, _ in group] for group in fits]
        features = Features(self.columns, basis, groups, self.strong, typical)
        return features, features.assemble(exposure, [functions for group in fits for _, functions in group])


def read_table(
    table: Any, names: list[str], exposure: Any, basis: Any, input_groups: Any
) -> tuple[Columns, list[Any], Floats]:
    """The training table's columns, each one's kind of basis, and its numbers."""
    is_from_end = is_whole(exposure) and -len(names) <= exposure < 0
    at = column_position(exposure + len(names) if is_from_end else exposure, names, "exposure")
    kinds = _kinds(basis, names, "bspline" if input_groups is None else "linear")
    kinds[at] = "linear"
    read = split_columns(table, names, [kind == "categorical" or None for kind in kinds])
    laws = [
        law_of_labels(name, column) if column.dtype == object else None
        for name, column in zip(names, read, strict=True)
    ]
    if (law := laws[at]) and len(law.levels) > 2:
        raise ValueError(f"the exposure {names[at]} must hold numbers or two labels; it has {some(law.levels)}")
    columns = Columns(names, laws, at, *_groups(input_groups, names, at))
    kinds = ["categorical" if law else kind for law, kind in zip(laws, kinds, strict=True)]
    return columns, kinds, columns.numbered(read)


def read_lambda_weights(given: Any, columns: Columns) -> Floats:
    """A factor for each of the columns' terms."""
    names, p = columns.term_names(), len(columns.group_names)
    if given is None or isinstance(given, Mapping | pd.Series):
        places = {name: k for k, name in enumerate(names)}
        places |= {f"{names[0]}:{name}": 1 + p + j for j, name in enumerate(columns.group_names)}
        factors: Any = [1.0] * len(names)
        for key, value in () if given is None else given.items():
            name = ":".join(map(str, key)) if isinstance(key, tuple) else key
            if name not in places:
                raise ValueError(f"lambda_weights names {key!r}, which is not a term; the terms are {some(names, 12)}")
            factors[places[name]] = value
    else:
        factors = given
    if np.shape(factors) != (len(names),):
        raise ValueError(
            f"lambda_weights must be a dict, or {len(names)} numbers: for the exposure, {p} main effect(s) and "
            f"{p} interaction(s); got shape {np.shape(factors)}"
        )
    factors = np.asarray(factors)
    if factors.dtype.kind not in "iuf" or not (factors >= 0).all():
        raise ValueError("lambda_weights must be non-negative numbers")
    return np.array(factors, dtype=float)


def _kinds(basis: Any, names: list[str], default: str) -> list[Any]:
    is_single = not isinstance(basis, Mapping | list | tuple)
    kinds = [default if kind is None else kind for kind in per_input(basis, names, "basis", is_single)]
    for kind in kinds:
        is_users = (callable(kind) or hasattr(kind, "transform")) and not isinstance(kind, type | pd.Series)
        if not (is_users or (isinstance(kind, str) and kind in NAMED_BASES)):
            options = ", ".join(map(repr, NAMED_BASES))
            raise ValueError(f"basis must be one of {options}, a function or a transformer; got {kind!r}")
    return kinds


def _groups(given: Any, names: list[str], exposure: int) -> tuple[list[str], list[list[int]]]:
    """Each group's name and columns."""
    others = [a for a in range(len(names)) if a != exposure]
    sets = read_groups(given, names, others)
    if any(exposure in members for members in sets.values()):
        raise ValueError(f"input_groups names {names[exposure]}, the exposure")
    groups = partition(sets, names, others)
    return list(groups), list(groups.values())
