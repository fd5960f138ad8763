"""The posterior of a Gaussian process on an ANOVA kernel, as a fitted function.

Its mean is that of universal kriging: the trend, plus a weighted sum of the kernel between the point and each run.
"""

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
from .term_errors import sample_term_errors

_VARIANCE_ERROR = 3e-6  # the rounding error that a term's variance may carry, where the output has variance 1
_NOISE_GROWTH = 4  # at each new try. A larger factor needs fewer factorisations, but may smooth more than is needed
_LEAST_RAISED_NOISE = 1e-13  # times the prior variance. Much less would vanish when it is added to the diagonal
# Points are taken this many at a time, which bounds the memory.
_PREDICTION_ROWS = 2048
_TERM_ROWS = 128  # fewer, since the terms need a matrix of points by runs for each input


@dataclass(frozen=True)
class AnovaKriging(GaussianProcess, tag="kriged"):
    """The posterior, whose mean is the trend's products @ `coefficients` + K(., runs) @ `weights`."""

    process: AnovaPrior  # the prior, and the runs' positions
    coefficients: Floats  # one for each product of the trend
    weights: Floats  # one for each run
    y: Floats  # the runs' outputs

    @classmethod
    def of(cls, process: AnovaPrior, y: Floats) -> "AnovaKriging":
        """Krige the outputs `y`, after raising the noise as far as numerical stability requires.

        With next to no noise the weights are huge. A term's variance is quadratic in them, and is then lost to
        cancellation. The likelihood's floor on the noise mostly prevents that, and this loop catches the other cases.
        """
        parameters = process.parameters
        interaction_variance = parameters.interaction_variance
        least_raised_noise = _LEAST_RAISED_NOISE * (interaction_variance + parameters.main.sum())
        while True:
            try:
                coefficients, weights = process.conditioning.solve(y)
                rounding_error = np.finfo(float).eps * interaction_variance**2 * (weights @ weights)
                if rounding_error <= _VARIANCE_ERROR:
                    return cls(process, process.trend.by_product(coefficients), weights, y)
            except linalg.LinAlgError:  # the covariance is singular to working precision, which more noise also cures
                pass
            noise = max(_NOISE_GROWTH * process.parameters.noise, least_raised_noise)
            process = replace(process, parameters=replace(parameters, noise=noise))

    def predict(self, positions: Floats) -> Floats:
        """Return the posterior mean, the trend plus the kernel's part, in chunks of rows to bound the memory."""
        process = self.process
        values = np.empty(len(positions))
        for start in range(0, len(positions), _PREDICTION_ROWS):
            rows = slice(start, start + _PREDICTION_ROWS)
            kernel_part = process.covariance(process.locate(positions[rows]), process.points, self.weights)
            values[rows] = process.trend.products(positions[rows]) @ self.coefficients + kernel_part
        return values

    @property
    def kriging(self) -> Kriging[list[CentredPoints]]:
        return self.process.kriging

    def term_errors(self, count: int, grids: Sequence[Floats], rng: np.random.RandomState) -> TermErrors:
        return sample_term_errors(self.process, self.y, count, grids, rng)

    def left_out_errors(self) -> Floats:
        """Return each run's output less its leave-one-out prediction, with the hyperparameters held.

        The repeats of a run are left out with it.
        """
        return self.process.conditioning.left_out_errors(self.weights, distinct_rows(self.process.centres))

    def term_values(self, positions: Floats, groups: Sequence[Group]) -> Floats:
        """Return the mean's ANOVA terms, with shape (points, groups).

        A group's term is the mean with the kernel cut down to that group's summand, and the trend to its products.
        """
        process = self.process
        values = np.empty((len(positions), len(groups)))
        for start in range(0, len(positions), _TERM_ROWS):
            rows = slice(start, start + _TERM_ROWS)
            matrices = process.kernel_matrices(process.locate(positions[rows]), process.points)
            for i, group in enumerate(groups):
                weighted_sums = matrices[list(group)].prod(axis=0) @ self.weights
                values[rows, i] = process.parameters.term_variance(group) * weighted_sums

        column_of = {group: i for i, group in enumerate(groups)}
        products = process.trend.products(positions) * self.coefficients
        for group, product in zip(process.trend.groups, products.T, strict=True):
            if group in column_of:
                values[:, column_of[group]] += product
        return values
