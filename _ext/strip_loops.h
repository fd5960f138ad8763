/* A template for the loops of product_loops.h, which explains the terms and includes this file once for each type of
 * vector. It first defines VECTOR, the type; WIDTH, the doubles in one; TARGET, the attribute that selects the
 * instruction set; and NAME, which gives each function a suffix.
 *
 * The points are taken a piece of eight vectors at a time. Those stay in registers while the features go by, so each
 * multiplication needs only one load.
 */
#define PIECE (8 * WIDTH)

/* The k-th vector from `pointer` on. */
#define V(pointer, k) (((VECTOR *)(pointer))[k])

/* Repeat a statement for each of a piece's eight vectors, which can then be separate variables. */
#define EIGHT(DO) DO(0) DO(1) DO(2) DO(3) DO(4) DO(5) DO(6) DO(7)

/* Write to `out` one piece of `seed` times the prefix of the feature with these indices: all factors but two. */
INLINE void NAME(multiply_prefix)(const feature_matrix *f, const double *const *strip, const int *indices,
                                  const double *seed, double *out) {
    if (f->order <= 2) memcpy(out, seed, PIECE * sizeof(double));
    for (int a = 0; a < f->order - 2; a++, seed = out) {
        const double *factor = strip[a] + indices[a] * STRIP_ROWS;
        for (int k = 0; k < 8; k++) V(out, k) = V(seed, k) * V(factor, k);
    }
}

/* Write (F'x)[j] to out[j] for the features of segments [first, last), which hold at most BATCH features. */
TARGET static inline void NAME(project_batch)(const feature_matrix *f, ptrdiff_t first, ptrdiff_t last,
                                              const double *x, double *out) {
    _Alignas(64) double sums[BATCH * WIDTH]; /* a vector of partial sums for each feature */
    _Alignas(64) double tail[PIECE] = {0};   /* the end of x, padded with zeros to a whole piece */
    _Alignas(64) double prefix[PIECE];       /* x times the current prefix */
    const ptrdiff_t first_feature = f->segments[first].start;
    const ptrdiff_t count = f->segments[last].start - first_feature;
    const double *strip[MAX_ORDER];
    memset(sums, 0, count * sizeof(VECTOR));
    for (ptrdiff_t row = 0; row < f->n; row += PIECE) {
        const double *middle_factors = locate_factors(f, row, strip);
        const double *last_factors = strip[f->order - 1];
        const double *x_piece = x + row;
        if (row + PIECE > f->n) x_piece = memcpy(tail, x + row, (f->n - row) * sizeof(double));
        double *sum = sums;
        for (const segment *s = f->segments + first; s < f->segments + last; s++) {
            if (s->has_new_prefix || sum == sums) /* the batch's first segment has no earlier prefix to reuse */
                NAME(multiply_prefix)(f, strip, f->indices + s->start * f->order, x_piece, prefix);
            const double *middle = middle_factors + s->middle * STRIP_ROWS;
            const double *column = last_factors + s->last * STRIP_ROWS;
#define COMMON(k) const VECTOR common##k = V(prefix, k) * V(middle, k);
            EIGHT(COMMON)
#undef COMMON
            for (int j = s[1].start - s->start; j > 0; j--, column += STRIP_ROWS, sum += WIDTH) {
                VECTOR even = V(sum, 0) + common0 * V(column, 0), odd = common1 * V(column, 1);
                even += common2 * V(column, 2), odd += common3 * V(column, 3);
                even += common4 * V(column, 4), odd += common5 * V(column, 5);
                even += common6 * V(column, 6), odd += common7 * V(column, 7);
                V(sum, 0) = even + odd;
            }
        }
    }
    for (ptrdiff_t j = 0; j < count; j++) {
        double total = 0;
        for (int k = 0; k < WIDTH; k++) total += sums[j * WIDTH + k];
        out[first_feature + j] = total;
    }
}

/* Write F weights to `out` for the strip of points that starts at `top`; or, if `squares`, the sum of the squared
 * features. Common factors are taken out of the sum, so a feature costs one multiply-add:
 *
 *     total = sum over prefixes of prefix * outer,
 *     outer = sum over the prefix's segments of middle * inner,
 *     inner = sum over the segment's features of weight * last factor.
 */
INLINE void NAME(sum_strip)(const int squares, const feature_matrix *f, ptrdiff_t top, const double *weights,
                            double *out) {
#define POWER(value) (squares ? (value) * (value) : 1.0 * (value))
#define TERM(k, feature) (squares ? V(column, k) * V(column, k) : weights[feature] * V(column, k))
#define START_OUTER(k) VECTOR outer##k = zero;
#define START_INNER(k) VECTOR inner##k = TERM(k, s->start);
#define ADD_TO_INNER(k) inner##k += TERM(k, j);
#define ADD_TO_OUTER(k) outer##k += inner##k * POWER(V(middle, k));
#define ADD_TO_TOTAL(k) V(total, k) += outer##k * POWER(V(prefix, k));
    _Alignas(64) double prefix[PIECE], total[PIECE];
    const double *strip[MAX_ORDER];
    const VECTOR zero = {0};
    for (ptrdiff_t row = top; row < top + STRIP_ROWS && row < f->n; row += PIECE) {
        const double *middle_factors = locate_factors(f, row, strip);
        const double *last_factors = strip[f->order - 1];
        memset(total, 0, sizeof total);
        for (const segment *s = f->segments; s < f->segments + f->n_segments;) {
            NAME(multiply_prefix)(f, strip, f->indices + s->start * f->order, ones, prefix);
            EIGHT(START_OUTER)
            do {
                const double *middle = middle_factors + s->middle * STRIP_ROWS;
                const double *column = last_factors + s->last * STRIP_ROWS;
                EIGHT(START_INNER)
                for (int j = s->start + 1; j < s[1].start; j++) {
                    column += STRIP_ROWS;
                    EIGHT(ADD_TO_INNER)
                }
                EIGHT(ADD_TO_OUTER)
                s++;
            } while (!s->has_new_prefix);
            EIGHT(ADD_TO_TOTAL)
        }
        memcpy(out + row, total, (f->n - row < PIECE ? f->n - row : PIECE) * sizeof(double));
    }
#undef POWER
#undef TERM
#undef START_OUTER
#undef START_INNER
#undef ADD_TO_INNER
#undef ADD_TO_OUTER
#undef ADD_TO_TOTAL
}

/* Call `sum_strip` with a constant `squares`, so that each of its two uses is compiled without the test. */
TARGET static inline void NAME(combine_strip)(const feature_matrix *f, ptrdiff_t top, const double *weights,
                                              double *out) {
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
