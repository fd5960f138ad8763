"""A group's feature matrix F, used without being stored.

Each feature is a product of one feature from each input of the group. The inputs' features fit in cache
where F would not, so forming the products again is faster than reading them back.
"""

cimport cython
from cython.parallel cimport prange

from rkhsmetamod._ext.loops cimport threads_for

import numpy as np


def aligned_rows(Py_ssize_t count, Py_ssize_t n):
    """Rows of n or a few more zeros, each starting on a cache line: a vector that straddles two costs two loads."""
    n = (n + 7) // 8 * 8
    storage = np.zeros(count * n + 8)
    cdef double[::1] view = storage
    cdef Py_ssize_t start = (64 - <size_t>&view[0] % 64) // 8
    return storage[start:start + count * n].reshape(count, n)


def to_strips(const double[:, ::1] rows):
    """Functions at n points, one a row, as `Products` reads them: for each strip of points, a row of each."""
    cdef Py_ssize_t i, j, strip, count = rows.shape[0], n = rows.shape[1], strips = (n + STRIP_ROWS - 1) // STRIP_ROWS
    result = aligned_rows(strips * count, STRIP_ROWS).reshape(strips, count, STRIP_ROWS)
    cdef double[:, :, ::1] out = result
    with nogil:
        for strip in range(strips):
            for j in range(count):
                for i in range(min(<Py_ssize_t>STRIP_ROWS, n - strip * STRIP_ROWS)):
                    out[strip, j, i] = rows[j, strip * STRIP_ROWS + i]
    return result


@cython.final
cdef class Pattern:
    """Which products to take: row j of `indices` names the factor that each input gives to feature j.

    Rows that differ only by a last index one higher form a run, which shares the other factors' product.
    Lexicographic order makes the runs longest.
    """

    def __init__(self, indices):
        indices = np.ascontiguousarray(indices, dtype=np.intc)
        if indices.ndim != 2 or not 1 <= indices.shape[1] <= MOST_FACTORS or (indices < 0).any():
            raise ValueError(f"a pattern is a matrix of indices, with 1 to {MOST_FACTORS} columns")
        self._indices = indices
        self.indices = indices
        self.size, self.order = indices.shape
        self.widths = tuple((indices.max(axis=0, initial=-1) + 1).tolist())
        step = np.diff(indices, axis=0, prepend=-2)
        has_new_stem = step[:, :max(0, self.order - 2)].any(axis=1)
        is_start = step[:, :self.order - 1].any(axis=1) | (step[:, self.order - 1] != 1)
        is_start[::BATCH] = True
        middle = indices[:, self.order - 2] * (self.order > 1)
        runs = np.column_stack([np.arange(self.size), has_new_stem, middle, indices[:, self.order - 1]])[is_start]
        self.runs = np.ascontiguousarray(np.vstack([runs, [self.size, 1, 0, 0]]), dtype=np.intc)

    def __reduce__(self):
        return Pattern, (self.indices,)


@cython.final
cdef class Products:
    """The features of `pattern` at n points. factors[a] holds the features of input a, from `to_strips`."""

    def __init__(self, Pattern pattern not None, factors, Py_ssize_t n):
        cdef const double[:, :, ::1] factor
        if len(factors) != pattern.order:
            raise ValueError("the pattern needs one matrix for each input")
        self.pattern, self.factors, self.n = pattern, tuple(factors), n
        self.matrix.order, self.matrix.n, self.matrix.n_runs = pattern.order, n, pattern.runs.shape[0] - 1
        self.matrix.runs = <const run*>&pattern.runs[0, 0]
        self.matrix.indices = &pattern._indices[0, 0] if pattern.size else NULL
        for a in range(pattern.order):
            factor = self.factors[a]
            if not (0 <= n <= factor.shape[0] * STRIP_ROWS and factor.shape[1] >= pattern.widths[a]
                    and factor.shape[2] == STRIP_ROWS):
                raise ValueError("an input's features do not cover the pattern")
            self.matrix.counts[a] = factor.shape[1]
            self.matrix.factors[a] = &factor[0, 0, 0] if factor.shape[1] and n else NULL

    cdef int threads_within(self, int available) noexcept nogil:
        return threads_for(0.5 * self.n * self.pattern.size, available)

    cdef void project_into(self, const double* x, double* out, int threads) noexcept nogil:
        """out = F'x. Threads share the features, not the rows, so no sum depends on their number."""
        cdef Py_ssize_t part
        threads = self.threads_within(threads)
        if threads == 1:
            project_runs(&self.matrix, 0, self.matrix.n_runs, x, out)
            return
        for part in prange(threads, num_threads=threads):
            project_runs(&self.matrix, first_run(&self.matrix, part, threads),
                         first_run(&self.matrix, part + 1, threads), x, out)

    cdef void combine_into(self, const double* weights, double* out, int threads) noexcept nogil:
        """out = F weights; or, without weights, the diagonal of F F'."""
        cdef Py_ssize_t strip, strips = (self.n + STRIP_ROWS - 1) // STRIP_ROWS
        threads = self.threads_within(threads)
        if threads == 1:
            for strip in range(strips):
                combine_strip(&self.matrix, strip * STRIP_ROWS, weights, out)
            return
        for strip in prange(strips, num_threads=threads):
            combine_strip(&self.matrix, strip * STRIP_ROWS, weights, out)

    def project(self, const double[::1] x, int threads):
        """F'x."""
        if x.shape[0] != self.n:
            raise ValueError("the vector needs one entry for each point")
        result = np.zeros(self.pattern.size)
        cdef double[::1] out = result
        if self.n and self.pattern.size:
            with nogil:
                self.project_into(&x[0], &out[0], threads)
        return result

    def combine(self, const double[::1] weights, int threads):
        """F weights."""
        if weights.shape[0] != self.pattern.size:
            raise ValueError("the vector needs one entry for each feature")
        result = np.zeros(self.n)
        cdef double[::1] out = result
        if self.n and self.pattern.size:
            with nogil:
                self.combine_into(&weights[0], &out[0], threads)
        return result

    def trace(self, int threads):
        """The trace of F F'."""
        diagonal = np.zeros(self.n)
        cdef double[::1] out = diagonal
        if self.n and self.pattern.size:
            with nogil:
                self.combine_into(NULL, &out[0], threads)
        return float(diagonal.sum())

    def fill(self, double[:, ::1] out, int threads):
        """Write F' to `out`, a feature a row."""
        cdef Py_ssize_t strip
        if out.shape[0] != self.pattern.size or out.shape[1] != self.n:
            raise ValueError("the matrix needs a row for each feature and a column for each point")
        threads = threads_for(2.0 * self.n * self.pattern.size, threads)
        if self.pattern.size:
            for strip in prange((self.n + STRIP_ROWS - 1) // STRIP_ROWS, nogil=True, num_threads=threads):
                fill_strip(&self.matrix, strip * STRIP_ROWS, &out[0, 0])


cdef Py_ssize_t first_run(const features* f, Py_ssize_t part, Py_ssize_t parts) noexcept nogil:
    """Where a share of equal cost begins. Starting a run costs about as much as two features."""
    cdef Py_ssize_t first = 0, cost = f.runs[f.n_runs].start + 2 * f.n_runs
    while first < f.n_runs and (f.runs[first].start + 2 * first) * parts < cost * part:
        first += 1
    return first
