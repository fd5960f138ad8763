"""A Metropolis sampler over the shapes that a response may have, each judged by its Gaussian marginal likelihood.

The covariance of the runs is a constant, plus a linear, an additive and a kriging part, plus a variance of each
setting's own, plus noise. Every part and every input can be switched off. A parameter is held as a standard score
under its prior, and one that is switched on takes a fresh score from that prior, so the likelihood and the prior
odds alone decide such a move. Symmetric matrices are packed, by the rows of their lower triangles.
"""

from libc.math cimport INFINITY, exp, fabs, isfinite, log, log1p, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

from rkhsmetamod._ext.loops cimport blend, dot

import numpy as np


cdef extern from "ensemble_loops.h" nogil:
    void add_correlations(int is_gaussian, Py_ssize_t n, double variance, double rate, const double* squares,
                          double* out)


cdef int LINEAR = 0, ADDITIVE = 1, KRIGING = 2, ROUGHNESS = 3, NOISE = 4, WARP = 5, RATE = 6, GAUSSIAN = 7
cdef int SHARED = 8  # those parameters come first, and then each input's

cdef double WIDEST = 8  # no score goes further, so nothing overflows
cdef double JITTER = 1e-10  # of the largest variance: what rounding could take from a pivot
cdef double FLAT_RATE = 3.0  # below it, most of the kriging part's variance is a constant over the whole region

PRIOR_DEGREES = 4  # of Student's law for every score: firm where the runs say little, and yielding where they insist
LEVEL_VARIANCE = 2.0  # of the constant, over that of the results
cdef double DEGREES = PRIOR_DEGREES, LEVEL = LEVEL_VARIANCE


def add_kriging(double[:, ::1] covariance, const double[:, ::1] squares, double variance, bint is_gaussian):
    """Adds the kriging part, at these squared distances."""
    if covariance.shape[0] != squares.shape[0] or covariance.shape[1] != squares.shape[1]:
        raise ValueError("the covariances and the distances differ in shape")
    cdef Py_ssize_t size = squares.shape[0] * squares.shape[1]
    if size:
        with nogil:
            add_correlations(is_gaussian, size, variance, 1, &squares[0, 0], &covariance[0, 0])


