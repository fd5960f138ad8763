/* The innermost loops, in explicit vectors.
 *
 * A compiler may not reorder a sum unless fast-math is on, so reductions are written lane by lane.
 */
#ifndef RKHSMETAMOD_LOOPS_H
#define RKHSMETAMOD_LOOPS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "compiler.h"

/* Rows handled at a time, so that a feature's factors stay in the first-level cache. */
#define TILE 256
#define FOUR(x) x, x, x, x
static const double ones[TILE] = {FOUR(FOUR(FOUR(FOUR(1.0))))};

/* out = a * b */
WIDE void multiply(ptrdiff_t n, const double *a, const double *b, double *out) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] = a[i] * b[i];
}

/* out = s * a + t * b; out may be a or b */
LOOP void blend(ptrdiff_t n, double s, const double *a, double t, const double *b, double *out) {
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) AT(out + i) = s * AT(a + i) + t * AT(b + i);
    for (; i < n; i++) out[i] = s * a[i] + t * b[i];
}

LOOP double dot(ptrdiff_t n, const double *a, const double *b) {
    lanes even = {0}, odd = {0};
    ptrdiff_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES) {
        even += AT(a + i) * AT(b + i);
        odd += AT(a + i + LANES) * AT(b + i + LANES);
    }
    even += odd;
    double sum = TOTAL(even);
    for (; i < n; i++) sum += a[i] * b[i];
    return sum;
}

/* |a - b|^2 */
LOOP double squared_distance(ptrdiff_t n, const double *a, const double *b) {
    lanes even = {0}, odd = {0};
    ptrdiff_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES) {
        lanes first = AT(a + i) - AT(b + i), second = AT(a + i + LANES) - AT(b + i + LANES);
        even += first * first;
        odd += second * second;
    }
    even += odd;
    double sum = TOTAL(even);
    for (; i < n; i++) sum += (a[i] - b[i]) * (a[i] - b[i]);
    return sum;
}

/* `width` columns at once, on two vectors each, so that enough sums are in flight to hide their latency. */
INLINE void add_some_dots(const int width, ptrdiff_t n, const double *a, const double *b,
                          const double *columns, ptrdiff_t stride, double *out) {
    lanes even[4] = {0}, odd[4] = {0};
    ptrdiff_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES) {
        lanes first = AT(a + i) * AT(b + i), second = AT(a + i + LANES) * AT(b + i + LANES);
        for (int j = 0; j < width; j++) {
            even[j] += first * AT(columns + j * stride + i);
            odd[j] += second * AT(columns + j * stride + i + LANES);
        }
    }
    for (int j = 0; j < width; j++) {
        lanes both = even[j] + odd[j];
        double sum = TOTAL(both);
        for (ptrdiff_t k = i; k < n; k++) sum += a[k] * b[k] * columns[j * stride + k];
        out[j] += sum;
    }
}

/* out[j] += sum_i a[i] b[i] columns[j][i] */
LOOP void add_dots(ptrdiff_t n, const double *a, const double *b, const double *columns, ptrdiff_t stride,
                   ptrdiff_t count, double *out) {
    for (; count >= 4; count -= 4, columns += 4 * stride, out += 4)
        add_some_dots(4, n, a, b, columns, stride, out);
    if (count == 3) add_some_dots(3, n, a, b, columns, stride, out);
    if (count == 2) add_some_dots(2, n, a, b, columns, stride, out);
    if (count == 1) add_some_dots(1, n, a, b, columns, stride, out);
}

/* out[i] += a[i] b[i] sum_j weights[j] columns[j][i] */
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

/* n entries of a symmetric matrix's row, which is the product of `factors` from `start` on. Returns their product
 * with x, and adds `own` times them to out. */
INLINE double symmetric_row(const int order, const double *const *factors, ptrdiff_t start, ptrdiff_t n,
                            const double *x, double own, double *out) {
    lanes even = {0}, odd = {0};
    ptrdiff_t j = 0;
    for (; j + 2 * LANES <= n; j += 2 * LANES) {
        lanes left = AT(factors[0] + start + j), right = AT(factors[0] + start + j + LANES);
        for (int a = 1; a < order; a++) {
            left *= AT(factors[a] + start + j);
            right *= AT(factors[a] + start + j + LANES);
        }
        even += left * AT(x + j);
        odd += right * AT(x + j + LANES);
        AT(out + j) += left * own;
        AT(out + j + LANES) += right * own;
    }
    even += odd;
    double sum = TOTAL(even);
    for (; j < n; j++) {
        double entry = factors[0][start + j];
        for (int a = 1; a < order; a++) entry *= factors[a][start + j];
        sum += entry * x[j];
        out[j] += entry * own;
    }
    return sum;
}

