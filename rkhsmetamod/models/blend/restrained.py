"""Keep a fit behind a logarithm from exploding beyond the runs.

Beyond the last run, a smooth model carries on with whatever slope and curvature it had there. Behind a logarithm, that
mere guess is exponentiated, and a rare tail can then hold most of the variance. A power law must still extrapolate
freely, but it is a plane on these scales. So only the *departure from a plane* is restrained: outside the runs' box, it
may multiply the output by no more than e. A small departure is left exactly as it is.
"""

from dataclasses import dataclass
from math import e

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.links import Link
from rkhsmetamod.core.posterior import Paths, Posterior, posterior_of
from rkhsmetamod.models.kriging.observations import Observations


@dataclass(frozen=True)
class Restrained(Posterior, tag="restrained"):
    """A latent `function` whose mean is restrained outside the box from `lows` to `highs`. Its error is unchanged."""

    function: FittedFunction
    lows: Floats
    highs: Floats
    slopes: Floats  # of the plane, for each input
    most: float  # the largest departure from the plane, in latent units, signed towards the link's explosive side

    def predict(self, positions: Floats) -> Floats:
        """Return the function's values, less any excess in their departure from the plane since the box's edge."""
        values = self.function.predict(positions)
        edges = np.clip(positions, self.lows, self.highs)
        outside = np.flatnonzero((edges != positions).any(axis=1))
        if not len(outside):
            return values
        on_plane = self.function.predict(edges[outside]) + (positions - edges)[outside] @ self.slopes
        # In units of half the largest departure: up to 1 is kept, and the excess saturates smoothly at another 1.
        half = self.most / 2
        excess = np.maximum((values[outside] - on_plane) / half - 1, 0)
        values[outside] -= half * (excess - np.tanh(excess))
        return values

    @property
    def has_posterior(self) -> bool:
        return self.function.has_posterior

    def variance(self, positions: Floats) -> Floats:
        return posterior_of(self.function).variance(positions)

    def covariance(self, rows: Floats, columns: Floats | None = None) -> Floats:
        return posterior_of(self.function).covariance(rows, columns)

    def error_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        return posterior_of(self.function).error_paths(count, rng)


def restrained(function: FittedFunction, link: Link, runs: Observations) -> FittedFunction:
    """Return a fit to the latent `runs`, restrained if `link` could make it explode."""
    if link.is_identity or link.width < np.inf:
        return function
    centred = runs.positions - runs.positions.mean(axis=0)
    slopes = np.linalg.lstsq(centred, runs.y - runs.y.mean(), rcond=None)[0]
    extreme = np.array([runs.y.max() if link.sign > 0 else runs.y.min()])
    e_times_further = link.anchor + e * (link.output(extreme) - link.anchor)
    # Along an input without tails the runs do not thin out, so there the box is the law's whole range.
    has_tails = runs.axes.has_tails
    lows = np.where(has_tails, runs.positions.min(axis=0), [min(0, law.nodes.min()) for law in runs.axes.measures])
    highs = np.where(has_tails, runs.positions.max(axis=0), [max(1, law.nodes.max()) for law in runs.axes.measures])
    return Restrained(function, lows, highs, slopes, (link.latent(e_times_further) - extreme).item())
