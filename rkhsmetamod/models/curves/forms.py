"""From a few scores to a curve: principal components, which may stand behind a link, a size or a change of time."""

from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._state import Saved
from rkhsmetamod.core.links import Link
from rkhsmetamod.data.curve_grid import EVERY, Columns


def interpolated(places: Floats, nodes: Floats, values: Floats) -> Floats:
    """`np.interp` for each row of `values`. The places and the nodes have a row for each, or are the same for all."""
    result = np.empty((len(values), places.shape[-1]))
    places, nodes = np.broadcast_to(places, result.shape), np.broadcast_to(nodes, values.shape)
    for row in range(len(values)):
        result[row] = np.interp(places[row], nodes[row], values[row])
    return result


@dataclass(frozen=True)
class Components(Saved, tag="curve-components"):
    """`basis` has a row for each score."""

    mean: Floats
    basis: Floats

    def values(self, scores: Floats, columns: Columns = EVERY) -> Floats:
        values = scores @ self.basis[:, columns]
        values += self.mean[columns]
        return values


@dataclass(frozen=True)
class Form(Saved, tag="curve-form"):
    """The curve is `shape` behind `link`."""

    shape: Components
    link: Link

    def curves(self, scores: Floats, columns: Columns) -> Floats:
        values = self.shape.values(scores, columns)
        return values if self.link.is_identity else self.link.output(values)


@dataclass(frozen=True)
class SizedForm(Saved, tag="sized-curve-form"):
    """The curve is `shape` times the exponential of `size`, whose score comes first."""

    size: Components
    shape: Components

    def curves(self, scores: Floats, columns: Columns) -> Floats:
        first, others = np.hsplit(scores, [len(self.size.basis)])
        return np.exp(np.minimum(self.size.values(first), 50)) * self.shape.values(others, columns)


@dataclass(frozen=True)
class AlignedForm(Saved, tag="aligned-curve-form"):
    """The curve passes through the values of `shape` at the times that `clock` gives, whose scores come first.

    With `nodes`, the clock gives only their shift and the logarithm of their stretch. The points are at `places`.
    """

    clock: Components
    shape: Components
    places: Floats
    nodes: Floats | None

    def curves(self, scores: Floats, columns: Columns) -> Floats:
        first, others = np.hsplit(scores, [len(self.clock.basis)])
        moves = self.clock.values(first)
        times = np.maximum.accumulate(moves, axis=1) if self.nodes is None else moved(self.nodes, moves)
        return interpolated(self.places[columns], times, self.shape.values(others))


def moved(nodes: Floats, moves: Floats) -> Floats:
    """A row for each of `moves`, which are a shift and the logarithm of a stretch."""
    return np.asarray(moves[:, :1] + nodes * np.exp(np.minimum(moves[:, 1:], 50)))


AnyForm = Form | SizedForm | AlignedForm
