"""Kernel matrices (Gram matrices) of single inputs, and exact products with the Gram matrix of a group of inputs.

An input's centred kernel is k(u, v) - c(u) c(v), where the *offset* c gives its functions mean 0 under the input's
law. Positions u and v have already been divided by the length scale. A group's Gram matrix is the elementwise product
of its inputs' matrices, and is multiplied by vectors here without being stored.
"""

from cython.parallel cimport prange

from rkhsmetamod._ext cimport kernels
from rkhsmetamod._ext.kernels cimport kernel_row
from rkhsmetamod._ext.loops cimport MAX_ORDER, TILE, add_dots, multiply, ones, threads_for

import numpy as np

# The code by which the compiled functions know each built-in kernel.
FAMILIES = {
    "linear": kernels.LINEAR,
    "quad": kernels.QUAD,
    "brownian": kernels.BROWNIAN,
    "matern": kernels.MATERN,
    "matern52": kernels.MATERN52,
    "gaussian": kernels.GAUSSIAN,
    "exponential": kernels.EXPONENTIAL,
    "delta": kernels.DELTA,
}

# Rough costs in multiply-adds, for choosing the number of threads.
cdef double ENTRY_WORK = 8  # one kernel value
cdef double CUBIC_WORK = 10  # one value of a piecewise cubic

cdef enum:
    ROWS_PER_TURN = 16  # a triangle's rows grow longer, so threads take them in small turns to get equal shares


def kernel_matrix(int family, const double[::1] u, const double[::1] u_offsets,
                  const double[::1] v, const double[::1] v_offsets, int threads):
    """Return the centred kernel's matrix k(u[i], v[j]) - u_offsets[i] v_offsets[j], of shape (len(u), len(v))."""
    cdef Py_ssize_t i, rows = u.shape[0], n = v.shape[0]
    if u_offsets.shape[0] != rows or v_offsets.shape[0] != n:
        raise ValueError("every point needs one offset")
    result = np.empty((rows, n))
    cdef double[:, ::1] out = result
    if n:
        threads = threads_for(ENTRY_WORK * rows * n, threads)
        for i in prange(rows, nogil=True, num_threads=threads):
            kernel_row(family, u[i], u_offsets[i], n, &v[0], &v_offsets[0], &out[i, 0])
    return result


