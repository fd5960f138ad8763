/* The inner loops of products.pyx: products with a feature matrix F that is never stored.
 *
 * F has a row for each point and a column for each feature. A feature is the elementwise product of one factor from
 * each of `order` inputs, and is named by the indices of those factors. The last index is called `last`, the one
 * before it `middle`, and all earlier ones the prefix. Neighbouring features mostly differ in the last index alone, so
 * the product of their other factors is formed once. The points are taken a strip of STRIP_ROWS at a time.
 */
#ifndef RKHSMETAMOD_PRODUCT_LOOPS_H
#define RKHSMETAMOD_PRODUCT_LOOPS_H

#include "loops.h"

/* The points in a strip: eight AVX-512 vectors, and few enough for the factors in use to fit the first-level cache. */
#define STRIP_ROWS 64

/* The features whose partial sums F'x keeps at once. It bounds a buffer on the stack, which has a vector for each. */
#define BATCH 512

/* A segment is a series of features that differ only in their last index, which counts up by one. A list of segments
 * ends in an extra one, whose `start` is the number of features and whose `has_new_prefix` is set. */
typedef struct {
    int start;          /* the number of the segment's first feature; the next segment's `start` ends it */
    int has_new_prefix; /* whether the prefix differs from that of the segment before */
    int middle;         /* the middle index, or 0 if there is only one input */
    int last;           /* the last index of the first feature */
} segment;

/* All that is needed to form F. */
typedef struct {
    int order;                        /* the number of inputs */
    ptrdiff_t n;                      /* the number of points */
    ptrdiff_t n_segments;             /* not counting the extra one at the end */
    const segment *segments;
    const int *indices;               /* a row of `order` indices for each feature */
    const double *factors[MAX_ORDER]; /* input a's factors, as an array of shape (strips, counts[a], STRIP_ROWS) */
    ptrdiff_t counts[MAX_ORDER];      /* the number of factors that each input has */
} feature_matrix;

/* Point strip[a] at the value of input a's first factor at point `row`. Its factor k lies k STRIP_ROWS further on.
 * Return that pointer for the middle input, or a row of ones if there is only one input. */
INLINE const double *locate_factors(const feature_matrix *f, ptrdiff_t row, const double **strip) {
    for (int a = 0; a < f->order; a++)
        strip[a] = f->factors[a] + row / STRIP_ROWS * f->counts[a] * STRIP_ROWS + row % STRIP_ROWS;
    return f->order > 1 ? strip[f->order - 2] : ones;
}

/* strip_loops.h is a template. It is compiled for the portable vectors, and again for AVX-512 where that is possible.
 * WIDEST(name) picks the copy that this processor can run. */
#define VECTOR lanes
#define WIDTH LANES
#define TARGET CLONED
#define NAME(name) name##_lanes
#include "strip_loops.h"

#ifdef AVX512
#define VECTOR wide_lanes
#define WIDTH 8
#define TARGET AVX512
#define NAME(name) name##_wide
#include "strip_loops.h"
#define WIDEST(name) (HAS_AVX512 ? name##_wide : name##_lanes)
#else
#define WIDEST(name) name##_lanes
#endif

/* Write (F'x)[j] to out[j] for the features of segments [first, last), in batches of at most BATCH features.
 * No single segment may be longer than BATCH. */
static inline void project_segments(const feature_matrix *f, ptrdiff_t first, ptrdiff_t last, const double *x,
                                    double *out) {
    for (ptrdiff_t end = first; first < last; first = end) {
        while (end < last && f->segments[end + 1].start - f->segments[first].start <= BATCH) end++;
        WIDEST(project_batch)(f, first, end, x, out);
    }
}

/* Write F weights to `out`, for the strip of points that starts at row `top`.
 * If `weights` is NULL, write the diagonal of F F' instead, which is the sum of the squared features. */
static inline void combine_strip(const feature_matrix *f, ptrdiff_t top, const double *weights, double *out) {
    WIDEST(combine_strip)(f, top, weights, out);
}

/* Write F' itself to `out`, which has a row of n for each feature, for the strip of points that starts at `top`. */
WIDE_LOOP void fill_strip(const feature_matrix *f, ptrdiff_t top, double *out) {
    const ptrdiff_t rows = f->n - top < STRIP_ROWS ? f->n - top : STRIP_ROWS;
    const double *strip[MAX_ORDER];
    double common[STRIP_ROWS]; /* the product of all factors but the last, which a segment's features share */
    locate_factors(f, top, strip);
    for (const segment *s = f->segments; s < f->segments + f->n_segments; s++) {
        const int *indices = f->indices + s->start * f->order;
        memcpy(common, ones, sizeof common);
        for (int a = 0; a < f->order - 1; a++)
            SIMD for (int i = 0; i < STRIP_ROWS; i++) common[i] *= strip[a][indices[a] * STRIP_ROWS + i];
        const double *last_factor = strip[f->order - 1] + s->last * STRIP_ROWS;
        for (ptrdiff_t j = s->start; j < s[1].start; j++, last_factor += STRIP_ROWS)
            SIMD for (ptrdiff_t i = 0; i < rows; i++) out[j * f->n + top + i] = common[i] * last_factor[i];
    }
}

#endif
