"""Values of one-dimensional kernels and of their features, and exact products with a group's Gram matrix."""

from cython.parallel cimport prange

from rkhsmetamod._ext cimport loops
from rkhsmetamod._ext.loops cimport MAX_ORDER, TILE, add_dots, kernel_row, multiply, ones, threads_for

import numpy as np

FAMILIES = {
    "linear": loops.LINEAR,
    "quad": loops.QUAD,
    "brownian": loops.BROWNIAN,
    "matern": loops.MATERN,
    "matern52": loops.MATERN52,
    "gaussian": loops.GAUSSIAN,
    "exponential": loops.EXPONENTIAL,
    "delta": loops.DELTA,
}


def kernel_matrix(int family, const double[::1] u, const double[::1] u_offsets,
                  const double[::1] v, const double[::1] v_offsets, int threads):
    """The matrix k(u_i, v_j) - u_offsets_i v_offsets_j."""
    cdef Py_ssize_t i, rows = u.shape[0], n = v.shape[0]
    if u_offsets.shape[0] != rows or v_offsets.shape[0] != n:
        raise ValueError("every point needs one offset")
    result = np.empty((rows, n))
    cdef double[:, ::1] out = result
    if n:
        for i in prange(rows, nogil=True, num_threads=threads_for(8.0 * rows * n, threads)):
            kernel_row(family, u[i], u_offsets[i], n, &v[0], &v_offsets[0], &out[i, 0])
    return result


