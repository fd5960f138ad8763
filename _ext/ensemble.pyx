"""A Metropolis sampler over the structure and the hyperparameters of a Gaussian process, for a campaign's belief.

The covariance of the results is a constant, plus three *parts* (linear, additive and kriging), plus a variance that
each setting has to itself (the roughness), plus noise. Every part and every input can be switched off. Each state of
the chain is judged by its Gaussian marginal likelihood.

A positive parameter is held as a *score*, its logarithm in standard units: parameter = exp(centre + scale score).
The prior of every score is Student's t. A parameter that is switched on draws a fresh score from that prior, so the
likelihood and the prior odds alone decide such a move.

Symmetric matrices are packed: they hold the rows of their lower triangles, one after another.
"""

from libc.math cimport INFINITY, exp, fabs, isfinite, log, log1p, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

from rkhsmetamod._ext.loops cimport add_scaled, dot, weighted_sum

import numpy as np


cdef extern from "ensemble_loops.h" nogil:
    void add_radial_covariances(int is_gaussian, Py_ssize_t n, double variance, double rate,
                                const double* squared_distances, double* out)


# The indices below are plain integers and not enums, because Cython indexes with those without the GIL.
# These are the parameters that all inputs share. They come first in `scores`, `on` and `priors`.
cdef int LINEAR = 0  # the variance of the linear part
cdef int ADDITIVE = 1  # the variance of the additive part
cdef int KRIGING = 2  # the variance of the kriging part
cdef int ROUGHNESS = 3  # the variance that each setting has to itself, and that a repeat would show again
cdef int NOISE = 4  # the variance of one run's noise
cdef int WARP = 5  # how strongly the results below 0 are compressed
cdef int RATE = 6  # the factor on the kriging part's squared distances: an inverse squared length scale
cdef int GAUSSIAN = 7  # when on, the kriging part has the Gaussian kernel in place of Matern 5/2
cdef int N_SHARED = 8
cdef int N_PARTS = 3  # LINEAR, ADDITIVE and KRIGING also number the parts

# Each input's own two parameters.
cdef int INPUT_WEIGHT = 0  # its factor in the linear and the additive part
cdef int INPUT_RATE = 1  # its factor in the squared distance

# The columns of `priors`.
cdef int CENTRE = 0, SCALE = 1, LOG_ODDS = 2

# The rows of `draws`.
cdef int PRIOR_SCORE = 0, STEP = 1, SWITCH_THRESHOLD = 2, STEP_THRESHOLD = 3

# No score may go further from 0 than this, so that no parameter overflows.
cdef double MAX_SCORE = 8

# Added to the diagonal, as a share of the largest variance. It covers what rounding could take from a Cholesky pivot.
cdef double JITTER = 1e-10

# Below this total rate, most of the kriging part's variance goes into a constant over the whole region. The variance
# is multiplied by 1 + FLAT_RATE / rate to make up for that.
cdef double FLAT_RATE = 3.0

# The degrees of freedom of every score's prior. Its heavy tails hold a parameter near its centre where the runs say
# little, and give way where they disagree with it.
PRIOR_DEGREES = 4
cdef double C_PRIOR_DEGREES = PRIOR_DEGREES

# The prior variance of the constant, relative to the variance of the results. It leaves the mean loosely constrained.
LEVEL_VARIANCE = 2.0
cdef double C_LEVEL_VARIANCE = LEVEL_VARIANCE


def add_kriging(double[:, ::1] covariance, const double[:, ::1] squares, double variance, bint is_gaussian):
    """Add variance k(r) to `covariance` in place, where `squares` holds the scaled squared distances r^2.

    k is the sampler's kernel for the kriging part: Gaussian if `is_gaussian`, and otherwise Matern 5/2.
    """
    if covariance.shape[0] != squares.shape[0] or covariance.shape[1] != squares.shape[1]:
        raise ValueError("the covariances and the distances differ in shape")
    cdef Py_ssize_t size = squares.shape[0] * squares.shape[1]
    if size:
        with nogil:
            add_radial_covariances(is_gaussian, size, variance, 1, &squares[0, 0], &covariance[0, 0])


