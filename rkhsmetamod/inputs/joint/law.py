"""The joint law of inputs that depend on each other, and conditional sampling from it.

The inputs fall into *blocks*. Those in one block move together, and are independent of all the others. Each block turns
independent standard normal *noise* into positions.

Shapley effects need, for a point and a *coalition* (a set of inputs that are known), a *partner*: a second point that
shares the known inputs, and whose other inputs are drawn afresh from their conditional law. All coalitions use the same
noise (common random numbers), so most of the sampling error cancels when two of them are compared.
"""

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

# Only this many inputs get Sobol points. In further columns, they would be no better than random ones.
_SOBOL_INPUTS = 200


class DependentBlock(ABC):
    """The joint law of a set of inputs. The last axis of every array that it takes or returns follows `inputs`."""

    inputs: list[int]  # the indices of the block's inputs
    description: str  # the law in words, for summaries

    @abstractmethod
    def points(self, noise: Floats) -> Floats:
        """Turn independent standard normal `noise` into positions of the same shape that follow this law."""

    @abstractmethod
    def redrawn(self, noise: Floats, known: np.ndarray, fresh: Floats) -> Floats:
        """Return partners of `points(noise)`, whose unknown inputs are drawn from their law given the `known` ones.

        `noise` and the boolean `known` have the shape (points, inputs), and no row of `known` is all true or all false.
        `fresh` is new noise of the shape (copies, points, inputs), as is the result. The caller puts the
        points' own values in the known entries, so those need not be exact.
        """

    def aligned(self, output: Callable[[Floats], Floats]) -> "DependentBlock":
        """Return the same law, arranged so that similar noise gives a similar `output` whichever inputs are known.

        Common random numbers help only if that holds. By default a block is taken to be so already.
        """
        return self


def coalitions_of(known: np.ndarray) -> Iterator[tuple[np.ndarray, Indices]]:
    """Yield each distinct row of the boolean matrix `known`, with the numbers of the rows that equal it."""
    # Packed into a string of bytes, a row can be sorted as a single item, which is much faster.
    packed = np.ascontiguousarray(np.packbits(known, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, coalition_of_row, counts = np.unique(keys, return_inverse=True, return_counts=True)
    for rows in np.split(np.argsort(coalition_of_row, kind="stable"), counts.cumsum()[:-1]):
        yield known[rows[0]], rows


@dataclass(frozen=True)
class JointLaw:
    """The law of all the inputs together."""

    measures: Sequence[Measure]  # each input's own law, which it follows if it is in no block
    order: list[int]  # the inputs that vary, in their canonical order, so that the table's layout changes no result
    blocks: Sequence[DependentBlock]
    size: float = inf  # the law is as uncertain as one learnt from this many independent rows; infinite if declared

    @property
    def parts(self) -> list[list[int]]:
        """The sets of inputs that are independent of each other: each block, then each other varying input alone."""
        in_blocks = {a for block in self.blocks for a in block.inputs}
        return [block.inputs for block in self.blocks] + [[a] for a in self.order if a not in in_blocks]

    def aligned(self, function: Callable[[Floats], Floats]) -> "JointLaw":
        """Return the same law, with each block aligned with `function` (see `DependentBlock.aligned`).

        A block sees the function's first column, with the inputs outside the block held at one point of the law.
        """
        reference = self.points(np.full((1, len(self.measures)), 0.5))

        def output(inputs: list[int], rows: Floats) -> Floats:
            """Return the function at the reference point, with `inputs` set to each of the `rows` in turn."""
            positions = reference.repeat(len(rows), axis=0)
            positions[:, inputs] = rows
            return function(positions).reshape(len(rows), -1)[:, 0]

        return replace(self, blocks=[block.aligned(partial(output, block.inputs)) for block in self.blocks])

    def points(self, noise: Floats) -> Floats:
        """Turn independent standard normal `noise`, of shape (..., inputs), into positions that follow the law."""
        columns = [measure.quantiles(special.ndtr(noise[..., a])) for a, measure in enumerate(self.measures)]
        positions = np.stack(columns, axis=-1)
        for block in self.blocks:
            positions[..., block.inputs] = block.points(noise[..., block.inputs])
        return positions


class JointSample:
    """A fixed quasi-random sample of a law, with independent copies from which partners are made.

    `points` has the shape (size, inputs), and `copies` (n_copies, size, inputs). `size` must be a power of 2.

    Each input's noise is multiplied by its entry in `widenings`, to reach further into the tails (importance sampling).
    `point_weights` (size,) and `copy_weights` (n_copies, size) make up for that. Without it, they are all 1.
    """

    def __init__(self, law: JointLaw, size: int, n_copies: int, widenings: Floats | float = 1.0) -> None:
        """Draw `size` points from the law, and `n_copies` independent sets of as many. The seeds are fixed.

        The law's first inputs take their noise from a Sobol sequence, and any others from random numbers.
        """
        self.law = law
        n_sets = 1 + n_copies
        self._noise = np.zeros((n_sets, size, len(law.measures)))
        self._noise[..., law.order] = np.random.RandomState(0).standard_normal((n_sets, size, len(law.order)))
        sobol_inputs = law.order[:_SOBOL_INPUTS]
        uniforms = qmc.Sobol(len(sobol_inputs) * n_sets, seed=0).random(size).reshape(size, len(sobol_inputs), n_sets)
        self._noise[..., sobol_inputs] = special.ndtri(uniforms.transpose(2, 0, 1).clip(1e-9, 1 - 1e-9))
        # A weight is the standard normal density over the widened one, at the widened noise.
        weights = np.exp(np.sum(np.log(widenings) - (widenings**2 - 1) * self._noise**2 / 2, axis=-1))
        self.point_weights = weights[0]
        self.copy_weights = weights[1:]
        self._noise *= widenings
        drawn = law.points(self._noise)
        self.points = drawn[0]
        self.copies = drawn[1:]

    @property
    def point_noise(self) -> Floats:
        """The noise from which the points were made, with shape (size, inputs). Weighted, it is standard normal."""
        return np.asarray(self._noise[0])

    def partners(self, known: np.ndarray, copies: slice) -> Floats:
        """Return a partner of each point from each of the chosen `copies`, with shape (copies, size, inputs).

        A partner shares the inputs that are true in its point's row of `known`. Given those, the two are independent.
        """
        partners = np.where(known, self.points, self.copies[copies])
        # That is right for a block that is wholly known or wholly unknown. Any other needs its conditional law.
        for block in self.law.blocks:
            known_in_block = known[:, block.inputs]
            rows = np.flatnonzero(known_in_block.any(axis=1) & ~known_in_block.all(axis=1))
            if len(rows):
                noise = self._noise[..., block.inputs][:, rows]
                drawn = block.redrawn(noise[0], known_in_block[rows], fresh=noise[1:][copies])
                entries = (slice(None), rows[:, None], block.inputs)
                partners[entries] = np.where(known_in_block[rows], partners[entries], drawn)
        return partners
