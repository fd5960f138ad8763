"""The Gram matrices of a sample, each approximated no better than its block of the descent needs.

A block step uses two approximations of its group's matrix K, and asks for a better one when either falls short:

- The *operator* multiplies by K. It is a truncation F F' of the kernel's Mercer expansion, plus a *nugget*: a
  multiple of I that stands in for the tail. When that would need too many features, it is the dense matrix.
- The *preconditioner* is the part of the operator that is solved exactly: the spectrum of a shorter truncation.
  When its rank nears n, the whole spectrum of K replaces both, and the block needs nothing more.

The CRAN functions may also ask for R's *correction* of nearly singular matrices, which adds a *shift* to the diagonal.
An operator keeps the shift as its `floor`, and includes it in its nugget.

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

# Up to this n, a whole spectrum costs less than the bookkeeping of a partial one.
_FEW_ROWS = 100
# Up to this n, the inputs' dense matrices stay in cache.
_CACHED_ROWS = 400
# A product costs 2 n operations for each feature, or n^2 for each input of a dense matrix. So an operator turns dense
# once its features outnumber a multiple of n. The multiple is larger where the dense entries are slower to come by:
_FEATURES_A_ROW_CACHED = 1 / 3  # read from cache
_FEATURES_A_ROW_COMPUTED = 1  # computed in each product
_FEATURES_A_ROW_STORED = 4  # read from main memory
# The compiled loops compute Brownian matrices for groups of up to this many inputs.
_MOST_COMPUTED_INPUTS = 3

# The least rank of a first preconditioner. Most of the time goes into decompositions, so it starts small.
_FIRST_RANK = 8
# The largest, as a share of n. Decomposing r features costs n r^2 + r^3, which then nears the whole spectrum's n^3.
_MOST_RANK = 0.6

# A supplier aims at these shares of a block's demand, so that the next residual does not bring the block straight
# back. Smaller shares mean fewer requests, but larger truncations.
_ZERO_TEST_MARGIN = 0.4
_OPERATOR_MARGIN = 0.5
_PRECONDITIONER_MARGIN = 0.6
# This is added to a preconditioner's estimated error, because 0 would tell the block that it is exact.
_LEAST_ERROR = 1e-300

# Up to this correction, and so at CRAN's default of 1e-8, a rough largest eigenvalue gives a good enough shift.
_SLIGHT_CORRECTION = 1e-7
# For a larger correction, that eigenvalue is computed from this many features. More would be closer, and slower.
_SHIFT_FEATURES = 32
# A shift that moves a fit by less than this share of the residual is added without asking whether R would add it.
_UNCHECKED_SHIFT = 1e-4
# A change of shift that moves it by less than this, a block step's default tolerance, is not worth a new product.
_IGNORED_SHIFT = 1e-5
# The n up to which a Cholesky factor, at n^3 / 3 operations, is spent to learn whether the correction applies.
_LARGEST_CHOLESKY = 2500

# From this size, decomposing a matrix takes long enough that Ctrl-C should be able to interrupt it.
_SLOW_DECOMPOSITION = 1200
# A leftover below this share of the trace is rounding error: the features are the whole kernel.
_ROUNDING = 1e-12
_FLOAT_BYTES = 8


class KernelSupplier:
    """Chooses one block's operator and preconditioner, and improves them when the block asks."""

    def __init__(self, grams: "KernelGrams", group: int, block: Block) -> None:
        self.grams = grams
        self.group = group
        self.block = block
        self.n = grams.n
        self.truncations = grams.sample.truncations(grams.groups[group])
        # Each is None at first, and again once the dense matrix or the whole spectrum has taken its place.
        self.operator_truncation: Truncation | None = None
        self.preconditioner_truncation: Truncation | None = None

    def __call__(self, need: Need, demand: float) -> None:
        """Meet the block's `need`, with a margin on the accuracy `demand`. `Need` says how a demand is measured."""
        if need == Need.SHARPER_TEST:
            # The demand is for the trace on the sample, while a tail is measured under the inputs' laws.
            allowed = _ZERO_TEST_MARGIN * demand * self.truncations.trace / self.grams.traces[self.group]
            self.refine_operator("tail_sum", allowed)
        elif need == Need.FINER_OPERATOR:
            assert self.operator_truncation is not None
            self.refine_operator("tail_norm", self.operator_truncation.tail_norm * demand * _OPERATOR_MARGIN)
        else:
            self._grow_preconditioner(_PRECONDITIONER_MARGIN * demand)

    def refine_operator(self, tail: Tail, allowed: float) -> None:
        """Give the block the next truncation whose `tail` is at most `allowed`, or the dense matrix if that is cheaper.

        `tail` names the measure: the sum or the norm of the eigenvalues that are left out.
        """
        old = self.operator_truncation
        if self.n > _FEW_ROWS and not (old and old.is_last):
            most_features = self._most_features()
            first_level = old.level + 1 if old else 0
            new = self.truncations.first_within(tail, allowed, first_level, most_features)
            if new.size <= most_features:
                self._use_operator(self.grams.feature_operator(self.group, new), new)
                return
        if self.grams.correction <= _SLIGHT_CORRECTION:
            self._use_operator(self.grams.dense_operator(self.group), None)
        else:
            self._use_whole_spectrum()  # a large shift must be exact

    def set_nugget(self, nugget: float) -> None:
        """Replace the estimate of what the operator's features leave out by a measured value.

        It is called after a zero test on the exact kernel, so that the block's own test then agrees with that one.
        """
        operator = self.block.operator
        assert operator is not None
        operator.nugget = operator.floor = nugget
        self._install(operator)

    def _most_features(self) -> float:
        """Return the number of features beyond which a product with the dense matrix is quicker."""
        if self.n <= _CACHED_ROWS:
            return self.n * _FEATURES_A_ROW_CACHED
        if self.grams.is_computed(self.group):
            return self.n * _FEATURES_A_ROW_COMPUTED
        return self.n * _FEATURES_A_ROW_STORED

    def _grow_preconditioner(self, allowed: float) -> None:
        """Give the block the next preconditioner whose error is at most `allowed`, but none beyond its operator.

        If that one's rank would be near n, give it the whole spectrum.
        """
        old = self.preconditioner_truncation
        if self.n <= _FEW_ROWS or (old and old.is_last):
            self._use_whole_spectrum()
            return
        operator = self.operator_truncation
        most_rank = _MOST_RANK * self.n
        size_limit = min(most_rank, operator.size if operator else inf)
        new = self.truncations[old.level + 1] if old else self.truncations.first_of_size(_FIRST_RANK)
        while self._preconditioner_error(new) > allowed and not new.is_last and new.size < size_limit:
            new = self.truncations[new.level + 1]
        if operator and new.level > operator.level:
            new = operator
        if new.size > most_rank:
            self._use_whole_spectrum()
        else:
            self._use_preconditioner(new)

    def _preconditioner_error(self, truncation: Truncation) -> float:
        """Estimate the spectral norm of K less the preconditioner that `truncation` gives.

        That difference is the tail's Gram matrix less its mean eigenvalue. For random features, its norm is about the
        upper edge of a Marchenko-Pastur spectrum, less the mean.
        """
        largest = self.n * truncation.tail_max
        return largest + 2 * sqrt(largest * truncation.tail_sum) + _LEAST_ERROR

    def _use_operator(self, operator: Operator, truncation: Truncation | None) -> None:
        """Add the correction's shift to a new operator, and give it to the block. A dense one has no `truncation`."""
        self.operator_truncation = truncation
        operator.floor = self.grams.estimated_shift(self.group)
        operator.nugget += operator.floor
        self._install(operator)

    def _install(self, operator: Operator) -> None:
        """Give the block a new or changed operator. That makes it drop its preconditioner, so give that again too."""
        self.block.use_operator(operator)
        if self.preconditioner_truncation:
            self._use_preconditioner(self.preconditioner_truncation)

    def _use_preconditioner(self, truncation: Truncation) -> None:
        """Give the block the spectrum of `truncation` as its preconditioner, with a nugget and an estimated error.

        What the operator has beyond that truncation is replaced by its mean eigenvalue, which joins the nugget.
        """
        self.preconditioner_truncation = truncation
        operator = self.block.operator
        assert operator is not None
        spectrum = self.grams.truncated_spectrum(self.group, truncation)
        if self.operator_truncation and self.operator_truncation.level == truncation.level:
            mean_beyond = 0.0
            error = 0.0
        else:
            operator_trace = self.grams.traces[self.group] - operator.leftover
            mean_beyond = max(0.0, operator_trace - spectrum.values.sum()) / self.n
            error = self._preconditioner_error(truncation)
        if self.grams.correction:
            self._update_shift(operator, spectrum.values.max(initial=0) + mean_beyond, error)
        self.block.use_preconditioner(spectrum, operator.nugget + mean_beyond, error)

    def _update_shift(self, operator: Operator, largest_eigenvalue: float, error: float) -> None:
        """Set the correction's shift anew, from the better `largest_eigenvalue` that a new preconditioner gives.

        `error` is the estimated error of that preconditioner. A block step acts as a ridge that is always larger than
        `error`, so a shift moves the block's fit by at most shift / error of the residual. Work is spent only where
        that ratio matters.
        """
        shift = self.grams.correction * largest_eigenvalue
        if shift > _UNCHECKED_SHIFT * error and not self._correction_applies(operator.leftover, shift):
            shift = 0.0
        if abs(shift - operator.floor) > _IGNORED_SHIFT * error:
            operator.nugget += shift - operator.floor
            operator.floor = shift
            self.block.use_operator(operator)

    def _correction_applies(self, leftover: float, shift: float) -> bool:
        """Return whether K has an eigenvalue below `shift`, or assume so where finding out is not worth the cost.

        `leftover` is the trace of what the operator's features leave out of K.
        """
        if self.n > _LARGEST_CHOLESKY:
            return True
        truncation = self.operator_truncation
        if truncation and truncation.size < self.n / 3:
            return True  # with so few features, a wrong shift would still be below the error of the truncation
        if truncation and leftover <= shift * (self.n - truncation.size):
            return True  # the n - size least eigenvalues add up to no more than the leftover
        return self.grams.has_eigenvalue_below(self.group, shift)

    def _use_whole_spectrum(self) -> None:
        """Give the block the eigendecomposition of K, with its exact shift, in place of both approximations."""
        spectrum = self.grams.spectrum(self.group)
        self.operator_truncation = self.preconditioner_truncation = None
        use_spectrum(self.block, spectrum, self.grams.shift_of(spectrum))


