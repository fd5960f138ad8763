"""The decompositions that write one input's kernel as a sum of levels: k = k_0 + k_1 + ... + k_q.

A node of the grid multiplies one level of every input. Level 0 is the constant 1, except in "gauss-hermite", where it
is e(x) e(x') for a bell-shaped *envelope* e. There the other levels are given divided by level 0, so that an input at
level 0 can always be left out of a product. docs/hierarchical.md has the formula of each decomposition.
"""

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

# The default variance of one input's kernel. A larger one makes interactions cheaper beside main effects.
# Polynomials and splines are unbounded, so their products have heavy tails, and they get less than the others.
_DEFAULT_VARIANCES = {"anova": 2.0, "all-subsets": 1.0, "polynomial": 0.5, "hermite": 0.5, "spline": 0.5}


@dataclass(frozen=True)
class Factor:
    """One level of one input at some points, in the form that the compiled `Pairs` evaluates.

    Between two points, of which the second is primed, the level is g g' k(u, u') - sum of h h'.

    Attributes
    ----------
    family
        The code of the base kernel k: a value of `FAMILIES`, `SPLINE`, or `FLAT` for k = 1. `TABLE` instead says that
        the level is read from a matrix, which `KernelSplit.table` computes.
    rows
        The values at each point of u, of g, and of any number of functions h. A `TABLE` has none.
    """

    family: int
    rows: list[Floats]


