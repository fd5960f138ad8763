"""Products with a group's feature matrix F, which has a row for each point and is never stored.

Each column of F, a feature, is the elementwise product of one *factor* from each input of the group. A factor is one
of that input's basis functions, evaluated at the points, so the features form a tensor-product basis. The factors fit
in the cache where F would not, so forming the features again is faster than reading them from memory.
"""

cimport cython
from cython.parallel cimport prange

from rkhsmetamod._ext.loops cimport MAX_ORDER, PAD, padded_length, threads_for

import numpy as np

cdef enum:
    SEGMENT_COST = 2  # starting a segment costs about as much as this many features

# The rough cost of one entry of F, in multiply-adds, for choosing the number of threads.
cdef double PRODUCT_WORK = 0.5  # in a product with a vector, which runs from registers
cdef double FILL_WORK = 2  # when the entry is written to memory


def aligned_rows(Py_ssize_t count, Py_ssize_t n):
    """Return `count` rows of zeros, each starting on a cache line, and of length n rounded up to a multiple of 8.

    Loops read such rows faster, because a vector that straddles two cache lines costs two loads.
    """
    cdef Py_ssize_t width = padded_length(n)
    cdef size_t line_bytes = PAD * sizeof(double)
    storage = np.zeros(count * width + PAD)
    cdef double[::1] view = storage
    cdef Py_ssize_t start = (line_bytes - <size_t>&view[0] % line_bytes) // sizeof(double)
    return storage[start:start + count * width].reshape(count, width)


def to_strips(const double[:, ::1] rows):
    """Return one input's factors, given with the shape (factors, n), in the layout that `Products` reads.

    The points are cut into strips of 64, and the last strip is padded with zeros. The result has the shape
    (strips, factors, 64), so that all the values for one strip lie together in memory.
    """
    cdef Py_ssize_t count = rows.shape[0], n = rows.shape[1]
    cdef Py_ssize_t n_strips = (n + STRIP_ROWS - 1) // STRIP_ROWS
    cdef Py_ssize_t i, j, strip
    result = aligned_rows(n_strips * count, STRIP_ROWS).reshape(n_strips, count, STRIP_ROWS)
    cdef double[:, :, ::1] out = result
    with nogil:
        for strip in range(n_strips):
            for j in range(count):
                for i in range(min(<Py_ssize_t>STRIP_ROWS, n - strip * STRIP_ROWS)):
                    out[strip, j, i] = rows[j, strip * STRIP_ROWS + i]
    return result


cdef find_segments(indices):
    """Cut the features into segments, and return a row for each: the four fields of product_loops.h's `segment`.

    A segment goes on while only the last index changes, and rises by one. An extra row marks the end.
    """
    cdef Py_ssize_t size = indices.shape[0], last = indices.shape[1] - 1
    steps = np.diff(indices, axis=0, prepend=-2)  # the first row steps by 2 or more, so it starts a segment
    is_start = steps[:, :last].any(axis=1) | (steps[:, last] != 1)
    is_start[::BATCH] = True  # no segment may be longer than a batch
    has_new_prefix = steps[:, :max(0, last - 1)].any(axis=1)
    middle = indices[:, last - 1] if last > 0 else np.zeros(size, np.intc)
    segments = np.column_stack([np.arange(size), has_new_prefix, middle, indices[:, last]])[is_start]
    end_marker = [size, 1, 0, 0]
    return np.ascontiguousarray(np.vstack([segments, end_marker]), dtype=np.intc)


@cython.final
cdef class Pattern:
    """The list of a group's features: indices[j, a] says which of input a's factors goes into feature j.

    Consecutive features that differ only by a last index one higher share the product of their other factors, so
    products are fastest when the rows are in lexicographic order.
    """

    def __init__(self, indices):
        indices = np.ascontiguousarray(indices, dtype=np.intc)
        if indices.ndim != 2 or not 1 <= indices.shape[1] <= MAX_ORDER or (indices < 0).any():
            raise ValueError(f"a pattern is a matrix of indices, with 1 to {MAX_ORDER} columns")
        self.index_view = indices
        self.indices = indices
        self.size, self.order = indices.shape
        self.widths = tuple((indices.max(axis=0, initial=-1) + 1).tolist())
        self.segments = find_segments(indices)

    def __reduce__(self):
        return Pattern, (self.indices,)


