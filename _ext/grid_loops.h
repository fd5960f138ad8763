/* The innermost loops of grid.pyx, in the manner of loops.h. */
#ifndef RKHSMETAMOD_GRID_LOOPS_H
#define RKHSMETAMOD_GRID_LOOPS_H

#include "loops.h"

/* out += s * a * b */
WIDE void add_product(ptrdiff_t n, double s, const double *a, const double *b, double *RESTRICT out) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] += s * a[i] * b[i];
}

/* out = s * a * out - t * b */
WIDE void scale_and_subtract(ptrdiff_t n, double s, const double *a, double t, const double *b,
                             double *RESTRICT out) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] = s * a[i] * out[i] - t * b[i];
}

/* `symmetric_row` for the row a * b. */
LOOP double apply_both_ways(ptrdiff_t n, const double *a, const double *b, const double *x, double own,
                            double *out) {
    const double *factors[2] = {a, b};
    return symmetric_row(2, factors, 0, n, x, own, out);
}

/* With f = 1 + s * a: product *= f and inverse = 1 / f. The two cancel later, so f = 0 may be any tiny number. */
WIDE void split_factor(ptrdiff_t n, double s, const double *a, double *RESTRICT product, double *RESTRICT inverse) {
    for (ptrdiff_t i = 0; i < n; i++) {
        const double f = (1 + s * a[i]) + 1e-40;
        product[i] *= f;
        inverse[i] = 1 / f;
    }
}

/* The Matern kernel, as s g k - t b, from e = exp(2 u) and g exp(+-2 v). It needs no exponential. */
WIDE void matern_row(double u, double e, ptrdiff_t n, const double *v, const double *rising, const double *falling,
                     double s, double t, const double *b, double *RESTRICT out) {
    const double up = s * e, down = s / e;
    for (ptrdiff_t j = 0; j < n; j++) {
        const double below = down * rising[j], above = up * falling[j];
        out[j] = (1 + 2 * fabs(u - v[j])) * (below < above ? below : above) - t * b[j];
    }
}

/* The kernel of the cubic splines that vanish at 0 with their slope. */
LOOP void spline_row(double u, ptrdiff_t n, const double *v, double *RESTRICT out) {
    const double size = fabs(u), side = copysign(1, u);
    for (ptrdiff_t j = 0; j < n; j++) {
        const double other = 0.5 * (side * v[j] + fabs(v[j])); /* 0 on the far side of 0 */
        const double low = size < other ? size : other, high = size + other - low;
        out[j] = low * low * (3 * high - low) * (1.0 / 6);
    }
}

#endif
