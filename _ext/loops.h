/* The vector arithmetic that all modules share: elementwise products, dot products and matrix-vector products.
 *
 * A compiler may not reorder a sum unless fast-math is on, so sums are written in explicit vectors. Most keep two
 * partial sums, `even` and `odd`, so that an addition need not wait for the one before it. A scalar loop then handles
 * the entries that do not fill a vector. Unless a comment says otherwise, every array has n entries, and * between
 * arrays is elementwise.
 */
#ifndef RKHSMETAMOD_LOOPS_H
#define RKHSMETAMOD_LOOPS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "compiler.h"

/* The most inputs in one group, which sizes arrays on the stack. core/anova/groups.py has the same limit for Python. */
#define MAX_ORDER 32

/* The doubles in one cache line, and in one AVX-512 vector. A row padded to a multiple of this has no scalar tail. */
#define PAD 8

/* The entries of a long vector that are handled at a time, so that several such tiles fit in the first-level cache. */
#define TILE 256

/* A tile of ones, to pass in place of a factor that a loop takes but the caller does not need. */
#define FOUR(x) x, x, x, x
static const double ones[TILE] = {FOUR(FOUR(FOUR(FOUR(1.0))))};

/* out = a * b. */
WIDE_LOOP void multiply(ptrdiff_t n, const double *a, const double *b, double *out) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] = a[i] * b[i];
}

/* out = s a + t b, for scalars s and t (BLAS's axpby). `out` may be a or b. */
LOOP void weighted_sum(ptrdiff_t n, double s, const double *a, double t, const double *b, double *out) {
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) AT(out + i) = s * AT(a + i) + t * AT(b + i);
    for (; i < n; i++) out[i] = s * a[i] + t * b[i];
}

/* Return the dot product a'b. */
LOOP double dot(ptrdiff_t n, const double *a, const double *b) {
    lanes even = {0}, odd = {0};
    ptrdiff_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES) {
        even += AT(a + i) * AT(b + i);
        odd += AT(a + i + LANES) * AT(b + i + LANES);
    }
    even += odd;
    double sum = SUM_LANES(even);
    for (; i < n; i++) sum += a[i] * b[i];
    return sum;
}

/* Return |a - b|^2. */
LOOP double squared_distance(ptrdiff_t n, const double *a, const double *b) {
    lanes even = {0}, odd = {0};
    ptrdiff_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES) {
        lanes first = AT(a + i) - AT(b + i);
        lanes second = AT(a + i + LANES) - AT(b + i + LANES);
        even += first * first;
        odd += second * second;
    }
    even += odd;
    double sum = SUM_LANES(even);
    for (; i < n; i++) sum += (a[i] - b[i]) * (a[i] - b[i]);
    return sum;
}

/* Do `add_dots` for `count` <= 4 columns in one pass. The count is a constant, so the partial sums stay in registers,
 * and there are enough of them to hide the latency of an addition. */
INLINE void add_few_dots(const int count, ptrdiff_t n, const double *a, const double *b, const double *columns,
                         ptrdiff_t stride, double *out) {
    lanes even[4] = {0}, odd[4] = {0};
    ptrdiff_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES) {
        lanes first = AT(a + i) * AT(b + i);
        lanes second = AT(a + i + LANES) * AT(b + i + LANES);
        for (int j = 0; j < count; j++) {
            even[j] += first * AT(columns + j * stride + i);
            odd[j] += second * AT(columns + j * stride + i + LANES);
        }
    }
    for (int j = 0; j < count; j++) {
        lanes both = even[j] + odd[j];
        double sum = SUM_LANES(both);
        for (ptrdiff_t k = i; k < n; k++) sum += a[k] * b[k] * columns[j * stride + k];
        out[j] += sum;
    }
}

/* out += C'(a * b), where the matrix C has `count` columns and column j starts at columns + j * stride. */
LOOP void add_dots(ptrdiff_t n, const double *a, const double *b, const double *columns, ptrdiff_t stride,
                   ptrdiff_t count, double *out) {
    for (; count >= 4; count -= 4, columns += 4 * stride, out += 4)
        add_few_dots(4, n, a, b, columns, stride, out);
    if (count == 3) add_few_dots(3, n, a, b, columns, stride, out);
    if (count == 2) add_few_dots(2, n, a, b, columns, stride, out);
    if (count == 1) add_few_dots(1, n, a, b, columns, stride, out);
}

/* out += a * b * (C weights), with the matrix C laid out as for `add_dots`. The rows are taken eight vectors at a
 * time, then one vector at a time, and then singly. */
