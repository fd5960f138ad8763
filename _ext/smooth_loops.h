/* The inner loops of kriging and of the neural networks: ANOVA kernels, radial kernels and activation functions.
 *
 * Their cost lies in exponentials, which gain from the widest vectors, so each has an AVX-512 copy. Callers pad rows
 * to a multiple of PAD, which spares the short rows of a triangle a scalar tail.
 */
#ifndef RKHSMETAMOD_SMOOTH_LOOPS_H
#define RKHSMETAMOD_SMOOTH_LOOPS_H

#include "kernels.h"

/* A strip is the points that are handled at a time: few enough for their values to stay in the first-level cache. */
#define STRIP 128

/* Integrate a stationary kernel k(u, .) by a quadrature rule of n nodes, as centring the kernel requires.
 * out[0] becomes sum_j weights[j] k(u, nodes[j]), and out[1] its derivative in the logarithm of the length scale. */
WIDE_LOOP void kernel_mean(int family, double u, ptrdiff_t n, const double *nodes, const double *weights,
                           double *out) {
    double mean = 0, mean_slope = 0;
#define BODY(exponent, value, slope)                              \
    SIMD_SUM(mean, mean_slope)                                    \
    for (ptrdiff_t j = 0; j < n; j++) {                           \
        const double h = fabs(u - nodes[j]);                      \
        const double weighted = weights[j] * exp_minus(exponent); \
        mean += (value) * weighted;                               \
        mean_slope += (slope) * weighted;                         \
    }
    switch (family) { STATIONARY_CASES(BODY) }
#undef BODY
    out[0] = mean;
    out[1] = mean_slope;
}

/* Points, prepared for centred kernels. Each array has a row for each input and a column for each point. */
typedef struct {
    const double *scaled;        /* the positions, divided by the input's length scale */
    const double *offsets;       /* c, where the centred kernel between points i and j is k(u_i, u_j) - c_i c_j */
    const double *offset_slopes; /* the derivatives of c in the logarithm of the length scale; only for gradients */
    ptrdiff_t stride;            /* the distance from one row to the next */
} centred_points;

/* The ANOVA kernel K = sum_a main_a k_a + I / coupling, where k_a is input a's centred kernel, and the interactions
 * are I = prod_a (1 + shared_a k_a) - 1 - sum_a shared_a k_a. */
typedef struct {
    ptrdiff_t d;          /* the number of inputs */
    const int *families;  /* each input's kernel, which must be stationary */
    const double *main;   /* the weight of each input's main effect */
    const double *shared; /* the weight of each input in the interactions */
    double coupling;
} anova_parameters;

/* Write to `out` the ANOVA kernel between point i of `rows` and the n <= STRIP points of `columns` from `start` on. */
WIDE_LOOP void anova_strip(const anova_parameters *kernel, const centred_points *rows, ptrdiff_t i,
                           const centred_points *columns, ptrdiff_t start, ptrdiff_t n, double *out) {
    double first_order[STRIP], higher_order[STRIP]; /* as in `extend_interactions` */
    for (ptrdiff_t j = 0; j < n; j++) out[j] = first_order[j] = higher_order[j] = 0;
    for (ptrdiff_t a = 0; a < kernel->d; a++) {
        const double u = rows->scaled[a * rows->stride + i];
        const double offset = rows->offsets[a * rows->stride + i];
        const double *v = columns->scaled + a * columns->stride + start;
        const double *offsets = columns->offsets + a * columns->stride + start;
        const double main = kernel->main[a];
        const double shared = kernel->shared[a];
#define BODY(exponent, value, slope)                                          \
    SIMD for (ptrdiff_t j = 0; j < n; j++) {                                  \
        const double h = fabs(u - v[j]);                                      \
        const double k = (value) * exp_minus(exponent) - offset * offsets[j]; \
        out[j] += main * k;                                                   \
        higher_order[j] += shared * k * (first_order[j] + higher_order[j]);   \
        first_order[j] += shared * k;                                         \
    }
        switch (kernel->families[a]) { STATIONARY_CASES(BODY) }
#undef BODY
    }
    const double inverse_coupling = 1 / kernel->coupling;
    for (ptrdiff_t j = 0; j < n; j++) out[j] += inverse_coupling * higher_order[j];
}

/* Differentiate sum_j weights[j] K(i, start + j), over n <= STRIP points, and return the same sum of I in place of K.
 *
 * `out` has three rows of d. They gain the derivatives in the logarithms of the length scales, of `main` and of
 * `shared`. `work` is scratch space for 3 d STRIP doubles.
 *
 * The derivative of I in input a needs the product of (1 + shared k) over all other inputs. A forward pass stores the
 * product over the inputs before a, and a backward pass joins it to the product over the inputs after a. Each such
 * product is held less 1, so that it keeps its digits when the interactions are weak. */