@dataclass(frozen=True)
class KernelSplit(Saved, tag="kernel-split"):
    """How one input's kernel is split into levels.

    Attributes
    ----------
    name
        One of `DECOMPOSITIONS`.
    variance
        The size of the levels above 0, relative to level 0: the estimator's `kernel_variance_`.
    degree
        The last level of "polynomial", "hermite" and "gauss-hermite".
    centre, spread
        Every decomposition but "anova" is a function of the standardised x = (position - centre) / spread.
    kernel, trace
        For "anova" only: the centred kernel that is its level 1, and that kernel's variance under the input's law.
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
        """The factor that scales `kernel` to `variance`. Without a `kernel`, it is `variance` itself."""
        return self.variance / self.trace

    def factors(self, positions: Floats) -> list[Factor]:
        """Return levels 1 and up at these positions of the input."""
        kernel = self.kernel
        if kernel is None:
            return _LEVELS[self.name](self._standardised(positions), self.weight, self.degree)
        amplitude = sqrt(self.weight * kernel.variance)
        offsets = kernel.locate(positions).offsets  # subtracting their product is what centres the kernel
        if not isinstance(kernel.family, str):
            return [Factor(TABLE, [])]
        rows = [positions / kernel.length_scale, np.full(len(positions), amplitude), amplitude * offsets]
        return [Factor(FAMILIES[kernel.family], rows)]

    def table(self, rows: Floats, columns: Floats) -> Floats:
        """Return level 1 between two sets of positions, for a Python kernel, which compiled code cannot evaluate."""
        assert self.kernel is not None
        return self.weight * self.kernel.matrix(self.kernel.locate(rows), self.kernel.locate(columns))

    def log_envelope(self, positions: Floats) -> Floats | float:
        """Return log e at the positions, where level 0 is e(x) e(x'). It is 0 except for "gauss-hermite"."""
        if self.name != "gauss-hermite":
            return 0.0
        x = self._standardised(positions)
        ratio = self.weight / (1 + self.weight)
        return np.log1p(-(ratio**2)) / 4 - self.weight * x * x / 2

    def _standardised(self, positions: Floats) -> Floats:
        return (positions - self.centre) / self.spread


def _rank_one(feature: Floats) -> Factor:
    """Return the level feature(x) feature(x')."""
    return Factor(FLAT, [feature, feature])


def _polynomial(x: Floats, weight: float, degree: int) -> list[Factor]:
    """Return as levels the terms of degree 1 and up in the binomial expansion of (1 + weight x x' / degree)^degree."""
    return [_rank_one(sqrt(comb(degree, j) * (weight / degree) ** j) * x**j) for j in range(1, degree + 1)]


def _hermite(x: Floats, weight: float, degree: int) -> list[Factor]:
    """Return the levels ratio^j He_j(x) He_j(x') / j! for j = 1, 2, ..., where He_j are the Hermite polynomials.

    With ratio = weight / (1 + weight), their variances sum to `weight` for a standard normal x. The last level,
    `degree`, holds all the rest of the infinite series.
    """
    ratio = weight / (1 + weight)
    # features[j] is ratio^(j/2) He_j(x) / sqrt(j!), by the polynomials' three-term recurrence.
    features = [np.ones_like(x), sqrt(ratio) * x]
    for j in range(2, degree):
        features.append((sqrt(ratio) * x * features[-1] - ratio * sqrt(j - 1) * features[-2]) / sqrt(j))
    # By Mehler's formula the whole series is g g' exp(-(u - u')^2). The last level is that, less the lower levels.
    u = sqrt(ratio / (1 - ratio**2) / 2) * x
    g = (1 - ratio**2) ** -0.25 * np.exp(ratio / (1 + ratio) * x * x / 2)
    last_level = Factor(FAMILIES["gaussian"], [u, g, *features[:degree]])
    return [*map(_rank_one, features[1:degree]), last_level]


def _gauss_hermite(x: Floats, weight: float, degree: int) -> list[Factor]:
    """Return as levels the eigen-expansion of exp(-weight (1 + weight) (x - x')^2 / 2) for a standard normal x.

    Divided by the first term, which is level 0, the terms are the Hermite levels of a stretched x.
    """
    return _hermite(sqrt(1 + 2 * weight) * x, weight, degree)


def _spline(x: Floats, weight: float, degree: int) -> list[Factor]:
    """Return two levels, each times `weight`: the linear kernel x x', and the cubic spline kernel."""
    return [_rank_one(sqrt(weight) * x), Factor(SPLINE, [x, np.full(len(x), sqrt(weight))])]


def _all_subsets(x: Floats, weight: float, degree: int) -> list[Factor]:
    """Return the one level weight exp(-(x - x')^2 / 2). Each node is then a Gaussian kernel on a subset of inputs."""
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
    """Return the default `kernel_variance` of the decomposition `name`, for inputs with these laws."""
    if name == "gauss-hermite":
        # Its level 0 decays with every input, whether used or not. So the inputs share a total variance of 1.
        return 1 / max(2, len(varying(laws)))
    return _DEFAULT_VARIANCES[name]


def _anova_split(basis: MercerBasis, variance: float) -> KernelSplit:
    """Return the split whose only level above 0 is the basis's centred kernel, scaled to `variance`."""
    return KernelSplit("anova", variance, kernel=basis.kernel, trace=basis.trace)


def anova_splits(laws: Laws, bases: list[MercerBasis], variance: float) -> dict[int, KernelSplit]:
    """Return the "anova" split of each input, by its position. An input or a kernel that does not vary gets none."""
    return {a: _anova_split(bases[a], variance) for a in varying(laws) if bases[a].rank}


def named_splits(laws: Laws, name: str, variance: float, degree: int, length_scale: Any) -> dict[int, KernelSplit]:
    """Return each varying input's split, by the input's position, for any decomposition but "anova".

    A numeric input is standardised by the mean and standard deviation of its law. Labels have no powers, so a
    categorical input gets the "anova" split of the kernel that tests two labels for equality.
    """
    scales = length_scales(laws, length_scale)
    splits = {}
    for a in varying(laws):
        measure = laws[a].measure
        if laws[a].kind == "categorical":
            splits[a] = _anova_split(MercerBasis.of(CentredKernel("delta", measure)), variance)
            continue
        centre = float(measure.weights @ measure.nodes)
        spread = sqrt(measure.weights @ (measure.nodes - centre) ** 2)
        if name == "all-subsets":
            spread *= scales[a]
        splits[a] = KernelSplit(name, variance, degree, centre, spread)
    return splits
