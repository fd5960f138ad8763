/* The inner loops of grid.pyx, which evaluate and multiply rows of one-dimensional kernels.
 *
 * As in loops.h, every array has n entries, s and t are scalars, and * between arrays is elementwise.
 */
#ifndef RKHSMETAMOD_GRID_LOOPS_H
#define RKHSMETAMOD_GRID_LOOPS_H

#include "loops.h"

/* Added to a factor so that it is never exactly 0. It is far too small to change any other value of 1 + s a. */
#define TINY_FACTOR 1e-40

/* out += s a * b. */
WIDE_LOOP void add_product(ptrdiff_t n, double s, const double *a, const double *b, double *RESTRICT out) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] += s * a[i] * b[i];
}

/* out = s a * out - t b. */
WIDE_LOOP void scale_and_subtract(ptrdiff_t n, double s, const double *a, double t, const double *b,
                                  double *RESTRICT out) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] = s * a[i] * out[i] - t * b[i];
}

/* Use a * b, a part of row i of a symmetric matrix, as both a row and a column: return its dot product with x, and
 * add x_i times it to `out`. */
LOOP double apply_row_and_column(ptrdiff_t n, const double *a, const double *b, const double *x, double x_i,
                                 double *out) {
    const double *factors[2] = {a, b};
    return apply_symmetric_row(2, factors, 0, n, x, x_i, out);
}

/* Multiply `product` by the factor f = 1 + s a, and write 1 / f to `inverse`, with which the caller can take the
 * factor out again. The two cancel then, so a tiny number can stand in for f = 0. */
WIDE_LOOP void multiply_and_invert(ptrdiff_t n, double s, const double *a, double *RESTRICT product,
                                   double *RESTRICT inverse) {
    for (ptrdiff_t i = 0; i < n; i++) {
        const double f = (1 + s * a[i]) + TINY_FACTOR;
        product[i] *= f;
        inverse[i] = 1 / f;
    }
}

/* out = s g * k(u, v) - t b, for the Matern 3/2 kernel k = (1 + 2 |u - v|) exp(-2 |u - v|) and s, g >= 0.
 *
 * No exponential is evaluated here. The caller gives exp_2u = exp(2 u), rising = g exp(2 v) and
 * falling = g exp(-2 v), and exp(-2 |u - v|) is the smaller of exp(2 v) / exp(2 u) and exp(2 u) exp(-2 v). */
WIDE_LOOP void matern_row(double u, double exp_2u, ptrdiff_t n, const double *v, const double *rising,
                          const double *falling, double s, double t, const double *b, double *RESTRICT out) {
    const double falling_scale = s * exp_2u;
    const double rising_scale = s / exp_2u;
    for (ptrdiff_t j = 0; j < n; j++) {
        const double if_below = rising_scale * rising[j];
        const double if_above = falling_scale * falling[j];
        out[j] = (1 + 2 * fabs(u - v[j])) * (if_below < if_above ? if_below : if_above) - t * b[j];
    }
}

/* out = k(u, v), for the kernel of the cubic splines whose value and slope are 0 at 0. With `low` and `high` for the
 * smaller and the larger of |u| and |v|, k = low^2 (3 high - low) / 6. It is 0 if u and v have opposite signs. */
LOOP void spline_row(double u, ptrdiff_t n, const double *v, double *RESTRICT out) {
    const double u_size = fabs(u);
    const double u_sign = copysign(1, u);
    for (ptrdiff_t j = 0; j < n; j++) {
        const double v_size = 0.5 * (u_sign * v[j] + fabs(v[j])); /* |v|, or 0 if the signs differ */
        const double low = u_size < v_size ? u_size : v_size;
        const double high = u_size + v_size - low;
        out[j] = low * low * (3 * high - low) * (1.0 / 6);
    }
}

#endif