class KernelGrams(Saved, Grams, tag="kernel-grams"):
    """The matrix K_v of each of `groups`: the elementwise product of the centred kernel matrices of v's inputs.

    With CRAN's `correction`, a matrix whose least eigenvalue is at most that share of its largest has that share of
    its largest, the *shift*, added to its diagonal. The methods know a group by its position in `groups`.
    """

    def __init__(self, sample: Sample, groups: Sequence[Group], correction: float = 0.0) -> None:
        self.sample = sample
        self.groups = groups
        self.correction = correction
        self.n = sample.n
        self.traces = sample.traces(groups)
        self.root_norm_bounds = np.sqrt(self.traces * (1 + correction))
        self._probe_rows = probe_rows(self.n)
        # Caches, by group or by (group, level of truncation).
        self._leftovers: dict[tuple[int, int], float] = {}
        self._truncated_spectra: dict[tuple[int, int], Spectrum] = {}
        self._spectra: dict[int, Spectrum] = {}
        self._has_small_eigenvalue: dict[int, bool] = {}
        # What is held in memory, so that too much can be refused.
        self._dense_inputs: set[int] = set()
        self._bytes_held = 0

    def supplier(self, group: int, block: Block) -> KernelSupplier:
        return KernelSupplier(self, group, block)

    def times(self, groups: Sequence[int], vectors: Sequence[Floats]) -> list[Floats]:
        """Return each group's exact matrix, without the shift, times its vector."""
        rows = [np.ascontiguousarray(vector)[None] for vector in vectors]
        products = self.sample.exact_products([self.groups[v] for v in groups], rows, self.sample)
        return [product[:, 0] for product in products]

    def feature_operator(self, group: int, truncation: Truncation) -> FeatureOperator:
        """Return the operator F F' of a truncation. It has a few exact rows of K, with which to measure its error."""
        products = self.sample.products(self.groups[group], truncation.pattern)
        probes = [self.sample.columns[a].probes for a in self.groups[group]]
        return FeatureOperator(products, self.leftover(group, truncation, products), self._probe_rows, probes)

    def is_computed(self, group: int) -> bool:
        """Return whether the dense matrix is Brownian, and so quicker to compute in each product than to store."""
        inputs = self.groups[group]
        return len(inputs) <= _MOST_COMPUTED_INPUTS and all(self.sample.columns[a].is_minimum for a in inputs)

    def dense_operator(self, group: int) -> Operator:
        """Return an operator that multiplies by the exact K, at n^2 operations for each of the group's inputs."""
        if self.is_computed(group):
            columns = (self.sample.columns[a] for a in self.groups[group])
            return BrownianOperator([column.kernel.as_minimum(column.points) for column in columns])
        return DenseOperator(self.triangles(group), self.n)

    def leftover(self, group: int, truncation: Truncation, products: Products) -> float:
        """Return the trace of K - F F', where `products` holds the features F of `truncation`."""
        key = (group, truncation.level)
        if key not in self._leftovers:
            trace = self.traces[group]
            leftover = trace - products.trace(threads())
            self._leftovers[key] = leftover if leftover > _ROUNDING * max(trace, 0.0) else 0.0
        return self._leftovers[key]

    def truncated_spectrum(self, group: int, truncation: Truncation) -> Spectrum:
        """Return the eigenvalues and eigenvectors of F F', for the features F of `truncation`. They are cached."""
        key = (group, truncation.level)
        if key not in self._truncated_spectra:
            n_bytes = _FLOAT_BYTES * self.n * truncation.size
            self._reserve(n_bytes, scratch=n_bytes)
            features = self.sample.feature_matrix(self.groups[group], truncation.pattern)
            equivalent_size = (self.n * truncation.size**2) ** (1 / 3)
            self._truncated_spectra[key] = _run_decomposition(lambda: feature_spectrum(features), equivalent_size)
        return self._truncated_spectra[key]

    def triangles(self, group: int) -> list[Floats]:
        """Return the kernel matrix of each of the group's inputs, as a packed lower triangle."""
        new_inputs = set(self.groups[group]) - self._dense_inputs
        triangle_entries = self.n * (self.n + 1) // 2
        self._reserve(_FLOAT_BYTES * triangle_entries * len(new_inputs))
        self._dense_inputs |= new_inputs
        return [self.sample.columns[a].triangle for a in self.groups[group]]

    def decompose(self, group: int) -> Spectrum:
        """Return all n eigenvalues of K, ascending and without the shift, and their vectors. Nothing is cached."""
        self._reserve(0, scratch=3 * _FLOAT_BYTES * self.n**2)  # the matrix, and twice as much for LAPACK's work
        matrix = unpack_product(self.triangles(group), self.n)
        values = _run_decomposition(lambda: eigh_in_place(matrix), self.n)  # `matrix` now holds the eigenvectors
        return Spectrum(np.maximum(values, 0), matrix)

    def spectrum(self, group: int) -> Spectrum:
        """Return all the eigenvalues and eigenvectors of the group's K, cached so that every descent shares them."""
        if group not in self._spectra:
            self._reserve(_FLOAT_BYTES * self.n**2)
            self._spectra[group] = self.decompose(group)
        return self._spectra[group]

    def shift_of(self, spectrum: Spectrum) -> float:
        """Return what the correction adds to each eigenvalue of a whole spectrum: 0 unless it is nearly singular."""
        shift = self.correction * float(spectrum.values[-1])
        return shift if spectrum.values[0] <= shift else 0.0

    def estimated_shift(self, group: int) -> float:
        """Estimate the correction's shift for a matrix that is not decomposed, taking it to be nearly singular.

        If it is not, the needless shift is below the matrix's least eigenvalue.
        """
        if not self.correction:
            return 0.0
        truncations = self.sample.truncations(self.groups[group])
        if self.correction > _SLIGHT_CORRECTION:
            spectrum = self.truncated_spectrum(group, truncations.first_of_size(_SHIFT_FEATURES))
            return self.correction * float(spectrum.values[-1])
        # The largest eigenvalue has about the same share of the trace on the sample as under the inputs' laws.
        return self.correction * self.traces[group] * truncations.largest / truncations.trace

    def has_eigenvalue_below(self, group: int, shift: float) -> bool:
        """Return whether K - `shift` I has no Cholesky factor, and so whether the correction applies.

        The first answer for a group is cached, since the correction's shift hardly differs between calls.
        """
        if group not in self._has_small_eigenvalue:
            matrix = unpack_product(self.triangles(group), self.n)
            matrix.flat[:: self.n + 1] -= shift
            _, failed_pivot = lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)
            self._has_small_eigenvalue[group] = failed_pivot > 0
        return self._has_small_eigenvalue[group]

    def _reserve(self, kept: int, scratch: int = 0) -> None:
        """Count `kept` more bytes as held, or raise an error if they and `scratch` passing bytes would not fit."""
        remedy = "Lower n or the order, raise the penalty, or take a smoother kernel."
        require_memory(self._bytes_held + kept + scratch, f"The Gram matrices of {self.n:,} rows", remedy)
        self._bytes_held += kept


def _run_decomposition(job: Callable[[], T], size: float) -> T:
    """Return `job()`, which costs as much as decomposing a `size` x `size` matrix. A slow one can be interrupted."""
    return interruptible(job) if size >= _SLOW_DECOMPOSITION else job()
