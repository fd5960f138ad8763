"""The prior of kriging on an ANOVA kernel: a Gaussian process that is a sum of one process for each set of inputs.

Let k_a be input a's kernel, centred and scaled to variance 1 under the input's law. The covariance is

    sum_a main[a] k_a  +  the sum, over the sets v of two or more inputs, of  coupling^(|v| - 1) prod_v (shared[a] k_a)

With the *strengths* s = coupling * shared, the second sum is (prod_a (1 + s_a k_a) - 1 - sum_a s_a k_a) / coupling. So
it covers the interactions of every order, at a cost that is linear in the number of inputs. The compiled function
`interactions` computes that bracket from the factors s_a k_a.

Because the kernels are centred, each set's part of a prediction is exactly that set's ANOVA term.
"""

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

# The sizes of the quadrature rule that centres a kernel. Every point that is predicted costs a sum over the rule.
_UNIFORM_NODES = 256
_OTHER_NODES = 1024  # other laws have tails or atoms, which the coarser rule would blur
_LEAST_VARIANCE = 1e-14  # a centred kernel with less is zero but for rounding, and is not scaled up any further


@dataclass(frozen=True)
class Hyperparameters(Saved, tag="kriging-hyperparameters"):
    """The parameters of the covariance above. Each array has an entry for each input."""

    lengths: Floats  # the kernel's length scale (automatic relevance determination, ARD)
    main: Floats  # the prior variance of the main effect
    shared: Floats  # the input's factor in the prior variance of each interaction that involves it
    coupling: float  # a factor on an interaction's variance for each input after the first. If small, high orders fade
    noise: float  # the variance of the noise that all runs have in common (the nugget)

    @property
    def strengths(self) -> Floats:
        """Each input's s in prod(1 + s k), the product that generates the interactions."""
        return self.coupling * self.shared

    @property
    def interaction_variance(self) -> float:
        """The prior variance of all the interactions together."""
        return float(interactions(self.strengths[:, None])[0]) / self.coupling

    @property
    def interaction_totals(self) -> Floats:
        """For each input, the prior variance of the interactions that involve it."""
        return np.asarray(interactions_by_input(self.strengths[:, None], np.ones(1), np.ones(1))[0] / self.coupling)

    def term_variance(self, group: Group) -> float:
        """Return the prior variance of the ANOVA term of the inputs in `group`."""
        if len(group) == 1:
            return float(self.main[group[0]])
        return float(np.prod(self.strengths[list(group)])) / self.coupling


def unit_kernel(family: str, measure: Measure, length: float) -> CentredKernel:
    """Return one input's kernel, centred under its law `measure`, and scaled so that k(x, x) averages 1 under it."""
    rule = measure.coarse(_UNIFORM_NODES if measure.is_unit_uniform else _OTHER_NODES)
    kernel = CentredKernel(family, rule, length)
    variance = rule.weights @ kernel.diagonal(kernel.locate(rule.nodes))
    return replace(kernel, variance=1 / max(float(variance), _LEAST_VARIANCE))


@dataclass(frozen=True)
class AnovaPrior(Prior[list[CentredPoints]], Saved, tag="kriging-process"):
    """The prior, and the runs at which it was observed, without their outputs.

    Its methods take points as a list with a `CentredPoints` for each input, which `locate` makes.
    """

    kernels: Sequence[CentredKernel]  # each input's `unit_kernel`
    parameters: Hyperparameters
    trend: Trend
    centres: Floats  # the runs' positions, with shape (runs, inputs)
    noises: Floats | None = None  # each run's known noise variance, on top of `parameters.noise`

    @property
    def run_noises(self) -> Floats:
        """The whole variance of each run's error."""
        known = np.zeros(len(self.centres)) if self.noises is None else self.noises
        return self.parameters.noise + known

    def locate(self, positions: Floats) -> list[CentredPoints]:
        return [kernel.locate(column) for kernel, column in zip(self.kernels, positions.T, strict=True)]

    @cached_property
    def points(self) -> list[CentredPoints]:
        """The runs, in the form that the kernels read."""
        return self.locate(self.centres)

    def kernel_matrices(self, rows: list[CentredPoints], columns: list[CentredPoints]) -> Floats:
        """Return each input's own kernel between two sets of points, with shape (inputs, rows, columns)."""
        return np.array([kernel.matrix(u, v) for kernel, u, v in zip(self.kernels, rows, columns, strict=True)])

    def covariance(
        self, rows: list[CentredPoints], columns: list[CentredPoints], weights: Floats | None = None
    ) -> Floats:
        """Return the covariance matrix between two sets of points, or its product with the vector `weights`.

        The product is computed without forming the matrix.
        """
        parameters = self.parameters
        families = np.array([FAMILIES[str(kernel.family)] for kernel in self.kernels], dtype=np.intc)
        # The compiled loop knows only unscaled kernels, so their scales go into the variances.
        scales = np.array([kernel.variance for kernel in self.kernels])
        main = scales * parameters.main
        strengths = scales * parameters.coupling * parameters.shared
        return anova_matrix(
            families, main, strengths, parameters.coupling, self._pack(rows), self._pack(columns), weights, threads()
        )

    def _pack(self, points: list[CentredPoints]) -> Floats:
        """Return the positions over their length scales, and the offsets, as one array of shape (2, inputs, points)."""
        scaled = [u.positions / kernel.length_scale for u, kernel in zip(points, self.kernels, strict=True)]
        return np.array([scaled, [u.offsets for u in points]])

    def variance(self, points: list[CentredPoints]) -> Floats:
        """Return the prior variance at each point: that of the main effects plus that of all the interactions."""
        parameters = self.parameters
        diagonals = np.array([kernel.diagonal(u) for kernel, u in zip(self.kernels, points, strict=True)])
        of_interactions = interactions(diagonals * parameters.strengths[:, None]) / parameters.coupling
        return parameters.main @ diagonals + of_interactions

    def trend_columns(self, points: list[CentredPoints]) -> Floats:
        return self.trend.values(np.column_stack([u.positions for u in points]))

    def paths(self, count: int, rng: np.random.RandomState) -> Callable[[list[CentredPoints]], Floats]:
        parameters = self.parameters
        paths = anova_paths(self.kernels, parameters.main, parameters.strengths, parameters.coupling, count, rng)
        return lambda points: paths([u.positions for u in points])

    @cached_property
    def kriging(self) -> Kriging[list[CentredPoints]]:
        """This prior given the runs. Making it factorises their covariance, which is the costly step."""
        return Kriging(self, self.points, self.run_noises)

    @property
    def conditioning(self) -> Conditioning:
        """The runs' factorised covariance."""
        return self.kriging.conditioning
