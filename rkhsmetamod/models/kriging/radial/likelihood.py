"""The maximum a posteriori (MAP) hyperparameters of radial kriging, by restricted maximum likelihood (REML).

`posterior.py` describes the model. The search moves a vector that is called a *point*. It holds, in order:

- the logarithm of the process's variance;
- the logarithm of the noise's variance;
- the logarithm of each input's *rate*, which is the inverse of its length scale (ARD);
- for each ridge, if there are any, its coefficients on the `cubics`, in units of their prior standard deviations.

The output must have a variance of about 1.
"""

from dataclasses import dataclass
from math import isfinite, log

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._ext.likelihood import restricted_likelihood
from rkhsmetamod._ext.radial import radial_matrices
from rkhsmetamod.core.conditioning import Conditioning
from rkhsmetamod.core.gaussian_process import Kriging
from rkhsmetamod.inputs.coordinates import Coordinates
from rkhsmetamod.models.kriging.optimiser import Cost, NormalPrior, Optimum, maximise

from .posterior import RadialKriging, RadialPrior, Warp, cubics

VARIANCE, NOISE, FIRST_RATE = 0, 1, 2  # their indices in a point

# Weak normal priors on the logarithms.
_VARIANCE_PRIOR = NormalPrior(1.0, 2.5)  # above 1, since a smooth process shows only part of its variance
_NOISE_PRIOR = NormalPrior(-7.0, 5.0)  # most simulators are nearly exact
_RATE_PRIOR = NormalPrior(-2.0, 1.5)  # an input has little effect unless the runs show one
# The prior standard deviations of a ridge's linear, quadratic and cubic parts, over all inputs. Wider ones overfit.
_RIDGE_STDS = np.array([1.5, 0.1, 0.03])

# The usual start: a smooth function with little noise.
_SMOOTH_LOG_VARIANCE = 0.5
_SMOOTH_LOG_NOISE = -4
_SMOOTH_RATE = 0.8  # over the root of the number of inputs, so that a typical distance is about 1 for any number
# From there, fine ripples pass for noise. A search that ends with this much noise is repeated from a second start.
_MOSTLY_NOISE = 0.4
_RIPPLED_LOG_VARIANCE = 0
_RIPPLED_LOG_NOISE = -2
_RIPPLED_RATE = 10  # over the number of inputs: only among few inputs are runs close enough to show ripples
# A new ridge starts with this share of its prior's slope. It adds to all distances, so the rates are about halved.
_NEW_RIDGE_SLOPE = 0.4
_NEW_RIDGE_RATE_SHIFT = -0.7

# Bounds on a point's entries. They are meant to stop wild trial steps, and to leave any sensible optimum inside.
_VARIANCE_BOUNDS = (-8, 10)
_NOISE_BOUNDS = (log(1e-9), 1)
_RATE_BOUNDS = (-10, 4)
_RIDGE_BOUNDS = (-30, 30)

_RIDGE_UNIT = 0.3  # the search takes shorter steps in a ridge's coefficients than in the logarithms
_LEAST_GAIN = 0.1  # in the log posterior. Several such processes are averaged, so a rough optimum will do
_JITTER = 1e-10  # times the variance, on the diagonal, so that the covariance of exact runs can be factorised
_HOPELESS_COST = 1e10  # far above any real cost, but finite, so that the line search steps back


def smooth_start(n_inputs: int) -> Floats:
    """Return the usual first point of a search, which has no ridge."""
    log_rates = np.full(n_inputs, log(_SMOOTH_RATE / n_inputs**0.5))
    return np.r_[_SMOOTH_LOG_VARIANCE, _SMOOTH_LOG_NOISE, log_rates]


