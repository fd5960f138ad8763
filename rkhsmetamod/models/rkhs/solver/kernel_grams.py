"""The Gram matrices of a sample, each approximated no better than its block of the descent needs.

A block step uses two approximations of its group's matrix K, and asks for a better one when either falls short:

- The *operator* multiplies by K. It is a truncation F F' of the kernel's Mercer expansion, plus a nugget for the
  tail. When that would need too many features, it is the dense matrix.
- The *preconditioner* is the part of the operator that is solved exactly: the spectrum of a shorter truncation.
  When its rank nears n, the whole spectrum of K replaces both, and the block needs nothing more.

`KernelSupplier` makes these choices for one block. `KernelGrams` computes and keeps what all descents can share.
"""

from collections.abc import Callable, Sequence
from math import inf, sqrt
from typing import TypeVar

import numpy as np
from scipy.linalg import lapack

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._ext.block import Block, Need
from rkhsmetamod._ext.operators import BrownianOperator, DenseOperator, FeatureOperator, Operator
from rkhsmetamod._ext.products import Products
from rkhsmetamod._ext.spectra import Spectrum, eigh_in_place, feature_spectrum, unpack_product
from rkhsmetamod._memory import require_memory
from rkhsmetamod._state import Saved
from rkhsmetamod._threads import interruptible, threads
from rkhsmetamod.core.kernels.sample import Sample, probe_rows
from rkhsmetamod.core.kernels.truncation import Tail, Truncation

from .grams import Grams, use_spectrum

T = TypeVar("T")

_SMALL = 100  # up to this n a whole spectrum costs less than the bookkeeping of a partial one
_CACHED = 400  # up to this n the dense factors stay in cache, which makes them competitive earlier
_FIRST_RANK = 8  # of a preconditioner: most of the time goes into decompositions, so it starts small
_MOST_RANK = 0.6  # of n: decomposing r features costs n r^2 + r^3, which then nears the n^3 of the whole spectrum
_SLOW_EIGH = 1200  # from this size a decomposition outlasts the patience of Ctrl-C
_LARGEST_CHOLESKY = 2500  # the n up to which n^3 / 3 operations are spent to learn whether the correction applies
_SLIGHT_CORRECTION = 1e-7  # up to this, and so at CRAN's default of 1e-8, a rough largest eigenvalue will do
_ROUNDING = 1e-12  # a leftover below this share of the trace is noise: the features are the kernel


