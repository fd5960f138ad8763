"""A joint law: blocks of inputs that move together, each independent of all else."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import inf

import numpy as np
from scipy import special
from scipy.stats import qmc

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.inputs.measure import Measure

_SOBOL_INPUTS = 200  # beyond these, Sobol points are no better than random ones


class DependentBlock(ABC):
    """Turns independent standard normal `noise`, with an input on its last axis, into positions of its `inputs`."""

    inputs: list[int]
    description: str

    @abstractmethod
    def points(self, noise: Floats) -> Floats: ...

    @abstractmethod
    def redrawn(self, noise: Floats, known: np.ndarray, fresh: Floats) -> Floats:
        """For each set of `fresh` noise, the points of `noise` with their other inputs drawn given the `known`.

        `known` has a row for each point, which is neither all true nor all false.
        """

    def aligned(self, output: Callable[[Floats], Floats]) -> "DependentBlock":
        """The same law, drawn so that like noise gives like `output` whatever is known, if that is not so already."""
        return self


def coalitions_of(known: np.ndarray) -> Iterator[tuple[np.ndarray, Indices]]:
    """Each distinct row, and where it stands."""
    packed = np.ascontiguousarray(np.packbits(known, axis=1))
    _, which, counts = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True, return_counts=True)
    return ((known[rows[0]], rows) for rows in np.split(np.argsort(which, kind="stable"), counts.cumsum()[:-1]))


@dataclass(frozen=True)
class JointLaw:
    """An input outside the `blocks` follows its measure. Those that vary are in `order`, which no layout can change.

    The law is as uncertain as one learnt from `size` independent rows.
    """

    measures: Sequence[Measure]
    order: list[int]
    blocks: Sequence[DependentBlock]
    size: float = inf

    @property
    def parts(self) -> list[list[int]]:
        """The sets of inputs that are independent of each other."""
        tied = {a for block in self.blocks for a in block.inputs}
        return [*(block.inputs for block in self.blocks), *([a] for a in self.order if a not in tied)]

    def aligned(self, function: Callable[[Floats], Floats]) -> "JointLaw":
        """Each block is aligned with the function's first column, with all other inputs at one point of the law."""
        point = self.points(np.full((1, len(self.measures)), 0.5))

        def output(inputs: list[int], rows: Floats) -> Floats:
            positions = point.repeat(len(rows), axis=0)
            positions[:, inputs] = rows
            return function(positions).reshape(len(rows), -1)[:, 0]

        return replace(self, blocks=[block.aligned(partial(output, block.inputs)) for block in self.blocks])

    def points(self, noise: Floats) -> Floats:
        positions = np.stack([m.quantiles(special.ndtr(noise[..., a])) for a, m in enumerate(self.measures)], axis=-1)
        for block in self.blocks:
            positions[..., block.inputs] = block.points(noise[..., block.inputs])
        return positions


class JointSample:
    """`size` points of a law, each with independent `twins`. `size` is a power of 2."""

    def __init__(self, law: JointLaw, size: int, twins: int) -> None:
        self.law, first = law, law.order[:_SOBOL_INPUTS]
        self.noise = np.zeros((1 + twins, size, len(law.measures)))
        self.noise[..., law.order] = np.random.RandomState(0).standard_normal((1 + twins, size, len(law.order)))
        shares = qmc.Sobol(len(first) * (1 + twins), seed=0).random(size).reshape(size, len(first), -1)
        self.noise[..., first] = special.ndtri(shares.transpose(2, 0, 1).clip(1e-9, 1 - 1e-9))
        drawn = law.points(self.noise)
        self.points, self.twins = drawn[0], drawn[1:]

    def partners(self, known: np.ndarray, twins: slice) -> Floats:
        """The twins, moved to share with each point the inputs in its row of `known`, and otherwise independent.

        Each coalition moves the same twins, so that most of the sampling error cancels between coalitions.
        """
        partners = np.where(known, self.points, self.twins[twins])
        for block in self.law.blocks:
            held = known[:, block.inputs]
            if len(rows := np.flatnonzero(held.any(axis=1) & ~held.all(axis=1))):
                noise, place = self.noise[..., block.inputs][:, rows], (slice(None), rows[:, None], block.inputs)
                drawn = block.redrawn(noise[0], held[rows], noise[1:][twins])
                partners[place] = np.where(held[rows], partners[place], drawn)
        return partners
