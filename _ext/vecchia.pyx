"""The local kriging behind Vecchia's approximation, which conditions each point on a few neighbouring runs only.

The process has variance 1 and the radial Matern 5/2 kernel of the distance |rates * (x - x')|, so a *rate* is an
inverse length scale. A *set* lists the row numbers of some runs, its *members*. A *nugget* is a member's noise
variance, relative to the variance of the process. Each set costs one small Cholesky factorisation, K = L L'.

LAPACK factors small matrices twice as fast from the triangle that it calls lower. It stores matrices by columns, so
in the rows of the arrays here that is the upper triangle.
"""

from cython.parallel cimport prange, threadid
from libc.math cimport NAN, log
from scipy.linalg.cython_blas cimport dsymm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

from rkhsmetamod._ext.loops cimport PAD, dot, padded_length, threads_for
from rkhsmetamod._ext.smooth_loops cimport radial_strip

import numpy as np

# Added to the diagonal of each set's correlation matrix. It is far above the rounding error of the factorisation,
# so runs that coincide cannot make the factorisation fail.
cdef double DIAGONAL_JITTER = 1e-11
JITTER = DIAGONAL_JITTER


cdef struct Workspace:
    # One thread's scratch space. Every array but `point` has rows of `stride` entries, one entry for each member.
    int d  # the number of coordinates
    int stride
    double* point  # the d coordinates of one point
    double* coordinates  # d rows of the members' scaled coordinates, and one more row for ones
    double* products  # d + 1 rows: `coordinates` times a symmetric matrix
    double* factor  # the correlation matrix K, and then its Cholesky factor L
    double* slopes  # -k'(r) / r between the members
    double* u
    double* v


cdef Py_ssize_t workspace_size(Py_ssize_t d, Py_ssize_t size) noexcept nogil:
    """Return the number of doubles in a workspace for sets of up to `size` members."""
    cdef Py_ssize_t stride = padded_length(size)
    return padded_length(d) + 2 * stride * (d + 2 + stride)


cdef Workspace workspace_in(double* memory, Py_ssize_t d, Py_ssize_t size) noexcept nogil:
    """Return a workspace whose arrays are laid out in `memory`, which holds `workspace_size(d, size)` doubles."""
    cdef Workspace w
    w.d = d
    w.stride = padded_length(size)
    w.point = memory
    w.coordinates = w.point + padded_length(d)
    w.products = w.coordinates + (d + 1) * w.stride
    w.factor = w.products + (d + 1) * w.stride
    w.slopes = w.factor + w.stride * w.stride
    w.u = w.slopes + w.stride * w.stride
    w.v = w.u + w.stride
    return w


cdef int factorise(Workspace* w, const double* runs, const double* nuggets, const double* rates, const double* origin,
                   const Py_ssize_t* members, int size) noexcept nogil:
    """Fill in a set's `coordinates`, measured from `origin`, its `slopes` and its Cholesky `factor`.

    Return LAPACK's `info`, which is 0 on success.
    """
    cdef int i, a, start, info = 0
    for i in range(size):
        for a in range(w.d):
            w.coordinates[a * w.stride + i] = rates[a] * (runs[members[i] * w.d + a] - origin[a])
    for i in range(size):
        for a in range(w.d):
            w.point[a] = w.coordinates[a * w.stride + i]
        start = i // PAD * PAD  # only columns from i on are needed, but whole vectors are faster than a scalar tail
        radial_strip(w.d, w.point, w.coordinates + start, w.stride, padded_length(size) - start,
                     w.factor + i * w.stride + start, w.slopes + i * w.stride + start)
        w.factor[i * w.stride + i] += DIAGONAL_JITTER + nuggets[i]
    dpotrf(b"L", &size, w.factor, &w.stride, &info)
    return info


cdef inline void solve_factor(Workspace* w, char* transposed, int size, double* x) noexcept nogil:
    """Overwrite x with L^-1 x if `transposed` is "N", or with L'^-1 x if it is "T"."""
    cdef int unit_stride = 1
    dtrsv(b"L", transposed, b"N", &size, w.factor, &w.stride, x, &unit_stride)


