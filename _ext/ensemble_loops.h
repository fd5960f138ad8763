/* The loop of a campaign's belief, which is run thousands of times for each suggestion. */
#ifndef RKHSMETAMOD_SHAPE_LOOPS_H
#define RKHSMETAMOD_SHAPE_LOOPS_H

#include "loops.h"

/* out += variance * k(r), where r^2 = rate * squares. k is Matern 5/2, or a Gaussian of about the same reach. */
WIDE void add_correlations(int is_gaussian, ptrdiff_t n, double variance, double rate, const double *squares,
                           double *out) {
    if (is_gaussian) {
        SIMD
        for (ptrdiff_t j = 0; j < n; j++) out[j] += variance * decay(0.2 * rate * fabs(squares[j]));
    } else {
        SIMD
        for (ptrdiff_t j = 0; j < n; j++) {
            const double square = rate * fabs(squares[j]), r = sqrt(square);
            out[j] += variance * (1 + r + square * (1.0 / 3)) * decay(r);
        }
    }
}

#endif
