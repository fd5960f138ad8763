"""Low-rank truncations of the Mercer expansion of a group's kernel.

A feature of a group is a product of one feature of each of its inputs, and its eigenvalue is the product of their
eigenvalues. A *truncation* keeps the features with the largest eigenvalues. The eigenvalues that it leaves out are its
*tail*, which measures its error. The truncations of a group are nested, so a solver can move up through them until
the tail is small enough.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import Literal

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.products import Pattern

from .mercer import MercerBasis

Tail = Literal["tail_sum", "tail_norm"]

# The number of features at each level: 4, 6, 8, 11, ..., 32768. Growing by sqrt(2), a truncation is never much larger
# than it need be, and there are still few levels to try.
_SIZES = tuple(round(4 * 2 ** (step / 2)) for step in range(27))
# This many products of eigenvalues are sorted at the start, so that the small levels all come from a single sort.
_FIRST_SORTED = 400
# The groups whose truncations are cached between fits. This bounds the cache's memory.
_KEPT_GROUPS = 256


@dataclass(frozen=True)
class Truncation:
    """A set of a group's leading features, and three measures of the eigenvalues that it leaves out."""

    level: int  # its index among the group's `Truncations`
    pattern: Pattern  # for each feature, which feature of each input it multiplies, in lexicographic order
    eigenvalues: Floats  # in the order of `pattern`
    tail_max: float  # the largest eigenvalue left out
    tail_sum: float  # the sum of the eigenvalues left out
    tail_norm: float  # the root of the sum of their squares
    is_last: bool  # whether there is no larger truncation

    @property
    def size(self) -> int:
        """The number of features."""
        return self.pattern.size


class Truncations:
    """The truncations of one group's kernel, indexed by level and built on demand.

    `spectra` holds the descending eigenvalues of each input. `trace` is the sum of all the group's eigenvalues, even
    those beyond the inputs' bases, and `largest` is the largest of them.
    """

    def __init__(self, spectra: list[Floats], trace: float) -> None:
        """Find the largest eigenvalues of the kernel, which are products of one from each of the inputs' `spectra`."""
        self._spectra = spectra
        self.trace = trace
        self.largest = prod(float(spectrum[0]) if len(spectrum) else 0.0 for spectrum in spectra)
        self._sum_of_squares = prod(float(spectrum @ spectrum) for spectrum in spectra)
        self._built: dict[int, Truncation] = {}
        self._leading = largest_products(spectra, _FIRST_SORTED)

    def __getitem__(self, level: int) -> Truncation:
        if level not in self._built:
            self._built[level] = self._build(level)
        return self._built[level]

    def first_within(self, tail: Tail, allowed: float, start: int = 0, max_size: float = np.inf) -> Truncation:
        """Return the smallest truncation, from level `start` up, whose field `tail` is at most `allowed`.

        The search also ends at the last truncation, and at the first that has more than `max_size` features. So the
        caller must check the result.
        """
        found = self[start]
        while getattr(found, tail) > allowed and not found.is_last and found.size <= max_size:
            found = self[found.level + 1]
        return found

    def first_of_size(self, size: int) -> Truncation:
        """Return the smallest truncation that has at least `size` features, or leaves nothing out, or is the last."""
        return self.first_within("tail_sum", 0, max_size=size - 1)

    def _build(self, level: int) -> Truncation:
        """Select the features of this level, and measure the tail that they leave."""
        size = _SIZES[level]
        n_available = prod(len(spectrum) for spectrum in self._spectra)
        eigenvalues, indices = self._leading
        if len(eigenvalues) <= min(size, n_available - 1):  # the first eigenvalue of the tail is needed too
            eigenvalues, indices = self._leading = largest_products(self._spectra, 2 * size + 2)
        kept = eigenvalues[:size]

        tail_sum = max(0.0, self.trace - float(kept.sum()))
        if size < n_available:
            tail_max = float(eigenvalues[size])
        elif n_available:  # what is left lies beyond the bases, so it can only be estimated
            tail_max = min(tail_sum, kept[-1])
        else:
            tail_max = 0.0
        tail_norm = np.sqrt(max(0.0, self._sum_of_squares - float(kept @ kept)))
        # In a thin tail that difference is lost to rounding, but max <= norm <= sqrt(max * sum) still holds.
        tail_norm = float(np.clip(tail_norm, tail_max, np.sqrt(tail_max * max(tail_max, tail_sum))))

        order = np.lexsort(indices[:size].T[::-1])  # the compiled products are fastest in lexicographic order
        is_last = size >= n_available or level == len(_SIZES) - 1
        return Truncation(level, Pattern(indices[order]), kept[order], tail_max, tail_sum, tail_norm, is_last)


def truncations_of(bases: Sequence[MercerBasis]) -> Truncations:
    """Return the truncations of the group whose inputs have these bases, from a cache that all fits share."""
    # The cache's key is the eigenvalues. As keys, the bases themselves would stay alive, at megabytes each.
    spectra = tuple(basis.eigenvalues.tobytes() for basis in bases)
    return _cached_truncations(spectra, prod(basis.trace for basis in bases))


@lru_cache(maxsize=_KEPT_GROUPS)
def _cached_truncations(spectra: tuple[bytes, ...], trace: float) -> Truncations:
    """Return the truncations for the inputs' eigenvalues, which come as bytes so that they can be hashed."""
    return Truncations([np.frombuffer(spectrum) for spectrum in spectra], trace)


def largest_products(spectra: list[Floats], count: int) -> tuple[Floats, Indices]:
    """Find the `count` largest products that take one factor from each of the descending, non-negative `spectra`.

    Return the products in descending order, and the index of each factor, with shape (products, spectra). The spectra
    are multiplied in one at a time, so the full set of products is never formed.
    """
    products = np.ones(1)
    indices = np.zeros((1, 0), dtype=np.intp)
    for spectrum in spectra:
        # The i-th largest product so far, times the j-th largest factor, has i j products at least as large as itself.
        # So only the pairs with i j <= count are candidates.
        n_factors = np.minimum(count // np.arange(1, len(products) + 1), len(spectrum))
        i = np.repeat(np.arange(len(products)), n_factors)
        j = np.arange(len(i)) - np.repeat(np.cumsum(n_factors) - n_factors, n_factors)
        candidates = products[i] * spectrum[j]
        best = np.argsort(-candidates, kind="stable")[:count]
        products = candidates[best]
        indices = np.column_stack([indices[i[best]], j[best]])
    return products, indices


def largest_with_constant(spectra: list[Floats], count: int) -> tuple[Floats, Indices]:
    """Like `largest_products`, but a product may skip any input, and the spectra need not be sorted.

    In the result, index 0 stands for the constant factor 1, and index k for entry k - 1 of that input's spectrum.
    """
    extended = [np.append(1, spectrum) for spectrum in spectra]
    orders = [np.argsort(-spectrum, kind="stable") for spectrum in extended]
    descending = [spectrum[order] for spectrum, order in zip(extended, orders, strict=True)]
    products, ranks = largest_products(descending, count)
    return products, np.column_stack([order[column] for order, column in zip(orders, ranks.T, strict=True)])
