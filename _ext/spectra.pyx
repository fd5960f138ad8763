"""Eigendecompositions K = Q diag(values) Q' of a group's Gram matrix, and products with the eigenvectors Q.

A decomposition is either of the whole matrix, or of the low-rank part F F' that a few features span. LAPACK stores
matrices by columns and NumPy by rows, so the lower triangle of an array is the one that LAPACK calls upper, "U".
"""

cimport cython
from cython.parallel cimport prange
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, dsyrk
from scipy.linalg.cython_lapack cimport dsyevd

from rkhsmetamod._ext.loops cimport TILE, add_columns, add_dots, ones, threads_for

import numpy as np

cdef enum:
    BAND = 8  # the eigenvectors that are read side by side; more streams than this defeat the prefetcher
    MAX_DECOMPOSED_ROWS = 32000  # dsyevd's workspace has over 2 n^2 entries, and its size must fit a 32-bit integer
    LAPACK_BLOCK = 64  # the extra workspace for each row, which lets dsyevd use its blocked algorithms

# Eigenvalues below this share of the largest are rounding error.
NOISE = 1e-14


@cython.final
cdef class Spectrum:
    """Some non-negative eigenvalues of an n x n matrix, with their orthonormal eigenvectors.

    `values` has the shape (rank,). `vectors` is Q', of shape (rank, n): each row is an eigenvector.
    """

    def __init__(self, const double[::1] values, const double[:, ::1] vectors):
        if values.shape[0] != vectors.shape[0]:
            raise ValueError("every eigenvalue needs one eigenvector")
        self.values = np.asarray(values)
        self.vectors = np.asarray(vectors)
        self.rank, self.n = vectors.shape[0], vectors.shape[1]
        if self.rank and self.n:
            self.value_data = &values[0]
            self.vector_data = &vectors[0, 0]

    cdef void project_into(self, const double* x, double* out, int threads) noexcept nogil:
        """Write Q'x, the coordinates of x in the eigenbasis, to `out`. The threads share the eigenvectors."""
        cdef Py_ssize_t band, n_bands = (self.rank + BAND - 1) // BAND
        memset(out, 0, self.rank * sizeof(double))
        threads = threads_for(2.0 * self.n * self.rank, threads)
        if threads == 1:  # avoid the cost of starting a parallel region
            for band in range(n_bands):
                project_band(self, band * BAND, x, out)
            return
        for band in prange(n_bands, num_threads=threads):
            project_band(self, band * BAND, x, out)

    cdef void add_combination(self, const double* weights, double* out, int threads) noexcept nogil:
        """Add Q weights, a combination of the eigenvectors, to `out`. The threads share the n entries."""
        cdef Py_ssize_t part, n_tiles = (self.n + TILE - 1) // TILE
        threads = threads_for(2.0 * self.n * self.rank, threads)
        if threads == 1:
            combine_tiles(self, 0, n_tiles, weights, out)
            return
        for part in prange(threads, num_threads=threads):
            combine_tiles(self, n_tiles * part // threads, n_tiles * (part + 1) // threads, weights, out)


cdef void project_band(Spectrum spectrum, Py_ssize_t first, const double* x, double* out) noexcept nogil:
    """Add (Q'x)[j] to out[j] for up to BAND eigenvectors j, from number `first` on."""
    cdef Py_ssize_t start = 0, n = spectrum.n
    while start < n:
        add_dots(min(TILE, n - start), x + start, ones, spectrum.vector_data + first * n + start, n,
                 min(BAND, spectrum.rank - first), out + first)
        start += TILE


cdef void combine_tiles(Spectrum spectrum, Py_ssize_t first_tile, Py_ssize_t last_tile,
                        const double* weights, double* out) noexcept nogil:
    """Add Q weights to `out`, for the entries in tiles [first_tile, last_tile), a band of eigenvectors at a time."""
    cdef Py_ssize_t tile, first = 0, n = spectrum.n
    while first < spectrum.rank:
        for tile in range(first_tile, last_tile):
            add_columns(min(TILE, n - tile * TILE), ones, ones, spectrum.vector_data + first * n + tile * TILE,
                        n, min(BAND, spectrum.rank - first), weights + first, out + tile * TILE)
        first += BAND


def eigh_in_place(double[:, ::1] matrix):
    """Return a symmetric matrix's eigenvalues in ascending order, and overwrite its rows with the eigenvectors.

    Only the lower triangle is read. The matrix is not copied, and the GIL is released.
    """
    cdef int info = 0, n = matrix.shape[0]
    if matrix.shape[1] != n:
        raise ValueError("the matrix is not square")
    if n > MAX_DECOMPOSED_ROWS:
        raise MemoryError(f"LAPACK's 32-bit workspace cannot decompose a matrix of {n} rows")
    result = np.empty(n)
    if n == 0:
        return result
    cdef double[::1] values = result
    # The least workspaces that dsyevd accepts are 1 + 6 n + 2 n^2 doubles and 3 + 5 n integers.
    cdef int work_size = 1 + (6 + LAPACK_BLOCK) * n + 2 * n * n
    cdef int integer_work_size = 3 + 5 * n
    cdef double[::1] work = np.empty(work_size)
    cdef int[::1] integer_work = np.empty(integer_work_size, dtype=np.intc)
    with nogil:
        dsyevd(b"V", b"U", &n, &matrix[0, 0], &n, &values[0], &work[0], &work_size, &integer_work[0],
               &integer_work_size, &info)
    if info:
        raise np.linalg.LinAlgError(f"LAPACK's dsyevd failed with code {info}")
    return result


def add_gram(const double[:, ::1] features, double[:, ::1] gram):
    """Add features @ features.T to the lower triangle of `gram`."""
    cdef int n_features = features.shape[0], n = features.shape[1]
    cdef double one = 1
    if gram.shape[0] != n_features or gram.shape[1] != n_features:
        raise ValueError("the Gram matrix needs a row and a column for each feature")
    if n_features and n:
        with nogil:
            dsyrk(b"U", b"T", &n_features, &n, &one, <double*>&features[0, 0], &n, &one, &gram[0, 0], &n_features)


def feature_spectrum(const double[:, ::1] features):
    """Return the `Spectrum` of the n x n matrix F F', where `features` is F', of shape (features, n).

    The small matrix F'F has the same positive eigenvalues, and if v is one of its eigenvectors, then
    F v / sqrt(value) is one of F F'. Eigenvalues that are only rounding error are dropped.
    """
    cdef int n_features = features.shape[0], n = features.shape[1]
    gram = np.zeros((n_features, n_features))
    add_gram(features, gram)
    values = eigh_in_place(gram)
    cdef int rank = np.count_nonzero(values > NOISE * values[n_features - 1]) if n_features else 0
    values = values[n_features - rank:]
    cdef double[:, ::1] combinations = gram[n_features - rank:] / np.sqrt(values)[:, None]
    cdef double[:, ::1] vectors = np.empty((rank, n))
    cdef double one = 1, zero = 0
    if rank:
        with nogil:  # vectors = combinations @ features
            dgemm(b"N", b"N", &n, &rank, &n_features, &one, <double*>&features[0, 0], &n, &combinations[0, 0],
                  &n_features, &zero, &vectors[0, 0], &n)
    return Spectrum(values, vectors)


def unpack_product(triangles, Py_ssize_t n):
    """Return an n x n matrix whose lower triangle is the elementwise product of `triangles`, with ones above it.

    Each of `triangles` is a lower triangle that is packed row after row.
    """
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