INLINE void add_triangle_rows_of_order(const int order, const double *const *factors, ptrdiff_t first,
                                       ptrdiff_t last, const double *x, double *out) {
    for (ptrdiff_t i = first; i < last; i++) {
        const ptrdiff_t row = i * (i + 1) / 2;
        double diagonal = factors[0][row + i];
        for (int a = 1; a < order; a++) diagonal *= factors[a][row + i];
        out[i] += symmetric_row(order, factors, row, i, x, x[i], out) + diagonal * x[i];
    }
}

/* out += the part of K x held by rows [first, last) of K's lower triangle, where K is the elementwise
 * product of symmetric matrices whose lower triangles are packed row after row. */
LOOP void add_triangle_rows(int order, const double *const *factors, ptrdiff_t first, ptrdiff_t last,
                            const double *x, double *out) {
    if (order <= 3) {
        /* A local copy cannot be overwritten through `out`, so the pointers stay in registers. */
        const double *few[3] = {factors[0], factors[order > 1], factors[order - 1]};
        if (order == 1) add_triangle_rows_of_order(1, few, first, last, x, out);
        if (order == 2) add_triangle_rows_of_order(2, few, first, last, x, out);
        if (order == 3) add_triangle_rows_of_order(3, few, first, last, x, out);
    } else {
        add_triangle_rows_of_order(order, factors, first, last, x, out);
    }
}

/* exp(-x) for x >= 0, to two units in the last place. It has no branch, so loops over it vectorise. */
INLINE double decay(double x) {
    const double rounder = 6755399441055744.0; /* 1.5 * 2^52: adding it leaves an integer in the low bits */
    const int64_t largest = 0x4085e00000000000; /* 700.0; as integers, so that the clamp cannot trap */
    int64_t bits;
    memcpy(&bits, &x, sizeof bits);
    bits = bits < largest ? bits : largest;
    memcpy(&x, &bits, sizeof x);
    double shifted = rounder - x * 1.4426950408889634, power = shifted - rounder;
    double r = (-x - power * 6.93147180369123816490e-01) - power * 1.90821492927058770002e-10;
    double r2 = r * r, r4 = r2 * r2;
    double low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
    double middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
    double high = (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600 + r * (1.0 / 6227020800));
    uint64_t exponent;
    memcpy(&exponent, &shifted, sizeof exponent);
    exponent = (exponent + 1023) << 52;
    memcpy(&power, &exponent, sizeof power);
    return (1 + (r + r2 * (low + r4 * (middle + r4 * high)))) * power;
}

enum family { LINEAR, QUAD, BROWNIAN, MATERN, MATERN52, GAUSSIAN, EXPONENTIAL, DELTA };

/* out[j] = k(u, v[j]) - offset * offsets[j] */
WIDE void kernel_row(int family, double u, double offset, ptrdiff_t n, const double *v, const double *offsets,
                     double *out) {
#define FILL(value)                                   \
    for (ptrdiff_t j = 0; j < n; j++) {               \
        const double h = fabs(u - v[j]), uv = u * v[j]; \
        (void)h, (void)uv;                            \
        out[j] = (value) - offset * offsets[j];       \
    }                                                 \
    break
    switch (family) {
    case LINEAR: FILL(1 + uv);
    case QUAD: FILL((1 + uv) * (1 + uv));
    case BROWNIAN: FILL(1 + 0.5 * (fabs(u) + fabs(v[j]) - h)); /* 1 + min(u, v), still a kernel below 0 */
    case MATERN: FILL((1 + 2 * h) * decay(2 * h));
    case MATERN52: FILL((1 + 2 * h + 4.0 / 3 * h * h) * decay(2 * h));
    case GAUSSIAN: FILL(decay(h * h));
    case EXPONENTIAL: FILL(decay(2 * h));
    case DELTA: FILL(h == 0);
    }
#undef FILL
}

/* out = (1 + a) (1 + b) - 1; out may be a or b */
LOOP void compound(ptrdiff_t n, const double *a, const double *b, double *out) {
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) AT(out + i) = AT(a + i) + AT(b + i) + AT(a + i) * AT(b + i);
    for (; i < n; i++) out[i] = a[i] + b[i] + a[i] * b[i];
}

/* Takes the factor 1 + scale * t into a product held as 1 + first + higher, by order in the t's. */
LOOP void interact(ptrdiff_t n, double scale, const double *t, double *first, double *higher) {
    for (ptrdiff_t i = 0; i < n; i++) {
        const double factor = scale * t[i];
        higher[i] += factor * (first[i] + higher[i]);
        first[i] += factor;
    }
}

#endif
