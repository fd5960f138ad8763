"""Measure how far Python's result is from R's, field by field, and say how far it may be.

Throughout, `in_python` and `in_r` are the same part of the two sides' results. A field's difference is the largest
absolute one among its entries, divided by a scale that suits the field's kind.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .job import Failure

# The fields of each kind. All others, such as names and counts, are of the kind "exact".
_FIELDS_OF_KIND = {
    "fit": ("intercept", "fitted", "fit.v"),
    "teta": ("teta",),  # the coefficients
    "relative": ("SCR", "crit", "Norm.H", "Norm.n", "gamma.v", "mu.v", "PredErr"),
    "sobol": ("SI_emp",),
    "sweeps": ("MaxIter", "iter"),
    "eigenvalue": ("Evalues",),
    "gram": ("Q",),
    "mu": ("mu", "mus", "mu_max"),
    "change": ("RelDiffPar",),  # how much the last sweep changed the coefficients
    "objective change": ("RelDiffCrit",),
}
_KIND_OF_FIELD = {field: kind for kind, fields in _FIELDS_OF_KIND.items() for field in fields}
_FIELDS_BY_STEP = ("iter", "RelDiffCrit", "RelDiffPar")  # these hold a list by step, whose items are of their kind

# The tolerance for each kind. CRAN's root finder is good to about 1e-4, and its error adds up over the groups and the
# sweeps, so a problem of more than `_MOST_RUNS_OF_SMALL` runs is allowed more.
_MOST_RUNS_OF_SMALL = 100
_TOLERANCES_IF_SMALL = {"fit": 5e-4, "teta": 2e-3, "relative": 1e-3, "sobol": 3e-4, "sweeps": 0}
_TOLERANCES_IF_LARGE = {"fit": 2e-3, "teta": 5e-3, "relative": 3e-3, "sobol": 5e-4, "sweeps": 1}
_TOLERANCES_AT_ANY_SIZE = {"exact": 0, "eigenvalue": 2e-7, "gram": 1e-6, "mu": 1e-6, "change": 0.1}
# RelDiffCrit is the relative difference of two nearly equal objectives. So it inherits their relative errors as an
# absolute error, however small it is itself. This allows for that, besides the share "change" of its own size. It is
# half of the stopping threshold, so that a fit that has settled is still told from one that has not.
_OBJECTIVE_ERROR = 5e-5
_STOPPING_THRESHOLD = 1e-4  # the solvers stop at a smaller relative change, so below it only absolute sizes matter


@dataclass(frozen=True)
class Difference:
    """The comparison of one vector or matrix."""

    place: str  # where it is within the result, as R would write it: [[2]]$Meta-Model$teta
    field: str
    size: float  # the scaled difference; infinite if the two cannot be compared
    tolerance: float
    detail: str = ""  # what differs, where a size does not say
    fault: str = ""  # the known fault of CRAN's that explains it, if any


class Comparer:
    """Compares results for one problem, whose outputs `Y` set the scale of fitted values and the tolerances."""

    def __init__(self, Y: np.ndarray) -> None:
        self.output_std = float(Y.std())
        by_size = _TOLERANCES_IF_SMALL if len(Y) <= _MOST_RUNS_OF_SMALL else _TOLERANCES_IF_LARGE
        self.tolerances = _TOLERANCES_AT_ANY_SIZE | by_size
        self.tolerances["objective change"] = self.tolerances["change"]

    def differences(self, in_python: Any, in_r: Any, field: str, place: str = "") -> Iterator[Difference]:
        """Yield a Difference for each vector or matrix within the two results, however deeply they are nested."""
        if isinstance(in_python, Failure) or isinstance(in_r, Failure):
            yield _compare_failures(in_python, in_r, place)
        elif isinstance(in_python, Mapping) and isinstance(in_r, Mapping):
            yield from self._compare_mappings(in_python, in_r, field, place)
        elif _is_r_list(in_python) and _is_r_list(in_r) and len(in_python) == len(in_r):
            for number, pair in enumerate(zip(in_python, in_r, strict=True), 1):
                yield from self.differences(*pair, field, f"{place}[[{number}]]")
        elif any(isinstance(value, Mapping) or _is_r_list(value) for value in (in_python, in_r)):
            yield Difference(place, field, np.inf, 0, "the lists differ in form")
        else:
            yield self._compare_arrays(in_python, in_r, field, place)

    def _compare_mappings(self, in_python: Mapping, in_r: Mapping, field: str, place: str) -> Iterator[Difference]:
        """Yield a Difference if two named lists differ in their names, and then those of each item that both have."""
        if "Q" in in_python and "Q" in in_r:
            in_python, in_r = _with_gram_matrix(in_python), _with_gram_matrix(in_r)
        if list(in_python) != list(in_r):
            is_empty_or_unconverged = "teta" in in_r and not (
                in_r.get("convergence") and np.asarray(in_r["teta"]).any()
            )
            fault = "CRAN leaves fields out of an empty or unconverged fit" if is_empty_or_unconverged else ""
            yield Difference(place, "names", np.inf, 0, f"CRAN has {', '.join(in_r)}", fault)
        for key in in_python:
            if key in in_r:
                item_field = field if field in _FIELDS_BY_STEP else key
                for found in self.differences(in_python[key], in_r[key], item_field, f"{place}${key}"):
                    yield self._reconsider(found, key, in_python, in_r)

    def _reconsider(self, found: Difference, key: str, in_python: Mapping, in_r: Mapping) -> Difference:
        """Return the difference `found` in one field of a fit, judged again in the light of the fit's other fields.

        The lists of selected groups may differ by a group that is next to zero, which then counts only by its share of
        the largest norm. And after a second step, CRAN still reports the objective of the first.
        """
        if key in ("supp", "Nsupp") and found.size and "Norm.H" in in_r:
            one_sided = np.setxor1d(in_python["supp"], in_r["supp"]).astype(int) - 1  # R counts from 1
            norms = np.maximum(np.asarray(in_python["Norm.H"]), np.asarray(in_r["Norm.H"]))
            if len(one_sided) and norms.max() > 0:
                size = norms[one_sided].max() / norms.max()
                detail = f"only one side has {', '.join(in_python['Norm.H'].index[one_sided])}"
                return Difference(found.place, key, size, self.tolerances["fit"], detail)
        if key == "crit" and "Step2" in in_r.get("iter", ()):
            final_objective = in_r["SCR"] + in_r["gamma.v"] @ in_r["Norm.n"] + in_r["mu.v"] @ in_r["Norm.H"]
            if self._compare_arrays(in_python["crit"], final_objective, key, found.place).size <= found.tolerance:
                return replace(found, fault="CRAN reports the objective of step 1")
        return found

    def _compare_arrays(self, in_python: Any, in_r: Any, field: str, place: str) -> Difference:
        """Return the Difference of two scalars, vectors or matrices. Their shapes, labels and text must be equal."""
        kind = _KIND_OF_FIELD.get(field, "exact")
        tolerance = self.tolerances[kind]
        a, b = np.atleast_1d(in_python), np.atleast_1d(in_r)
        if a.shape != b.shape:
            return Difference(place, field, np.inf, tolerance, f"shape {a.shape}, and CRAN's {b.shape}")
        if hasattr(in_r, "axes") and _labels(in_python) != _labels(in_r):
            return Difference(place, field, np.inf, tolerance, "the labels differ")
        if not a.size or "U" in (a.dtype.kind, b.dtype.kind):  # empty, or text
            return Difference(place, field, 0 if a.tolist() == b.tolist() else np.inf, tolerance)
        a, b = a.astype(float), b.astype(float)
        if not (np.isfinite(a).all() and np.isfinite(b).all()):
            fault = "CRAN gives NaN for an empty model" if kind == "sobol" and not a.any() else ""
            return Difference(place, field, np.inf, tolerance, "not finite", fault)
        scale = self._scale(kind, largest=np.abs(b).max()) or 1
        return Difference(place, field, np.abs(a - b).max() / scale, tolerance)

    def _scale(self, kind: str, largest: float) -> float:
        """Return what a difference of this kind is divided by. `largest` is the largest magnitude in R's field."""
        if kind == "fit":
            return self.output_std
        if kind in ("sobol", "sweeps", "exact"):
            return 1
        if kind == "objective change":
            return largest + _OBJECTIVE_ERROR / self.tolerances[kind]
        if kind == "change":
            return max(largest, _STOPPING_THRESHOLD)
        return largest


