"""Each input's kernel as a sum of levels 0, 1, ..., q. A node of the grid multiplies one level of every input."""

from collections.abc import Callable
from dataclasses import dataclass
from math import comb, sqrt
from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._ext.gram import FAMILIES
from rkhsmetamod._ext.grid import FLAT, SPLINE, TABLE
from rkhsmetamod._state import Saved
from rkhsmetamod.core.kernels.centred import CentredKernel
from rkhsmetamod.core.kernels.choice import length_scales
from rkhsmetamod.core.kernels.mercer import MercerBasis
from rkhsmetamod.inputs.laws import Laws, varying


@dataclass(frozen=True)
class Factor:
    """One level at some points: g g' k(u, u') - sum h h', where `rows` holds u, g and each h."""

    family: int
    rows: list[Floats]


def _rank_one(feature: Floats) -> Factor:
    return Factor(FLAT, [feature, feature])


@dataclass(frozen=True)
class KernelSplit(Saved, tag="kernel-split"):
    """How one input's kernel is split. Every level is divided by level 0, which is 1 but for Gauss-Hermite.

    "anova" has one level: `kernel`, scaled from the variance `trace` to `variance`.
    The others see x = (position - centre) / spread.
    """

    name: str
    variance: float
    degree: int = 1
    centre: float = 0.0
    spread: float = 1.0
    kernel: CentredKernel | None = None
    trace: float = 1.0

    @property
    def weight(self) -> float:
        return self.variance / self.trace

    def factors(self, positions: Floats) -> list[Factor]:
        """Levels 1 and up."""
        if self.kernel is None:
            return _LEVELS[self.name]((positions - self.centre) / self.spread, self.weight, self.degree)
        kernel, root = self.kernel, sqrt(self.weight * self.kernel.variance)
        rows = [positions / kernel.length_scale, np.full(len(positions), root), root * kernel.locate(positions).offsets]
        return [Factor(FAMILIES[kernel.family], rows) if isinstance(kernel.family, str) else Factor(TABLE, [])]

    def table(self, rows: Floats, columns: Floats) -> Floats:
        """The level of a kernel that is a Python function."""
        assert self.kernel is not None
        return self.weight * self.kernel.matrix(self.kernel.locate(rows), self.kernel.locate(columns))

    def log_envelope(self, positions: Floats) -> Floats | float:
        """log e, where level 0 is e e'."""
        if self.name != "gauss-hermite":
            return 0.0
        x, ratio = (positions - self.centre) / self.spread, self.weight / (1 + self.weight)
        return np.log1p(-(ratio**2)) / 4 - self.weight * x * x / 2


def _polynomial(x: Floats, weight: float, degree: int) -> list[Factor]:
    """The binomial terms of (1 + weight x x' / degree)^degree."""
    return [_rank_one(sqrt(comb(degree, j) * (weight / degree) ** j) * x**j) for j in range(1, degree + 1)]


def _hermite(x: Floats, weight: float, degree: int) -> list[Factor]:
    """ratio^j He_j(x) He_j(x') / j!, whose variances add up to `weight` for a standard normal x.

    The last level is all the rest of the series, which Mehler's formula sums.
    """
    ratio = weight / (1 + weight)
    features = [np.ones_like(x), sqrt(ratio) * x]
    for j in range(2, degree):
        features.append((sqrt(ratio) * x * features[-1] - ratio * sqrt(j - 1) * features[-2]) / sqrt(j))
    gain = (1 - ratio**2) ** -0.25 * np.exp(ratio / (1 + ratio) * x * x / 2)
    rest = Factor(FAMILIES["gaussian"], [sqrt(ratio / (1 - ratio**2) / 2) * x, gain, *features[:degree]])
    return [*map(_rank_one, features[1:degree]), rest]


def _gauss_hermite(x: Floats, weight: float, degree: int) -> list[Factor]:
    """The eigenfunctions of exp(-weight (1 + weight) (x - x')^2 / 2) for a standard normal x, over the first."""
    return _hermite(sqrt(1 + 2 * weight) * x, weight, degree)


def _spline(x: Floats, weight: float, degree: int) -> list[Factor]:
    return [_rank_one(sqrt(weight) * x), Factor(SPLINE, [x, np.full(len(x), sqrt(weight))])]


def _all_subsets(x: Floats, weight: float, degree: int) -> list[Factor]:
    return [Factor(FAMILIES["gaussian"], [x / sqrt(2), np.full(len(x), sqrt(weight))])]


_LEVELS: dict[str, Callable[[Floats, float, int], list[Factor]]] = {
    "polynomial": _polynomial,
    "hermite": _hermite,
    "gauss-hermite": _gauss_hermite,
    "spline": _spline,
    "all-subsets": _all_subsets,
}
DECOMPOSITIONS = ("anova", *_LEVELS)


def default_variance(name: str, laws: Laws) -> float:
    """Polynomials have heavy tails, and need less. Gauss-Hermite's level 0 decays with every input, used or not."""
    if name == "gauss-hermite":
        return 1 / max(2, len(varying(laws)))
    return {"anova": 2.0, "all-subsets": 1.0}.get(name, 0.5)


def _centred(basis: MercerBasis, variance: float) -> KernelSplit:
    return KernelSplit("anova", variance, kernel=basis.kernel, trace=basis.trace)


def anova_splits(laws: Laws, bases: list[MercerBasis], variance: float) -> dict[int, KernelSplit]:
    """The centred kernels, each scaled to the same variance under its law. Constant inputs have none."""
    return {a: _centred(bases[a], variance) for a in varying(laws) if bases[a].rank}


def named_splits(laws: Laws, name: str, variance: float, degree: int, length_scale: Any) -> dict[int, KernelSplit]:
    """Numbers are standardised under their laws. Labels have no powers, and get one centred level."""
    splits, scales = {}, length_scales(laws, length_scale)
    for a in varying(laws):
        measure = laws[a].measure
        if laws[a].kind == "categorical":
            splits[a] = _centred(MercerBasis.of(CentredKernel("delta", measure)), variance)
            continue
        centre = float(measure.weights @ measure.nodes)
        spread = sqrt(measure.weights @ (measure.nodes - centre) ** 2)
        splits[a] = KernelSplit(name, variance, degree, centre, spread * (scales[a] if name == "all-subsets" else 1))
    return splits
