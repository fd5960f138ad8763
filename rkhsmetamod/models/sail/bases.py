"""The basis functions of one column in a sail model: B-splines, a straight line, indicators of labels, or a user's own.

A basis learns its knots and its means from the training rows, and keeps them. So it is the same function of the column
in every later prediction.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from rkhsmetamod._arrays import Floats
from rkhsmetamod._rounding import is_constant
from rkhsmetamod._state import Saved
from rkhsmetamod.core.splines import clamped_knots, spline_values

NAMED_BASES = ("bspline", "linear", "categorical")
# The largest value that a basis function or the response may have. The solver squares products of three such values,
# which must not overflow.
LARGEST_VALUE = 1e40
# A user's basis must give the same values on a subset of the rows, to within this fraction of its largest value.
# That allows for a function that computes in single precision.
_ROWWISE_TOL = 1e-6


@dataclass(frozen=True, eq=False)
class ColumnBasis(Saved, tag="sail-basis"):
    """The basis functions of one column, centred on the training rows.

    Attributes
    ----------
    name, position
        The column's name, and its position in X.
    kind
        One of `NAMED_BASES`, a function, or a fitted transformer. "categorical" takes the indices of levels as values.
    low, high
        The least and the greatest training value.
    knots
        The knots of the B-splines. Empty for any other kind.
    means
        Each function's mean over the training rows, before it is centred.
    """

    name: str
    position: int
    kind: Any
    low: float
    high: float
    knots: Floats
    means: Floats

    def __call__(self, values: Floats) -> Floats:
        """Return the centred functions at these values of the column, in an array of shape (functions, values)."""
        functions = self._uncentred(values, len(self.means))
        if len(functions) != len(self.means):
            raise ValueError(f"the basis of {self.name} gave {len(functions)} columns, but {len(self.means)} in fit")
        return functions - self.means[:, None]

    def _uncentred(self, values: Floats, count: int) -> Floats:
        """Return the functions before centring, of shape (functions, values). `count` is for splines and indicators.

        A full set of either sums to 1, which the intercept already gives. So the first of the set is left out.
        """
        if not isinstance(self.kind, str):
            return _evaluate_custom_basis(self.kind, values, self.name)
        if self.kind == "linear":
            return values[None]
        if self.kind == "categorical":
            return (values == np.arange(1, count + 1)[:, None]).astype(float)
        all_but_first = np.eye(count + 1, count, -1)
        return spline_values(self.knots, all_but_first, values, self.name).T


def fit_basis(
    kind: Any, name: str, position: int, values: Floats, degree: int = 1, count: int = 1
) -> tuple[ColumnBasis, Floats]:
    """Learn a column's basis from its training values. Return the basis, and its centred functions at those values.

    `count` is how many splines or indicators are wanted, and `degree` is the splines' degree. A function that is
    constant but for rounding is returned as exactly zero, so that the solver cannot fit its rounding error.
    """
    sorted_values = np.sort(values)
    low = float(sorted_values[0])
    high = float(sorted_values[-1])
    knots = np.empty(0)
    if hasattr(kind, "transform"):
        kind = clone(kind).fit(values[:, None].copy())
    elif kind == "bspline" and is_constant(low, high):
        kind = "linear"
    elif kind == "bspline":
        knots, count = _quantile_knots(sorted_values, degree, count)
    basis = ColumnBasis(name, position, kind, low, high, knots, means=np.empty(0))
    functions = np.ascontiguousarray(basis._uncentred(values, count))
    if not isinstance(kind, str):
        _require_rowwise(kind, values, functions, name)
    minima = functions.min(axis=1)
    maxima = functions.max(axis=1)
    if not max(maxima.max(), -minima.min()) < LARGEST_VALUE:
        raise ValueError(f"{name} is too large to work with; rescale it")
    means = functions.mean(axis=1)
    centred = functions - means[:, None]
    centred[is_constant(minima, maxima)] = 0
    return replace(basis, means=means), centred


def _quantile_knots(sorted_values: Floats, degree: int, count: int) -> tuple[Floats, int]:
    """Return the knots of up to `count` B-splines, with inner knots at evenly spaced quantiles, and the true count.

    A column with k distinct values gets at most k - 1 functions, of a lower degree if need be. Tied quantiles give one
    knot, and so fewer functions.
    """
    n_distinct = 1 + int(np.count_nonzero(sorted_values[1:] > sorted_values[:-1]))
    count = min(count, n_distinct - 1)
    degree = min(degree, count)
    n_intervals = count - degree + 1
    ranks = np.arange(1, n_intervals) * ((len(sorted_values) - 1) / n_intervals)
    quantiles = np.interp(ranks, np.arange(len(sorted_values)), sorted_values).tolist()
    low, high = sorted_values[[0, -1]]
    inner_knots = sorted(set(quantiles) - {low, high})
    return clamped_knots(np.array([low, *inner_knots, high]), degree), degree + len(inner_knots)


def _evaluate_custom_basis(kind: Any, values: Floats, name: str) -> Floats:
    """Call a user's function or fitted transformer, check its result, and return it with shape (functions, values)."""
    values = values.copy()  # the user's code may write to its argument
    result = kind.transform(values[:, None]) if hasattr(kind, "transform") else kind(values)
    if hasattr(result, "toarray"):
        result = result.toarray()
    result = np.asarray(result, dtype=float)
    if result.ndim not in (1, 2) or len(result) != len(values) or not result.size:
        raise ValueError(f"the basis of {name} must give a row for each of {len(values)} values; got {result.shape}")
    if not np.isfinite(result).all():
        raise ValueError(f"the basis of {name} gave missing (NaN) or infinite values")
    return result.reshape(len(values), -1).T


def _require_rowwise(kind: Any, values: Floats, functions: Floats, name: str) -> None:
    """Raise an error if a user's basis, which gave `functions` on all the rows, gives other values on a subset.

    A function that takes its knots or its scale from its argument does so, and would predict with another basis.
    """
    # The values from the first eighth to the median have another minimum, maximum, mean and spread than the whole.
    subset = np.argsort(values)[len(values) // 8 : len(values) // 2 + 1]
    on_subset = _evaluate_custom_basis(kind, values[subset], name)
    expected = functions[:, subset]
    if on_subset.shape != expected.shape or np.abs(on_subset - expected).max() > _ROWWISE_TOL * np.abs(functions).max():
        raise ValueError(
            f"the basis of {name} depends on which rows it is given, so predictions would not use the training "
            "basis. Fix its knots and scale, or give a scikit-learn transformer, which learns them in fit."
        )
