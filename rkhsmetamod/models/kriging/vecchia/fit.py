"""Kriging on many runs, by the scaled Vecchia approximation of Katzfuss, Guinness and Lawrence.

A few neighbours can neither average out heavy noise nor see far, so a process of low rank is fitted to all the runs
first, and the neighbours krige what it leaves.
"""

from dataclasses import dataclass
from math import log

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.inputs.coordinates import Coordinates
from rkhsmetamod.models.kriging.optimiser import Optimum

from .likelihood import VecchiaProblem
from .local import LocalKriging, as_rows, chunks
from .low_rank import Basis, RadialBasis
from .low_rank_fit import fit_low_rank
from .pooled_runs import PooledRuns
from .posterior import VecchiaKriging, joint_variance

_NEIGHBOURS = 56  # of a prediction: 96 would miss an eighth less of an epidemic model, at three times the cost
_CENTRES = 400  # of a radial basis: they then cost less than the likelihood does
_FEW_TERMS, _TERMS = 500, 2000  # of the likelihood: enough to choose neighbours by, and to fix the rates to some 5%
_NOISY_TERMS = 16_000  # at most, where the local part is fainter than the noise, and each term says little
_CHECKED = 2000  # places whose left-out errors size the error bars: they fix the coverage to half a percent
_DOUBT = 0.7  # of the logarithm of that size: the likelihood is seldom off by more than a factor of 2


@dataclass(frozen=True)
class VecchiaFit:
    function: VecchiaKriging
    optimum: Optimum
    problem: VecchiaProblem

    def left_out_predictions(self) -> Floats:
        """Each run's: the local part leaves out its place, and the global part its fold."""
        places = self.problem.places
        errors = _left_out(self.function.local, self.problem, np.arange(len(places)))[0]
        return (places.y - errors)[places.of_runs]


def fit_vecchia(
    coordinates: Coordinates, positions: Floats, y: Floats, noises: Floats | None, max_iter: int
) -> tuple[VecchiaKriging, Optimum]:
    """`y` has a variance of about 1. `noises` are the runs' variances, if they are known."""
    places, d = PooledRuns.of(positions, y, noises), positions.shape[1]
    runs = as_rows(coordinates, places.positions)
    problem = VecchiaProblem(places, runs, coordinates.owners, (places.y - places.y.mean())[:, None])
    # The early places are far apart, so these terms see every scale, as the global part must.
    point = np.r_[0.5, -4, np.full(d, log(0.8 / d**0.5))]
    for count in _FEW_TERMS, _TERMS:
        targets = np.unique(np.geomspace(1, len(places), count).astype(np.intp)) - 1
        point = problem.search(point, targets, max_iter).point
    candidates = RadialBasis(coordinates, problem.rates(point), places.positions[: 2 * _CENTRES])
    fit = fit_on_basis(candidates, _CENTRES, coordinates, places, point[2:], max_iter)
    return fit.function, fit.optimum


def fit_on_basis(
    candidates: Basis,
    most_centres: int,
    coordinates: Coordinates,
    places: PooledRuns,
    log_rates: Floats,
    max_iter: int,
    most_noise: float = np.inf,
) -> VecchiaFit:
    """`log_rates` is a guess at each input's, up to a common shift."""
    broad, left = fit_low_rank(candidates, most_centres, places)
    runs, n = as_rows(coordinates, places.positions), len(places)
    problem = VecchiaProblem(places, runs, coordinates.owners, left, most_noise)
    # What the global part leaves varies about as fast as its centres are apart.
    start = np.r_[np.log([problem.size, problem.size / 10 + places.scatter]), log_rates - log_rates.max() + 1]
    point = problem.search(start, _spread(n, _FEW_TERMS), max_iter).point
    is_faint = np.exp(point[0]) < np.median(places.noises(np.exp(point[1])))
    count = int(np.clip(n // 4, _TERMS, _NOISY_TERMS)) if is_faint else _TERMS
    optimum = problem.search(point, _spread(n, count), max_iter)
    prior, noise = np.exp(optimum.point[:2]).tolist()
    values = places.y - broad.predict(places.positions)
    local = LocalKriging(
        coordinates, problem.rates(optimum.point), prior, runs, values, places.noises(noise), _NEIGHBOURS
    )
    checked = np.arange(min(n, _CHECKED))
    errors, variances = _left_out(local, problem, checked)
    variances = joint_variance(broad.variance(places.positions[checked]), variances, prior)
    factor = _widening(errors, variances, local.noises[checked])
    noise = noise if places.mean_known is None else places.mean_known
    return VecchiaFit(VecchiaKriging(broad, local, factor, noise), optimum, problem)


def _spread(n: int, count: int) -> Indices:
    """The places' order is random already."""
    return np.unique(np.linspace(0, n - 1, count).astype(np.intp))


def _widening(errors: Floats, variances: Floats, noises: Floats) -> float:
    """The factor on `variances` with which 95% bands hold 95% of the errors. Where noise hides it, it stays near 1."""
    logs = np.linspace(-4, 4, 161)
    held = np.mean(errors**2 <= 1.96**2 * (np.exp(logs)[:, None] * variances + noises), axis=1)
    return float(np.exp(logs[np.argmin((held - 0.95) ** 2 * len(errors) / (0.95 * 0.05) + (logs / _DOUBT) ** 2)]))


def _left_out(local: LocalKriging, problem: VecchiaProblem, rows: Indices) -> Floats:
    """These places' errors, and the local part's variances there."""
    result = np.empty((2, len(rows)))
    for part in chunks(len(rows)):
        targets = rows[part]
        sets, weights, result[1, part] = local.left_out(targets)
        values = problem.values_of(np.column_stack([sets, targets]), targets)
        result[0, part] = values[:, -1] - np.einsum("ij,ij->i", weights, values[:, :-1])
    return result