cdef class HyperparameterChain:
    """`pieces[a]` has input a's linear kernel, its additive kernel, and its squared distances.

    `results` are the settings' means over their `repeats`, and `scatter` is the sum of squares about those means.
    `noise` is negative if it is to be learnt. `priors` has a row for each shared parameter, then for the inputs'
    weights and rates: the centre and scale of its logarithm, and the log odds that it is on. `counts[k]` is the log
    prior of any one set of k inputs. `scores` and `on` are the start, which the chain overwrites.
    """

    cdef const double[:, :, ::1] pieces
    cdef const double[:, ::1] priors
    cdef const double[::1] results, repeats, counts
    cdef double[::1] scores, packed, warped, slopes, whitened
    cdef unsigned char[::1] on
    cdef double[:, :, ::1] sums  # of the pieces over the inputs that are on: as they stand, and as proposed
    cdef double[:, ::1] matrix
    cdef double scatter, degrees, noise, warp, spread, log_jacobian, heat
    cdef int n, d, size, current, active
    cdef readonly double log_likelihood

    def __init__(self, const double[:, :, ::1] pieces, const double[::1] results, const double[::1] repeats,
                 double scatter, double noise, const double[:, ::1] priors, const double[::1] counts,
                 double[::1] scores, unsigned char[::1] on):
        n, d = results.shape[0], pieces.shape[0]
        size = n * (n + 1) // 2
        shapes = [pieces.shape[1], pieces.shape[2], repeats.shape[0], priors.shape[0], priors.shape[1]]
        shapes += [counts.shape[0], scores.shape[0], on.shape[0]]
        if not n or shapes != [3, size, n, SHARED + 2, 3, d + 1, SHARED + 2 * d, SHARED + d]:
            raise ValueError("the chain's arrays do not fit each other")
        self.pieces, self.results, self.repeats, self.priors, self.counts = pieces, results, repeats, priors, counts
        self.scores, self.on, self.scatter, self.noise = scores, on, scatter, noise
        self.n, self.d, self.size, self.degrees, self.warp = n, d, size, np.sum(repeats) - n, -1
        self.sums, self.packed, self.matrix = np.zeros((2, 3, size)), np.empty(size), np.empty((n, n))
        self.warped, self.slopes, self.whitened = np.empty((3, n))

    def sweep(self, double heat, const double[:, ::1] draws, bint may_warp=True):
        """Tries to switch and to move every parameter, under the likelihood to the power `heat`.

        `draws` has a column for each score, and the rows: a score from the prior, a step, and two log uniforms.
        """
        cdef int i, a
        if draws.shape[0] != 4 or draws.shape[1] != self.scores.shape[0]:
            raise ValueError("a sweep needs four draws for each score")
        self.heat = heat
        with nogil:
            self.restart(draws)
            for i in range(SHARED):
                if i != WARP or may_warp:
                    self.move_shared(i, draws)
            for a in range(self.d):
                self.move_input(a, draws)

    def state(self):
        """The shared parameters; each input's weight and rate; and the variance of the warped results."""
        self.set_warp(self.value(WARP))
        shared, inputs = np.array([self.value(i) for i in range(SHARED)]), np.zeros((2, self.d))
        shared[:WARP] *= self.spread * self.spread
        for a in range(self.d):
            inputs[0, a], inputs[1, a] = self.weight(a, 0), self.weight(a, 1)
        return shared, inputs, self.spread * self.spread

    cdef double value(self, int i) noexcept nogil:
        """The inputs that are on share the variance and the distance, however many they are."""
        cdef double size = exp(self.priors[i, 0] + self.priors[i, 1] * self.scores[i])
        if i == NOISE and self.noise >= 0:
            return self.noise / (self.spread * self.spread)
        if not self.on[i]:
            return 0
        if i == KRIGING:
            return size * (1 + FLAT_RATE / (self.value(RATE) * max(1, self.active)))
        return size / max(1, self.active) if i == LINEAR or i == ADDITIVE or i == RATE else size

    cdef double weight(self, int a, int is_rate) noexcept nogil:
        cdef int row = SHARED + is_rate
        if not self.on[SHARED + a]:
            return 0
        return exp(self.priors[row, 0] + self.priors[row, 1] * self.scores[SHARED + 2 * a + is_rate])

    cdef bint is_used(self, int is_rate) noexcept nogil:
        return (self.on[KRIGING] if is_rate else self.on[LINEAR] + self.on[ADDITIVE]) != 0

    cdef void restart(self, const double[:, ::1] draws) noexcept nogil:
        """Scores that play no part are drawn again, and the sums are cleared of their rounding errors."""
        cdef int a, part, i
        cdef double* total
        self.sums[self.current, :, :] = 0
        self.active = 0
        if not self.on[KRIGING]:
            self.scores[RATE] = draws[0, RATE]
        for a in range(self.d):
            if not self.on[SHARED + a]:
                continue
            self.active += 1
            for i in range(2):
                if not self.is_used(i):
                    self.scores[SHARED + 2 * a + i] = draws[0, SHARED + 2 * a + i]
            for part in range(3):
                total = &self.sums[self.current, part, 0]
                blend(self.size, 1, total, self.weight(a, part == KRIGING), &self.pieces[a, part, 0], total)
        self.log_likelihood = self.evaluate(self.current)

    cdef void move_shared(self, int i, const double[:, ::1] draws) noexcept nogil:
        cdef double score = self.scores[i], odds = self.priors[i, 2]
        if isfinite(odds):
            self.on[i] = not self.on[i]
            self.scores[i] = draws[0, i]
            if not self.accepts(self.current, odds if self.on[i] else -odds, draws[2, i]):
                self.on[i], self.scores[i] = not self.on[i], score
        if self.on[i] and self.priors[i, 1] and (i != RATE or self.on[KRIGING]):
            score = self.scores[i]
            self.scores[i] += draws[1, i]
            if not self.accepts(self.current, log_prior_ratio(self.scores[i], score), draws[3, i]):
                self.scores[i] = score

    cdef void move_input(self, int a, const double[:, ::1] draws) noexcept nogil:
        cdef int i, first = SHARED + 2 * a, before = self.active
        cdef double score, weight = self.weight(a, 0), rate = self.weight(a, 1)
        if not self.on[SHARED + a]:
            self.scores[first], self.scores[first + 1] = draws[0, first], draws[0, first + 1]
        self.switch(a)
        if not self.accepts_input(a, weight, rate, self.counts[self.active] - self.counts[before], draws[2, first]):
            self.switch(a)
        for i in range(first, first + 2):
            if self.on[SHARED + a] and self.is_used(i - first):
                score, weight, rate = self.scores[i], self.weight(a, 0), self.weight(a, 1)
                self.scores[i] += draws[1, i]
                if not self.accepts_input(a, weight, rate, log_prior_ratio(self.scores[i], score), draws[3, i]):
                    self.scores[i] = score

    cdef void switch(self, int a) noexcept nogil:
        self.on[SHARED + a] = not self.on[SHARED + a]
        self.active += 1 if self.on[SHARED + a] else -1

    cdef bint accepts_input(self, int a, double weight, double rate, double log_ratio, double bar) noexcept nogil:
        """Input a had this weight and rate before the proposal."""
        cdef int part, proposed = 1 - self.current
        cdef double change
        for part in range(3):
            if self.on[part]:
                change = self.weight(a, 1) - rate if part == KRIGING else self.weight(a, 0) - weight
                blend(self.size, 1, &self.sums[self.current, part, 0], change, &self.pieces[a, part, 0],
                      &self.sums[proposed, part, 0])
        return self.accepts(proposed, log_ratio, bar)

    cdef bint accepts(self, int sums, double log_ratio, double bar) noexcept nogil:
        cdef double value = self.evaluate(sums) if log_ratio > -INFINITY else -INFINITY
        if not self.heat * (value - self.log_likelihood) + log_ratio > bar:
            return False
        self.log_likelihood, self.current = value, sums
        return True

    cdef void set_warp(self, double warp) noexcept nogil:
        """Results below 0 are drawn in by a logarithm. Then all are centred and scaled."""
        cdef int i
        cdef double y, mean = 0, squares = 0
        if warp == self.warp:
            return
        self.warp, self.log_jacobian = warp, 0
        for i in range(self.n):
            y = self.results[i]
            self.slopes[i] = 1 / (1 - warp * min(y, 0))
            self.warped[i] = -log1p(-warp * y) / warp if warp and y < 0 else y
            self.log_jacobian += log(self.slopes[i])
            mean += self.warped[i] / self.n
        for i in range(self.n):
            squares += (self.warped[i] - mean) * (self.warped[i] - mean)
        self.spread = sqrt(squares / self.n) or 1
        self.log_jacobian -= self.n * log(self.spread)
        for i in range(self.n):
            self.warped[i] = (self.warped[i] - mean) / self.spread

    cdef double evaluate(self, int sums) noexcept nogil:
        """The log likelihood of the results, in their own units."""
        cdef int i, j, start = 0, info = 0, unit = 1, n = self.n
        cdef double noise, roughness, value, largest = 0
        cdef double* packed = &self.packed[0]
        self.set_warp(self.value(WARP))
        noise, roughness = self.value(NOISE), self.value(ROUGHNESS)
        blend(self.size, self.value(LINEAR), &self.sums[sums, LINEAR, 0], self.value(ADDITIVE),
              &self.sums[sums, ADDITIVE, 0], packed)
        if self.on[KRIGING]:
            add_correlations(self.on[GAUSSIAN], self.size, self.value(KRIGING), self.value(RATE),
                             &self.sums[sums, KRIGING, 0], packed)
        for i in range(n):
            for j in range(i + 1):
                self.matrix[i, j] = packed[start + j] + LEVEL
            largest, start = max(largest, self.matrix[i, i]), start + i + 1
        for i in range(n):
            self.matrix[i, i] += JITTER * largest + roughness + noise * self.slopes[i] ** 2 / self.repeats[i]
        dpotrf(b"U", &n, &self.matrix[0, 0], &n, &info)
        if info:
            return -INFINITY
        memcpy(&self.whitened[0], &self.warped[0], n * sizeof(double))
        dtrsv(b"U", b"T", b"N", &n, &self.matrix[0, 0], &n, &self.whitened[0], &unit)
        value = self.log_jacobian - dot(n, &self.whitened[0], &self.whitened[0]) / 2
        for i in range(n):
            value -= log(self.matrix[i, i])
        if self.degrees and self.noise < 0:
            noise = (noise + JITTER) * self.spread * self.spread
            value -= (self.degrees * log(noise) + self.scatter / noise) / 2
        return value


cdef inline double log_prior_ratio(double new, double old) noexcept nogil:
    if fabs(new) > WIDEST:
        return -INFINITY
    return (DEGREES + 1) / 2 * log((DEGREES + old * old) / (DEGREES + new * new))
