"""Linear operators that multiply a vector by a group's Gram matrix K, each from a different representation of K.

K may be given by features, by its inputs' stored matrices, by the Brownian kernel's formula, or by its eigenvectors.
docs/engine.md says when each is used. An operator has its own scratch space, so only one fit may use it at a time.
"""

cimport cython
from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from rkhsmetamod._ext.gram cimport add_row_products
from rkhsmetamod._ext.loops cimport MAX_ORDER, PAD, add_scaled, add_triangle_rows, dot, scale, threads_for, weighted_sum
from rkhsmetamod._ext.products cimport Products
from rkhsmetamod._ext.spectra cimport Spectrum

import numpy as np

from rkhsmetamod._ext.products import aligned_rows


cdef extern from "brownian_loops.h" nogil:
    void add_brownian_rows(int order, const double* points, Py_ssize_t stride, Py_ssize_t first, Py_ssize_t last,
                           const double* x, double* out)


# A triangle is cut into parts that threads can share. More parts allow more threads, but each adds a vector of partial
# sums to clear and to add up, which only a large triangle repays.
cdef enum:
    ROWS_FOR_TWO_PARTS = 256
    ROWS_FOR_MOST_PARTS = 1024
    MOST_PARTS = 8


cdef class Operator:
    """The base class of the ways to multiply by an n x n Gram matrix K = A + floor I + E.

    A is the part that the operator computes, and `floor` is a known addition to the diagonal. E is what a truncation
    leaves out: it is positive semi-definite, and its trace is at most `leftover`. Products use A + nugget I, where
    nugget I stands in for floor I + E.
    """

    cdef void apply(self, const double* x, double* out, int threads) noexcept nogil:
        """Write (A + nugget I) x to `out`. Every subclass overrides this."""

    cdef double quadratic_form(self, const double* x, int threads) noexcept nogil:
        """Return x'A x. Every subclass overrides this."""

    cdef double sampled_error(self, const double* x, const double* product) noexcept nogil:
        """Return an estimate of |K x - product|, where `product` came from `apply`. An exact operator gives 0."""
        return 0

    def times(self, const double[::1] x, int threads):
        """Return (A + nugget I) x, which is the operator's approximation of K x."""
        self.check(x)
        result = np.empty(self.n)
        cdef double[::1] out = result
        with nogil:
            self.apply(&x[0], &out[0], threads)
        return result

    def quadratic(self, const double[::1] x, int threads):
        """Return x'A x, which leaves out the nugget, and so is a lower bound on x'K x."""
        self.check(x)
        cdef double result
        with nogil:
            result = self.quadratic_form(&x[0], threads)
        return result

    def check(self, x):
        """Refuse a vector that does not have n entries."""
        if len(x) != self.n or not self.n:
            raise ValueError("the vector needs one entry for each point")


