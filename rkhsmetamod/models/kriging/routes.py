"""The two ways in which `KrigingRegressor` is fitted: exactly on few runs, and approximately on many.

Exact kriging takes memory that grows as the square of the runs, and time that grows as their cube. The approximation,
in `vecchia`, grows about linearly in both.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, isqrt

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._memory import memory_limit
from rkhsmetamod.core.anova.projection import with_terms
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.polynomials import Trend
from rkhsmetamod.inputs.coordinates import Coordinates

from .anova.decomposition import AnovaMixture
from .anova.fit import KrigingFit, fit_kriging
from .anova.prior import Hyperparameters
from .observations import Observations
from .optimiser import Optimum
from .vecchia.fit import fit_on_basis
from .vecchia.low_rank import AnovaBasis
from .vecchia.pooled_runs import PooledRuns
from .vecchia.posterior import DecomposedVecchia

EXACT_RUNS = 4000  # on more runs than this, the approximation is the faster
_BYTES_PER_PAIR = 48  # of runs: an exact fit holds six square matrices of floats at its peak
_LIKELIHOOD_ROWS = 1500  # the most runs that the hyperparameters see. Each step of their search costs the cube of this
_INDUCING_POINTS = 1000  # enough for the effects of dozens of inputs. The cost of each run grows as the square of this
_NOISE_MARGIN = 1.25  # the noise may exceed the pilot's by this factor, since the pilot knows it only to some 5%
_VARIANCE_POINTS = 512  # the posterior variance is averaged over this many Sobol points. It only scales the intervals


@dataclass(frozen=True)
class Result:
    """What either route gives. The output is in standard units throughout."""

    function: FittedFunction
    family: str  # the name of the chosen kernel
    lengths: Floats  # each input's length scale in the ANOVA kernel
    coefficients: Floats  # the coefficient of each product in the trend
    noise: float  # the variance of a run's error, averaged over the runs
    left_out_errors: Floats  # each run's output, less its leave-one-out prediction
    optima: Sequence[Optimum]  # where each search for hyperparameters ended


def is_exact(runs: Observations) -> bool:
    """Whether the runs are few enough for exact kriging."""
    return len(runs) <= _most_exact_runs()


def sample(runs: Observations, size: int = EXACT_RUNS) -> Observations:
    """Return a random sample of at most `size` runs, and no more than exact kriging can take."""
    return runs.sample(min(size, _most_exact_runs()))


def fit_exactly(runs: Observations, trend: Trend, families: Sequence[str], max_iter: int) -> Result:
    """Fit exact kriging on an ANOVA kernel, of the most probable of `families`."""
    fit = _fit_anova_kriging(runs, trend, families, max_iter)
    process = fit.mean.process
    return Result(
        function=AnovaMixture(np.ones(1), [fit.mean]),  # a mixture, even of one, is what knows its terms
        family=fit.family,
        lengths=process.parameters.lengths,
        coefficients=fit.mean.coefficients,
        noise=float(process.run_noises.mean()),
        left_out_errors=fit.mean.left_out_errors(),
        optima=[fit.optimum],
    )


def fit_approximately(runs: Observations, trend: Trend, families: Sequence[str], max_iter: int) -> Result:
    """Fit a global part of low rank to all the runs, and a local (Vecchia) part to its residuals.

    The global part takes its ANOVA kernel from a *pilot*, which is exact kriging on a sample of the runs. That kernel
    can learn that the inputs' effects add up, which a few neighbours cannot see.
    """
    # A trend of several terms was chosen on the larger sample, and fewer runs might not tell those terms apart.
    pilot_runs = sample(runs, _LIKELIHOOD_ROWS if len(trend.degrees) == 1 else EXACT_RUNS)
    pilot = _fit_anova_kriging(pilot_runs, trend, families, max_iter)
    parameters = pilot.mean.process.parameters

    pooled = PooledRuns.of(runs.positions, runs.y, runs.noises)
    # Among many inputs no run is near another, and the global part's misfit would pass for noise. So the pilot's noise
    # is a ceiling, unless there are enough repeats to measure the noise better than the pilot did.
    most_noise = inf if pooled.degrees_of_freedom > len(pilot_runs) else _NOISE_MARGIN * parameters.noise
    fit = fit_on_basis(
        AnovaBasis(pilot.mean.process),
        min(_INDUCING_POINTS, len(pilot_runs)),
        Coordinates.of(runs.axes),
        pooled,
        _guess_log_rates(parameters),
        max_iter,
        most_noise,
    )

    function = fit.function
    mean_variance = float(function.variance(runs.axes.sample(_VARIANCE_POINTS)[0]).mean())
    return Result(
        function=DecomposedVecchia(function, with_terms(function, runs.axes), pilot.mean, mean_variance),
        family=pilot.family,
        lengths=parameters.lengths,
        coefficients=function.broad.weights[: len(trend.degrees)],
        noise=function.noise,
        left_out_errors=runs.y - fit.left_out_predictions(),
        optima=[pilot.optimum, fit.optimum],
    )


def _guess_log_rates(parameters: Hyperparameters) -> Floats:
    """Guess how much each input should count in the distance between runs, as a logarithm, from an ANOVA kernel.

    An input counts for more if its effects are large, and if its length scale is short. The guess is the square root
    of a typical slope: the effects' standard deviation over the length scale.
    """
    variances = parameters.main + parameters.interaction_totals + 1e-12
    return np.log(variances) / 4 - np.log(parameters.lengths) / 2


def _fit_anova_kriging(runs: Observations, trend: Trend, families: Sequence[str], max_iter: int) -> KrigingFit:
    return fit_kriging(
        runs.axes, runs.positions, runs.y, trend, families, max_iter, _LIKELIHOOD_ROWS, noises=runs.noises
    )


def _most_exact_runs() -> int:
    """Return the most runs for which exact kriging is both the faster route and within the memory limit."""
    return min(EXACT_RUNS, isqrt(memory_limit() // _BYTES_PER_PAIR))
