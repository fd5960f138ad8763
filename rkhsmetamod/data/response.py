"""The mean and standard deviation by which the solvers standardise the output.

They are found chunk by chunk, with the pairwise update of Chan, Golub and LeVeque. No value of y is ever squared, so
outputs near the limits of floating point neither overflow nor underflow.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._rounding import is_constant

from .runs import Runs, sum_over_chunks


@dataclass(frozen=True)
class Response:
    """How an output is standardised. The solvers see (y - shift) / scale."""

    n: int  # the number of runs
    shift: float  # the mean of y
    scale: float  # the standard deviation of y; infinite if y is constant, so that the solvers see exact zeros
    is_constant: bool

    @classmethod
    def of(cls, y: Floats) -> "Response":
        """Return the standardisation of an output in memory."""
        return cls._from_moments(sum_over_chunks(lambda rows: _Moments.of(y[rows]), len(y)))

    @classmethod
    def of_runs(cls, runs: Runs) -> "Response":
        """Return the standardisation of an output that may be on a cluster."""
        return cls._from_moments(runs.total(_chunk_moments))

    @classmethod
    def _from_moments(cls, moments: "_Moments") -> "Response":
        """Return the standardisation by the output's mean and standard deviation.

        A constant output gets an infinite scale, so that the solvers see exact zeros and not its rounding errors.
        """
        if not np.isfinite(moments.high - moments.low):
            raise ValueError("y is too large to work with; rescale it")
        if is_constant(moments.low, moments.high):
            return cls(moments.n, moments.high, np.inf, True)
        return cls(moments.n, moments.mean, moments.sd, False)

    @property
    def sd(self) -> float:
        """The factor that takes a solver's results back to the units of y. It is 0 for a constant output."""
        return 0.0 if self.is_constant else self.scale


@dataclass(frozen=True)
class _Moments:
    """The count, range, mean and standard deviation of some values. Adding two gives those of all their values."""

    n: int
    low: float
    high: float
    mean: float = 0.0
    sd: float = 0.0

    @classmethod
    def of(cls, y: Floats) -> "_Moments":
        """Return the moments of y, which are taken after scaling it to [0, 1] so that nothing can overflow."""
        low = float(y.min(initial=np.inf))
        high = float(y.max(initial=-np.inf))
        if not np.isfinite(high - low):  # y is empty, or too large to work with
            return cls(len(y), low, high)
        span = high - low or 1.0
        scaled = (y - low) / span
        return cls(len(y), low, high, low + span * float(scaled.mean()), span * float(scaled.std()))

    def __add__(self, other: "_Moments") -> "_Moments":
        """Return the moments of both sets of values together, so that a table can be summarised chunk by chunk."""
        if not (self.n and other.n):
            return self if self.n else other
        n = self.n + other.n
        share = other.n / n
        shift = other.mean - self.mean
        # The variance of the whole is the variance within each part plus the variance between the parts' means.
        parts = np.array([self.sd, other.sd, shift]) * np.sqrt([1 - share, share, share * (1 - share)])
        sd = float(np.hypot.reduce(parts))
        return _Moments(n, min(self.low, other.low), max(self.high, other.high), self.mean + share * shift, sd)


def _chunk_moments(X: Any, y: Floats) -> _Moments:
    """Return the moments of one chunk's output. It has the signature that `Runs.total` wants."""
    return _Moments.of(y)