@dataclass(frozen=True)
class RadialProblem:
    """Runs to be fitted by radial kriging. Its methods search for a point, and build the process at any point."""

    coordinates: Coordinates
    positions: Floats
    y: Floats
    noises: Floats  # each run's known noise variance, on top of the one that is learnt
    # A factor on the prior of the ridges' quadratic and cubic parts. Below 1, it keeps the ridges straighter.
    ridge_curvature: float = 1.0

    def best(self, max_iter: int) -> Optimum:
        """Return the most probable point with no ridge. If the usual start finds mostly noise, try ripples too."""
        smooth = self.search(smooth_start(self._n_inputs), max_iter)
        if smooth.point[NOISE] < log(_MOSTLY_NOISE):
            return smooth
        log_rates = np.full(self._n_inputs, log(_RIPPLED_RATE / self._n_inputs))
        rippled = self.search(np.r_[_RIPPLED_LOG_VARIANCE, _RIPPLED_LOG_NOISE, log_rates], max_iter)
        return max(smooth, rippled, key=lambda optimum: optimum.score)

    def best_line(self) -> Floats:
        """Return each coordinate's slope in a lightly penalised linear fit, as a direction for a first ridge."""
        plain = self.coordinates.values(self.positions)
        return np.linalg.solve(plain @ plain.T + np.eye(len(plain)), plain @ (self.y - self.y.mean()))

    def with_ridge(self, point: Floats, direction: Floats) -> Floats:
        """Return `point` with one more ridge, which is straight. `direction` has its slope in each coordinate."""
        linear = direction * self._n_inputs**0.5 / (np.linalg.norm(direction) or 1)
        quadratic_and_cubic = np.zeros(2 * len(direction))
        extended = np.r_[point, _NEW_RIDGE_SLOPE * linear, quadratic_and_cubic]
        extended[FIRST_RATE : self._first_ridge] += _NEW_RIDGE_RATE_SHIFT
        return extended

    def search(self, start: Floats, max_iter: int) -> Optimum:
        """Search from `start` for the most probable point with as many ridges."""
        n_coefficients = len(start) - self._first_ridge
        bounds = [_VARIANCE_BOUNDS, _NOISE_BOUNDS, *[_RATE_BOUNDS] * self._n_inputs, *[_RIDGE_BOUNDS] * n_coefficients]
        units = np.ones(len(start))
        units[self._first_ridge :] = _RIDGE_UNIT
        return maximise(self.cost(n_coefficients), start, np.array(bounds), units, _LEAST_GAIN, max_iter)

    def cost(self, n_coefficients: int) -> Cost:
        """Return minus the log posterior with its gradient, as a function of points with so many ridge coefficients."""
        likelihood = _Likelihood(self, self._ridge_stds, n_coefficients)
        standard = NormalPrior(0, 1)
        priors = [_VARIANCE_PRIOR, _NOISE_PRIOR, *[_RATE_PRIOR] * self._n_inputs, *[standard] * n_coefficients]
        means, stds = np.array(priors).T

        def cost(point: Floats) -> tuple[float, Floats]:
            """Add the normal prior's penalty to the likelihood's cost. Where that is not finite, return a huge cost."""
            value, gradient = likelihood(point)
            if not isfinite(value):
                return _HOPELESS_COST, np.zeros(len(point))
            scores = (point - means) / stds
            return value + scores @ scores / 2, gradient + scores / stds

        return cost

    def conditioning(self, point: Floats) -> Conditioning:
        """Return the runs' factorised covariance at `point`."""
        return self._kriging(point).conditioning

    def left_out_errors(self, point: Floats) -> Floats:
        """Return each run's output less its leave-one-out prediction. Any repeats of the run are left in."""
        conditioning = self.conditioning(point)
        _, weights = conditioning.solve(self.y)
        return conditioning.left_out_errors(weights, np.arange(len(self.y)))

    def function(self, point: Floats) -> RadialKriging:
        """Return the posterior given the runs, with the hyperparameters of `point`."""
        variance, noise = np.exp(point[:FIRST_RATE]).tolist()
        kriging = self._kriging(point)
        intercept, weights = kriging.conditioning.solve(self.y)
        return RadialKriging(
            self._warp(point), kriging.runs, intercept.item(), variance * weights, noise, variance, kriging.noises
        )

    def _kriging(self, point: Floats) -> Kriging[Floats]:
        """Return the prior with the hyperparameters of `point`, observed at the runs."""
        variance, noise = np.exp(point[:FIRST_RATE]).tolist()
        prior = RadialPrior(self._warp(point), variance)
        return Kriging(prior, prior.locate(self.positions), noise + self.noises + _JITTER * variance)

    def _warp(self, point: Floats) -> Warp:
        """Return the map to the learnt coordinates that `point` describes."""
        rates = np.exp(point[FIRST_RATE : self._first_ridge])
        stds = self._ridge_stds
        ridges = point[self._first_ridge :].reshape(-1, len(stds)) * stds
        return Warp(self.coordinates, rates[self.coordinates.owners], ridges)

    @property
    def _n_inputs(self) -> int:
        return self.positions.shape[1]

    @property
    def _first_ridge(self) -> int:
        """The index in a point at which the ridges' coefficients begin."""
        return FIRST_RATE + self._n_inputs

    @property
    def _ridge_stds(self) -> Floats:
        """The prior standard deviation of a ridge's coefficient on each row of `cubics`."""
        by_degree = _RIDGE_STDS * [1, self.ridge_curvature, self.ridge_curvature]
        return np.repeat(by_degree, len(self.coordinates.owners)) / self._n_inputs**0.5


