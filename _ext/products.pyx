"""A group's feature matrix F, used without being stored.

Each feature is a product of one feature from each input of the group. The inputs' features fit in cache
where F would not, so forming the products again is faster than reading them back.
"""

cimport cython
from cython.parallel cimport prange
from libc.string cimport memset

from rkhsmetamod._ext.loops cimport MAX_ORDER, TILE, add_columns, add_dots, multiply, ones
from rkhsmetamod._ext.loops cimport sum_squares, threads_for

import numpy as np


@cython.final
cdef class Pattern:
    """Which products to take: row j of `indices` names the factor that each input gives to feature j.

    Rows that differ only by a last index one higher form a run, which shares the other factors' product.
    Lexicographic order makes the runs longest.
    """

    def __init__(self, indices):
        indices = np.ascontiguousarray(indices, dtype=np.intc)
        if indices.ndim != 2 or not 1 <= indices.shape[1] <= MAX_ORDER or (indices < 0).any():
            raise ValueError(f"a pattern is a matrix of indices, with 1 to {MAX_ORDER} columns")
        self._indices = indices
        self.indices = indices
        self.size, self.order = indices.shape
        self.widths = tuple((indices.max(axis=0, initial=-1) + 1).tolist())
        step = np.diff(indices, axis=0)
        step[:, self.order - 1] -= 1
        breaks = np.flatnonzero(step.any(axis=1)) + 1
        self.starts = np.concatenate([[0], breaks, [self.size]]).astype(np.intp)
        self.n_runs = len(breaks) + 1 if self.size else 0

    def __reduce__(self):
        return Pattern, (self.indices,)


