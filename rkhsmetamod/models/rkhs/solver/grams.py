"""The Gram matrices of a problem's groups, and how the descent is given what it needs of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._ext.block import Block, Need
from rkhsmetamod._ext.operators import SpectralOperator
from rkhsmetamod._ext.spectra import Spectrum

# Meets the needs of one block of one descent. `Need` says what the demand that comes with each means.
Supplier = Callable[[Need, float], None]


class Grams(ABC):
    """One positive semi-definite n x n matrix for each group. Several threads may use it at once."""

    n: int
    reaches: Floats  # upper bounds on the square roots of the largest eigenvalues

    def __len__(self) -> int:
        return len(self.reaches)

    @abstractmethod
    def supplier(self, group: int, block: Block) -> Supplier: ...

    @abstractmethod
    def times(self, groups: Sequence[int], vectors: Sequence[Floats]) -> list[Floats]:
        """Each group's matrix times its vector, without truncation."""


def use_spectrum(block: Block, spectrum: Spectrum, shift: float = 0.0) -> None:
    """Give a block its whole matrix, plus `shift` I. It will need nothing more."""
    operator = SpectralOperator(spectrum)
    operator.nugget = operator.floor = shift
    block.use_operator(operator)
    block.use_head(spectrum, shift, 0.0)


class SpectralGrams(Grams):
    """Matrices that are given by their spectra."""

    def __init__(self, spectra: Sequence[Spectrum]) -> None:
        self.spectra, self.n = spectra, spectra[0].n
        self.reaches = np.sqrt([spectrum.values.max(initial=0) for spectrum in spectra])

    def supplier(self, group: int, block: Block) -> Supplier:
        return lambda need, demand: use_spectrum(block, self.spectra[group])

    def times(self, groups: Sequence[int], vectors: Sequence[Floats]) -> list[Floats]:
        operators = (SpectralOperator(self.spectra[v]) for v in groups)
        return [operator.times(x, 1) for operator, x in zip(operators, vectors, strict=True)]