LOOP void add_columns(ptrdiff_t n, const double *a, const double *b, const double *columns, ptrdiff_t stride,
                      ptrdiff_t count, const double *weights, double *out) {
    ptrdiff_t i = 0;
    for (; i + 8 * LANES <= n; i += 8 * LANES) {
        lanes sums[8] = {0};
        for (ptrdiff_t j = 0; j < count; j++)
            for (int k = 0; k < 8; k++) sums[k] += weights[j] * AT(columns + j * stride + i + k * LANES);
        for (int k = 0; k < 8; k++)
            AT(out + i + k * LANES) += AT(a + i + k * LANES) * AT(b + i + k * LANES) * sums[k];
    }
    for (; i + LANES <= n; i += LANES) {
        lanes sum = {0};
        for (ptrdiff_t j = 0; j < count; j++) sum += weights[j] * AT(columns + j * stride + i);
        AT(out + i) += AT(a + i) * AT(b + i) * sum;
    }
    for (; i < n; i++) {
        double sum = 0;
        for (ptrdiff_t j = 0; j < count; j++) sum += weights[j] * columns[j * stride + i];
        out[i] += a[i] * b[i] * sum;
    }
}

/* Use part of row i of a symmetric matrix as both a row and a column, so that K x reads each entry only once.
 *
 * The part is the elementwise product of the `order` arrays in `factors`, for n entries from index `start` on.
 * Return its dot product with x, which belongs to (K x)[i], and add x_i times the part to `out`. */
INLINE double apply_symmetric_row(const int order, const double *const *factors, ptrdiff_t start, ptrdiff_t n,
                                  const double *x, double x_i, double *out) {
    lanes even = {0}, odd = {0};
    ptrdiff_t j = 0;
    for (; j + 2 * LANES <= n; j += 2 * LANES) {
        lanes first = AT(factors[0] + start + j);
        lanes second = AT(factors[0] + start + j + LANES);
        for (int a = 1; a < order; a++) {
            first *= AT(factors[a] + start + j);
            second *= AT(factors[a] + start + j + LANES);
        }
        even += first * AT(x + j);
        odd += second * AT(x + j + LANES);
        AT(out + j) += first * x_i;
        AT(out + j + LANES) += second * x_i;
    }
    even += odd;
    double sum = SUM_LANES(even);
    for (; j < n; j++) {
        double entry = factors[0][start + j];
        for (int a = 1; a < order; a++) entry *= factors[a][start + j];
        sum += entry * x[j];
        out[j] += entry * x_i;
    }
    return sum;
}

/* The body of `add_triangle_rows`. It is inlined with a constant `order`, which unrolls the loops over the factors. */
INLINE void add_triangle_rows_of_order(const int order, const double *const *factors, ptrdiff_t first,
                                       ptrdiff_t last, const double *x, double *out) {
    for (ptrdiff_t i = first; i < last; i++) {
        const ptrdiff_t row_start = i * (i + 1) / 2;
        double diagonal = factors[0][row_start + i];
        for (int a = 1; a < order; a++) diagonal *= factors[a][row_start + i];
        out[i] += apply_symmetric_row(order, factors, row_start, i, x, x[i], out) + diagonal * x[i];
    }
}

/* Add to `out` the part of K x that comes from rows [first, last) of K's lower triangle and from their mirror image.
 * K is the elementwise product of `order` symmetric matrices, whose lower triangles are packed row after row. */
LOOP void add_triangle_rows(int order, const double *const *factors, ptrdiff_t first, ptrdiff_t last,
                            const double *x, double *out) {
    if (order <= 3) {
        /* A local copy cannot be overwritten through `out`, so the pointers stay in registers. */
        const double *local[3] = {factors[0], factors[order > 1 ? 1 : 0], factors[order - 1]};
        if (order == 1) add_triangle_rows_of_order(1, local, first, last, x, out);
        if (order == 2) add_triangle_rows_of_order(2, local, first, last, x, out);
        if (order == 3) add_triangle_rows_of_order(3, local, first, last, x, out);
    } else {
        add_triangle_rows_of_order(order, factors, first, last, x, out);
    }
}

/* out = (1 + a) * (1 + b) - 1, as when two rates of growth compound. `out` may be a or b.
 * It is computed as a + b + a * b, which keeps its digits when a and b are tiny. */
LOOP void compound(ptrdiff_t n, const double *a, const double *b, double *out) {
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) AT(out + i) = AT(a + i) + AT(b + i) + AT(a + i) * AT(b + i);
    for (; i < n; i++) out[i] = a[i] + b[i] + a[i] * b[i];
}

/* Multiply a running product of factors (1 + t) by one more. The product is held as 1 + first_order + higher_order,
 * where `first_order` is the sum of the t's so far and `higher_order` is the sum of their products of two or more. */
LOOP void extend_interactions(ptrdiff_t n, const double *t, double *first_order, double *higher_order) {
    for (ptrdiff_t i = 0; i < n; i++) {
        const double factor = t[i];
        higher_order[i] += factor * (first_order[i] + higher_order[i]);
        first_order[i] += factor;
    }
}

#endif
