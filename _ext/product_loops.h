/* The innermost loops of products.pyx: sums over features that are products of factors, a strip of rows at a time. */
#ifndef RKHSMETAMOD_PRODUCT_LOOPS_H
#define RKHSMETAMOD_PRODUCT_LOOPS_H

#include "loops.h"

#define STRIP_ROWS 64 /* the factors in use then fit in the first-level cache */
#define BATCH 512     /* features whose partial sums are kept at once */
#define MOST_FACTORS 32

/* Features from `start` on that differ only by their last index, which counts up from `last`. `middle` is the index
 * before it, and the others are the stem. A list of runs ends in one more, which starts a new stem. */
typedef struct {
    int start, has_new_stem, middle, last;
} run;

/* factors[a] holds counts[a] rows of STRIP_ROWS values for each strip. */
typedef struct {
    int order;
    ptrdiff_t n, n_runs;
    const run *runs;
    const int *indices;
    const double *factors[MOST_FACTORS];
    ptrdiff_t counts[MOST_FACTORS];
} features;

/* Points `strip` at each input's first factor, from `row` on. Returns the middle input's, or ones. */
INLINE const double *locate_rows(const features *f, ptrdiff_t row, const double **strip) {
    for (int a = 0; a < f->order; a++)
        strip[a] = f->factors[a] + row / STRIP_ROWS * f->counts[a] * STRIP_ROWS + row % STRIP_ROWS;
    return f->order > 1 ? strip[f->order - 2] : ones;
}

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

/* out[j] = feature j times x, for the features of runs [first, last). No run is longer than BATCH. */
static inline void project_runs(const features *f, ptrdiff_t first, ptrdiff_t last, const double *x, double *out) {
    for (ptrdiff_t end = first; first < last; first = end) {
        while (end < last && f->runs[end + 1].start - f->runs[first].start <= BATCH) end++;
        WIDEST(project_batch)(f, first, end, x, out);
    }
}

/* The strip of `out` from row `top` becomes the weighted sum of the features. Without weights, their squares'. */
static inline void combine_strip(const features *f, ptrdiff_t top, const double *weights, double *out) {
    WIDEST(combine_strip)(f, top, weights, out);
}

/* The same strip of each row of `out` becomes a feature. */
WIDE void fill_strip(const features *f, ptrdiff_t top, double *out) {
    const ptrdiff_t rows = f->n - top < STRIP_ROWS ? f->n - top : STRIP_ROWS;
    const double *strip[MOST_FACTORS];
    double left[STRIP_ROWS];
    locate_rows(f, top, strip);
    for (const run *r = f->runs; r < f->runs + f->n_runs; r++) {
        const int *indices = f->indices + r->start * f->order;
        memcpy(left, ones, sizeof left);
        for (int a = 0; a < f->order - 1; a++)
            SIMD for (int i = 0; i < STRIP_ROWS; i++) left[i] *= strip[a][indices[a] * STRIP_ROWS + i];
        const double *column = strip[f->order - 1] + r->last * STRIP_ROWS;
        for (ptrdiff_t j = r->start; j < r[1].start; j++, column += STRIP_ROWS)
            SIMD for (ptrdiff_t i = 0; i < rows; i++) out[j * f->n + top + i] = left[i] * column[i];
    }
}

#endif
