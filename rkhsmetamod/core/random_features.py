"""Random Fourier features of stationary kernels, from which functions are drawn for Matheron's rule.

A stationary kernel is the mean of cos(w . (x - x')) over random frequencies w (Rahimi and Recht, *Random features for
large-scale kernel machines*, 2007). Plain sampling of w would not do here. The runs determine the slow waves, so what
remains uncertain is the fast ones, which the kernel's spectrum makes rare. So the spectrum is cut into strata that
reach far into its tail, and each stratum gives one frequency that carries the stratum's whole probability.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from rkhsmetamod._arrays import Floats

# The spectrum of each one-dimensional kernel is a Student's law: its degrees of freedom, its scale for a length scale
# of 1, and the probability of its last stratum. That stratum lies beyond what thousands of runs can resolve.
_SPECTRA = {
    "exponential": (1.0, 2.0, 1e-5),
    "matern": (3.0, 2 / 3**0.5, 1e-11),
    "matern52": (5.0, 2 / 5**0.5, 1e-14),
    "gaussian": (np.inf, 2**0.5, 1e-16),
}
# With these counts, the paths' standard deviation at a point is within about 10% of the posterior's.
_BULK_STRATA = 48
_TAIL_STRATA = 144
_RADIAL_TAIL_STRATA = 2500  # with several coordinates, the frequencies' directions must be sampled too
_LEAST_RADIAL_TAIL = 1e-10  # the jitter of these processes, below which no posterior variance falls


@dataclass(frozen=True)
class FourierFeatures:
    """Cosines and sines, whose dot product between two points approximates the kernel between them."""

    frequencies: Floats  # a row for each coordinate, and a column for each wave
    amplitudes: Floats  # the square root of each wave's variance

    @property
    def size(self) -> int:
        return 2 * len(self.amplitudes)

    def __call__(self, points: Floats) -> Floats:
        """Return the features, with a row for each row of `points`."""
        phases = points @ self.frequencies
        return np.hstack([self.amplitudes * np.cos(phases), self.amplitudes * np.sin(phases)])


def line_features(family: str, length_scale: float, rng: np.random.RandomState) -> FourierFeatures:
    """Return features for a kernel of one input, of variance 1 and not centred."""
    degrees_of_freedom, scale, least = _SPECTRA[family]
    tails, masses = _strata(_TAIL_STRATA, least, rng)
    frequencies = scale / length_scale * stats.t.isf(tails / 2, degrees_of_freedom)
    return FourierFeatures(frequencies[None], np.sqrt(masses))


def radial_features(
    family: str, n_coordinates: int, rng: np.random.RandomState, tail_strata: int = _RADIAL_TAIL_STRATA
) -> FourierFeatures:
    """Return features for a kernel of the distance r between points.

    "matern52" is (1 + r + r^2 / 3) exp(-r), whose frequencies are normal vectors over the root of a chi-squared with
    five degrees of freedom. "gaussian" is exp(-r^2 / 2), whose frequencies are normal vectors.

    Fewer `tail_strata` are enough where the paths of several processes are added, since their errors average out.
    """
    tails, masses = _strata(tail_strata, _LEAST_RADIAL_TAIL, rng)
    if family == "matern52":
        squares = 1 / special.betaincinv(2.5, n_coordinates / 2, tails) - 1  # a ratio of two chi-squared values
    else:
        squares = special.chdtri(n_coordinates, tails)
    directions = rng.standard_normal((n_coordinates, len(tails)))
    return FourierFeatures(np.sqrt(squares) * directions / np.linalg.norm(directions, axis=0), np.sqrt(masses))


def _strata(count: int, least: float, rng: np.random.RandomState) -> tuple[Floats, Floats]:
    """Return a random tail probability within each stratum of [0, 1], and the strata's widths.

    Some edges are evenly spaced, for the bulk. Another `count` fall geometrically to `least`, for the tail.
    """
    edges = np.union1d(np.linspace(0, 1, _BULK_STRATA + 1), np.geomspace(least, 1, count + 1))
    widths = np.diff(edges)
    return edges[1:] - widths * rng.random_sample(len(widths)), widths