def kernel_triangle(int family, const double[::1] u, const double[::1] offsets, int threads):
    """The lower triangle of `kernel_matrix` on one set of points, packed row after row."""
    cdef Py_ssize_t i, n = u.shape[0]
    if offsets.shape[0] != n:
        raise ValueError("every point needs one offset")
    result = np.empty(n * (n + 1) // 2)
    cdef double[::1] out = result
    for i in prange(n, nogil=True, schedule="static", chunksize=16,
                    num_threads=threads_for(4.0 * n * n, threads)):
        kernel_row(family, u[i], offsets[i], i + 1, &u[0], &offsets[0], &out[i * (i + 1) // 2])
    return result


def kernel_diagonal(int family, const double[::1] u):
    """k(u_i, u_i)."""
    cdef Py_ssize_t i
    cdef double no_offset = 0
    result = np.empty(u.shape[0])
    cdef double[::1] out = result
    with nogil:
        for i in range(u.shape[0]):
            kernel_row(family, u[i], 0, 1, &u[i], &no_offset, &out[i])
    return result


cdef void tabulate_tile(const double* breaks, Py_ssize_t panels, const double* cubics, const double* points,
                        Py_ssize_t rows, Py_ssize_t count, double* out, Py_ssize_t stride) noexcept nogil:
    cdef Py_ssize_t panel[TILE]
    cdef double local[TILE]
    cdef Py_ssize_t i, j, low, span, half
    cdef const double* c
    for i in range(rows):
        low, span = 0, panels
        while span > 1:
            half = span // 2
            low += half if breaks[low + half] <= points[i] else 0
            span -= half
        panel[i] = low
        local[i] = (points[i] - breaks[low]) / (breaks[low + 1] - breaks[low])
    for j in range(count):
        for i in range(rows):
            c = cubics + 4 * (j * panels + panel[i])
            out[j * stride + i] = c[0] + local[i] * (c[1] + local[i] * (c[2] + local[i] * c[3]))


def piecewise_cubics(const double[::1] breaks, const double[:, :, ::1] cubics, const double[::1] points,
                     int threads):
    """Values of several functions, one a row. cubics[j, p] holds function j's coefficients on panel p."""
    cdef Py_ssize_t tile, n = points.shape[0], count = cubics.shape[0], panels = cubics.shape[1]
    if panels < 1 or breaks.shape[0] != panels + 1 or cubics.shape[2] != 4:
        raise ValueError("the table needs four coefficients between each two breaks")
    result = np.empty((count, n))
    cdef double[:, ::1] out = result
    if count:
        for tile in prange((n + TILE - 1) // TILE, nogil=True,
                           num_threads=threads_for(10.0 * n * count, threads)):
            tabulate_tile(&breaks[0], panels, &cubics[0, 0, 0], &points[tile * TILE],
                          min(TILE, n - tile * TILE), count, &out[0, tile * TILE], n)
    return result


cdef void apply_row(int order, const double** factors, Py_ssize_t start, Py_ssize_t n,
                    const double* vectors, Py_ssize_t count, double* out) noexcept nogil:
    """out[m] += sum_j prod_a factors[a][start + j] vectors[m][j]."""
    cdef double product[TILE]
    cdef const double* left
    cdef Py_ssize_t j = 0, width
    cdef int a
    while j < n:
        width = min(TILE, n - j)
        left = factors[0] + start + j if order > 1 else ones
        for a in range(1, order - 1):
            multiply(width, left, factors[a] + start + j, product)
            left = product
        add_dots(width, left, factors[order - 1] + start + j, vectors + j, n, count, out)
        j += TILE


def apply_product(factors, const double[:, ::1] vectors, int threads):
    """K @ vectors.T, where K is the elementwise product of the matrices `factors`."""
    cdef const double* pointers[MAX_ORDER]
    cdef const double[:, ::1] factor
    cdef int order = len(factors)
    cdef Py_ssize_t i, rows = len(factors[0]), count = vectors.shape[0], n = vectors.shape[1]
    if order > MAX_ORDER:
        raise ValueError(f"a group holds at most {MAX_ORDER} inputs")
    result = np.zeros((rows, count))
    if not (rows and count and n):
        return result
    for i in range(order):
        factor = factors[i]
        if factor.shape[0] != rows or factor.shape[1] != n:
            raise ValueError("the factors and the vectors differ in shape")
        pointers[i] = &factor[0, 0]
    cdef double[:, ::1] out = result
    for i in prange(rows, nogil=True, num_threads=threads_for(<double>rows * n * (order + count), threads)):
        apply_row(order, pointers, i * n, n, &vectors[0, 0], count, &out[i, 0])
    return result


cdef void add_row_forms(const double** band, Py_ssize_t row, Py_ssize_t width, const int[:, ::1] members,
                        const double[:, ::1] vectors, const Py_ssize_t[::1] which, Py_ssize_t first,
                        Py_ssize_t last, double* out) noexcept nogil:
    """Columns [first, last) of one row, a tile at a time: all groups then find their factors in cache."""
    cdef const double* factors[MAX_ORDER]
    cdef Py_ssize_t v
    cdef int order
    while first < last:
        for v in range(members.shape[0]):
            order = 0
            while order < members.shape[1] and members[v, order] >= 0:
                factors[order] = band[members[v, order]]
                order += 1
            apply_row(order, factors, row * width + first, min(TILE, last - first), &vectors[which[v], first], 1,
                      out + v)
        first += TILE


def band_forms(band, const int[:, ::1] members, const double[:, ::1] vectors, const Py_ssize_t[::1] which,
               int threads):
    """A band's share of w'K w for each group, with w = vectors[which[v]].

    band[a] holds some rows of input a's matrix, from column 0 to the last of those rows. Row v of `members`
    lists a group's inputs, padded with -1. What lies left of the band's square counts twice.
    """
    cdef const double[:, ::1] factor
    cdef Py_ssize_t i, rows = band[0].shape[0], width = band[0].shape[1], count = members.shape[0]
    cdef size_t[::1] pointers = np.empty(len(band), dtype=np.uintp)
    table, chosen = np.asarray(members), np.asarray(which)
    if not (0 < rows <= width <= vectors.shape[1] and which.shape[0] == count > 0 and table.max() < len(band)
            and 0 < members.shape[1] <= MAX_ORDER and table[:, 0].min() >= 0
            and 0 <= chosen.min() and chosen.max() < vectors.shape[0]):
        raise ValueError("the band, the groups and the vectors do not match")
    for i in range(len(band)):
        factor = band[i]
        if factor.shape[0] != rows or factor.shape[1] != width:
            raise ValueError("the band's matrices differ in shape")
        pointers[i] = <size_t>&factor[0, 0]
    sums = np.zeros((2, rows, count))
    cdef double[:, :, ::1] out = sums
    cdef const double** factors = <const double**>&pointers[0]
    for i in prange(rows, nogil=True, num_threads=threads_for(<double>rows * width * count, threads)):
        add_row_forms(factors, i, width, members, vectors, which, 0, width - rows, &out[0, i, 0])
        add_row_forms(factors, i, width, members, vectors, which, width - rows, width, &out[1, i, 0])
    return np.sum((2 * sums[0] + sums[1]).T * np.asarray(vectors)[chosen, width - rows:width], axis=1)
