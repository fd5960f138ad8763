"""Eigendecompositions of a group's Gram matrix: whole, or of the part that a few features span."""

cimport cython
from cython.parallel cimport prange
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, dsyrk
from scipy.linalg.cython_lapack cimport dsyevd

from rkhsmetamod._ext.loops cimport TILE, add_columns, add_dots, ones, threads_for

import numpy as np

cdef enum:
    BAND = 8  # eigenvectors read side by side; more streams than this defeat the prefetcher

# Eigenvalues below this share of the largest are rounding error.
NOISE = 1e-14


@cython.final
cdef class Spectrum:
    """Non-negative eigenvalues, and their orthonormal eigenvectors, one a row."""

    def __init__(self, const double[::1] values, const double[:, ::1] vectors):
        if values.shape[0] != vectors.shape[0]:
            raise ValueError("every eigenvalue needs one eigenvector")
        self.values, self.vectors = np.asarray(values), np.asarray(vectors)
        self.rank, self.n = vectors.shape[0], vectors.shape[1]
        if self.rank and self.n:
            self.value_data, self.vector_data = &values[0], &vectors[0, 0]

    cdef void project_into(self, const double* x, double* out, int threads) noexcept nogil:
        """out = Q'x."""
        cdef Py_ssize_t band, bands = (self.rank + BAND - 1) // BAND
        memset(out, 0, self.rank * sizeof(double))
        threads = threads_for(2.0 * self.n * self.rank, threads)
        if threads == 1:
            for band in range(bands):
                project_band(self, band * BAND, x, out)
            return
        for band in prange(bands, num_threads=threads):
            project_band(self, band * BAND, x, out)

    cdef void add_combination(self, const double* weights, double* out, int threads) noexcept nogil:
        """out += Q weights."""
        cdef Py_ssize_t part, tiles = (self.n + TILE - 1) // TILE
        threads = threads_for(2.0 * self.n * self.rank, threads)
        if threads == 1:
            combine_tiles(self, 0, tiles, weights, out)
            return
        for part in prange(threads, num_threads=threads):
            combine_tiles(self, tiles * part // threads, tiles * (part + 1) // threads, weights, out)


cdef void project_band(Spectrum spectrum, Py_ssize_t first, const double* x, double* out) noexcept nogil:
    cdef Py_ssize_t start = 0, n = spectrum.n
    while start < n:
        add_dots(min(TILE, n - start), x + start, ones, spectrum.vector_data + first * n + start, n,
                 min(BAND, spectrum.rank - first), out + first)
        start += TILE


cdef void combine_tiles(Spectrum spectrum, Py_ssize_t first_tile, Py_ssize_t last_tile,
                        const double* weights, double* out) noexcept nogil:
    cdef Py_ssize_t tile, first = 0, n = spectrum.n
    while first < spectrum.rank:
        for tile in range(first_tile, last_tile):
            add_columns(min(TILE, n - tile * TILE), ones, ones, spectrum.vector_data + first * n + tile * TILE,
                        n, min(BAND, spectrum.rank - first), weights + first, out + tile * TILE)
        first += BAND


def eigh_in_place(double[:, ::1] matrix):
    """Ascending eigenvalues of a symmetric matrix, of which the lower triangle is read.

    The eigenvectors replace the matrix, one a row.
    """
    cdef int info = 0, n = matrix.shape[0]
    if matrix.shape[1] != n:
        raise ValueError("the matrix is not square")
    if n > 32000:
        raise MemoryError(f"LAPACK's 32-bit workspace cannot decompose a matrix of {n} rows")
    result = np.empty(n)
    if n == 0:
        return result
    cdef int work_size = 1 + 70 * n + 2 * n * n, index_size = 3 + 5 * n
    cdef double[::1] values = result, work = np.empty(work_size)
    cdef int[::1] indices = np.empty(index_size, dtype=np.intc)
    with nogil:
        dsyevd(b"V", b"U", &n, &matrix[0, 0], &n, &values[0], &work[0], &work_size, &indices[0], &index_size,
               &info)
    if info:
        raise np.linalg.LinAlgError(f"LAPACK's dsyevd failed with code {info}")
    return result


def add_gram(const double[:, ::1] features, double[:, ::1] gram):
    """Add features @ features.T to the lower triangle of `gram`."""
    cdef int size = features.shape[0], n = features.shape[1]
    cdef double one = 1
    if gram.shape[0] != size or gram.shape[1] != size:
        raise ValueError("the Gram matrix needs a row and a column for each feature")
    if size and n:
        with nogil:
            dsyrk(b"U", b"T", &size, &n, &one, <double*>&features[0, 0], &n, &one, &gram[0, 0], &size)


def feature_spectrum(const double[:, ::1] features):
    """The spectrum of F F', from the small matrix F'F. `features` is F', a feature a row."""
    cdef int size = features.shape[0], n = features.shape[1]
    gram = np.zeros((size, size))
    add_gram(features, gram)
    values = eigh_in_place(gram)
    cdef int rank = np.count_nonzero(values > NOISE * values[size - 1]) if size else 0
    values = values[size - rank:]
    cdef double[:, ::1] rotation = gram[size - rank:] / np.sqrt(values)[:, None]
    cdef double[:, ::1] vectors = np.empty((rank, n))
    cdef double one = 1, zero = 0
    if rank:
        with nogil:
            dgemm(b"N", b"N", &n, &rank, &size, &one, <double*>&features[0, 0], &n, &rotation[0, 0], &size,
                  &zero, &vectors[0, 0], &n)
    return Spectrum(values, vectors)


def unpack_product(triangles, Py_ssize_t n):
    """A matrix whose lower triangle is the elementwise product of packed triangles."""
    cdef const double[::1] triangle
    cdef Py_ssize_t i, j
    result = np.ones((n, n))
    cdef double[:, ::1] out = result
    for triangle in triangles:
        if triangle.shape[0] != n * (n + 1) // 2:
            raise ValueError("a triangle has the wrong length")
        with nogil:
            for i in range(n):
                for j in range(i + 1):
                    out[i, j] *= triangle[i * (i + 1) // 2 + j]
    return result
