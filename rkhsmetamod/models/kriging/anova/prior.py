"""A Gaussian process on centred ANOVA kernels, and the points at which it was observed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._ext.anova import anova_matrix, interactions, interactions_by_input
from rkhsmetamod._ext.gram import FAMILIES
from rkhsmetamod._state import Saved
from rkhsmetamod._threads import threads
from rkhsmetamod.core.conditioning import Conditioning
from rkhsmetamod.core.gaussian_process import Kriging, Prior
from rkhsmetamod.core.kernels.centred import CentredKernel, CentredPoints
from rkhsmetamod.core.polynomials import Trend
from rkhsmetamod.inputs.measure import Measure

from .prior_paths import anova_paths

_NODES = 256


@dataclass(frozen=True)
class Hyperparameters(Saved, tag="kriging-hyperparameters"):
    """Input a's main effect has the prior variance main[a]. The interaction of a set v of inputs has
    coupling^(|v| - 1) prod(shared[v]).
    """

    lengths: Floats
    main: Floats
    shared: Floats
    coupling: float
    noise: float

    @property
    def interaction_variance(self) -> float:
        return float(interactions((self.coupling * self.shared)[:, None])[0]) / self.coupling

    @property
    def interaction_totals(self) -> Floats:
        """The part of `interaction_variance` that involves each input."""
        strengths = (self.coupling * self.shared)[:, None]
        return np.asarray(interactions_by_input(strengths, np.ones(1), np.ones(1))[0] / self.coupling)


def unit_kernel(family: str, measure: Measure, length: float) -> CentredKernel:
    """Centred, and of variance 1."""
    # Other laws have tails or atoms, which a coarser rule would blur.
    kernel = CentredKernel(family, measure.coarse(_NODES if measure.is_unit_uniform else 4 * _NODES), length)
    variance = kernel.measure.weights @ kernel.diagonal(kernel.locate(kernel.measure.nodes))
    return replace(kernel, variance=1 / max(float(variance), 1e-14))


@dataclass(frozen=True)
class AnovaPrior(Prior[list[CentredPoints]], Saved, tag="kriging-process"):
    """The prior, and the points at which it was observed."""

    kernels: Sequence[CentredKernel]
    parameters: Hyperparameters
    trend: Trend
    centres: Floats
    noises: Floats | None = None  # each run's variance, beside the one that they share

    @property
    def run_noises(self) -> Floats:
        return self.parameters.noise + (np.zeros(len(self.centres)) if self.noises is None else self.noises)

    def locate(self, positions: Floats) -> list[CentredPoints]:
        return [kernel.locate(column) for kernel, column in zip(self.kernels, positions.T, strict=True)]

    @cached_property
    def points(self) -> list[CentredPoints]:
        return self.locate(self.centres)

    def factors(self, rows: list[CentredPoints], columns: list[CentredPoints]) -> Floats:
        """Each input's kernel matrix."""
        return np.array([kernel.matrix(u, v) for kernel, u, v in zip(self.kernels, rows, columns, strict=True)])

    def combine(self, factors: Floats) -> Floats:
        """The process's covariance, from its inputs' kernels along the first axis."""
        prior, flat = self.parameters, factors.reshape(len(factors), -1)
        total = prior.main @ flat + interactions(flat * (prior.coupling * prior.shared)[:, None]) / prior.coupling
        return np.reshape(total, factors.shape[1:])

    def covariance(
        self, rows: list[CentredPoints], columns: list[CentredPoints], weights: Floats | None = None
    ) -> Floats:
        """The matrix, or its product with `weights`."""
        prior, kernels = self.parameters, self.kernels
        families = np.array([FAMILIES[str(kernel.family)] for kernel in kernels], dtype=np.intc)
        sizes, lengths = np.array([(kernel.variance, kernel.length_scale) for kernel in kernels]).T
        left, right = (
            np.array(
                [[u.positions / length for u, length in zip(side, lengths, strict=True)], [u.offsets for u in side]]
            )
            for side in (rows, columns)
        )
        shared = sizes * prior.coupling * prior.shared
        return anova_matrix(families, sizes * prior.main, shared, prior.coupling, left, right, weights, threads())

    def prior_variance(self, group: Group) -> float:
        prior = self.parameters
        if len(group) == 1:
            return float(prior.main[group[0]])
        return float(np.prod(prior.coupling * prior.shared[list(group)])) / prior.coupling

    def variance(self, points: list[CentredPoints]) -> Floats:
        return self.combine(np.array([kernel.diagonal(u) for kernel, u in zip(self.kernels, points, strict=True)]))

    def trend_columns(self, points: list[CentredPoints]) -> Floats:
        return self.trend.values(np.column_stack([u.positions for u in points]))

    def paths(self, count: int, rng: np.random.RandomState) -> Callable[[list[CentredPoints]], Floats]:
        prior = self.parameters
        paths = anova_paths(self.kernels, prior.main, prior.coupling * prior.shared, prior.coupling, count, rng)
        return lambda points: paths([u.positions for u in points])

    @cached_property
    def kriging(self) -> Kriging[list[CentredPoints]]:
        return Kriging(self, self.points, self.run_noises)

    @property
    def conditioning(self) -> Conditioning:
        return self.kriging.conditioning
