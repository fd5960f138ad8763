"""How far one result is from another, field by field, and how far it may be."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .job import Failure

# CRAN's root finder is good to about 1e-4, and its error adds up over the groups and the sweeps.
_SMALL = {"fit": 5e-4, "teta": 2e-3, "relative": 1e-3, "sobol": 3e-4, "sweeps": 0}
_LARGE = {"fit": 2e-3, "teta": 5e-3, "relative": 3e-3, "sobol": 5e-4, "sweeps": 1}
_FIXED = {"exact": 0, "eigenvalue": 2e-7, "gram": 1e-6, "mu": 1e-6, "change": 0.1}
_KINDS = {
    "fit": ("intercept", "fitted", "fit.v"),
    "teta": ("teta",),
    "relative": ("SCR", "crit", "Norm.H", "Norm.n", "gamma.v", "mu.v", "PredErr"),
    "sobol": ("SI_emp",),
    "sweeps": ("MaxIter", "iter"),
    "eigenvalue": ("Evalues",),
    "gram": ("Q",),
    "mu": ("mu", "mus", "mu_max"),
    "change": ("RelDiffCrit", "RelDiffPar"),
}
_KIND_OF = {field: kind for kind, fields in _KINDS.items() for field in fields}
_STOPPING_THRESHOLD = 1e-4


@dataclass(frozen=True)
class Difference:
    """`size` is infinite where the two cannot be compared. `fault` names a known fault of CRAN's."""

    place: str
    field: str
    size: float
    tolerance: float
    detail: str = ""
    fault: str = ""


class Ruler:
    def __init__(self, Y: np.ndarray) -> None:
        self.spread = float(Y.std())
        self.tolerances = _FIXED | (_SMALL if len(Y) <= 100 else _LARGE)

    def differences(self, ours: Any, theirs: Any, field: str, place: str = "") -> Iterator[Difference]:
        """One for each vector or matrix within the two results."""
        if isinstance(ours, Failure) or isinstance(theirs, Failure):
            sides = (("ours", ours), ("CRAN", theirs))
            errors = [f"{side}: {value.message}" for side, value in sides if isinstance(value, Failure)]
            fault = "CRAN crashed" if isinstance(theirs, Failure) and theirs.is_fatal else ""
            yield Difference(
                place, "error", 0 if len(errors) == 2 and not fault else np.inf, 0, "; ".join(errors), fault
            )
        elif isinstance(ours, Mapping) and isinstance(theirs, Mapping):
            yield from self._mappings(ours, theirs, field, place)
        elif _is_nested(ours) and _is_nested(theirs) and len(ours) == len(theirs):
            for number, pair in enumerate(zip(ours, theirs, strict=True), 1):
                yield from self.differences(*pair, field, f"{place}[[{number}]]")
        elif any(isinstance(value, Mapping) or _is_nested(value) for value in (ours, theirs)):
            yield Difference(place, field, np.inf, 0, "the lists differ in form")
        else:
            yield self._arrays(ours, theirs, field, place)

    def _mappings(self, ours: Mapping, theirs: Mapping, field: str, place: str) -> Iterator[Difference]:
        if "Q" in ours and "Q" in theirs:  # eigenvectors are not unique, but the matrix that they make is
            ours, theirs = ({**side, "Q": (side["Q"] * side["Evalues"]) @ side["Q"].T} for side in (ours, theirs))
        if list(ours) != list(theirs):
            is_cut = "teta" in theirs and not (theirs.get("convergence") and np.asarray(theirs["teta"]).any())
            fault = "CRAN leaves fields out of an empty or unconverged fit" if is_cut else ""
            yield Difference(place, "names", np.inf, 0, f"CRAN has {', '.join(theirs)}", fault)
        for key in (key for key in ours if key in theirs):
            kind = field if field in ("iter", "RelDiffCrit", "RelDiffPar") else key
            for found in self.differences(ours[key], theirs[key], kind, f"{place}${key}"):
                yield self._in_context(found, key, ours, theirs)

    def _in_context(self, found: Difference, key: str, ours: Mapping, theirs: Mapping) -> Difference:
        if key in ("supp", "Nsupp") and found.size and "Norm.H" in theirs:
            # A group that only one side has counts by its share of the largest norm.
            odd = np.setxor1d(ours["supp"], theirs["supp"]).astype(int) - 1
            norms = np.maximum(np.asarray(ours["Norm.H"]), np.asarray(theirs["Norm.H"]))
            if len(odd) and norms.max() > 0:
                detail = f"only one side has {', '.join(ours['Norm.H'].index[odd])}"
                return Difference(found.place, key, norms[odd].max() / norms.max(), self.tolerances["fit"], detail)
        if key == "crit" and "Step2" in theirs.get("iter", ()):
            final = theirs["SCR"] + theirs["gamma.v"] @ theirs["Norm.n"] + theirs["mu.v"] @ theirs["Norm.H"]
            if self._arrays(ours["crit"], final, key, found.place).size <= found.tolerance:
                return replace(found, fault="CRAN reports the objective of step 1")
        return found

    def _arrays(self, ours: Any, theirs: Any, field: str, place: str) -> Difference:
        kind = _KIND_OF.get(field, "exact")
        tolerance, a, b = self.tolerances[kind], np.atleast_1d(ours), np.atleast_1d(theirs)
        if a.shape != b.shape:
            return Difference(place, field, np.inf, tolerance, f"shape {a.shape}, and CRAN's {b.shape}")
        if hasattr(theirs, "axes") and _labels(ours) != _labels(theirs):
            return Difference(place, field, np.inf, tolerance, "the labels differ")
        if not a.size or "U" in (a.dtype.kind, b.dtype.kind):
            return Difference(place, field, 0 if a.tolist() == b.tolist() else np.inf, tolerance)
        a, b = a.astype(float), b.astype(float)
        if not (np.isfinite(a).all() and np.isfinite(b).all()):
            fault = "CRAN gives NaN for an empty model" if kind == "sobol" and not a.any() else ""
            return Difference(place, field, np.inf, tolerance, "not finite", fault)
        largest = np.abs(b).max()
        scales = {"fit": self.spread, "sobol": 1, "sweeps": 1, "exact": 1, "change": max(largest, _STOPPING_THRESHOLD)}
        return Difference(place, field, np.abs(a - b).max() / (scales.get(kind, largest) or 1), tolerance)


def _is_nested(value: Any) -> bool:
    return isinstance(value, list) and not all(isinstance(item, str) for item in value)


def _labels(value: Any) -> list[list[Any]]:
    return [list(axis) for axis in getattr(value, "axes", ())]
