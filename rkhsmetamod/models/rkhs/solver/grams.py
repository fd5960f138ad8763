"""The Gram matrices K_v of a problem's groups, as the descent sees them.

The descent never reads a matrix. Each block asks its group's *supplier* for an operator that multiplies by K_v, and for
a preconditioner. This module has the interface, and the simple case of matrices that are already decomposed.
`kernel_grams.py` has the case of matrices that are approximated on demand.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._ext.block import Block, Need
from rkhsmetamod._ext.operators import SpectralOperator
from rkhsmetamod._ext.spectra import Spectrum

# Meets the needs of one block of one descent. It is called with what the block needs and with its *demand*, the
# accuracy that it needs; `Need` says how each demand is measured.
Supplier = Callable[[Need, float], None]


class Grams(ABC):
    """One positive semi-definite n x n matrix for each group. Several threads may use it at once."""

    n: int
    root_norm_bounds: Floats  # for each group, an upper bound on the square root of the largest eigenvalue

    def __len__(self) -> int:
        return len(self.root_norm_bounds)

    @abstractmethod
    def supplier(self, group: int, block: Block) -> Supplier:
        """Return the function that equips `block` with the matrix of the group numbered `group`."""

    @abstractmethod
    def times(self, groups: Sequence[int], vectors: Sequence[Floats]) -> list[Floats]:
        """Return each group's matrix times its vector, without truncation."""


def use_spectrum(block: Block, spectrum: Spectrum, shift: float = 0.0) -> None:
    """Give a block its whole matrix, plus `shift` I, as both operator and preconditioner. It will need nothing more."""
    operator = SpectralOperator(spectrum)
    operator.nugget = operator.floor = shift
    block.use_operator(operator)
    block.use_preconditioner(spectrum, shift, 0.0)


class SpectralGrams(Grams):
    """Matrices that are given by their eigenvalues and eigenvectors."""

    def __init__(self, spectra: Sequence[Spectrum]) -> None:
        self.spectra = spectra
        self.n = spectra[0].n
        self.root_norm_bounds = np.sqrt([spectrum.values.max(initial=0) for spectrum in spectra])

    def supplier(self, group: int, block: Block) -> Supplier:
        """Return a supplier that meets any need with the group's whole spectrum."""
        return lambda need, demand: use_spectrum(block, self.spectra[group])

    def times(self, groups: Sequence[int], vectors: Sequence[Floats]) -> list[Floats]:
        return [SpectralOperator(self.spectra[v]).times(vector, 1) for v, vector in zip(groups, vectors, strict=True)]
