/* The loops of kriging and of the networks, whose cost is in their exponentials.
 *
 * They gain from the widest vectors, so AVX-512 has a clone too. Rows are padded to a multiple of PAD, which spares
 * the short rows of a triangle a scalar tail.
 */
#ifndef RKHSMETAMOD_SMOOTH_LOOPS_H
#define RKHSMETAMOD_SMOOTH_LOOPS_H

#include "loops.h"

#define PAD 8
#define STRIP 128 /* points handled at a time: every input's values for them stay in the first-level cache */

/* Runs BODY(exponent, value, slope) for a kernel of the distance h alone. The kernel is value * exp(-exponent), and
 * slope * exp(-exponent) is its derivative in the logarithm of the length scale. */
#define FOR_FAMILY(family, BODY)                                                                        \
    switch (family) {                                                                                   \
    case MATERN: BODY(2 * h, 1 + 2 * h, 4 * h * h) break;                                               \
    case MATERN52: BODY(2 * h, 1 + 2 * h + 4.0 / 3 * h * h, 4.0 / 3 * h * h * (1 + 2 * h)) break;       \
    case GAUSSIAN: BODY(h * h, 1, 2 * h * h) break;                                                     \
    case EXPONENTIAL: BODY(2 * h, 1, 2 * h) break;                                                      \
    default: BODY(0, (h == 0 ? 1.0 : 0.0), 0)                                                           \
    }

/* The weighted sums of k(u, nodes), and of its slopes. */
WIDE void kernel_mean(int family, double u, ptrdiff_t n, const double *nodes, const double *weights, double *out) {
    double mean = 0, mean_slope = 0;
#define BODY(exponent, value, slope)                                     \
    SIMD_SUM(mean, mean_slope)                                           \
    for (ptrdiff_t j = 0; j < n; j++) {                                  \
        const double h = fabs(u - nodes[j]), e = weights[j] * decay(exponent); \
        mean += (value) * e;                                             \
        mean_slope += (slope) * e;                                       \
    }
    FOR_FAMILY(family, BODY)
#undef BODY
    out[0] = mean, out[1] = mean_slope;
}

/* Points, a row for each input: their scaled positions, what centring takes from each, and its slope. */
typedef struct {
    const double *scaled, *offsets, *offset_slopes;
    ptrdiff_t stride;
} points;

/* sum_a main_a k_a, plus the interactions of (shared_a k_a) over coupling. */
typedef struct {
    ptrdiff_t d;
    const int *families;
    const double *main, *shared;
    double coupling;
} anova;

/* out = the kernel between point i of `rows` and n <= STRIP points of `columns`, from `start` on. */
WIDE void anova_strip(const anova *kernel, const points *rows, ptrdiff_t i, const points *columns, ptrdiff_t start,
                      ptrdiff_t n, double *out) {
    double first[STRIP], higher[STRIP];
    for (ptrdiff_t j = 0; j < n; j++) out[j] = first[j] = higher[j] = 0;
    for (ptrdiff_t a = 0; a < kernel->d; a++) {
        const double u = rows->scaled[a * rows->stride + i], offset = rows->offsets[a * rows->stride + i];
        const double *v = columns->scaled + a * columns->stride + start;
        const double *offsets = columns->offsets + a * columns->stride + start;
        const double main = kernel->main[a], shared = kernel->shared[a];
#define BODY(exponent, value, slope)                                                          \
    SIMD for (ptrdiff_t j = 0; j < n; j++) {                                                  \
        const double h = fabs(u - v[j]), k = (value) * decay(exponent) - offset * offsets[j]; \
        out[j] += main * k;                                                                   \
        higher[j] += shared * k * (first[j] + higher[j]);                                     \
        first[j] += shared * k;                                                               \
    }
        FOR_FAMILY(kernel->families[a], BODY)
#undef BODY
    }
    const double inverse = 1 / kernel->coupling;
    for (ptrdiff_t j = 0; j < n; j++) out[j] += inverse * higher[j];
}

/* For the same strip among one set of points, adds the derivatives of sum(weights * kernel) in the logarithms of the
 * lengths, main and shared to the three rows of `out`. Returns sum(weights * interactions). `work` holds 3 d STRIP. */
