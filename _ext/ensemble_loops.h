/* The inner loop of ensemble.pyx, which a campaign runs thousands of times for each suggestion. */
#ifndef RKHSMETAMOD_ENSEMBLE_LOOPS_H
#define RKHSMETAMOD_ENSEMBLE_LOOPS_H

#include "kernels.h"

/* The Gaussian kernel is exp(-GAUSSIAN_RATE r^2). With this rate it falls off over about the same distance as the
 * Matern 5/2 kernel, so the sampler can swap one for the other and keep the length scales. */
#define GAUSSIAN_RATE 0.2

/* out += variance k(r), where r^2 = rate |squared_distances|, and k is the Gaussian or the Matern 5/2 kernel.
 * The absolute value is taken because rounding can leave a squared distance slightly negative. */
WIDE_LOOP void add_radial_covariances(int is_gaussian, ptrdiff_t n, double variance, double rate,
                                      const double *squared_distances, double *out) {
    if (is_gaussian) {
        SIMD
        for (ptrdiff_t j = 0; j < n; j++)
            out[j] += variance * exp_minus(GAUSSIAN_RATE * rate * fabs(squared_distances[j]));
    } else {
        SIMD
        for (ptrdiff_t j = 0; j < n; j++) {
            const double r_squared = rate * fabs(squared_distances[j]);
            const double r = sqrt(r_squared);
            out[j] += variance * matern52_polynomial(r, r_squared) * exp_minus(r);
        }
    }
}

#endif
