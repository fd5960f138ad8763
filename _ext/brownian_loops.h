/* Products with a Brownian Gram matrix, whose entries are computed as they are needed. */
#ifndef RKHSMETAMOD_BROWNIAN_LOOPS_H
#define RKHSMETAMOD_BROWNIAN_LOOPS_H

#include "loops.h"

/* One point's u and c, for each input. */
typedef struct {
    double u0, c0, u1, c1, u2, c2;
} place;

INLINE place place_at(const int order, const double *points, ptrdiff_t stride, ptrdiff_t i) {
    const double *first = points + i, *second = first + 2 * (order > 1) * stride;
    const double *third = first + 2 * (order - 1) * stride;
    return (place){first[0], first[stride], second[0], second[stride], third[0], third[stride]};
}

INLINE double factor(double u, double c, double v, double d) { return (u < v ? u : v) - c * d; }

/* The product over the inputs of min(u, u') - c c', between `a` and point j. */
INLINE double entry(const int order, const place *a, const double *points, ptrdiff_t stride, ptrdiff_t j) {
    double product = factor(a->u0, a->c0, points[j], points[stride + j]);
    if (order > 1) product *= factor(a->u1, a->c1, points[2 * stride + j], points[3 * stride + j]);
    if (order > 2) product *= factor(a->u2, a->c2, points[4 * stride + j], points[5 * stride + j]);
    return product;
}

/* Four rows share their loads. The block of eight on the diagonal is done whole, so no row has a scalar tail. */
INLINE void add_four_rows(const int order, const double *RESTRICT points, ptrdiff_t stride, ptrdiff_t i,
                          const double *RESTRICT x, double *RESTRICT out) {
    const place a = place_at(order, points, stride, i), b = place_at(order, points, stride, i + 1);
    const place c = place_at(order, points, stride, i + 2), d = place_at(order, points, stride, i + 3);
    const double xa = x[i], xb = x[i + 1], xc = x[i + 2], xd = x[i + 3];
    const ptrdiff_t corner = i / 8 * 8;
    double sa = 0, sb = 0, sc = 0, sd = 0;
#define ENTRY(row) entry(order, &row, points, stride, j)
    SIMD_SUM(sa, sb, sc, sd)
    for (ptrdiff_t j = 0; j < corner; j++) {
        const double ea = ENTRY(a), eb = ENTRY(b), ec = ENTRY(c), ed = ENTRY(d);
        sa += ea * x[j], sb += eb * x[j], sc += ec * x[j], sd += ed * x[j];
        out[j] = out[j] + ea * xa + eb * xb + ec * xc + ed * xd;
    }
    SIMD for (ptrdiff_t j = corner; j < corner + 8; j++)
        out[j] += ENTRY(a) * xa + ENTRY(b) * xb + ENTRY(c) * xc + ENTRY(d) * xd;
    out[i] += sa, out[i + 1] += sb, out[i + 2] += sc, out[i + 3] += sd;
#undef ENTRY
}

/* out += the part of K x held by rows [first, last) of K's lower triangle; those and the stride are multiples of 8.
 * `points` has a row of u and a row of c for each of up to three inputs. */
WIDE void add_brownian_rows(int order, const double *points, ptrdiff_t stride, ptrdiff_t first, ptrdiff_t last,
                            const double *x, double *out) {
    for (ptrdiff_t i = first; i < last; i += 4) {
        if (order == 1) add_four_rows(1, points, stride, i, x, out);
        if (order == 2) add_four_rows(2, points, stride, i, x, out);
        if (order == 3) add_four_rows(3, points, stride, i, x, out);
    }
}

#endif
