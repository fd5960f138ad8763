"""Truncations of a group's Mercer expansion: nested sets of its features, each with the largest eigenvalues."""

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
_SIZES = tuple(round(4 * 2 ** (step / 2)) for step in range(27))  # 4, 6, 8, 11, ..., 32768


@dataclass(frozen=True)
class Truncation:
    """A set of features, and its tail, the eigenvalues that it leaves out: the largest, their sum and their norm."""

    level: int
    pattern: Pattern
    eigenvalues: Floats
    tail_max: float
    tail_sum: float
    tail_norm: float
    is_last: bool

    @property
    def size(self) -> int:
        return self.pattern.size


class Truncations:
    """Those of one group, by level and made on demand. A group's eigenvalues are products of its inputs'."""

    def __init__(self, spectra: list[Floats], trace: float) -> None:
        self._spectra, self.trace = spectra, trace
        self.largest = prod(float(values[0]) if len(values) else 0.0 for values in self._spectra)
        self._squares = prod(float(values @ values) for values in self._spectra)
        self._built: dict[int, Truncation] = {}
        self._sorted = largest_products(self._spectra, 400)

    def __getitem__(self, level: int) -> Truncation:
        if level not in self._built:
            self._built[level] = self._build(level)
        return self._built[level]

    def first_within(self, tail: Tail, allowed: float, start: int = 0, max_size: float = np.inf) -> Truncation:
        """The first from level `start` whose `tail` is allowed; or the last; or the first that is too large."""
        found = self[start]
        while getattr(found, tail) > allowed and not found.is_last and found.size <= max_size:
            found = self[found.level + 1]
        return found

    def first_of_size(self, size: int) -> Truncation:
        """The first with at least `size` features, or with no tail."""
        return self.first_within("tail_sum", 0, max_size=size - 1)

    def _build(self, level: int) -> Truncation:
        size, count = _SIZES[level], prod(len(values) for values in self._spectra)
        values, indices = self._sorted
        if len(values) <= min(size, count - 1):
            values, indices = self._sorted = largest_products(self._spectra, 2 * size + 2)
        order = np.lexsort(indices[:size].T[::-1])
        kept = values[:size]
        tail_sum = max(0.0, self.trace - float(kept.sum()))
        tail_max = float(values[size]) if size < count else min(tail_sum, kept[-1] if count else 0.0)
        # The difference of squares cancels in a thin tail, where these two bounds take over.
        tail_norm = np.sqrt(max(0.0, self._squares - float(kept @ kept)))
        tail_norm = float(np.clip(tail_norm, tail_max, np.sqrt(tail_max * max(tail_max, tail_sum))))
        is_last = size >= count or level == len(_SIZES) - 1
        return Truncation(level, Pattern(indices[order]), kept[order], tail_max, tail_sum, tail_norm, is_last)


def truncations_of(bases: Sequence[MercerBasis]) -> Truncations:
    # Kept by their eigenvalues: as keys, the bases would stay alive, at megabytes each.
    spectra = tuple(basis.eigenvalues.tobytes() for basis in bases)
    return _kept_truncations(spectra, prod(basis.trace for basis in bases))


@lru_cache(maxsize=256)
def _kept_truncations(spectra: tuple[bytes, ...], trace: float) -> Truncations:
    return Truncations([np.frombuffer(values) for values in spectra], trace)


def largest_products(spectra: list[Floats], count: int) -> tuple[Floats, Indices]:
    """The `count` largest products of one value from each descending spectrum, and where each comes from."""
    values, indices = np.ones(1), np.zeros((1, 0), dtype=np.intp)
    for spectrum in spectra:
        # The product of the i-th and the j-th largest has i j products at least as large as itself.
        lengths = np.minimum(count // np.arange(1, len(values) + 1), len(spectrum))
        left = np.repeat(np.arange(len(values)), lengths)
        right = np.arange(len(left)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        products = values[left] * spectrum[right]
        best = np.argsort(-products, kind="stable")[:count]
        values, indices = products[best], np.column_stack([indices[left[best]], right[best]])
    return values, indices


def largest_with_constant(spectra: list[Floats], count: int) -> tuple[Floats, Indices]:
    """As `largest_products`, for spectra in any order, to each of which a 1 is added at index 0."""
    whole = [np.append(1, spectrum) for spectrum in spectra]
    orders = [np.argsort(-spectrum, kind="stable") for spectrum in whole]
    values, ranks = largest_products([spectrum[order] for spectrum, order in zip(whole, orders, strict=True)], count)
    return values, np.column_stack([order[column] for order, column in zip(orders, ranks.T, strict=True)])
