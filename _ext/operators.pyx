"""Ways to multiply by a group's Gram matrix K. Each has scratch space, so one fit at a time may use it."""

cimport cython
from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from rkhsmetamod._ext.gram cimport apply_row
from rkhsmetamod._ext.loops cimport MAX_ORDER, add_triangle_rows, blend, dot, threads_for
from rkhsmetamod._ext.products cimport Products
from rkhsmetamod._ext.spectra cimport Spectrum

import numpy as np

from rkhsmetamod._ext.products import aligned_rows


cdef extern from "brownian_loops.h" nogil:
    void add_brownian_rows(int order, const double* points, Py_ssize_t stride, Py_ssize_t first, Py_ssize_t last,
                           const double* x, double* out)


cdef class Operator:
    """K = A + floor I + E, with E positive semi-definite and of trace at most `leftover`.

    In products, `nugget` I stands in for all that is not A.
    """

    cdef void apply(self, const double* x, double* out, int threads) noexcept nogil:
        """out = (A + nugget I) x."""

    cdef double energy(self, const double* x, int threads) noexcept nogil:
        """x'A x."""

    cdef double sampled_error(self, const double* x, const double* product) noexcept nogil:
        """An estimate of |K x - product|, where `product` came from `apply`."""
        return 0

    def times(self, const double[::1] x, int threads):
        """(A + nugget I) x."""
        self.check(x)
        result = np.empty(self.n)
        cdef double[::1] out = result
        with nogil:
            self.apply(&x[0], &out[0], threads)
        return result

    def quadratic(self, const double[::1] x, int threads):
        """x'A x."""
        self.check(x)
        cdef double result
        with nogil:
            result = self.energy(&x[0], threads)
        return result

    def check(self, x):
        if len(x) != self.n or not self.n:
            raise ValueError("the vector needs one entry for each point")


@cython.final
cdef class FeatureOperator(Operator):
    """A = F F'. probes[a] holds the rows `probe_rows` of input a's exact Gram matrix."""

    cdef readonly Products products
    cdef double[::1] coordinates
    cdef const Py_ssize_t[::1] probe_rows
    cdef object probes
    cdef const double* probe_data[MAX_ORDER]

    def __init__(self, Products products not None, double leftover, const Py_ssize_t[::1] probe_rows, probes):
        cdef const double[:, ::1] probe
        cdef Py_ssize_t i
        self.products, self.n, self.leftover = products, products.n, leftover
        self.nugget = leftover / self.n
        self.cost = 2.0 * self.n * products.pattern.size
        self.coordinates = np.empty(products.pattern.size + 1)
        self.probe_rows, self.probes = probe_rows, tuple(probes)
        for i in range(probe_rows.shape[0]):
            if not 0 <= probe_rows[i] < self.n:
                raise ValueError("a probe names a row that does not exist")
        for i in range(products.pattern.order):
            probe = self.probes[i]
            if probe.shape[0] != probe_rows.shape[0] or probe.shape[1] != self.n or not probe.shape[0]:
                raise ValueError("a probe has the wrong shape")
            self.probe_data[i] = &probe[0, 0]

    cdef void apply(self, const double* x, double* out, int threads) noexcept nogil:
        self.products.project_into(x, &self.coordinates[0], threads)
        self.products.combine_into(&self.coordinates[0], out, threads)
        blend(self.n, 1, out, self.nugget, x, out)

    cdef double energy(self, const double* x, int threads) noexcept nogil:
        self.products.project_into(x, &self.coordinates[0], threads)
        return dot(self.products.pattern.size, &self.coordinates[0], &self.coordinates[0])

    cdef double sampled_error(self, const double* x, const double* product) noexcept nogil:
        cdef double miss, total = 0
        cdef Py_ssize_t i, count = self.probe_rows.shape[0]
        for i in range(count):
            miss = -product[self.probe_rows[i]]
            apply_row(self.products.pattern.order, self.probe_data, i * self.n, self.n, x, 1, &miss)
            total += miss * miss
        return sqrt(total * self.n / count)