class _Likelihood:
    """Minus the restricted log likelihood of a problem's runs, at points with `n_coefficients` ridge coefficients.

    It computes the same coordinates as `Warp` does, but into a buffer, since a search calls it many times.
    """

    def __init__(self, problem: RadialProblem, ridge_stds: Floats, n_coefficients: int) -> None:
        """Compute once what no hyperparameter changes: the runs' plain coordinates, and the cubics of the ridges."""
        n_runs, n_inputs = problem.positions.shape
        self._first_ridge = FIRST_RATE + n_inputs
        self._owners = problem.coordinates.owners
        self._known_noises = problem.noises
        self._trend_and_y = np.array([np.ones(n_runs), problem.y])
        self._plain = problem.coordinates.values(problem.positions)
        self._cubics = cubics(self._plain) * ridge_stds[:, None]
        self._n_ridges = n_coefficients // len(self._cubics)
        # The runs' learnt coordinates, a row each, and then a row of ones that saves the gradient a pass over a matrix.
        self._learnt_and_ones = np.ones((len(self._plain) + self._n_ridges + 1, n_runs))

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """Return the value and its gradient. The value is NaN if the covariance cannot be factorised."""
        n_plain, first_ridge = len(self._plain), self._first_ridge
        scales = np.exp(point[:first_ridge])
        variance, noise = scales.item(VARIANCE), scales.item(NOISE)
        learnt = self._learnt_and_ones[:-1]
        np.multiply(scales[FIRST_RATE:][self._owners, None], self._plain, out=learnt[:n_plain])
        if self._n_ridges:
            learnt[n_plain:] = point[first_ridge:].reshape(self._n_ridges, -1) @ self._cubics

        # Each of these matrices holds only its lower triangle.
        correlations, slopes = radial_matrices(np.ascontiguousarray(learnt.T), learnt, True)
        matrix = variance * correlations
        diagonal = matrix.ravel()[:: len(matrix) + 1]  # a view
        diagonal += self._known_noises + (noise + _JITTER * variance)
        value = restricted_likelihood(matrix, self._trend_and_y)
        gradient = np.zeros(len(point))
        if not isfinite(value):
            return value, gradient

        # `matrix` now holds W, twice the value's derivative in each entry of the covariance. `slopes` holds S, which is
        # -k'(r) / r at the distance r between two runs. So the derivative in run i's learnt coordinates z_i is
        # variance * sum_j W_ij S_ij (z_j - z_i).
        half_trace = float(diagonal.sum()) / 2
        slopes *= matrix
        sums = self._learnt_and_ones @ slopes + self._learnt_and_ones @ slopes.T
        by_learnt = variance * (sums[:-1] - learnt * sums[-1])
        gradient[VARIANCE] = variance * (np.vdot(matrix, correlations) - half_trace)
        gradient[NOISE] = noise * half_trace
        gradient[FIRST_RATE:first_ridge] = np.bincount(self._owners, (by_learnt * learnt)[:n_plain].sum(axis=1))
        if self._n_ridges:
            gradient[first_ridge:] = (by_learnt[n_plain:] @ self._cubics.T).ravel()
        return value, gradient
