"""Exact kriging for few runs, and its approximation for many."""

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
from .observations import Observations
from .optimiser import Optimum
from .vecchia.fit import fit_on_basis
from .vecchia.low_rank import AnovaBasis
from .vecchia.pooled_runs import PooledRuns
from .vecchia.posterior import DecomposedVecchia

EXACT_RUNS = 4000  # beyond, the approximation is the faster
_BYTES_A_PAIR = 48  # an exact fit holds six matrices at its peak
_LIKELIHOOD_ROWS = 1500
_CENTRES = 1000  # enough for the effects of dozens of inputs; the cost of a run grows as their square
_NOISE_ROOM = 1.25  # over the pilot's noise, which is known to some 5%


@dataclass(frozen=True)
class Result:
    """In standard units. `lengths` and `coefficients` are those of the ANOVA process and its trend."""

    function: FittedFunction
    family: str
    lengths: Floats
    coefficients: Floats
    noise: float
    left_out_errors: Floats
    optima: Sequence[Optimum]


def is_exact(runs: Observations) -> bool:
    return len(runs) <= _most_runs()


def sample(runs: Observations, size: int = EXACT_RUNS) -> Observations:
    """As many as an exact process can take, and no more than `size`."""
    return runs.sample(min(size, _most_runs()))


def fit_exactly(runs: Observations, trend: Trend, families: Sequence[str], max_iter: int) -> Result:
    fit = _process(runs, trend, families, max_iter)
    mean, process = fit.mean, fit.mean.process
    function, noise = AnovaMixture(np.ones(1), [mean]), float(process.run_noises.mean())
    return Result(
        function,
        fit.family,
        process.parameters.lengths,
        mean.coefficients,
        noise,
        mean.left_out_errors(),
        [fit.optimum],
    )


def fit_approximately(runs: Observations, trend: Trend, families: Sequence[str], max_iter: int) -> Result:
    """The global part keeps the ANOVA kernel of a pilot, since neighbours cannot see that effects add up."""
    # A trend was chosen on the larger sample, and fewer runs might not tell its terms apart.
    few = sample(runs, _LIKELIHOOD_ROWS if len(trend.degrees) == 1 else EXACT_RUNS)
    pilot, places = _process(few, trend, families, max_iter), PooledRuns.of(runs.positions, runs.y, runs.noises)
    prior = pilot.mean.process.parameters
    # An input matters to the distance as much as its effects are large and quick.
    log_rates = np.log(prior.main + prior.interaction_totals + 1e-12) / 4 - np.log(prior.lengths) / 2
    # Among many inputs no run is near, and the global part's misfit would pass for noise.
    most_noise = inf if places.freedom > len(few) else _NOISE_ROOM * prior.noise
    basis, coordinates = AnovaBasis(pilot.mean.process), Coordinates.of(runs.axes)
    fit = fit_on_basis(basis, min(_CENTRES, len(few)), coordinates, places, log_rates, max_iter, most_noise)
    function = fit.function
    mean_variance = float(function.variance(runs.axes.sample(512)[0]).mean())
    return Result(
        DecomposedVecchia(function, with_terms(function, runs.axes), pilot.mean, mean_variance),
        pilot.family,
        prior.lengths,
        function.broad.weights[: len(trend.degrees)],
        function.noise,
        runs.y - fit.left_out_predictions(),
        [pilot.optimum, fit.optimum],
    )


def _process(runs: Observations, trend: Trend, families: Sequence[str], max_iter: int) -> KrigingFit:
    return fit_kriging(
        runs.axes, runs.positions, runs.y, trend, families, max_iter, _LIKELIHOOD_ROWS, noises=runs.noises
    )


def _most_runs() -> int:
    return min(EXACT_RUNS, isqrt(memory_limit() // _BYTES_A_PAIR))