@cython.final
cdef class Products:
    """The feature matrix F of `pattern` at n points. factors[a] holds input a's factors, as `to_strips` gives them."""

    def __init__(self, Pattern pattern not None, factors, Py_ssize_t n):
        cdef const double[:, :, ::1] factor
        if len(factors) != pattern.order:
            raise ValueError("the pattern needs one matrix for each input")
        self.pattern = pattern
        self.factors = tuple(factors)
        self.n = n
        self.matrix.order = pattern.order
        self.matrix.n = n
        self.matrix.n_segments = pattern.segments.shape[0] - 1
        self.matrix.segments = <const segment*>&pattern.segments[0, 0]
        self.matrix.indices = &pattern.index_view[0, 0] if pattern.size else NULL
        for a in range(pattern.order):
            factor = self.factors[a]
            if not (0 <= n <= factor.shape[0] * STRIP_ROWS and factor.shape[1] >= pattern.widths[a]
                    and factor.shape[2] == STRIP_ROWS):
                raise ValueError("an input's features do not cover the pattern")
            self.matrix.counts[a] = factor.shape[1]
            self.matrix.factors[a] = &factor[0, 0, 0] if factor.shape[1] and n else NULL

    cdef int useful_threads(self, int available) noexcept nogil:
        """Return how many of the `available` threads one product with F can keep busy."""
        return threads_for(PRODUCT_WORK * self.n * self.pattern.size, available)

    cdef void project_into(self, const double* x, double* out, int threads) noexcept nogil:
        """Write F'x to `out`. The threads share the features, not the points, so no sum depends on their number."""
        cdef Py_ssize_t part
        threads = self.useful_threads(threads)
        if threads == 1:  # avoid the cost of starting a parallel region
            project_segments(&self.matrix, 0, self.matrix.n_segments, x, out)
            return
        for part in prange(threads, num_threads=threads):
            project_segments(&self.matrix, first_segment(&self.matrix, part, threads),
                             first_segment(&self.matrix, part + 1, threads), x, out)

    cdef void combine_into(self, const double* weights, double* out, int threads) noexcept nogil:
        """Write F weights to `out`; or, if `weights` is NULL, the diagonal of F F'. The threads share the points."""
        cdef Py_ssize_t strip, n_strips = (self.n + STRIP_ROWS - 1) // STRIP_ROWS
        threads = self.useful_threads(threads)
        if threads == 1:
            for strip in range(n_strips):
                combine_strip(&self.matrix, strip * STRIP_ROWS, weights, out)
            return
        for strip in prange(n_strips, num_threads=threads):
            combine_strip(&self.matrix, strip * STRIP_ROWS, weights, out)

    def project(self, const double[::1] x, int threads):
        """Return F'x, the dot product of x with each feature."""
        if x.shape[0] != self.n:
            raise ValueError("the vector needs one entry for each point")
        result = np.zeros(self.pattern.size)
        cdef double[::1] out = result
        if self.n and self.pattern.size:
            with nogil:
                self.project_into(&x[0], &out[0], threads)
        return result

    def combine(self, const double[::1] weights, int threads):
        """Return F weights, the weighted sum of the features at each of the n points."""
        if weights.shape[0] != self.pattern.size:
            raise ValueError("the vector needs one entry for each feature")
        result = np.zeros(self.n)
        cdef double[::1] out = result
        if self.n and self.pattern.size:
            with nogil:
                self.combine_into(&weights[0], &out[0], threads)
        return result

    def trace(self, int threads):
        """Return the trace of F F', which is the sum of the squares of all entries of F."""
        diagonal = np.zeros(self.n)
        cdef double[::1] out = diagonal
        if self.n and self.pattern.size:
            with nogil:
                self.combine_into(NULL, &out[0], threads)
        return float(diagonal.sum())

    def fill(self, double[:, ::1] out, int threads):
        """Write F' to `out`, which has the shape (features, n)."""
        cdef Py_ssize_t strip
        if out.shape[0] != self.pattern.size or out.shape[1] != self.n:
            raise ValueError("the matrix needs a row for each feature and a column for each point")
        threads = threads_for(FILL_WORK * self.n * self.pattern.size, threads)
        if self.pattern.size:
            for strip in prange((self.n + STRIP_ROWS - 1) // STRIP_ROWS, nogil=True, num_threads=threads):
                fill_strip(&self.matrix, strip * STRIP_ROWS, &out[0, 0])


cdef Py_ssize_t first_segment(const feature_matrix* f, Py_ssize_t part, Py_ssize_t n_parts) noexcept nogil:
    """Return the segment at which `part` starts, when the features are cut into `n_parts` of about equal cost."""
    cdef Py_ssize_t total_cost = f.segments[f.n_segments].start + SEGMENT_COST * f.n_segments
    cdef Py_ssize_t first = 0
    while first < f.n_segments and (f.segments[first].start + SEGMENT_COST * first) * n_parts < total_cost * part:
        first += 1
    return first