def kernel_triangle(int family, const double[::1] u, const double[::1] offsets, int threads):
    """Return the lower triangle of `kernel_matrix` on one set of n points, packed row after row: n (n + 1) / 2 long."""
    cdef Py_ssize_t i, n = u.shape[0]
    if offsets.shape[0] != n:
        raise ValueError("every point needs one offset")
    result = np.empty(n * (n + 1) // 2)
    cdef double[::1] out = result
    threads = threads_for(ENTRY_WORK * n * n / 2, threads)
    for i in prange(n, nogil=True, schedule="static", chunksize=ROWS_PER_TURN, num_threads=threads):
        kernel_row(family, u[i], offsets[i], i + 1, &u[0], &offsets[0], &out[i * (i + 1) // 2])
    return result


def kernel_diagonal(int family, const double[::1] u):
    """Return k(u[i], u[i]) for each point, without centring."""
    cdef Py_ssize_t i
    cdef double no_offset = 0
    result = np.empty(u.shape[0])
    cdef double[::1] out = result
    with nogil:
        for i in range(u.shape[0]):
            kernel_row(family, u[i], 0, 1, &u[i], &no_offset, &out[i])
    return result


cdef void evaluate_cubics(const double* breaks, Py_ssize_t n_panels, const double* cubics, const double* points,
                          Py_ssize_t n_points, Py_ssize_t n_functions, double* out, Py_ssize_t stride) noexcept nogil:
    """Do `piecewise_cubics` for at most TILE points. Function j's values go to `out + j * stride`.

    Each point's panel is found once, by binary search, and serves all the functions.
    """
    cdef Py_ssize_t panel[TILE]
    cdef double t[TILE]  # each point's position within its panel, from 0 to 1
    cdef Py_ssize_t i, j, low, span, half
    cdef const double* c
    for i in range(n_points):
        low = 0
        span = n_panels
        while span > 1:
            half = span // 2
            low += half if breaks[low + half] <= points[i] else 0
            span -= half
        panel[i] = low
        t[i] = (points[i] - breaks[low]) / (breaks[low + 1] - breaks[low])
    for j in range(n_functions):
        for i in range(n_points):
            c = cubics + 4 * (j * n_panels + panel[i])
            out[j * stride + i] = c[0] + t[i] * (c[1] + t[i] * (c[2] + t[i] * c[3]))


def piecewise_cubics(const double[::1] breaks, const double[:, :, ::1] cubics, const double[::1] points,
                     int threads):
    """Return the values of several piecewise cubic functions at `points`, of shape (functions, points).

    Panel p runs from breaks[p] to breaks[p + 1]. There, function j is sum_k cubics[j, p, k] t^k, where t goes from 0
    to 1 across the panel. The first and the last panel extend beyond the breaks.
    """
    cdef Py_ssize_t tile, n = points.shape[0], n_functions = cubics.shape[0], n_panels = cubics.shape[1]
    if n_panels < 1 or breaks.shape[0] != n_panels + 1 or cubics.shape[2] != 4:
        raise ValueError("the table needs four coefficients between each two breaks")
    result = np.empty((n_functions, n))
    cdef double[:, ::1] out = result
    if n_functions:
        threads = threads_for(CUBIC_WORK * n * n_functions, threads)
        for tile in prange((n + TILE - 1) // TILE, nogil=True, num_threads=threads):
            evaluate_cubics(&breaks[0], n_panels, &cubics[0, 0, 0], &points[tile * TILE],
                            min(TILE, n - tile * TILE), n_functions, &out[0, tile * TILE], n)
    return result


cdef void add_row_products(int order, const double** factors, Py_ssize_t start, Py_ssize_t n,
                           const double* vectors, Py_ssize_t count, double* out) noexcept nogil:
    """Add to out[m] the dot product of one row of a group's Gram matrix with vector m, for each of `count` vectors.

    The row is the elementwise product of the `order` arrays in `factors`, for n entries from index `start` on.
    The vectors have n entries each, and follow one another in `vectors`.
    """
    cdef double product[TILE]
    cdef const double* all_but_last  # the product of all factors but the last, which `add_dots` multiplies in
    cdef Py_ssize_t width, j = 0
    cdef int a
    while j < n:
        width = min(TILE, n - j)
        all_but_last = factors[0] + start + j if order > 1 else ones
        for a in range(1, order - 1):
            multiply(width, all_but_last, factors[a] + start + j, product)
            all_but_last = product
        add_dots(width, all_but_last, factors[order - 1] + start + j, vectors + j, n, count, out)
        j += TILE


def apply_product(factors, const double[:, ::1] vectors, int threads):
    """Return K @ vectors.T, where K is the elementwise product of the matrices `factors`. K is never stored."""
    cdef const double* pointers[MAX_ORDER]
    cdef const double[:, ::1] factor
    cdef int order = len(factors)
    cdef Py_ssize_t rows = len(factors[0]), count = vectors.shape[0], n = vectors.shape[1]
    cdef Py_ssize_t a, i
    if order > MAX_ORDER:
        raise ValueError(f"a group holds at most {MAX_ORDER} inputs")
    result = np.zeros((rows, count))
    if not (rows and count and n):
        return result
    for a in range(order):
        factor = factors[a]
        if factor.shape[0] != rows or factor.shape[1] != n:
            raise ValueError("the factors and the vectors differ in shape")
        pointers[a] = &factor[0, 0]
    cdef double[:, ::1] out = result
    threads = threads_for(<double>rows * n * (order + count), threads)
    for i in prange(rows, nogil=True, num_threads=threads):
        add_row_products(order, pointers, i * n, n, &vectors[0, 0], count, &out[i, 0])
    return result


cdef void add_band_row(const double** band, Py_ssize_t row, Py_ssize_t width, const int[:, ::1] members,
                       const double[:, ::1] vectors, const Py_ssize_t[::1] which, Py_ssize_t first,
                       Py_ssize_t last, double* out) noexcept nogil:
    """Add sum_j K_v[row, j] w_v[j], over the columns j in [first, last), to out[v] for every group v.

    The arguments are those of `band_forms`. All groups take their turn on one tile of columns before the next tile
    is read, so they find their inputs' entries in the cache.
    """
    cdef const double* factors[MAX_ORDER]
    cdef Py_ssize_t v
    cdef int order
    while first < last:
        for v in range(members.shape[0]):
            order = 0
            while order < members.shape[1] and members[v, order] >= 0:
                factors[order] = band[members[v, order]]
                order += 1
            add_row_products(order, factors, row * width + first, min(TILE, last - first),
                             &vectors[which[v], first], 1, out + v)
        first += TILE


def band_forms(band, const int[:, ::1] members, const double[:, ::1] vectors, const Py_ssize_t[::1] which,
               int threads):
    """Return, for each group v, the part of the quadratic form w'K_v w that comes from one band of rows of K_v.

    Summed over all bands, this is the whole form, and no whole matrix is ever stored. Here w = vectors[which[v]].
    band[a] holds some consecutive rows of input a's Gram matrix, from column 0 up to the diagonal entry of the last
    row. Row v of `members` lists group v's inputs, padded with -1.
    """
    cdef const double[:, ::1] factor
    cdef Py_ssize_t rows = band[0].shape[0], width = band[0].shape[1], n_groups = members.shape[0]
    cdef Py_ssize_t a, i
    cdef size_t[::1] pointers = np.empty(len(band), dtype=np.uintp)
    group_inputs = np.asarray(members)
    vector_numbers = np.asarray(which)
    if not (0 < rows <= width <= vectors.shape[1]
            and which.shape[0] == n_groups > 0
            and group_inputs.max() < len(band)
            and 0 < members.shape[1] <= MAX_ORDER
            and group_inputs[:, 0].min() >= 0
            and 0 <= vector_numbers.min() and vector_numbers.max() < vectors.shape[0]):
        raise ValueError("the band, the groups and the vectors do not match")
    for a in range(len(band)):
        factor = band[a]
        if factor.shape[0] != rows or factor.shape[1] != width:
            raise ValueError("the band's matrices differ in shape")
        pointers[a] = <size_t>&factor[0, 0]
    cdef const double** factors = <const double**>&pointers[0]

    # The band ends in a square on the diagonal. The entries left of the square count twice, for their mirror images.
    cdef Py_ssize_t square_start = width - rows
    sums = np.zeros((2, rows, n_groups))
    cdef double[:, :, ::1] out = sums
    threads = threads_for(<double>rows * width * n_groups, threads)
    for i in prange(rows, nogil=True, num_threads=threads):
        add_band_row(factors, i, width, members, vectors, which, 0, square_start, &out[0, i, 0])
        add_band_row(factors, i, width, members, vectors, which, square_start, width, &out[1, i, 0])
    row_products = 2 * sums[0] + sums[1]
    return np.sum(row_products.T * np.asarray(vectors)[vector_numbers, square_start:width], axis=1)