@cython.final
cdef class FeatureOperator(Operator):
    """The low-rank approximation A = F F', where `products` gives the feature matrix F.

    The nugget starts as leftover / n, the mean of the diagonal that is left out. To measure the approximation's
    error, probes[a] holds the rows `probe_rows` of input a's exact Gram matrix.
    """

    cdef readonly Products products
    cdef double[::1] coordinates  # scratch space for F'x
    cdef const Py_ssize_t[::1] probe_rows
    cdef object probes  # keeps alive the arrays that `probe_data` points to
    cdef const double* probe_data[MAX_ORDER]

    def __init__(self, Products products not None, double leftover, const Py_ssize_t[::1] probe_rows, probes):
        cdef const double[:, ::1] probe
        cdef Py_ssize_t a, i
        self.products = products
        self.n = products.n
        self.leftover = leftover
        self.nugget = leftover / self.n
        self.cost = 2.0 * self.n * products.pattern.size
        self.coordinates = np.empty(products.pattern.size + 1)  # one more, so that it has an address when F is empty
        self.probe_rows = probe_rows
        self.probes = tuple(probes)
        for i in range(probe_rows.shape[0]):
            if not 0 <= probe_rows[i] < self.n:
                raise ValueError("a probe names a row that does not exist")
        for a in range(products.pattern.order):
            probe = self.probes[a]
            if probe.shape[0] != probe_rows.shape[0] or probe.shape[1] != self.n or not probe.shape[0]:
                raise ValueError("a probe has the wrong shape")
            self.probe_data[a] = &probe[0, 0]

    cdef void apply(self, const double* x, double* out, int threads) noexcept nogil:
        """Write F (F'x) + nugget x to `out`."""
        self.products.project_into(x, &self.coordinates[0], threads)
        self.products.combine_into(&self.coordinates[0], out, threads)
        add_scaled(self.n, self.nugget, x, out)

    cdef double quadratic_form(self, const double* x, int threads) noexcept nogil:
        """Return x'A x = |F'x|^2, which costs half of a product."""
        self.products.project_into(x, &self.coordinates[0], threads)
        return dot(self.products.pattern.size, &self.coordinates[0], &self.coordinates[0])

    cdef double sampled_error(self, const double* x, const double* product) noexcept nogil:
        """Estimate |K x - product| from the exact errors in the probed rows, scaled up to all n rows."""
        cdef double error, sum_of_squares = 0
        cdef Py_ssize_t i, n_probes = self.probe_rows.shape[0]
        for i in range(n_probes):
            error = -product[self.probe_rows[i]]
            add_row_products(self.products.pattern.order, self.probe_data, i * self.n, self.n, x, 1, &error)
            sum_of_squares += error * error
        return sqrt(sum_of_squares * self.n / n_probes)


cdef class TriangleOperator(Operator):
    """The base class of the exact operators, A = K, that visit each entry of K's lower triangle once.

    K is the elementwise product of the Gram matrices of `order` inputs. A subclass supplies `add_rows`.
    """

    cdef int order
    cdef int n_parts  # it depends on n alone, so that the rounding of the result does not depend on the threads
    cdef double[:, ::1] sums  # each part's share of K x, and then a copy of x; the rows are padded with zeros

    def __init__(self, int order, Py_ssize_t n):
        if not 1 <= order <= MAX_ORDER or n < 1:
            raise ValueError(f"a group holds 1 to {MAX_ORDER} inputs, and at least one point")
        self.order = order
        self.n = n
        self.cost = <double>n * n * order
        if n < ROWS_FOR_TWO_PARTS:
            self.n_parts = 1
        elif n < ROWS_FOR_MOST_PARTS:
            self.n_parts = 2
        else:
            self.n_parts = MOST_PARTS
        self.sums = aligned_rows(self.n_parts + 1, n)

    cdef void add_rows(self, Py_ssize_t first, Py_ssize_t last, const double* x, double* out) noexcept nogil:
        """Add to `out` the part of K x that comes from rows [first, last) of the triangle and from their mirror image.

        `first` and `last` are multiples of PAD, and both vectors are padded to one.
        """

    cdef inline Py_ssize_t first_row(self, int part) noexcept nogil:
        """Return the row at which a part starts. A triangle's area grows as the square of its rows: hence the root."""
        cdef double n_vectors = self.sums.shape[1] // PAD
        return PAD * <Py_ssize_t>(n_vectors * sqrt(<double>part / self.n_parts))

    cdef void apply(self, const double* x, double* out, int threads) noexcept nogil:
        """Write K x + nugget x to `out`. Each part of the triangle has its own sum, so threads never share one."""
        cdef int part, n_parts = self.n_parts
        cdef double* total = &self.sums[0, 0]
        cdef double* padded_x = &self.sums[n_parts, 0]
        memcpy(padded_x, x, self.n * sizeof(double))
        memset(total, 0, n_parts * self.sums.shape[1] * sizeof(double))
        threads = min(n_parts, threads_for(2 * self.cost, threads))
        if n_parts == 1:
            self.add_rows(0, self.sums.shape[1], padded_x, total)
        else:
            for part in prange(n_parts, num_threads=threads):
                self.add_rows(self.first_row(part), self.first_row(part + 1), padded_x, &self.sums[part, 0])
        for part in range(1, n_parts):
            add_scaled(self.n, 1, &self.sums[part, 0], total)
        weighted_sum(self.n, 1, total, self.nugget, x, out)

    cdef double quadratic_form(self, const double* x, int threads) noexcept nogil:
        """Return x'K x, from a whole product less the nugget's share."""
        cdef double* product = &self.sums[0, 0]
        self.apply(x, product, threads)
        return dot(self.n, x, product) - self.nugget * dot(self.n, x, x)