WIDE double add_anova_slopes(const anova *kernel, const points *at, ptrdiff_t i, ptrdiff_t start, ptrdiff_t n,
                             const double *weights, double *work, double *out) {
    const ptrdiff_t d = kernel->d;
    double running[STRIP], interactions = 0; /* prod(1 + shared k) - 1 over the inputs so far */
    for (ptrdiff_t j = 0; j < n; j++) running[j] = 0;
    for (ptrdiff_t a = 0; a < d; a++) {
        const double *v = at->scaled + a * at->stride, *c = at->offsets + a * at->stride;
        const double *dc = at->offset_slopes + a * at->stride, u = v[i], c_i = c[i], dc_i = dc[i];
        const double shared = kernel->shared[a];
        double *values = work + 3 * a * STRIP, *slopes = values + STRIP, *before = slopes + STRIP;
        v += start, c += start, dc += start;
#define BODY(exponent, value, slope)                                                            \
    SIMD_SUM(interactions) for (ptrdiff_t j = 0; j < n; j++) {                                  \
        const double h = fabs(u - v[j]), e = decay(exponent), k = (value) * e - c_i * c[j];     \
        const double product = shared * k * running[j];                                         \
        values[j] = k;                                                                          \
        slopes[j] = (slope) * e - dc_i * c[j] - c_i * dc[j];                                    \
        before[j] = running[j];                                                                 \
        interactions += weights[j] * product;                                                   \
        running[j] += shared * k + product;                                                     \
    }
        FOR_FAMILY(kernel->families[a], BODY)
#undef BODY
    }
    for (ptrdiff_t j = 0; j < n; j++) running[j] = 0;
    for (ptrdiff_t a = d - 1; a >= 0; a--) {
        const double *values = work + 3 * a * STRIP, *slopes = values + STRIP, *before = slopes + STRIP;
        const double main = kernel->main[a], shared = kernel->shared[a], plain = shared / kernel->coupling;
        double by_length = 0, by_main = 0, by_shared = 0;
        SIMD_SUM(by_length, by_main, by_shared)
        for (ptrdiff_t j = 0; j < n; j++) {
            const double pull = weights[j] * (before[j] + running[j] + before[j] * running[j]);
            by_length += (main * weights[j] + plain * pull) * slopes[j];
            by_main += weights[j] * values[j];
            by_shared += pull * values[j];
            running[j] += shared * values[j] * (1 + running[j]);
        }
        out[a] += by_length, out[d + a] += main * by_main, out[2 * d + a] += plain * by_shared;
    }
    return interactions;
}

/* The Matern 5/2 kernel of the distance r between `point` and n others, whose coordinates are the m rows of `others`.
 * `slopes` becomes -k'(r) / r. */
WIDE void radial_strip(ptrdiff_t m, const double *point, const double *others, ptrdiff_t stride, ptrdiff_t n,
                       double *values, double *slopes) {
    for (ptrdiff_t j = 0; j < n; j++) values[j] = 0;
    for (ptrdiff_t a = 0; a < m; a++) {
        const double u = point[a], *v = others + a * stride;
        SIMD for (ptrdiff_t j = 0; j < n; j++) values[j] += (u - v[j]) * (u - v[j]);
    }
    SIMD for (ptrdiff_t j = 0; j < n; j++) {
        const double r = sqrt(values[j]), e = decay(r);
        slopes[j] = (1 + r) * e * (1.0 / 3);
        values[j] = (1 + r + values[j] * (1.0 / 3)) * e;
    }
}

/* Replaces z by tanh(z), or by z / (1 + exp(-z)); `slopes` becomes the derivative. */
WIDE void activate(int is_tanh, ptrdiff_t n, double *z, double *slopes) {
    if (is_tanh) {
        SIMD for (ptrdiff_t j = 0; j < n; j++) {
            const double t = copysign(2 / (1 + decay(2 * fabs(z[j]))) - 1, z[j]);
            z[j] = t, slopes[j] = 1 - t * t;
        }
    } else {
        SIMD for (ptrdiff_t j = 0; j < n; j++) {
            const double s = 0.5 + copysign(1 / (1 + decay(fabs(z[j]))) - 0.5, z[j]);
            slopes[j] = s * (1 + z[j] * (1 - s)), z[j] *= s;
        }
    }
}

/* out = scale * a * b */
WIDE void scaled_product(ptrdiff_t n, double scale, const double *a, const double *b, double *out) {
    SIMD for (ptrdiff_t j = 0; j < n; j++) out[j] = scale * a[j] * b[j];
}

#endif
