"""The dense algebra of a Gaussian likelihood, without the GIL. Matrices are read by their lower triangles."""

from libc.math cimport fabs, log
from scipy.linalg.cython_blas cimport ddot, dscal, dsyrk, dtrmm, dtrsm
from scipy.linalg.cython_lapack cimport dgeqr2, dlauum, dorg2r, dpotrf, dpotrs, dtrti2

import numpy as np


def restricted_likelihood(double[:, ::1] matrix, const double[:, ::1] sides):
    """Minus the log likelihood of the last row of `sides`, with the coefficients of the others integrated out.

    The covariance `matrix` becomes twice the derivative in it. Returns NaN if it is not positive definite.
    """
    cdef int i, info = 0, unit = 1, n = matrix.shape[0], p = sides.shape[0]
    cdef double value = 0, residual, one = 1, minus_one = -1
    if matrix.shape[1] != n or sides.shape[1] != n or not 0 < p <= n:
        raise ValueError("the matrix must be square, with no fewer rows than there are sides")
    cdef double[:, ::1] whitened = np.array(sides), work = np.empty((2, p))
    cdef double* factor = &matrix[0, 0]
    with nogil:
        dpotrf(b"U", &n, factor, &n, &info)
        if not info:
            # One QR of the whitened sides gives the trend's determinant, and the residual as its last column.
            dtrsm(b"L", b"U", b"T", b"N", &n, &p, &one, factor, &n, &whitened[0, 0], &n)
            dgeqr2(&n, &p, &whitened[0, 0], &n, &work[0, 0], &work[1, 0], &info)
            residual = whitened[p - 1, p - 1]
            value = residual * residual / 2
            for i in range(n):
                value += log(matrix[i, i])
            for i in range(p - 1):
                value += log(fabs(whitened[i, i]))
            dorg2r(&n, &p, &p, &whitened[0, 0], &n, &work[0, 0], &work[1, 0], &info)
            dscal(&n, &residual, &whitened[p - 1, 0], &unit)
            dtrsm(b"L", b"U", b"N", b"N", &n, &p, &one, factor, &n, &whitened[0, 0], &n)
            invert_triangle(n, factor, n)
            dlauum(b"U", &n, factor, &n, &info)
            dsyrk(b"U", b"N", &n, &p, &minus_one, &whitened[0, 0], &n, &one, factor, &n)
    return np.nan if info else value


def solve_shifted(const double[:, ::1] matrix, double shift, const double[::1] side):
    """(matrix + shift I)^-1 side, or None if that is not positive definite."""
    cdef int info, unit = 1, n = matrix.shape[0]
    cdef double[:, ::1] factor = np.array(matrix)
    result = np.array(side)
    cdef double[::1] out = result
    if matrix.shape[1] != n or side.shape[0] != n or n == 0:
        raise ValueError("the matrix must be square, and as long as the side")
    with nogil:
        info = factorise(factor, shift)
        if not info:
            dpotrs(b"U", &n, &unit, &factor[0, 0], &n, &out[0], &n, &info)
    return None if info else result


def inverse_forms(const double[:, ::1] matrix, double shift, const double[:, ::1] rows=None):
    """r (matrix + shift I)^-1 r' for each of `rows`, or else that inverse's diagonal. None if it is not definite."""
    cdef int i, info, length, unit = 1, n = matrix.shape[0], count = n if rows is None else rows.shape[0]
    cdef double one = 1
    if matrix.shape[1] != n or not (n and count) or (rows is not None and rows.shape[1] != n):
        raise ValueError("the matrix must be square, and as wide as the rows")
    cdef double[:, ::1] factor = np.array(matrix), whitened = None if rows is None else np.array(rows)
    result = np.empty(count)
    cdef double[::1] out = result
    with nogil:
        info = factorise(factor, shift)
        if not info:
            invert_triangle(n, &factor[0, 0], n)
            if whitened is None:
                for i in range(n):
                    length = n - i
                    out[i] = ddot(&length, &factor[i, i], &n, &factor[i, i], &n)
            else:
                dtrmm(b"L", b"U", b"T", b"N", &n, &count, &one, &factor[0, 0], &n, &whitened[0, 0], &n)
                for i in range(count):
                    out[i] = ddot(&n, &whitened[i, 0], &unit, &whitened[i, 0], &unit)
    return None if info else result


cdef void invert_triangle(int n, double* upper, int stride) noexcept nogil:
    """By halves, with products alone. At a few hundred rows, OpenBLAS's own dtrtri takes three times as long."""
    cdef int info, first = n // 16 * 8, second = n - first
    cdef double one = 1, minus_one = -1
    cdef double* corner = upper + <Py_ssize_t>first * stride
    if n <= 24:
        dtrti2(b"U", b"N", &n, upper, &stride, &info)
        return
    invert_triangle(first, upper, stride)
    invert_triangle(second, corner + first, stride)
    dtrmm(b"L", b"U", b"N", b"N", &first, &second, &minus_one, upper, &stride, corner, &stride)
    dtrmm(b"R", b"U", b"N", b"N", &first, &second, &one, corner + first, &stride, corner, &stride)


cdef int factorise(double[:, ::1] matrix, double shift) noexcept nogil:
    cdef int i, info = 0, n = matrix.shape[0]
    for i in range(n):
        matrix[i, i] += shift
    dpotrf(b"U", &n, &matrix[0, 0], &n, &info)
    return info