@cython.final
cdef class Products:
    """The features of `pattern` at n points. factors[a][j] holds feature j of the group's input a."""

    def __init__(self, Pattern pattern not None, factors):
        cdef const double[:, ::1] factor
        if len(factors) != pattern.order:
            raise ValueError("the pattern needs one matrix for each input")
        self.pattern, self.factors, self.n = pattern, tuple(factors), factors[0].shape[1]
        for position in range(pattern.order):
            factor = self.factors[position]
            if factor.shape[1] != self.n or factor.shape[0] < pattern.widths[position]:
                raise ValueError("an input's features do not cover the pattern")
            if factor.shape[0] and self.n:
                self.columns[position] = &factor[0, 0]

    cdef inline const double* column(self, Py_ssize_t run, int position, Py_ssize_t start) noexcept nogil:
        if position < 0:
            return ones
        return self.columns[position] + self.pattern._indices[self.pattern.starts[run], position] * self.n + start

    cdef inline const double* stem(self, Py_ssize_t run, bint fresh, Py_ssize_t start, Py_ssize_t rows,
                                   const double* seed, double* buffer) noexcept nogil:
        """`seed` times all of the run's factors but the last two; `buffer` keeps it for the next run."""
        cdef int position, depth = self.pattern.order - 2
        if depth <= 0:
            return seed
        position = 0
        while not fresh and position < depth:
            fresh = self.column(run, position, 0) != self.column(run - 1, position, 0)
            position += 1
        if fresh:
            for position in range(depth):
                multiply(rows, seed if position == 0 else buffer, self.column(run, position, start), buffer)
        return buffer

    cdef void project_runs(self, const double* x, Py_ssize_t first, Py_ssize_t last,
                           double* out) noexcept nogil:
        cdef double buffer[TILE]
        cdef Py_ssize_t run, rows, start = 0
        cdef int order = self.pattern.order
        while start < self.n:
            rows = min(TILE, self.n - start)
            for run in range(first, last):
                add_dots(rows, self.stem(run, run == first, start, rows, x + start, buffer),
                         self.column(run, order - 2, start), self.column(run, order - 1, start), self.n,
                         self.pattern.starts[run + 1] - self.pattern.starts[run],
                         out + self.pattern.starts[run])
            start += TILE

    cdef void project_into(self, const double* x, double* out, int threads) noexcept nogil:
        """out = F'x. Threads share the features, not the rows, so no sum depends on their number."""
        cdef Py_ssize_t part, runs = self.pattern.n_runs
        threads = threads_for(<double>self.n * self.pattern.size, threads)
        memset(out, 0, self.pattern.size * sizeof(double))
        if threads == 1:
            self.project_runs(x, 0, runs, out)
            return
        for part in prange(threads, num_threads=threads):
            self.project_runs(x, first_run(self.pattern, part, threads),
                              first_run(self.pattern, part + 1, threads), out)

    cdef void combine_tile(self, const double* weights, Py_ssize_t start, Py_ssize_t rows,
                           double* out) noexcept nogil:
        cdef double buffer[TILE]
        cdef Py_ssize_t run
        cdef int order = self.pattern.order
        memset(out + start, 0, rows * sizeof(double))
        for run in range(self.pattern.n_runs):
            add_columns(rows, self.stem(run, run == 0, start, rows, ones, buffer),
                        self.column(run, order - 2, start), self.column(run, order - 1, start), self.n,
                        self.pattern.starts[run + 1] - self.pattern.starts[run],
                        weights + self.pattern.starts[run], out + start)

    cdef void combine_into(self, const double* weights, double* out, int threads) noexcept nogil:
        """out = F weights."""
        cdef Py_ssize_t tile, tiles = (self.n + TILE - 1) // TILE
        threads = threads_for(<double>self.n * self.pattern.size, threads)
        if threads == 1:
            for tile in range(tiles):
                self.combine_tile(weights, tile * TILE, min(TILE, self.n - tile * TILE), out)
            return
        for tile in prange(tiles, num_threads=threads):
            self.combine_tile(weights, tile * TILE, min(TILE, self.n - tile * TILE), out)

    cdef double trace_tile(self, Py_ssize_t start, Py_ssize_t rows) noexcept nogil:
        cdef double buffer[TILE]
        cdef double total = 0
        cdef Py_ssize_t run
        cdef int order = self.pattern.order
        for run in range(self.pattern.n_runs):
            total += sum_squares(rows, self.stem(run, run == 0, start, rows, ones, buffer),
                                 self.column(run, order - 2, start), self.column(run, order - 1, start),
                                 self.n, self.pattern.starts[run + 1] - self.pattern.starts[run])
        return total

    cdef void fill_tile(self, Py_ssize_t start, Py_ssize_t rows, double* out,
                        Py_ssize_t stride) noexcept nogil:
        cdef double buffer[TILE]
        cdef double shared[TILE]
        cdef Py_ssize_t run, j, first
        cdef int order = self.pattern.order
        for run in range(self.pattern.n_runs):
            multiply(rows, self.stem(run, run == 0, start, rows, ones, buffer),
                     self.column(run, order - 2, start), shared)
            first = self.pattern.starts[run]
            for j in range(self.pattern.starts[run + 1] - first):
                multiply(rows, shared, self.column(run, order - 1, start) + j * self.n,
                         out + (first + j) * stride + start)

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
        cdef Py_ssize_t tile, tiles = (self.n + TILE - 1) // TILE
        cdef double[::1] sums = np.empty(tiles + 1)
        cdef double total = 0
        for tile in prange(tiles, nogil=True,
                           num_threads=threads_for(<double>self.n * self.pattern.size, threads)):
            sums[tile] = self.trace_tile(tile * TILE, min(TILE, self.n - tile * TILE))
        for tile in range(tiles):
            total += sums[tile]
        return total

    def fill(self, double[:, ::1] out, int threads):
        """Write F' to `out`, a feature a row."""
        cdef Py_ssize_t tile
        if out.shape[0] != self.pattern.size or out.shape[1] != self.n:
            raise ValueError("the matrix needs a row for each feature and a column for each point")
        if self.pattern.size:
            for tile in prange((self.n + TILE - 1) // TILE, nogil=True,
                               num_threads=threads_for(2.0 * self.n * self.pattern.size, threads)):
                self.fill_tile(tile * TILE, min(TILE, self.n - tile * TILE), &out[0, 0], self.n)


cdef Py_ssize_t first_run(Pattern pattern, Py_ssize_t part, Py_ssize_t parts) noexcept nogil:
    """Where a share of equal cost begins. Starting a run costs about as much as two features."""
    cdef Py_ssize_t run = 0
    while run < pattern.n_runs and (
        (pattern.starts[run] + 2 * run) * parts < (pattern.size + 2 * pattern.n_runs) * part
    ):
        run += 1
    return run
