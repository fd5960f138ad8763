/* Multiplies a vector by the Gram matrix of a product of centred Brownian kernels, without storing the matrix.
 *
 * For one input, the entry between points i and j is min(u_i, u_j) - c_i c_j, where u is the position and c is the
 * offset that centres the kernel. A group's entry is the product over its `order` inputs, of which there are at most
 * three. `points` has a row of u and then a row of c for each input, and the rows lie `stride` apart.
 */
#ifndef RKHSMETAMOD_BROWNIAN_LOOPS_H
#define RKHSMETAMOD_BROWNIAN_LOOPS_H

#include "loops.h"

/* One point's u and c for each of three inputs. They are separate scalars so that they can stay in registers. */
typedef struct {
    double u0, c0, u1, c1, u2, c2;
} brownian_point;

/* Return point i. With fewer than three inputs, the unused fields repeat an input that exists. */
INLINE brownian_point load_point(const int order, const double *points, ptrdiff_t stride, ptrdiff_t i) {
    const double *first = points + i;
    const double *second = order > 1 ? first + 2 * stride : first;
    const double *third = first + 2 * (order - 1) * stride;
    return (brownian_point){first[0], first[stride], second[0], second[stride], third[0], third[stride]};
}

/* Return one input's centred Brownian kernel between points i and j. */
INLINE double brownian_factor(double u_i, double c_i, double u_j, double c_j) {
    return (u_i < u_j ? u_i : u_j) - c_i * c_j;
}

/* Return the Gram matrix's entry between the point `row` and point j. */
INLINE double brownian_entry(const int order, const brownian_point *row, const double *points, ptrdiff_t stride,
                             ptrdiff_t j) {
    double product = brownian_factor(row->u0, row->c0, points[j], points[stride + j]);
    if (order > 1) product *= brownian_factor(row->u1, row->c1, points[2 * stride + j], points[3 * stride + j]);
    if (order > 2) product *= brownian_factor(row->u2, row->c2, points[4 * stride + j], points[5 * stride + j]);
    return product;
}

/* Add to `out` the part of K x that comes from rows i to i + 3, called a to d, which share their loads of point j.
 *
 * Left of the PAD x PAD block on the diagonal, each entry serves for its mirror image too. The block itself is
 * computed whole, and not just its triangle, so no row has a scalar tail. */
INLINE void add_four_rows(const int order, const double *RESTRICT points, ptrdiff_t stride, ptrdiff_t i,
                          const double *RESTRICT x, double *RESTRICT out) {
    const brownian_point a = load_point(order, points, stride, i);
    const brownian_point b = load_point(order, points, stride, i + 1);
    const brownian_point c = load_point(order, points, stride, i + 2);
    const brownian_point d = load_point(order, points, stride, i + 3);
    const double x_a = x[i], x_b = x[i + 1], x_c = x[i + 2], x_d = x[i + 3];
    const ptrdiff_t block_start = i / PAD * PAD;
    double sum_a = 0, sum_b = 0, sum_c = 0, sum_d = 0;
#define ENTRY(row) brownian_entry(order, &row, points, stride, j)
    SIMD_SUM(sum_a, sum_b, sum_c, sum_d)
    for (ptrdiff_t j = 0; j < block_start; j++) {
        const double k_a = ENTRY(a), k_b = ENTRY(b), k_c = ENTRY(c), k_d = ENTRY(d);
        sum_a += k_a * x[j], sum_b += k_b * x[j], sum_c += k_c * x[j], sum_d += k_d * x[j];
        out[j] = out[j] + k_a * x_a + k_b * x_b + k_c * x_c + k_d * x_d;
    }
    SIMD for (ptrdiff_t j = block_start; j < block_start + PAD; j++)
        out[j] += ENTRY(a) * x_a + ENTRY(b) * x_b + ENTRY(c) * x_c + ENTRY(d) * x_d;
    out[i] += sum_a, out[i + 1] += sum_b, out[i + 2] += sum_c, out[i + 3] += sum_d;
#undef ENTRY
}

/* Add to `out` the part of K x that comes from rows [first, last) of K's lower triangle and from their mirror image.
 * `first`, `last` and `stride` must be multiples of PAD. Each call below is compiled for its own constant order. */
WIDE_LOOP void add_brownian_rows(int order, const double *points, ptrdiff_t stride, ptrdiff_t first, ptrdiff_t last,
                                 const double *x, double *out) {
    for (ptrdiff_t i = first; i < last; i += 4) {
        if (order == 1) add_four_rows(1, points, stride, i, x, out);
        if (order == 2) add_four_rows(2, points, stride, i, x, out);
        if (order == 3) add_four_rows(3, points, stride, i, x, out);
    }
}

#endif
