/* The formulas of the built-in kernels, and the fast exponential that they use.
 *
 * A kernel k(u, v) says how alike a function's values at u and v are expected to be. Here u and v have already been
 * divided by the length scale. A kernel is stationary if it depends only on the distance h = |u - v|.
 */
#ifndef RKHSMETAMOD_KERNELS_H
#define RKHSMETAMOD_KERNELS_H

#include "loops.h"

/* Return exp(-x) for x >= 0, to two units in the last place. Unlike the C library's exp it has no branch, so a loop
 * that calls it can be vectorised. It writes -x = k log(2) + r, with k an integer and |r| <= log(2) / 2, and returns
 * 2^k exp(r). An x above 700 counts as 700, which keeps 2^k a normal double. */
INLINE double exp_minus(double x) {
    const double log2_e = 1.4426950408889634;
    const double log_2_high = 6.93147180369123816490e-01; /* log(2) in two parts, so that k times the first is exact */
    const double log_2_low = 1.90821492927058770002e-10;
    const double rounder = 6755399441055744.0; /* 1.5 * 2^52: adding it leaves the nearest integer in the low bits */
    const int64_t bits_of_700 = 0x4085e00000000000;

    /* Non-negative doubles are ordered as their bits are, and a comparison of integers cannot trap. */
    int64_t bits;
    memcpy(&bits, &x, sizeof bits);
    bits = bits < bits_of_700 ? bits : bits_of_700;
    memcpy(&x, &bits, sizeof x);

    double shifted = rounder - x * log2_e;
    double k = shifted - rounder;
    double r = (-x - k * log_2_high) - k * log_2_low;

    /* Taylor's series of exp(r) up to r^13, in three parts that can be evaluated side by side (Estrin's scheme). */
    double r2 = r * r;
    double r4 = r2 * r2;
    double low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
    double middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
    double high = (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600 + r * (1.0 / 6227020800));

    /* Make 2^k by putting k, plus the format's bias of 1023, above the 52 bits of a double's fraction. */
    uint64_t exponent;
    double two_to_k;
    memcpy(&exponent, &shifted, sizeof exponent);
    exponent = (exponent + 1023) << 52;
    memcpy(&two_to_k, &exponent, sizeof two_to_k);
    return (1 + (r + r2 * (low + r4 * (middle + r4 * high)))) * two_to_k;
}

/* The built-in kernels. MATERN is Matern 3/2. DELTA, for categorical inputs, is 1 between equal levels and else 0. */
enum family { LINEAR, QUAD, BROWNIAN, MATERN, MATERN52, GAUSSIAN, EXPONENTIAL, DELTA };

/* The cases of a switch on the family, one for each stationary kernel. Each runs BODY(exponent, value, slope), a macro
 * that the caller defines, and whose three arguments are expressions in the distance h. The kernel is
 * value * exp(-exponent), and its derivative in the logarithm of the length scale is slope * exp(-exponent).
 * Expanding a whole loop in each case keeps the switch outside the loop, which can then be vectorised. */
#define STATIONARY_CASES(BODY)                                                                    \
    case MATERN: BODY(2 * h, 1 + 2 * h, 4 * h * h) break;                                         \
    case MATERN52: BODY(2 * h, 1 + 2 * h + 4.0 / 3 * h * h, 4.0 / 3 * h * h * (1 + 2 * h)) break; \
    case GAUSSIAN: BODY(h * h, 1, 2 * h * h) break;                                               \
    case EXPONENTIAL: BODY(2 * h, 1, 2 * h) break;                                                \
    case DELTA: BODY(0, (h == 0 ? 1.0 : 0.0), 0) break;

/* Return whether STATIONARY_CASES covers this family. */
static inline int is_stationary(int family) {
#define BODY(exponent, value, slope) return 1;
    switch (family) { STATIONARY_CASES(BODY) }
#undef BODY
    return 0;
}

/* Return the polynomial p(r) of the radial Matern 5/2 kernel, p(r) exp(-r), for a distance r in several dimensions.
 * This is MATERN52 with r = 2 h. The callers have r^2 at hand, since they take r from it. */
INLINE double matern52_polynomial(double r, double r_squared) { return 1 + r + r_squared * (1.0 / 3); }

/* Write one row of a centred kernel's matrix: out[j] = k(u, v[j]) - offset * offsets[j]. */
WIDE_LOOP void kernel_row(int family, double u, double offset, ptrdiff_t n, const double *v, const double *offsets,
                          double *out) {
#define FILL(kernel)                                            \
    for (ptrdiff_t j = 0; j < n; j++) {                         \
        const double h = fabs(u - v[j]);                        \
        const double uv = u * v[j];                             \
        (void)h, (void)uv; /* each formula needs only one */    \
        out[j] = (kernel) - offset * offsets[j];                \
    }
#define BODY(exponent, value, slope) FILL((value) * exp_minus(exponent))
    switch (family) {
    case LINEAR: FILL(1 + uv) break;
    case QUAD: FILL((1 + uv) * (1 + uv)) break;
    /* This is 1 + min(u, v) for u, v >= 0, in a form that is still a valid kernel below 0. */
    case BROWNIAN: FILL(1 + 0.5 * (fabs(u) + fabs(v[j]) - h)) break;
    STATIONARY_CASES(BODY)
    }
#undef BODY
#undef FILL
}

#endif