cdef class HyperparameterChain:
    """A Markov chain over a Gaussian process's hyperparameters and active inputs, given results at n settings.

    pieces:  shape (d, 3, n (n + 1) / 2). For each input, its packed linear kernel, additive kernel and squared
             distances.
    results: each setting's mean result.
    repeats: the number of runs at each setting.
    scatter: the runs' sum of squares about their settings' means.
    noise:   the known noise variance of one run, or a negative number if it is to be learnt.
    priors:  shape (10, 3). A row for each of the 8 shared parameters, one for the inputs' weights and one for their
             rates: the centre and the scale of the logarithm, and the log odds of being on (infinite if always on).
    counts:  counts[k] is the log prior probability of any one set of k active inputs.
    scores:  the shared parameters' scores, then each input's scores for its weight and its rate.
    on:      a switch for each shared parameter, then one for each input.

    `scores` and `on` give the start, and the chain keeps its state in them.
    """

    cdef int n, d
    cdef int packed_size  # n (n + 1) / 2
    cdef const double[:, :, ::1] pieces
    cdef const double[:, ::1] priors
    cdef const double[::1] results, repeats, log_subset_priors
    cdef double scatter, known_noise
    cdef double scatter_degrees  # the degrees of freedom of `scatter`: the runs less the settings

    # The state of the chain.
    cdef double[::1] scores
    cdef unsigned char[::1] on
    cdef int n_active  # the number of inputs that are on
    cdef readonly double log_likelihood
    cdef double inverse_temperature

    # Each part's pieces, weighted and summed over the active inputs. There are two copies: sums[current] belongs to
    # the state, and the other to a proposal, so accepting a proposal only changes `current`.
    cdef double[:, :, ::1] sums
    cdef int current

    # The results under the warp that was last applied; see `apply_warp`.
    cdef double warp
    cdef double[::1] warped  # centred, and divided by `spread`
    cdef double[::1] warp_slopes  # the warp's derivative at each result
    cdef double spread  # the standard deviation of the warped results
    cdef double log_jacobian  # of the warp and the scaling together

    # Scratch space for the likelihood.
    cdef double[::1] packed, whitened
    cdef double[:, ::1] matrix

    def __init__(self, const double[:, :, ::1] pieces, const double[::1] results, const double[::1] repeats,
                 double scatter, double noise, const double[:, ::1] priors, const double[::1] counts,
                 double[::1] scores, unsigned char[::1] on):
        cdef Py_ssize_t n = results.shape[0], d = pieces.shape[0]
        cdef Py_ssize_t packed_size = n * (n + 1) // 2
        if not (n > 0 and repeats.shape[0] == n
                and pieces.shape[1] == N_PARTS and pieces.shape[2] == packed_size
                and priors.shape[0] == N_SHARED + 2 and priors.shape[1] == 3
                and counts.shape[0] == d + 1
                and scores.shape[0] == N_SHARED + 2 * d and on.shape[0] == N_SHARED + d):
            raise ValueError("the chain's arrays do not fit each other")
        self.n, self.d = n, d
        self.packed_size = packed_size
        self.pieces = pieces
        self.results = results
        self.repeats = repeats
        self.scatter = scatter
        self.scatter_degrees = np.sum(repeats) - n
        self.known_noise = noise
        self.priors = priors
        self.log_subset_priors = counts
        self.scores = scores
        self.on = on
        self.warp = -1  # no warp is negative, so the first call to `apply_warp` does its work
        self.sums = np.zeros((2, N_PARTS, packed_size))
        self.packed = np.empty(packed_size)
        self.matrix = np.empty((n, n))
        self.warped, self.warp_slopes, self.whitened = np.empty((3, n))

    def sweep(self, double inverse_temperature, const double[:, ::1] draws, bint may_warp=True):
        """Propose to switch, and then to move, every parameter and input once.

        The likelihood is raised to the power `inverse_temperature`.

        `draws` holds the sweep's random numbers, with a column for each score. Its four rows are a score from the
        prior, a random-walk step, and the logarithms of two uniform numbers, which decide on the switch and the step.
        Unless `may_warp`, the warp stays as it is.
        """
        cdef int i, a
        if draws.shape[0] != 4 or draws.shape[1] != self.scores.shape[0]:
            raise ValueError("a sweep needs four draws for each score")
        self.inverse_temperature = inverse_temperature
        with nogil:
            self.start_sweep(draws)
            for i in range(N_SHARED):
                if i != WARP or may_warp:
                    self.move_shared(i, draws)
            for a in range(self.d):
                self.move_input(a, draws)

    def state(self):
        """Return the 8 shared parameters, the inputs' weights and rates (2, d), and the warped results' variance.

        A parameter that is off is 0. The shared variances are in the units of the warped results, before scaling.
        """
        self.apply_warp(self.shared_value(WARP))
        variance = self.spread * self.spread
        shared = np.array([self.shared_value(i) for i in range(N_SHARED)])
        shared[:WARP] *= variance  # the parameters before WARP are the variances
        inputs = np.zeros((2, self.d))
        for a in range(self.d):
            inputs[INPUT_WEIGHT, a] = self.input_value(a, INPUT_WEIGHT)
            inputs[INPUT_RATE, a] = self.input_value(a, INPUT_RATE)
        return shared, inputs, variance

    cdef double shared_value(self, int i) noexcept nogil:
        """Return shared parameter i, or 0 if it is off. A variance is relative to that of the warped results.

        The linear variance, the additive variance and the rate are divided among the active inputs, so that their
        totals do not grow with the number of inputs.
        """
        if i == NOISE and self.known_noise >= 0:
            return self.known_noise / (self.spread * self.spread)
        if not self.on[i]:
            return 0
        cdef double value = exp(self.priors[i, CENTRE] + self.priors[i, SCALE] * self.scores[i])
        cdef int n_sharing = max(1, self.n_active)
        if i == KRIGING:
            return value * (1 + FLAT_RATE / (self.shared_value(RATE) * n_sharing))
        if i == LINEAR or i == ADDITIVE or i == RATE:
            return value / n_sharing
        return value

    cdef double input_value(self, int a, int kind) noexcept nogil:
        """Return input a's weight or its rate, as `kind` is INPUT_WEIGHT or INPUT_RATE. It is 0 if the input is off."""
        cdef int row = N_SHARED + kind
        if not self.on[N_SHARED + a]:
            return 0
        return exp(self.priors[row, CENTRE] + self.priors[row, SCALE] * self.scores[score_index(a, kind)])

    cdef bint affects_likelihood(self, int kind) noexcept nogil:
        """Return whether a part that uses the inputs' weights, or their rates, is on."""
        if kind == INPUT_RATE:
            return self.on[KRIGING] != 0
        return self.on[LINEAR] != 0 or self.on[ADDITIVE] != 0

    cdef void start_sweep(self, const double[:, ::1] draws) noexcept nogil:
        """Redraw from their prior the scores that do not affect the likelihood, and recompute the sums and likelihood.

        Moves only add differences to the sums, so summing afresh clears the rounding errors that they have gathered.
        """
        cdef int a, part, kind
        self.sums[self.current, :, :] = 0
        self.n_active = 0
        if not self.on[KRIGING]:
            self.scores[RATE] = draws[PRIOR_SCORE, RATE]
        for a in range(self.d):
            if not self.on[N_SHARED + a]:
                continue
            self.n_active += 1
            for kind in range(2):
                if not self.affects_likelihood(kind):
                    self.scores[score_index(a, kind)] = draws[PRIOR_SCORE, score_index(a, kind)]
            for part in range(N_PARTS):
                kind = INPUT_RATE if part == KRIGING else INPUT_WEIGHT
                add_scaled(self.packed_size, self.input_value(a, kind), &self.pieces[a, part, 0],
                           &self.sums[self.current, part, 0])
        self.log_likelihood = self.marginal_log_likelihood(self.current)

    cdef void move_shared(self, int i, const double[:, ::1] draws) noexcept nogil:
        """Propose to switch shared parameter i on or off, and then a random-walk step in its score."""
        cdef double old_score = self.scores[i]
        cdef double log_odds = self.priors[i, LOG_ODDS]
        if isfinite(log_odds):
            self.on[i] = not self.on[i]
            self.scores[i] = draws[PRIOR_SCORE, i]
            if not self.accept(self.current, log_odds if self.on[i] else -log_odds, draws[SWITCH_THRESHOLD, i]):
                self.on[i] = not self.on[i]
                self.scores[i] = old_score

        cdef bint score_matters = self.on[i] and self.priors[i, SCALE] != 0 and (i != RATE or self.on[KRIGING])
        if score_matters:
            old_score = self.scores[i]
            self.scores[i] += draws[STEP, i]
            if not self.accept(self.current, log_prior_ratio(self.scores[i], old_score), draws[STEP_THRESHOLD, i]):
                self.scores[i] = old_score

    cdef void move_input(self, int a, const double[:, ::1] draws) noexcept nogil:
        """Propose to switch input a on or off, and then random-walk steps in the scores of its weight and its rate."""
        cdef int weight_index = score_index(a, INPUT_WEIGHT)
        cdef int rate_index = score_index(a, INPUT_RATE)
        cdef int i, kind, old_n_active = self.n_active
        cdef double old_weight = self.input_value(a, INPUT_WEIGHT)
        cdef double old_rate = self.input_value(a, INPUT_RATE)
        cdef double old_score, log_ratio
        if not self.on[N_SHARED + a]:
            self.scores[weight_index] = draws[PRIOR_SCORE, weight_index]
            self.scores[rate_index] = draws[PRIOR_SCORE, rate_index]
        self.toggle_input(a)
        log_ratio = self.log_subset_priors[self.n_active] - self.log_subset_priors[old_n_active]
        if not self.accept_input(a, old_weight, old_rate, log_ratio, draws[SWITCH_THRESHOLD, weight_index]):
            self.toggle_input(a)

        for kind in range(2):
            if self.on[N_SHARED + a] and self.affects_likelihood(kind):
                i = score_index(a, kind)
                old_score = self.scores[i]
                old_weight = self.input_value(a, INPUT_WEIGHT)
                old_rate = self.input_value(a, INPUT_RATE)
                self.scores[i] += draws[STEP, i]
                log_ratio = log_prior_ratio(self.scores[i], old_score)
                if not self.accept_input(a, old_weight, old_rate, log_ratio, draws[STEP_THRESHOLD, i]):
                    self.scores[i] = old_score

    cdef void toggle_input(self, int a) noexcept nogil:
        """Switch input a off if it is on, or on if it is off, and keep the count of active inputs."""
        self.on[N_SHARED + a] = not self.on[N_SHARED + a]
        self.n_active += 1 if self.on[N_SHARED + a] else -1

    cdef bint accept_input(self, int a, double old_weight, double old_rate, double log_ratio,
                           double log_uniform) noexcept nogil:
        """Return whether to accept a change of input a from `old_weight` and `old_rate` to its present values.

        The proposal's sums differ from the current ones by a multiple of this input's pieces alone.
        """
        cdef int part, proposed = 1 - self.current
        cdef double change
        for part in range(N_PARTS):
            if not self.on[part]:
                continue
            if part == KRIGING:
                change = self.input_value(a, INPUT_RATE) - old_rate
            else:
                change = self.input_value(a, INPUT_WEIGHT) - old_weight
            weighted_sum(self.packed_size, 1, &self.sums[self.current, part, 0], change, &self.pieces[a, part, 0],
                         &self.sums[proposed, part, 0])
        return self.accept(proposed, log_ratio, log_uniform)

    cdef bint accept(self, int which_sums, double log_ratio, double log_uniform) noexcept nogil:
        """Apply the Metropolis test to the proposal now in `scores`, `on` and sums[which_sums], and return the verdict.

        `log_ratio` is the log prior of the proposal less that of the old state. An accepted proposal's likelihood
        and sums become the current ones. After a refusal, the caller must restore `scores` and `on`.
        """
        cdef double proposed = self.marginal_log_likelihood(which_sums) if log_ratio > -INFINITY else -INFINITY
        if self.inverse_temperature * (proposed - self.log_likelihood) + log_ratio > log_uniform:
            self.log_likelihood = proposed
            self.current = which_sums
            return True
        return False

    cdef void apply_warp(self, double warp) noexcept nogil:
        """Warp the results, then centre them and scale them to variance 1, unless that is already done for `warp`.

        A result y below 0 becomes -log(1 - warp y) / warp, so that a few very bad runs do not dominate the fit.
        """
        cdef int i
        cdef double y, mean = 0, sum_of_squares = 0
        if warp == self.warp:
            return
        self.warp = warp
        self.log_jacobian = 0
        for i in range(self.n):
            y = self.results[i]
            self.warp_slopes[i] = 1 / (1 - warp * min(y, 0))
            self.warped[i] = -log1p(-warp * y) / warp if warp != 0 and y < 0 else y
            self.log_jacobian += log(self.warp_slopes[i])
            mean += self.warped[i] / self.n
        for i in range(self.n):
            sum_of_squares += (self.warped[i] - mean) * (self.warped[i] - mean)
        self.spread = sqrt(sum_of_squares / self.n)
        if self.spread == 0:
            self.spread = 1
        self.log_jacobian -= self.n * log(self.spread)
        for i in range(self.n):
            self.warped[i] = (self.warped[i] - mean) / self.spread

    cdef void fill_covariance(self, int which_sums, double noise) noexcept nogil:
        """Write the covariance of the warped and scaled results to the lower triangle of `matrix`."""
        cdef int i, j, row_start = 0
        cdef double roughness = self.shared_value(ROUGHNESS)
        cdef double largest = 0
        cdef double* packed = &self.packed[0]
        weighted_sum(self.packed_size, self.shared_value(LINEAR), &self.sums[which_sums, LINEAR, 0],
                     self.shared_value(ADDITIVE), &self.sums[which_sums, ADDITIVE, 0], packed)
        if self.on[KRIGING]:
            add_radial_covariances(self.on[GAUSSIAN], self.packed_size, self.shared_value(KRIGING),
                                   self.shared_value(RATE), &self.sums[which_sums, KRIGING, 0], packed)
        for i in range(self.n):
            for j in range(i + 1):
                self.matrix[i, j] = packed[row_start + j] + C_LEVEL_VARIANCE
            largest = max(largest, self.matrix[i, i])
            row_start += i + 1
        for i in range(self.n):  # the warp scales a result's noise by its slope, and repeats average it down
            self.matrix[i, i] += JITTER * largest + roughness + noise * self.warp_slopes[i] ** 2 / self.repeats[i]

    cdef double marginal_log_likelihood(self, int which_sums) noexcept nogil:
        """Return the log likelihood of the results under the present parameters and sums[which_sums], less a constant.

        It includes the warp's Jacobian, so that different warps can be compared. It is -infinity if the covariance is
        not positive definite.
        """
        cdef int i, info = 0, unit_stride = 1, n = self.n
        cdef double noise, unscaled_noise, value
        self.apply_warp(self.shared_value(WARP))
        noise = self.shared_value(NOISE)
        self.fill_covariance(which_sums, noise)
        dpotrf(b"U", &n, &self.matrix[0, 0], &n, &info)
        if info:
            return -INFINITY
        memcpy(&self.whitened[0], &self.warped[0], n * sizeof(double))
        dtrsv(b"U", b"T", b"N", &n, &self.matrix[0, 0], &n, &self.whitened[0], &unit_stride)
        value = self.log_jacobian - dot(n, &self.whitened[0], &self.whitened[0]) / 2
        for i in range(n):
            value -= log(self.matrix[i, i])
        if self.scatter_degrees != 0 and self.known_noise < 0:  # repeats tell of the noise through their scatter
            unscaled_noise = (noise + JITTER) * self.spread * self.spread
            value -= (self.scatter_degrees * log(unscaled_noise) + self.scatter / unscaled_noise) / 2
        return value


cdef inline int score_index(int a, int kind) noexcept nogil:
    """Return the index in `scores` of input a's weight or rate, as `kind` is INPUT_WEIGHT or INPUT_RATE."""
    return N_SHARED + 2 * a + kind


cdef inline double log_prior_ratio(double new, double old) noexcept nogil:
    """Return log(p(new) / p(old)) for a score's prior p, which is Student's t cut off at MAX_SCORE."""
    if fabs(new) > MAX_SCORE:
        return -INFINITY
    return (C_PRIOR_DEGREES + 1) / 2 * log((C_PRIOR_DEGREES + old * old) / (C_PRIOR_DEGREES + new * new))
