"""Ever larger sets of a group's features, each holding the largest eigenvalues."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import prod

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.products import Pattern

from .mercer import MercerBasis

_SIZES = tuple(round(4 * 2 ** (step / 2)) for step in range(27))  # 4, 6, 8, 11, ..., 32768


@dataclass(frozen=True)
class Rung:
    """A set of features, and the eigenvalues that it leaves out: the largest, their sum and their norm."""

    level: int
    pattern: Pattern
    eigenvalues: Floats
    largest_left: float
    sum_left: float
    norm_left: float
    is_top: bool

    @property
    def size(self) -> int:
        return self.pattern.size


class Ladder:
    """The rungs of one group, made on demand. A group's eigenvalues are products of its inputs'."""

    def __init__(self, spectra: list[Floats], trace: float) -> None:
        self._spectra, self.trace = spectra, trace
        self.largest = prod(float(values[0]) if len(values) else 0.0 for values in self._spectra)
        self._squares = prod(float(values @ values) for values in self._spectra)
        self._rungs: dict[int, Rung] = {}
        self._sorted = largest_products(self._spectra, 400)

    def __getitem__(self, level: int) -> Rung:
        if level not in self._rungs:
            self._rungs[level] = self._build(level)
        return self._rungs[level]

    def climb(self, measure: str, allowed: float, start: int = 0, max_size: float = np.inf) -> Rung:
        """The first rung from `start` whose `measure` is allowed; or the top; or the first too large."""
        rung = self[start]
        while getattr(rung, measure) > allowed and not rung.is_top and rung.size <= max_size:
            rung = self[rung.level + 1]
        return rung

    def _build(self, level: int) -> Rung:
        size, count = _SIZES[level], prod(len(values) for values in self._spectra)
        values, indices = self._sorted
        if len(values) <= min(size, count - 1):
            values, indices = self._sorted = largest_products(self._spectra, 2 * size + 2)
        order = np.lexsort(indices[:size].T[::-1])
        kept = values[:size]
        sum_left = max(0.0, self.trace - float(kept.sum()))
        largest_left = float(values[size]) if size < count else min(sum_left, kept[-1] if count else 0.0)
        # The difference of squares cancels far up the ladder, where these two bounds take over.
        norm_left = np.sqrt(max(0.0, self._squares - float(kept @ kept)))
        norm_left = float(np.clip(norm_left, largest_left, np.sqrt(largest_left * max(largest_left, sum_left))))
        is_top = size >= count or level == len(_SIZES) - 1
        return Rung(level, Pattern(indices[order]), kept[order], largest_left, sum_left, norm_left, is_top)


def ladder_of(bases: Sequence[MercerBasis]) -> Ladder:
    # Kept by their eigenvalues: as keys, the bases would stay alive, at megabytes each.
    return _kept_ladder(tuple(basis.eigenvalues.tobytes() for basis in bases), prod(basis.trace for basis in bases))


@lru_cache(maxsize=256)
def _kept_ladder(spectra: tuple[bytes, ...], trace: float) -> Ladder:
    return Ladder([np.frombuffer(values) for values in spectra], trace)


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