class KernelSupplier:
    """One block's operator and preconditioner. Each has a truncation, unless it is dense or the whole spectrum."""

    def __init__(self, grams: "KernelGrams", group: int, block: Block) -> None:
        self.grams, self.group, self.block, self.n = grams, group, block, grams.n
        self.truncations = grams.sample.truncations(grams.groups[group])
        self.operator: Truncation | None = None
        self.preconditioner: Truncation | None = None

    def __call__(self, need: Need, demand: float) -> None:
        """Each aims below the demand, so that the next residual does not bring the block straight back."""
        if need == Need.SHARPER_TEST:
            self.refine_operator("tail_sum", 0.4 * demand * self.truncations.trace / self.grams.traces[self.group])
        elif need == Need.FINER_OPERATOR:
            assert self.operator is not None
            self.refine_operator("tail_norm", self.operator.tail_norm * demand / 2)
        else:
            self._grow_preconditioner(0.6 * demand)

    def refine_operator(self, tail: Tail, allowed: float) -> None:
        """Take the next truncation whose `tail` is allowed or, if its products would cost more, the dense matrix."""
        grams, old = self.grams, self.operator
        # A product costs 2 n for each feature; or n^2 for each input, from memory unless n is small or it is computed.
        most = self.n * (1 / 3 if self.n <= _CACHED else 1 if grams.is_computed(self.group) else 4)
        new = None
        if self.n > _SMALL and not (old and old.is_last):
            new = self.truncations.first_within(tail, allowed, old.level + 1 if old else 0, most)
        if new and new.size <= most:
            self._use_operator(grams.feature_operator(self.group, new), new)
        elif grams.correction <= _SLIGHT_CORRECTION:
            self._use_operator(grams.dense_operator(self.group), None)
        else:
            self._use_whole_spectrum()

    def set_nugget(self, nugget: float) -> None:
        """Replace the estimate of what the operator's features leave out by a measured value."""
        operator = self.block.operator
        assert operator is not None
        operator.nugget = operator.floor = nugget
        self._install(operator)

    def _grow_preconditioner(self, allowed: float) -> None:
        """Take the next truncation whose error is allowed, but none beyond the operator's."""
        old, operator, most = self.preconditioner, self.operator, _MOST_RANK * self.n
        if self.n <= _SMALL or (old and old.is_last):
            self._use_whole_spectrum()
            return
        new = self.truncations[old.level + 1] if old else self.truncations.first_of_size(_FIRST_RANK)
        limit = min(most, operator.size if operator else inf)
        while self._error_of(new) > allowed and not new.is_last and new.size < limit:
            new = self.truncations[new.level + 1]
        if operator and new.level > operator.level:
            new = operator
        if new.size > most:
            self._use_whole_spectrum()
        else:
            self._use_preconditioner(new)

    def _error_of(self, preconditioner: Truncation) -> float:
        """About the norm of its tail's Gram matrix, less the mean: the edge of a Marchenko-Pastur spectrum."""
        largest = self.n * preconditioner.tail_max
        return largest + 2 * sqrt(largest * preconditioner.tail_sum) + 1e-300  # 0 would tell the block it is exact

    def _use_operator(self, operator: Operator, truncation: Truncation | None) -> None:
        self.operator, operator.floor = truncation, self.grams.estimated_shift(self.group)
        operator.nugget += operator.floor
        self._install(operator)

    def _install(self, operator: Operator) -> None:
        self.block.use_operator(operator)  # the block forgets its preconditioner
        if self.preconditioner:
            self._use_preconditioner(self.preconditioner)

    def _use_preconditioner(self, truncation: Truncation) -> None:
        """The operator's further features are replaced by their mean eigenvalue, which joins the nugget."""
        grams, operator, self.preconditioner = self.grams, self.block.operator, truncation
        assert operator is not None
        spectrum, further, error = grams.truncated_spectrum(self.group, truncation), 0.0, 0.0
        if not (self.operator and self.operator.level == truncation.level):
            further = max(0.0, grams.traces[self.group] - operator.leftover - spectrum.values.sum()) / self.n
            error = self._error_of(truncation)
        if grams.correction:
            self._update_correction(operator, spectrum.values.max(initial=0) + further, error)
        self.block.use_head(spectrum, operator.nugget + further, error)

    def _update_correction(self, operator: Operator, largest_eigenvalue: float, error: float) -> None:
        """A preconditioner knows the largest eigenvalue better than `estimated_shift` did.

        The block's weight stays below 1 / error, so a shift moves its fit by at most shift / error of the residual.
        Below 1e-4 that is not worth a Cholesky factor, and below 1e-5, a step's tolerance, not even a new product.
        """
        shift = self.grams.correction * largest_eigenvalue
        if shift > 1e-4 * error and not self._is_corrected(operator.leftover, shift):
            shift = 0.0
        if abs(shift - operator.floor) > 1e-5 * error:
            operator.nugget += shift - operator.floor
            operator.floor = shift
            self.block.use_operator(operator)

    def _is_corrected(self, leftover: float, shift: float) -> bool:
        """Whether K has an eigenvalue below `shift`."""
        if self.n > _LARGEST_CHOLESKY or (self.operator and self.operator.size < self.n / 3):
            return True  # were it not so, the shift would still be below the error of the truncation
        if self.operator and leftover <= shift * (self.n - self.operator.size):
            return True  # the n - size least eigenvalues add up to no more than the leftover
        return self.grams.has_eigenvalue_below(self.group, shift)

    def _use_whole_spectrum(self) -> None:
        spectrum = self.grams.spectrum(self.group)
        self.operator = self.preconditioner = None
        use_spectrum(self.block, spectrum, self.grams.shift_of(spectrum))


