"""The Cholesky-based algebra of Gaussian likelihoods: the restricted likelihood (REML), solves and quadratic forms.

Everything runs without the GIL, so several fits can share the cores. Only the lower triangle of a symmetric matrix
is read. LAPACK stores matrices by columns and NumPy by rows, so that triangle is the one that LAPACK calls upper,
"U", and each row of an array is a column to LAPACK. The comments write the Cholesky factorisation as K = U'U.
"""

from libc.math cimport fabs, log
from scipy.linalg.cython_blas cimport ddot, dscal, dsyrk, dtrmm, dtrsm
from scipy.linalg.cython_lapack cimport dgeqr2, dlauum, dorg2r, dpotrf, dpotrs, dtrti2

from rkhsmetamod._ext.loops cimport PAD

import numpy as np

cdef enum:
    SMALL_TRIANGLE = 24  # up to this many rows, a triangle is inverted directly: halving it would only add calls


def restricted_likelihood(double[:, ::1] matrix, const double[:, ::1] sides):
    """Return minus the restricted log likelihood (REML) of y ~ N(F beta, K), and overwrite K with its gradient.

    `matrix` is K, of shape (n, n). The last row of `sides` is y, and the rows before it are the columns of the trend
    F, whose coefficients beta are integrated out. With r for the generalised least-squares residual, the value is

        (r'K^-1 r + log det K + log det F'K^-1 F) / 2,

    which leaves out a constant. The lower triangle of `matrix` becomes twice the derivative of that value in K.
    The value is NaN if K is not positive definite.
    """
    cdef int n = matrix.shape[0], p = sides.shape[0]
    cdef int i, info = 0, unit_stride = 1
    cdef double value = 0, residual_norm, one = 1, minus_one = -1
    if matrix.shape[1] != n or sides.shape[1] != n or not 0 < p <= n:
        raise ValueError("the matrix must be square, with no fewer rows than there are sides")
    cdef double[:, ::1] whitened = np.array(sides)
    cdef double[:, ::1] qr_work = np.empty((2, p))
    cdef double* factor = &matrix[0, 0]
    with nogil:
        dpotrf(b"U", &n, factor, &n, &info)
        if not info:
            # Factor U'^-1 [F, y] as Q R. The diagonal of R gives the trend's determinant, and ends in the norm of the
            # whitened residual, up to its sign.
            dtrsm(b"L", b"U", b"T", b"N", &n, &p, &one, factor, &n, &whitened[0, 0], &n)
            dgeqr2(&n, &p, &whitened[0, 0], &n, &qr_work[0, 0], &qr_work[1, 0], &info)
            residual_norm = whitened[p - 1, p - 1]
            value = residual_norm * residual_norm / 2
            for i in range(n):
                value += log(matrix[i, i])
            for i in range(p - 1):
                value += log(fabs(whitened[i, i]))

            # Twice the gradient is K^-1 - B B', where B is U^-1 Q with its last column scaled by the residual's norm.
            dorg2r(&n, &p, &p, &whitened[0, 0], &n, &qr_work[0, 0], &qr_work[1, 0], &info)
            dscal(&n, &residual_norm, &whitened[p - 1, 0], &unit_stride)
            dtrsm(b"L", b"U", b"N", b"N", &n, &p, &one, factor, &n, &whitened[0, 0], &n)
            invert_triangle(n, factor, n)
            dlauum(b"U", &n, factor, &n, &info)
            dsyrk(b"U", b"N", &n, &p, &minus_one, &whitened[0, 0], &n, &one, factor, &n)
    return np.nan if info else value


def solve_shifted(const double[:, ::1] matrix, double shift, const double[::1] side):
    """Return the solution x of (matrix + shift I) x = side, or None if that matrix is not positive definite."""
    cdef int n = matrix.shape[0]
    cdef int info, n_sides = 1
    cdef double[:, ::1] factor = np.array(matrix)
    result = np.array(side)
    cdef double[::1] out = result
    if matrix.shape[1] != n or side.shape[0] != n or n == 0:
        raise ValueError("the matrix must be square, and as long as the side")
    with nogil:
        info = factorise_shifted(factor, shift)
        if not info:
            dpotrs(b"U", &n, &n_sides, &factor[0, 0], &n, &out[0], &n, &info)
    return None if info else result


def inverse_forms(const double[:, ::1] matrix, double shift, const double[:, ::1] rows=None):
    """Return the quadratic form r'A^-1 r for each row r of `rows`, where A = matrix + shift I.

    Without `rows`, return the diagonal of A^-1. Return None if A is not positive definite.
    """
    cdef int n = matrix.shape[0]
    cdef int count = n if rows is None else rows.shape[0]
    cdef int i, info, length, unit_stride = 1
    cdef double one = 1
    if matrix.shape[1] != n or n == 0 or count == 0 or (rows is not None and rows.shape[1] != n):
        raise ValueError("the matrix must be square, and as wide as the rows")
    cdef double[:, ::1] factor = np.array(matrix)
    cdef double[:, ::1] whitened = None if rows is None else np.array(rows)
    result = np.empty(count)
    cdef double[::1] out = result
    with nogil:
        info = factorise_shifted(factor, shift)
        if not info:
            # A^-1 = U^-1 U'^-1, so each form is the squared norm of U'^-1 r.
            invert_triangle(n, &factor[0, 0], n)
            if whitened is None:
                for i in range(n):
                    length = n - i
                    out[i] = ddot(&length, &factor[i, i], &n, &factor[i, i], &n)
            else:
                dtrmm(b"L", b"U", b"T", b"N", &n, &count, &one, &factor[0, 0], &n, &whitened[0, 0], &n)
                for i in range(count):
                    out[i] = ddot(&n, &whitened[i, 0], &unit_stride, &whitened[i, 0], &unit_stride)
    return None if info else result


cdef void invert_triangle(int n, double* upper, int stride) noexcept nogil:
    """Invert an upper triangular matrix in place. It is stored by columns, which lie `stride` apart.

    The inverse of [[A, B], [0, C]] is [[A^-1, -A^-1 B C^-1], [0, C^-1]], so recursion on the halves does nearly all
    the work in matrix products. At a few hundred rows, OpenBLAS's own dtrtri takes three times as long.
    """
    cdef int size_a = n // (2 * PAD) * PAD  # half of the rows, rounded down to whole vectors
    cdef int size_c = n - size_a
    cdef int info
    cdef double one = 1, minus_one = -1
    cdef double* block_b = upper + <Py_ssize_t>size_a * stride
    cdef double* block_c = block_b + size_a
    if n <= SMALL_TRIANGLE:
        dtrti2(b"U", b"N", &n, upper, &stride, &info)
        return
    invert_triangle(size_a, upper, stride)
    invert_triangle(size_c, block_c, stride)
    dtrmm(b"L", b"U", b"N", b"N", &size_a, &size_c, &minus_one, upper, &stride, block_b, &stride)
    dtrmm(b"R", b"U", b"N", b"N", &size_a, &size_c, &one, block_c, &stride, block_b, &stride)


cdef int factorise_shifted(double[:, ::1] matrix, double shift) noexcept nogil:
    """Overwrite `matrix` with the Cholesky factor of matrix + shift I. Return LAPACK's `info`: 0 on success."""
    cdef int i, info = 0, n = matrix.shape[0]
    for i in range(n):
        matrix[i, i] += shift
    dpotrf(b"U", &n, &matrix[0, 0], &n, &info)
    return info