def _compare_failures(in_python: Any, in_r: Any, place: str) -> Difference:
    """Return the Difference of a call that failed on a side. The sides agree if both refused it without a crash."""
    sides = (("ours", in_python), ("CRAN", in_r))
    errors = [f"{side}: {result.message}" for side, result in sides if isinstance(result, Failure)]
    fault = "CRAN crashed" if isinstance(in_r, Failure) and in_r.is_fatal else ""
    size = 0 if len(errors) == 2 and not fault else np.inf
    return Difference(place, "error", size, 0, "; ".join(errors), fault)


def _with_gram_matrix(spectrum: Mapping) -> dict[str, Any]:
    """Return an eigendecomposition with Q diag(Evalues) Q' in place of Q. Eigenvectors are not unique, but that is."""
    return {**spectrum, "Q": (spectrum["Q"] * spectrum["Evalues"]) @ spectrum["Q"].T}


def _is_r_list(value: Any) -> bool:
    """Return whether a value stands for an unnamed R list. A Python list of strings is a character vector instead."""
    return isinstance(value, list) and not all(isinstance(item, str) for item in value)


def _labels(value: Any) -> list[list[Any]]:
    """Return the labels along each axis of a pandas object, or [] for anything else."""
    return [list(axis) for axis in getattr(value, "axes", ())]
