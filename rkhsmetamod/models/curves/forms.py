"""Forms: the ways in which a few numbers, the scores, describe a whole curve.

Each is built on principal component analysis (PCA), in which a row of values is mean + scores @ basis. Those values
may be the curve itself, its logarithm or a power of it (`Form`), the curve apart from its size (`SizedForm`), or the
curve after a change of time (`AlignedForm`).

Every form has the method `curves(scores, columns)`. It takes a row of scores for each curve, and returns a row of
values for each, at the points in `columns`.
"""

from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._state import Saved
from rkhsmetamod.core.links import Link
from rkhsmetamod.data.curve_grid import EVERY, Columns

MOST_NODES = 1024  # of an aligned curve. More would resolve sharper features, and slow every prediction in proportion
_LARGEST_EXPONENT = 50  # a wild extrapolation is then large, but its square is still finite


@dataclass(frozen=True)
class Components(Saved, tag="curve-components"):
    """The principal components of a table, from which its rows are rebuilt."""

    mean: Floats  # an entry for each column of the table
    basis: Floats  # a row for each score: what one unit of that score adds to the mean

    def values(self, scores: Floats, columns: Columns = EVERY) -> Floats:
        """Return the table's row for each row of `scores`."""
        values = scores @ self.basis[:, columns]
        values += self.mean[columns]
        return values


@dataclass(frozen=True)
class Form(Saved, tag="curve-form", version=2):
    """Principal components of the curves, on the scale that `link` gives: their own, a logarithm or a power."""

    components: Components
    link: Link

    def curves(self, scores: Floats, columns: Columns) -> Floats:
        latent = self.components.values(scores, columns)
        return latent if self.link.is_identity else self.link.output(latent)


@dataclass(frozen=True)
class SizedForm(Saved, tag="sized-curve-form", version=2):
    """A curve is its size times its profile. The score of the size comes first, then those of the profile."""

    log_size: Components  # of one column: the logarithm of each curve's root mean square
    profile: Components  # of the curves divided by their sizes

    def curves(self, scores: Floats, columns: Columns) -> Floats:
        size_scores, profile_scores = np.hsplit(scores, [len(self.log_size.basis)])
        sizes = np.exp(np.minimum(self.log_size.values(size_scores), _LARGEST_EXPONENT))
        return sizes * self.profile.values(profile_scores, columns)


@dataclass(frozen=True)
class AlignedForm(Saved, tag="aligned-curve-form", version=2):
    """A curve is an aligned curve, played on a time axis of its own (see alignment.py).

    It passes through the aligned curve's values at the times that `warping` gives, with straight lines between. The
    scores of the warping come first, then those of the aligned curve.
    """

    warping: Components  # of the nodes' times in each run; or, if `nodes` is given, of a shift and a log stretch
    aligned: Components  # of the aligned curves, with a column for each node
    unit_times: Floats  # of the user's points
    nodes: Floats | None  # the nodes' times before they are shifted or stretched

    def curves(self, scores: Floats, columns: Columns) -> Floats:
        """Return the curves that have these scores, at the points `columns`.

        A run's first scores give its time axis, and the others its aligned curve, which is interpolated on that axis.
        """
        warping_scores, aligned_scores = np.hsplit(scores, [len(self.warping.basis)])
        warpings = self.warping.values(warping_scores)
        # Predicted times may run backwards, which interpolation cannot take. A shift or a stretch never does.
        times = np.maximum.accumulate(warpings, axis=1) if self.nodes is None else moved(self.nodes, warpings)
        return interpolate_rows(self.unit_times[columns], times, self.aligned.values(aligned_scores))


AnyForm = Form | SizedForm | AlignedForm


def moved(times: Floats, moves: Floats) -> Floats:
    """Return shift + stretch * times, with a row for each *move*: a row of a shift and the logarithm of a stretch."""
    return np.asarray(moves[:, :1] + times * np.exp(np.minimum(moves[:, 1:], _LARGEST_EXPONENT)))


def interpolate_rows(wanted: Floats, nodes: Floats, values: Floats) -> Floats:
    """Return `np.interp(wanted, nodes, row)` for each row of `values`.

    `wanted` and `nodes` may each be one vector for all the rows, or have a row for each.
    """
    result = np.empty((len(values), wanted.shape[-1]))
    wanted = np.broadcast_to(wanted, result.shape)
    nodes = np.broadcast_to(nodes, values.shape)
    for row in range(len(values)):
        result[row] = np.interp(wanted[row], nodes[row], values[row])
    return result