cdef double krige(Workspace w, const double* runs, const double* nuggets, const double* rates, const double* point,
                  const Py_ssize_t* members, int size, double* weights) noexcept nogil:
    """Write one point's kriging weights K^-1 k to `weights`, where k holds its correlations with the set's members.

    Return the kriging variance 1 - k'K^-1 k, or NaN if K is not positive definite.
    """
    cdef int a
    if factorise(&w, runs, nuggets, rates, point, members, size):
        return NAN
    for a in range(w.d):
        w.point[a] = 0  # the coordinates are measured from the point itself
    radial_strip(w.d, w.point, w.coordinates, w.stride, size, weights, w.u)
    solve_factor(&w, b"N", size, weights)
    cdef double explained = dot(size, weights, weights)
    solve_factor(&w, b"T", size, weights)
    return max(0.0, 1 - explained)


cdef void write_conditional_term(Workspace w, const double* runs, const double* nuggets, const double* rates,
                                 const double* values, const Py_ssize_t* members, int size, double* by_nuggets,
                                 double* out) noexcept nogil:
    """Write one set's rows of the two results of `conditional_terms`, to `out` and to `by_nuggets`.

    With z = L^-1 values, the last entry of z is the last member's standardised residual given the other members, and
    the last diagonal entry of L is its conditional standard deviation. The term is NaN if K is not positive definite.
    """
    cdef int i, last = size - 1
    cdef double residual, by_scale
    if factorise(&w, runs, nuggets, rates, runs + members[last] * w.d, members, size):
        out[0] = NAN
        return
    for i in range(size):
        w.u[i] = 0
        w.v[i] = values[i]
    solve_factor(&w, b"N", size, w.v)
    residual = w.v[last]
    by_scale = (1 - residual * residual) / 2
    out[0] = log(w.factor[last * w.stride + last]) + residual * residual / 2
    out[1] = by_scale

    # Find the vectors u and v for which a small change dK of the matrix changes the term by u' dK v.
    w.u[last] = 1
    for i in range(last):
        w.v[i] *= -residual
    w.v[last] = by_scale
    solve_factor(&w, b"T", size, w.u)
    solve_factor(&w, b"T", size, w.v)
    for i in range(size):
        by_nuggets[i] = w.u[i] * w.v[i]
    write_rate_derivatives(&w, size, out + 2)


cdef inline void write_rate_derivatives(Workspace* w, int size, double* out) noexcept nogil:
    """Write to out[a] the derivative of u'K v in the logarithm of rate a, with u and v held fixed.

    For the scaled coordinate x, it is minus the sum over pairs of S_ij (x_i - x_j)^2, where S_ij is the pair's slope
    times u_i v_j + v_i u_j. That equals sum_i x_i ((S x)_i - x_i (S 1)_i), so one matrix product serves every x.
    """
    cdef int i, j, a, n_rows = w.d + 1
    cdef double total, one = 1, zero = 0
    cdef double* row_sums = w.products + w.d * w.stride
    cdef double* x
    for i in range(size):
        w.coordinates[w.d * w.stride + i] = 1
        w.slopes[i * w.stride + i] = 0
        for j in range(i + 1, size):
            w.slopes[i * w.stride + j] *= w.u[i] * w.v[j] + w.v[i] * w.u[j]
    dsymm(b"L", b"L", &size, &n_rows, &one, w.slopes, &w.stride, w.coordinates, &w.stride, &zero, w.products,
          &w.stride)
    for a in range(w.d):
        x = w.coordinates + a * w.stride
        total = 0
        for i in range(size):
            total += x[i] * (w.products[a * w.stride + i] - x[i] * row_sums[i])
        out[a] = total