cdef class TriangleOperator(Operator):
    """A = K, an elementwise product of its inputs' Gram matrices, of which only the lower triangle is visited."""

    cdef int order, parts
    cdef double[:, ::1] sums

    def __init__(self, int order, Py_ssize_t n):
        if not 1 <= order <= MAX_ORDER or n < 1:
            raise ValueError(f"a group holds 1 to {MAX_ORDER} inputs, and at least one point")
        self.order, self.n, self.cost = order, n, <double>n * n * order
        # The number of partial sums depends on the size alone, so the result does not depend on the threads.
        self.parts = 1 if n < 256 else 2 if n < 1024 else 8
        self.sums = aligned_rows(self.parts + 1, n)

    cdef void add_rows(self, Py_ssize_t first, Py_ssize_t last, const double* x, double* out) noexcept nogil:
        """out += the part of K x held by these rows. The vectors are padded to a multiple of 8."""

    cdef void apply(self, const double* x, double* out, int threads) noexcept nogil:
        cdef int part, parts = self.parts
        cdef double* padded = &self.sums[parts, 0]
        cdef double blocks = self.sums.shape[1] // 8
        memcpy(padded, x, self.n * sizeof(double))
        memset(&self.sums[0, 0], 0, parts * self.sums.shape[1] * sizeof(double))
        threads = min(parts, threads_for(2 * self.cost, threads))
        if parts == 1:
            self.add_rows(0, self.sums.shape[1], padded, &self.sums[0, 0])
        else:
            for part in prange(parts, num_threads=threads):
                self.add_rows(8 * <Py_ssize_t>(blocks * sqrt(<double>part / parts)),
                              8 * <Py_ssize_t>(blocks * sqrt((part + 1.0) / parts)), padded, &self.sums[part, 0])
        for part in range(1, parts):
            blend(self.n, 1, &self.sums[0, 0], 1, &self.sums[part, 0], &self.sums[0, 0])
        blend(self.n, 1, &self.sums[0, 0], self.nugget, x, out)

    cdef double energy(self, const double* x, int threads) noexcept nogil:
        self.apply(x, &self.sums[0, 0], threads)
        return dot(self.n, x, &self.sums[0, 0]) - self.nugget * dot(self.n, x, x)


@cython.final
cdef class DenseOperator(TriangleOperator):
    """Each input's matrix is stored, as a packed lower triangle."""

    cdef object triangles
    cdef const double* factors[MAX_ORDER]

    def __init__(self, triangles, Py_ssize_t n):
        cdef const double[::1] triangle
        self.triangles = tuple(triangles)
        super().__init__(len(self.triangles), n)
        for position in range(self.order):
            triangle = self.triangles[position]
            if triangle.shape[0] != n * (n + 1) // 2:
                raise ValueError("a triangle has the wrong length")
            self.factors[position] = &triangle[0]

    cdef void add_rows(self, Py_ssize_t first, Py_ssize_t last, const double* x, double* out) noexcept nogil:
        add_triangle_rows(self.order, self.factors, first, min(last, self.n), x, out)


@cython.final
cdef class BrownianOperator(TriangleOperator):
    """Each input's matrix is min(u, u') - c c', which is quicker to compute than to read from memory.

    `points` has the rows u and c of each input, for up to three.
    """

    cdef double[:, ::1] points

    def __init__(self, points):
        inputs, pair, n = np.shape(points)
        if pair != 2 or inputs > 3:
            raise ValueError("up to three inputs need two rows each")
        super().__init__(inputs, n)
        self.points = padded = aligned_rows(2 * inputs, n)
        padded[:, :n] = np.reshape(points, (-1, n))

    cdef void add_rows(self, Py_ssize_t first, Py_ssize_t last, const double* x, double* out) noexcept nogil:
        add_brownian_rows(self.order, &self.points[0, 0], self.points.shape[1], first, last, x, out)


@cython.final
cdef class SpectralOperator(Operator):
    """A = K = Q diag(values) Q'."""

    cdef readonly Spectrum spectrum
    cdef double[::1] coordinates

    def __init__(self, Spectrum spectrum not None):
        self.spectrum, self.n = spectrum, spectrum.n
        self.cost = 2.0 * self.n * spectrum.rank
        self.coordinates = np.empty(spectrum.rank + 1)

    cdef void apply(self, const double* x, double* out, int threads) noexcept nogil:
        cdef Py_ssize_t j
        self.spectrum.project_into(x, &self.coordinates[0], threads)
        for j in range(self.spectrum.rank):
            self.coordinates[j] *= self.spectrum.value_data[j]
        blend(self.n, self.nugget, x, 0, x, out)
        self.spectrum.add_combination(&self.coordinates[0], out, threads)

    cdef double energy(self, const double* x, int threads) noexcept nogil:
        cdef Py_ssize_t j
        cdef double total = 0
        self.spectrum.project_into(x, &self.coordinates[0], threads)
        for j in range(self.spectrum.rank):
            total += self.spectrum.value_data[j] * self.coordinates[j] * self.coordinates[j]
        return total
