/* The loops of product_loops.h for one kind of vector. It includes this file once for each, having defined
 * VECTOR, its WIDTH in doubles, the TARGET of a function and a NAME for it.
 *
 * Eight vectors of rows stay in registers while the features go by, so a feature costs one load a multiplication.
 */
#define V(pointer, k) (((VECTOR *)(pointer))[k])
#define EIGHT(DO) DO(0) DO(1) DO(2) DO(3) DO(4) DO(5) DO(6) DO(7)
#define PIECE (8 * WIDTH)

/* out = seed times all but the last two factors of the feature with these indices */
INLINE void NAME(stem)(const features *f, const double *const *strip, const int *indices, const double *seed,
                              double *out) {
    if (f->order <= 2) memcpy(out, seed, PIECE * sizeof(double));
    for (int a = 0; a < f->order - 2; a++, seed = out) {
        const double *factor = strip[a] + indices[a] * STRIP_ROWS;
        for (int k = 0; k < 8; k++) V(out, k) = V(seed, k) * V(factor, k);
    }
}

/* out[j] = feature j times x, for the features of runs [first, last), which are at most BATCH. */
TARGET static inline void NAME(project_batch)(const features *f, ptrdiff_t first, ptrdiff_t last, const double *x,
                                              double *out) {
    _Alignas(64) double sums[BATCH * WIDTH], tail[PIECE] = {0}, stem[PIECE];
    const ptrdiff_t base = f->runs[first].start, count = f->runs[last].start - base;
    const double *strip[MOST_FACTORS];
    memset(sums, 0, count * sizeof(VECTOR));
    for (ptrdiff_t row = 0; row < f->n; row += PIECE) {
        const double *middles = locate_rows(f, row, strip), *lasts = strip[f->order - 1];
        const double *seed = row + PIECE <= f->n ? x + row : memcpy(tail, x + row, (f->n - row) * sizeof(double));
        double *sum = sums;
        for (const run *r = f->runs + first; r < f->runs + last; r++) {
            if (r->has_new_stem || sum == sums) NAME(stem)(f, strip, f->indices + r->start * f->order, seed, stem);
            const double *middle = middles + r->middle * STRIP_ROWS, *column = lasts + r->last * STRIP_ROWS;
#define LEFT(k) const VECTOR left##k = V(stem, k) * V(middle, k);
            EIGHT(LEFT)
#undef LEFT
            for (int j = r[1].start - r->start; j > 0; j--, column += STRIP_ROWS, sum += WIDTH) {
                VECTOR even = V(sum, 0) + left0 * V(column, 0), odd = left1 * V(column, 1);
                even += left2 * V(column, 2), odd += left3 * V(column, 3);
                even += left4 * V(column, 4), odd += left5 * V(column, 5);
                even += left6 * V(column, 6), odd += left7 * V(column, 7);
                V(sum, 0) = even + odd;
            }
        }
    }
    for (ptrdiff_t j = 0; j < count; j++) {
        double total = 0;
        for (int k = 0; k < WIDTH; k++) total += sums[j * WIDTH + k];
        out[base + j] = total;
    }
}

/* The weighted sum of the features on a strip of rows, or the sum of their squares. */
INLINE void NAME(sum_strip)(const int squares, const features *f, ptrdiff_t top, const double *weights,
                                   double *out) {
#define POWER(value) (squares ? (value) * (value) : 1.0 * (value))
    _Alignas(64) double stem[PIECE], total[PIECE];
    const double *strip[MOST_FACTORS];
    const VECTOR zero = {0};
    for (ptrdiff_t row = top; row < top + STRIP_ROWS && row < f->n; row += PIECE) {
        const double *middles = locate_rows(f, row, strip), *lasts = strip[f->order - 1];
        memset(total, 0, sizeof total);
        for (const run *r = f->runs; r < f->runs + f->n_runs;) {
            NAME(stem)(f, strip, f->indices + r->start * f->order, ones, stem);
#define CLEAR(k) VECTOR outer##k = zero;
            EIGHT(CLEAR)
            do {
                const double *middle = middles + r->middle * STRIP_ROWS, *column = lasts + r->last * STRIP_ROWS;
#define FIRST(k) VECTOR inner##k = (squares ? V(column, k) * V(column, k) : weights[r->start] * V(column, k));
#define NEXT(k) inner##k += (squares ? V(column, k) * V(column, k) : weights[j] * V(column, k));
#define MIDDLE(k) outer##k += inner##k * POWER(V(middle, k));
#define STEM(k) V(total, k) += outer##k * POWER(V(stem, k));
                EIGHT(FIRST)
                for (int j = r->start + 1; j < r[1].start; j++) {
                    column += STRIP_ROWS;
                    EIGHT(NEXT)
                }
                EIGHT(MIDDLE)
            } while (!(++r)->has_new_stem);
            EIGHT(STEM)
        }
        memcpy(out + row, total, (f->n - row < PIECE ? f->n - row : PIECE) * sizeof(double));
    }
#undef POWER
#undef CLEAR
#undef FIRST
#undef NEXT
#undef MIDDLE
#undef STEM
}

TARGET static inline void NAME(combine_strip)(const features *f, ptrdiff_t top, const double *weights, double *out) {
    if (weights) NAME(sum_strip)(0, f, top, weights, out);
    else NAME(sum_strip)(1, f, top, NULL, out);
}

#undef V
#undef EIGHT
#undef PIECE
#undef VECTOR
#undef WIDTH
#undef TARGET
#undef NAME
