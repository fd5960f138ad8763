"""The basis functions of one column in a sail model. What they learn from the training rows, they keep."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from rkhsmetamod._arrays import Floats
from rkhsmetamod._rounding import is_constant
from rkhsmetamod._state import Saved
from rkhsmetamod.core.splines import clamped_knots, spline_values

NAMED_BASES = ("bspline", "linear", "categorical")
LARGEST_VALUE = 1e40  # the solver squares products of three of them


@dataclass(frozen=True, eq=False)
class ColumnBasis(Saved, tag="sail-basis"):
    """Centred functions of the column at `position`, whose training values span `low` to `high`.

    `kind` is a name, a function or a fitted transformer. A categorical column holds its levels' numbers.
    """

    name: str
    position: int
    kind: Any
    low: float
    high: float
    knots: Floats
    means: Floats

    def __call__(self, values: Floats) -> Floats:
        """A row for each function."""
        functions = self._uncentred(values, len(self.means))
        if len(functions) != len(self.means):
            raise ValueError(f"the basis of {self.name} gave {len(functions)} columns, but {len(self.means)} in fit")
        return functions - self.means[:, None]

    def _uncentred(self, values: Floats, count: int) -> Floats:
        if not isinstance(self.kind, str):
            return _users_functions(self.kind, values, self.name)
        if self.kind == "linear":
            return values[None]
        if self.kind == "categorical":
            return (values == np.arange(1, count + 1)[:, None]).astype(float)
        all_but_first = np.eye(count + 1, count, -1)  # B-splines add up to 1, which the intercept already gives
        return spline_values(self.knots, all_but_first, values, self.name).T


def fit_basis(
    kind: Any, name: str, position: int, values: Floats, degree: int = 1, count: int = 1
) -> tuple[ColumnBasis, Floats]:
    """The basis, and its functions at `values`. `count` is how many splines or indicators are wanted."""
    ordered, knots = np.sort(values), np.empty(0)
    low, high = float(ordered[0]), float(ordered[-1])
    if hasattr(kind, "transform"):
        kind = clone(kind).fit(values[:, None].copy())
    elif kind == "bspline" and is_constant(low, high):
        kind = "linear"
    elif kind == "bspline":
        knots, count = _knots(ordered, degree, count)
    basis = ColumnBasis(name, position, kind, low, high, knots, np.empty(0))
    functions = np.ascontiguousarray(basis._uncentred(values, count))
    if not isinstance(kind, str):
        _require_rowwise(kind, values, functions, name)
    least, most = functions.min(axis=1), functions.max(axis=1)
    if not max(most.max(), -least.min()) < LARGEST_VALUE:
        raise ValueError(f"{name} is too large to work with; rescale it")
    means = functions.mean(axis=1)
    varies = ~is_constant(least, most)
    return replace(basis, means=means), (functions - means[:, None]) * varies[:, None]


def _knots(ordered: Floats, degree: int, count: int) -> tuple[Floats, int]:
    """Inner knots at evenly spaced quantiles. A column with k distinct values gets at most k - 1 functions."""
    count = min(count, int(np.count_nonzero(ordered[1:] > ordered[:-1])))
    degree, last = min(degree, count), len(ordered) - 1
    places = np.arange(1, count - degree + 1) * (last / (count - degree + 1))
    quantiles = np.interp(places, np.arange(last + 1), ordered).tolist()
    inner = sorted(set(quantiles) - {ordered[0], ordered[-1]})
    return clamped_knots(np.array([ordered[0], *inner, ordered[-1]]), degree), degree + len(inner)


def _users_functions(kind: Any, values: Floats, name: str) -> Floats:
    result = kind.transform(values[:, None].copy()) if hasattr(kind, "transform") else kind(values.copy())
    result = np.asarray(result.toarray() if hasattr(result, "toarray") else result, dtype=float)
    if result.ndim not in (1, 2) or len(result) != len(values) or not result.size:
        raise ValueError(f"the basis of {name} must give a row for each of {len(values)} values; got {result.shape}")
    if not np.isfinite(result).all():
        raise ValueError(f"the basis of {name} gave missing (NaN) or infinite values")
    return result.reshape(len(values), -1).T


def _require_rowwise(kind: Any, values: Floats, functions: Floats, name: str) -> None:
    """A function that takes its knots or its scale from its argument would predict with another basis."""
    rows = np.argsort(values)[len(values) // 8 : len(values) // 2 + 1]
    again, wanted = _users_functions(kind, values[rows], name), functions[:, rows]
    if again.shape != wanted.shape or np.abs(again - wanted).max() > 1e-6 * np.abs(functions).max():
        raise ValueError(
            f"the basis of {name} depends on which rows it is given, so predictions would not use the training "
            "basis. Fix its knots and scale, or give a scikit-learn transformer, which learns them in fit."
        )