class KernelGrams(Saved, Grams, tag="kernel-grams"):
    """K_v, the elementwise product of the centred kernel matrices of v's inputs.

    With CRAN's `correction`, a matrix whose least eigenvalue is at most that share of its largest has that share of
    its largest, the *shift*, added to its diagonal.
    """

    def __init__(self, sample: Sample, groups: Sequence[Group], correction: float = 0.0) -> None:
        self.sample, self.groups, self.correction, self.n = sample, groups, correction, sample.n
        self.traces = sample.traces(groups)
        self.reaches = np.sqrt(self.traces * (1 + correction))
        self._probe_rows = probe_rows(self.n)
        self._leftovers: dict[tuple[int, int], float] = {}
        self._truncated_spectra: dict[tuple[int, int], Spectrum] = {}
        self._spectra: dict[int, Spectrum] = {}
        self._corrected: dict[int, bool] = {}
        self._dense_inputs: set[int] = set()
        self._bytes_held = 0

    def supplier(self, group: int, block: Block) -> KernelSupplier:
        return KernelSupplier(self, group, block)

    def times(self, groups: Sequence[int], vectors: Sequence[Floats]) -> list[Floats]:
        rows = [np.ascontiguousarray(vector)[None] for vector in vectors]
        products = self.sample.exact_products([self.groups[v] for v in groups], rows, self.sample)
        return [product[:, 0] for product in products]

    def feature_operator(self, group: int, truncation: Truncation) -> FeatureOperator:
        products = self.sample.products(self.groups[group], truncation.pattern)
        probes = [self.sample.columns[a].probes for a in self.groups[group]]
        return FeatureOperator(products, self.leftover(group, truncation, products), self._probe_rows, probes)

    def is_computed(self, group: int) -> bool:
        """Whether the dense matrix is quicker to compute in each product than to store."""
        return len(self.groups[group]) <= 3 and all(self.sample.columns[a].is_minimum for a in self.groups[group])

    def dense_operator(self, group: int) -> Operator:
        if self.is_computed(group):
            columns = (self.sample.columns[a] for a in self.groups[group])
            return BrownianOperator([column.kernel.as_minimum(column.points) for column in columns])
        return DenseOperator(self.triangles(group), self.n)

    def leftover(self, group: int, truncation: Truncation, products: Products) -> float:
        """The trace of what the truncation leaves of the matrix."""
        key, trace = (group, truncation.level), self.traces[group]
        if key not in self._leftovers:
            leftover = trace - products.trace(threads())
            self._leftovers[key] = leftover if leftover > _ROUNDING * max(trace, 0.0) else 0.0
        return self._leftovers[key]

    def truncated_spectrum(self, group: int, truncation: Truncation) -> Spectrum:
        key, size = (group, truncation.level), truncation.size
        if key not in self._truncated_spectra:
            self._reserve(8 * self.n * size, scratch=8 * self.n * size)
            features = self.sample.feature_matrix(self.groups[group], truncation.pattern)
            self._truncated_spectra[key] = _run(lambda: feature_spectrum(features), (self.n * size**2) ** (1 / 3))
        return self._truncated_spectra[key]

    def triangles(self, group: int) -> list[Floats]:
        """The packed kernel matrices of the group's inputs."""
        new = set(self.groups[group]) - self._dense_inputs
        self._reserve(4 * self.n * (self.n + 1) * len(new))
        self._dense_inputs |= new
        return [self.sample.columns[a].triangle for a in self.groups[group]]

    def decompose(self, group: int) -> Spectrum:
        """All n eigenvalues, ascending and before any correction, with their vectors. Nothing is kept."""
        self._reserve(0, scratch=24 * self.n**2)
        matrix = unpack_product(self.triangles(group), self.n)
        return Spectrum(np.maximum(_run(lambda: eigh_in_place(matrix), self.n), 0), matrix)

    def spectrum(self, group: int) -> Spectrum:
        if group not in self._spectra:
            self._reserve(8 * self.n**2)
            self._spectra[group] = self.decompose(group)
        return self._spectra[group]

    def shift_of(self, spectrum: Spectrum) -> float:
        """What the correction adds to a whole spectrum."""
        shift = self.correction * float(spectrum.values[-1])
        return shift if spectrum.values[0] <= shift else 0.0

    def estimated_shift(self, group: int) -> float:
        """The correction of a matrix that is not decomposed.

        It is always added: that errs by less than the least eigenvalue, and only where that is the larger.
        """
        if not self.correction:
            return 0.0
        truncations = self.sample.truncations(self.groups[group])
        if self.correction > _SLIGHT_CORRECTION:  # the largest eigenvalue on the sample, and not just under the law
            return self.correction * float(self.truncated_spectrum(group, truncations.first_of_size(32)).values[-1])
        return self.correction * self.traces[group] * truncations.largest / truncations.trace

    def has_eigenvalue_below(self, group: int, shift: float) -> bool:
        """Only for the correction's shift, which hardly differs between calls: the answer is kept."""
        if group not in self._corrected:
            matrix = unpack_product(self.triangles(group), self.n)
            matrix.flat[:: self.n + 1] -= shift
            self._corrected[group] = lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)[1] > 0
        return self._corrected[group]

    def _reserve(self, kept: int, scratch: int = 0) -> None:
        remedy = "Lower n or the order, raise the penalty, or take a smoother kernel."
        require_memory(self._bytes_held + kept + scratch, f"The Gram matrices of {self.n:,} rows", remedy)
        self._bytes_held += kept


def _run(job: Callable[[], T], size: float) -> T:
    return interruptible(job) if size >= _SLOW_EIGH else job()
