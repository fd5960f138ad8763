"""A Gaussian process after the runs, as a fitted function."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._rounding import distinct_rows
from rkhsmetamod.core.gaussian_process import GaussianProcess, Kriging
from rkhsmetamod.core.kernels.centred import CentredPoints
from rkhsmetamod.core.posterior import TermErrors

from .prior import AnovaPrior
from .term_errors import draw_functions

_VARIANCE_ERROR = 3e-6  # the rounding that a variance may carry, where the response has variance 1


@dataclass(frozen=True)
class AnovaKriging(GaussianProcess, tag="kriged"):
    """The posterior mean is the trend's products @ coefficients + K(., centres) @ weights."""

    process: AnovaPrior
    coefficients: Floats
    weights: Floats
    y: Floats

    @classmethod
    def of(cls, process: AnovaPrior, y: Floats) -> "AnovaKriging":
        """Without noise the weights are huge, and a variance, which is quadratic in them, cancels.

        The likelihood's floor on the noise mostly prevents that; where it does not, the noise is raised further.
        """
        prior = process.parameters
        size = prior.interaction_variance
        while True:
            try:
                coefficients, weights = process.conditioning.solve(y)
                if np.finfo(float).eps * size**2 * (weights @ weights) <= _VARIANCE_ERROR:
                    return cls(process, process.trend.by_product(coefficients), weights, y)
            except linalg.LinAlgError:
                pass
            noise = max(4 * process.parameters.noise, 1e-13 * (size + prior.main.sum()))
            process = replace(process, parameters=replace(prior, noise=noise))

    def predict(self, positions: Floats) -> Floats:
        process, values = self.process, np.empty(len(positions))
        for start in range(0, len(positions), 2048):
            chunk = positions[start : start + 2048]
            kernel_part = process.covariance(process.locate(chunk), process.points, self.weights)
            values[start : start + 2048] = process.trend.products(chunk) @ self.coefficients + kernel_part
        return values

    @property
    def kriging(self) -> Kriging[list[CentredPoints]]:
        return self.process.kriging

    def term_errors(self, count: int, grids: Sequence[Floats], rng: np.random.RandomState) -> TermErrors:
        return draw_functions(self.process, self.y, count, grids, rng)

    def left_out_errors(self) -> Floats:
        """Each run less its prediction from the runs at other points, with the hyperparameters as they are."""
        return self.process.conditioning.left_out_errors(self.weights, distinct_rows(self.process.centres))

    def term_values(self, positions: Floats, groups: Sequence[Group]) -> Floats:
        process, places = self.process, {group: i for i, group in enumerate(groups)}
        values = np.empty((len(positions), len(groups)))
        for start in range(0, len(positions), 128):
            factors = process.factors(process.locate(positions[start : start + 128]), process.points)
            for i, group in enumerate(groups):
                product = factors[list(group)].prod(axis=0) @ self.weights
                values[start : start + 128, i] = process.prior_variance(group) * product
        products = process.trend.products(positions) * self.coefficients
        for group, product in zip(process.trend.groups, products.T, strict=True):
            if group in places:
                values[:, places[group]] += product
        return values