@cython.final
cdef class DenseOperator(TriangleOperator):
    """The exact K, from each input's stored Gram matrix. Each of `triangles` is a lower triangle, packed by rows."""

    cdef object triangles  # keeps alive the arrays that `factors` points to
    cdef const double* factors[MAX_ORDER]

    def __init__(self, triangles, Py_ssize_t n):
        cdef const double[::1] triangle
        self.triangles = tuple(triangles)
        super().__init__(len(self.triangles), n)
        for a in range(self.order):
            triangle = self.triangles[a]
            if triangle.shape[0] != n * (n + 1) // 2:
                raise ValueError("a triangle has the wrong length")
            self.factors[a] = &triangle[0]

    cdef void add_rows(self, Py_ssize_t first, Py_ssize_t last, const double* x, double* out) noexcept nogil:
        """Add these rows' part of K x to `out`. The stored triangles have no padding, so the rows stop at n."""
        add_triangle_rows(self.order, self.factors, first, min(last, self.n), x, out)


@cython.final
cdef class BrownianOperator(TriangleOperator):
    """The exact K of up to three Brownian kernels, whose entries are quicker to compute than to read from memory.

    Each input's matrix is min(u_i, u_j) - c_i c_j. `points` has the shape (inputs, 2, n), and holds each u and c.
    """

    cdef double[:, ::1] points  # the rows u and c of each input in turn, padded with zeros

    def __init__(self, points):
        n_inputs, rows_per_input, n = np.shape(points)
        if rows_per_input != 2 or n_inputs > 3:
            raise ValueError("up to three inputs need two rows each")
        super().__init__(n_inputs, n)
        rows = aligned_rows(2 * n_inputs, n)
        rows[:, :n] = np.reshape(points, (-1, n))
        self.points = rows

    cdef void add_rows(self, Py_ssize_t first, Py_ssize_t last, const double* x, double* out) noexcept nogil:
        """Add these rows' part of K x to `out`, computing each entry as it is needed."""
        add_brownian_rows(self.order, &self.points[0, 0], self.points.shape[1], first, last, x, out)


@cython.final
cdef class SpectralOperator(Operator):
    """The exact K from its eigendecomposition, A = Q diag(values) Q'."""

    cdef readonly Spectrum spectrum
    cdef double[::1] coordinates  # scratch space for Q'x

    def __init__(self, Spectrum spectrum not None):
        self.spectrum = spectrum
        self.n = spectrum.n
        self.cost = 2.0 * self.n * spectrum.rank
        self.coordinates = np.empty(spectrum.rank + 1)  # one more, so that it has an address when the rank is 0

    cdef void apply(self, const double* x, double* out, int threads) noexcept nogil:
        """Write Q diag(values) Q'x + nugget x to `out`."""
        cdef Py_ssize_t j
        self.spectrum.project_into(x, &self.coordinates[0], threads)
        for j in range(self.spectrum.rank):
            self.coordinates[j] *= self.spectrum.value_data[j]
        scale(self.n, self.nugget, x, out)
        self.spectrum.add_combination(&self.coordinates[0], out, threads)

    cdef double quadratic_form(self, const double* x, int threads) noexcept nogil:
        """Return x'A x = sum(values (Q'x)^2)."""
        cdef Py_ssize_t j
        cdef double total = 0
        self.spectrum.project_into(x, &self.coordinates[0], threads)
        for j in range(self.spectrum.rank):
            total += self.spectrum.value_data[j] * self.coordinates[j] * self.coordinates[j]
        return total