WIDE_LOOP double add_anova_gradient(const anova_parameters *kernel, const centred_points *points, ptrdiff_t i,
                                    ptrdiff_t start, ptrdiff_t n, const double *weights, double *work, double *out) {
    const ptrdiff_t d = kernel->d;
    double running[STRIP]; /* prod(1 + shared k) - 1 over the inputs that this pass has visited */
    double interactions = 0;

    for (ptrdiff_t j = 0; j < n; j++) running[j] = 0;
    for (ptrdiff_t a = 0; a < d; a++) {
        const double *v = points->scaled + a * points->stride;
        const double *c = points->offsets + a * points->stride;
        const double *dc = points->offset_slopes + a * points->stride;
        const double u = v[i], c_i = c[i], dc_i = dc[i];
        const double shared = kernel->shared[a];
        double *values = work + 3 * a * STRIP;
        double *slopes = values + STRIP;
        double *before = slopes + STRIP;
        v += start, c += start, dc += start;
#define BODY(exponent, value, slope)                             \
    SIMD_SUM(interactions) for (ptrdiff_t j = 0; j < n; j++) {   \
        const double h = fabs(u - v[j]);                         \
        const double decay = exp_minus(exponent);                \
        const double k = (value) * decay - c_i * c[j];           \
        const double product = shared * k * running[j];          \
        values[j] = k;                                           \
        slopes[j] = (slope) * decay - dc_i * c[j] - c_i * dc[j]; \
        before[j] = running[j];                                  \
        interactions += weights[j] * product;                    \
        running[j] += shared * k + product;                      \
    }
        switch (kernel->families[a]) { STATIONARY_CASES(BODY) }
#undef BODY
    }

    for (ptrdiff_t j = 0; j < n; j++) running[j] = 0;
    for (ptrdiff_t a = d - 1; a >= 0; a--) {
        const double *values = work + 3 * a * STRIP;
        const double *slopes = values + STRIP;
        const double *before = slopes + STRIP;
        const double main = kernel->main[a];
        const double shared = kernel->shared[a];
        const double uncoupled = shared / kernel->coupling;
        double by_length = 0, by_main = 0, by_shared = 0;
        SIMD_SUM(by_length, by_main, by_shared)
        for (ptrdiff_t j = 0; j < n; j++) {
            const double weighted_others = weights[j] * (before[j] + running[j] + before[j] * running[j]);
            by_length += (main * weights[j] + uncoupled * weighted_others) * slopes[j];
            by_main += weights[j] * values[j];
            by_shared += weighted_others * values[j];
            running[j] += shared * values[j] * (1 + running[j]);
        }
        out[a] += by_length;
        out[d + a] += main * by_main;
        out[2 * d + a] += uncoupled * by_shared;
    }
    return interactions;
}

/* Evaluate the radial Matern 5/2 kernel k(r) between `point` and n other points, at their Euclidean distances r.
 *
 * `others` has a row for each of the d coordinates, and the rows lie `stride` apart. `values` becomes k(r). `slopes`
 * becomes -k'(r) / r: times the other point's coordinate less this point's, that is the derivative in this point's. */
WIDE_LOOP void radial_strip(ptrdiff_t d, const double *point, const double *others, ptrdiff_t stride, ptrdiff_t n,
                            double *values, double *slopes) {
    /* `values` first gathers the squared distances. */
    for (ptrdiff_t j = 0; j < n; j++) values[j] = 0;
    for (ptrdiff_t a = 0; a < d; a++) {
        const double u = point[a];
        const double *v = others + a * stride;
        SIMD for (ptrdiff_t j = 0; j < n; j++) values[j] += (u - v[j]) * (u - v[j]);
    }
    SIMD for (ptrdiff_t j = 0; j < n; j++) {
        const double r = sqrt(values[j]);
        const double decay = exp_minus(r);
        slopes[j] = (1 + r) * decay * (1.0 / 3);
        values[j] = matern52_polynomial(r, values[j]) * decay;
    }
}

/* Apply a network's activation function to z in place, and write its derivative to `slopes`.
 * The function is tanh(z), or else SiLU, z / (1 + exp(-z)). Both are found from |z|, so nothing overflows. */
WIDE_LOOP void activate(int is_tanh, ptrdiff_t n, double *z, double *slopes) {
    if (is_tanh) {
        SIMD for (ptrdiff_t j = 0; j < n; j++) {
            const double tanh_z = copysign(2 / (1 + exp_minus(2 * fabs(z[j]))) - 1, z[j]);
            z[j] = tanh_z;
            slopes[j] = 1 - tanh_z * tanh_z;
        }
    } else {
        SIMD for (ptrdiff_t j = 0; j < n; j++) {
            const double sigmoid = 0.5 + copysign(1 / (1 + exp_minus(fabs(z[j]))) - 0.5, z[j]);
            slopes[j] = sigmoid * (1 + z[j] * (1 - sigmoid));
            z[j] *= sigmoid;
        }
    }
}

/* out = scale a * b. `out` may be a or b. */
WIDE_LOOP void scaled_product(ptrdiff_t n, double scale, const double *a, const double *b, double *out) {
    SIMD for (ptrdiff_t j = 0; j < n; j++) out[j] = scale * a[j] * b[j];
}

#endif