cdef check_sets(runs, rates, sets, nuggets, Py_ssize_t least_member):
    """Refuse arrays that do not fit each other. `least_member` is -1 where sets may be padded, and otherwise 0."""
    if rates.shape[0] != runs.shape[1] or not runs.size:
        raise ValueError("there must be runs, and a rate for each of their coordinates")
    if nuggets.shape != sets.shape or not sets.shape[1]:
        raise ValueError("the sets need members, and each member a nugget")
    if sets.size and not least_member <= np.min(sets) <= np.max(sets) < runs.shape[0]:
        raise ValueError("a set names a run that is not there")


def local_weights(const double[:, ::1] runs, const double[::1] rates, const Py_ssize_t[:, ::1] sets,
                  const double[:, ::1] nuggets, const double[:, ::1] points, int threads):
    """Return each point's kriging weights on its own set of runs, shaped like `sets`, and its kriging variance.

    `runs` and `points` have a row for each point. Row i of `sets` lists the runs for point i, and `nuggets` has the
    same shape. The variances are those of a process of variance 1.
    """
    cdef Py_ssize_t i, count = sets.shape[0], size = sets.shape[1], d = runs.shape[1]
    check_sets(runs, rates, sets, nuggets, 0)
    if points.shape[0] != count or points.shape[1] != d:
        raise ValueError("each set needs a point, with the runs' coordinates")
    weights = np.zeros((count, size))
    variances = np.empty(count)
    cdef double[:, ::1] weights_out = weights
    cdef double[::1] variances_out = variances
    threads = threads_for(<double>count * size * size * size, threads)
    cdef double[:, ::1] memory = np.zeros((threads, workspace_size(d, size)))
    for i in prange(count, nogil=True, num_threads=threads):
        variances_out[i] = krige(workspace_in(&memory[threadid(), 0], d, size), &runs[0, 0], &nuggets[i, 0],
                                 &rates[0], &points[i, 0], &sets[i, 0], size, &weights_out[i, 0])
    return weights, variances


def conditional_terms(const double[:, ::1] runs, const double[::1] rates, const Py_ssize_t[:, ::1] sets,
                      const double[:, ::1] nuggets, const double[:, ::1] values, int threads):
    """Return the terms of Vecchia's negative log likelihood, one for each set, with their derivatives.

    A term is minus the log density of the set's last value given its other values, less a constant. `nuggets` and
    `values` have the shape of `sets`, and a short set is padded with -1 at its start.

    The first result has the shape (sets, 2 + d). Its columns are the term, the derivative in the logarithm of a factor
    on the whole covariance, and the derivatives in the logarithms of the rates. The second result has the shape of
    `sets`, and holds the derivatives in the nuggets.
    """
    cdef Py_ssize_t i, first, count = sets.shape[0], size = sets.shape[1], d = runs.shape[1]
    check_sets(runs, rates, sets, nuggets, -1)
    is_absent = np.asarray(sets) < 0
    if values.shape[0] != count or values.shape[1] != size:
        raise ValueError("each member needs a value")
    if is_absent[:, size - 1].any() or (is_absent[:, 1:] & ~is_absent[:, :size - 1]).any():
        raise ValueError("only a set's first members may be absent")
    terms = np.zeros((count, 2 + d))
    by_nuggets = np.zeros((count, size))
    cdef double[:, ::1] terms_out = terms
    cdef double[:, ::1] by_nuggets_out = by_nuggets
    threads = threads_for(<double>count * size * size * size, threads)
    cdef double[:, ::1] memory = np.zeros((threads, workspace_size(d, size)))
    cdef const Py_ssize_t[::1] first_members = is_absent.sum(axis=1, dtype=np.intp)
    for i in prange(count, nogil=True, num_threads=threads):
        first = first_members[i]
        write_conditional_term(workspace_in(&memory[threadid(), 0], d, size), &runs[0, 0], &nuggets[i, first],
                               &rates[0], &values[i, first], &sets[i, first], size - first,
                               &by_nuggets_out[i, first], &terms_out[i, 0])
    return terms, by_nuggets
