/* The threshold of a long point, in three passes whatever its distribution.
 *
 * The first finds each block's peak, and so a level below the threshold. A sample narrows that to a
 * likely bracket. The second pass sums the entries above the bracket, and keeps the few within it
 * for Michelot's iteration, as in simplex_project.c. The third writes the result.
 *
 * Levels are measured from the largest entry, so they lie between -total and 0. */
#include "sets/simplex.h"

enum {
    WORTH_THE_PEAKS = 4 * PG_BLOCK, /* entries; the level of fewer peaks is hardly a gain */
    WORTH_A_SAMPLE = 2048, /* entries; fewer are quicker to iterate on than to guess about */
    FEW_SURVIVORS = 16,    /* of a sample: too few to say how high the threshold can be */
    MOST_GUESSES = 2,      /* so that a misleading sample wastes no more passes than this */
};

typedef struct {
    int64_t n;
    const double *z;
    pg_strand center;  /* of an l1 ball, whose entries are the distances from it */
    double *peaks;     /* the largest entry of each block */
    double top, least; /* of all entries */
    double sum;
    double scale, total; /* a power of two that keeps sums finite, and the total times it */
} point;

/* The entries known to survive, which are those from `level` up. */
typedef struct {
    double level, count, excess; /* the last is their sum, measured from the level */
} survivors;

/* Entries up to `cut` become zero, and the rest lose `level` and then `correction`. Added to the
 * level that would be rounded away, and the rounding counts n times in the sum. */
typedef struct {
    double cut, level, correction;
} threshold;

PG_INLINE pg_vec entries(const point *p, bool ball, int64_t first, int64_t i, int64_t lanes) {
    pg_vec z = V_GET(p->z + first);
    return ball ? v_abs(v_sub(z, V_GET(pg_strand_at(p->center, first)))) : z;
}

PG_INLINE double height(const point *p, double entry) {
    return entry * p->scale - p->top * p->scale;
}

PG_INLINE pg_vec heights(const point *p, pg_vec entry) {
    return v_fma(entry, v_splat(p->scale), v_splat(-p->top * p->scale));
}

/* False if an entry is NaN, or the largest is infinite. */
PG_INLINE bool survey(point *p, bool ball) {
    pg_vec least = v_splat(INFINITY);
    pg_tally tally = {v_zero(), v_zero()};
    double top = -INFINITY;
    PG_EACH_BLOCK(p->n, {
        pg_vec peak = v_splat(-INFINITY), trough = v_splat(INFINITY), sum = v_zero();
        PG_EACH(length, {
            pg_vec entry = entries(p, ball, first, i, lanes);
            peak = v_max(V_PADDED(entry, -INFINITY), peak);
            trough = v_min(V_PADDED(entry, INFINITY), trough);
            sum = v_add(entry, sum);
        });
        if (v_bits(v_differ(sum, sum))) /* which overflow next to -inf can cause too */
            for (int64_t k = first; k < first + length; k++)
                if (isnan(p->z[k]))
                    return false;
        top = pg_max(p->peaks[first / PG_BLOCK] = v_largest(peak), top);
        least = v_min(trough, least);
        pg_tally_add(&tally, sum);
    });
    p->top = top;
    p->least = v_smallest(least);
    p->sum = v_sum(tally.sum);
    return isfinite(top);
}

/* Michelot's iteration from a level below the threshold. `list` is left with the `*count` of its
 * heights that survive. If the level was a `guess` and is too high, it stops at the first step. */
static threshold iterate(double *list, int64_t *count, survivors sure, double total, double level,
                         bool guess) {
    double cut = level;
    for (bool first_pass = true;; first_pass = false) {
        pg_vec lowest = v_splat(INFINITY), at = v_splat(level), above = v_splat(cut);
        pg_tally excess = {v_zero(), v_zero()};
        int64_t before = *count, kept = 0;
        PG_EACH_BLOCK(before, {
            pg_vec sum = v_zero();
            PG_EACH(length, {
                pg_vec entry = V_PADDED(V_GET(list + first), -INFINITY);
                pg_vec stays = v_less(above, entry);
                sum = v_add(v_keep(stays, v_sub(entry, at)), sum);
                lowest = v_min(v_select(stays, entry, v_splat(INFINITY)), lowest);
                kept = pg_append(list, kept, lanes, stays, entry);
            });
            pg_tally_add(&excess, sum);
        });
        *count = kept;
        double surplus =
            v_sum(excess.sum) + sure.excess + sure.count * (sure.level - level) - total;
        double correction = surplus / pg_max((double)kept + sure.count, 1);
        double next = v_smallest(lowest);
        bool drops = next - level < correction;
        bool precise = fabs(surplus) <= total || (kept == before && !first_pass);
        if ((precise && !drops) || (guess && first_pass && surplus < 0))
            return (threshold){cut, level, correction};
        level += correction;
        cut = pg_max(drops ? pg_max(level, next) : level, cut);
    }
}

/* The threshold of some of the entries is no higher than that of all. */
static double level_of_peaks(const point *p, double low, double *list, int64_t *count) {
    *count = (p->n + PG_BLOCK - 1) / PG_BLOCK;
    PG_EACH(*count, V_PUT(list, heights(p, V_GET(p->peaks))););
    threshold found = iterate(list, count, (survivors){0}, p->total, low, false);
    /* Less its rounding, since a cut that is too high cannot be undone. */
    return pg_max((found.level + found.correction) * (1 + PG_FEW_ROUNDINGS * PG_EPSILON), low);
}

/* Sums the entries from `high` up. Unless `count` is NULL, it also lists the heights of the others
 * that are above `low`. */
PG_INLINE survivors sift(const point *given, bool ball, double low, double high, double *list,
                         int64_t *count) {
    const point p = *given; /* a copy, which stores to the list cannot change */
    pg_tally excess = {v_zero(), v_zero()};
    pg_vec sure = v_zero();
    int64_t kept = 0;
    PG_EACH_BLOCK(p.n, {
        double peak = height(&p, p.peaks[first / PG_BLOCK]);
        if (peak <= low && peak < high)
            continue;
        pg_vec sum = v_zero(), number = v_zero();
        PG_EACH(length, {
            pg_vec entry = V_PADDED(heights(&p, entries(&p, ball, first, i, lanes)), -INFINITY);
            pg_vec under = v_less(entry, v_splat(high));
            sum = v_add(v_drop(under, v_sub(entry, v_splat(high))), sum);
            number = v_add(v_drop(under, v_splat(1)), number);
            if (count)
                kept =
                    pg_append(list, kept, lanes, v_both(under, v_less(v_splat(low), entry)), entry);
        });
        pg_tally_add(&excess, sum);
        sure = v_add(number, sure);
    });
    if (count)
        *count = kept;
    return (survivors){high, v_sum(sure), v_sum(excess.sum)};
}

static int64_t list_within(int64_t n, const double *sample, pg_bracket span, double *list) {
    int64_t count = 0;
    PG_EACH(n, {
        pg_vec entry = V_PADDED(V_GET(sample), -INFINITY);
        pg_vec within = v_between(span.low, entry, span.high);
        count = pg_append(list, count, lanes, within, entry);
    });
    return count;
}

/* Where in `span` the threshold probably is. The sample stands for the entries below `known`. */
static pg_bracket estimate(const point *p, const double *sample, survivors known, pg_bracket span,
                           double *list) {
    int64_t size = pg_sample_size(p->n);
    pg_bracket unknown = {span.low, known.count > 0 ? known.level : INFINITY};
    int64_t count = list_within(size, sample, unknown, list);
    double share = (double)size / (double)p->n;
    known.count *= share;
    known.excess *= share;
    threshold found = iterate(list, &count, known, share * p->total, span.low, true);
    double level = pg_clamp(found.level + found.correction, span.low, span.high);
    double surviving = (double)count + known.count;
    if (surviving < FEW_SURVIVORS)
        return span;
    PG_EACH(count, V_PUT(list, v_sub(V_GET(list), v_splat(level))););
    /* One more entry than was seen, so that a sample with none is not taken to be exact. */
    list[count++] = known.count > 0 ? known.level - level : 0;
    double margin = PG_SAMPLE_ERRORS * pg_norm(count, list) / surviving;
    pg_bracket likely = {pg_max(level - margin, span.low), pg_min(level + margin, span.high)};
    return likely.low < likely.high ? likely : span;
}

/* A height that about one entry in 16 reaches: the least of the peaks of four groups of 32. */
static double high_quantile(int64_t size, const double *sample) {
    enum { GROUP = 32 };
    _Static_assert(WORTH_A_SAMPLE >= 2048, "a smaller point's sample is too short for the groups");
    pg_vec peaks = v_splat(-INFINITY);
    for (int64_t k = 0; k < GROUP; k++)
        peaks = v_max(v_load(sample + k * (size / GROUP)), peaks);
    return v_smallest(peaks);
}

/* A likely bracket within `*sure`, which may itself be narrowed. */
PG_INLINE pg_bracket guess_bracket(const point *p, bool ball, pg_bracket *sure, double *sample,
                                   double *list) {
    int64_t size = pg_sample_size(p->n), stride = p->n / size;
    for (int64_t k = 0; k < size; k++) {
        int64_t i = pg_sample_index(k, stride);
        sample[k] = height(p, ball ? fabs(p->z[i] - *pg_strand_at(p->center, i)) : p->z[i]);
    }
    pg_bracket likely = estimate(p, sample, (survivors){0}, *sure, list);
    double tail = high_quantile(size, sample);
    if (PG_CROWD * list_within(size, sample, likely, list) <= size || !(tail > sure->low))
        return likely;
    /* A sample says little about the sum of a heavy tail, so that is measured. */
    survivors known = sift(p, ball, tail, tail, NULL, NULL);
    if (known.excess > p->total) {
        sure->low = tail;
        return *sure;
    }
    sure->high = tail;
    return estimate(p, sample, known, *sure, list);
}

PG_INLINE threshold find_threshold(const point *p, bool ball, double *sample, double *list) {
    pg_bracket sure = {-p->total, 0};
    int64_t count = 0;
    /* The level if all survive, which is otherwise too low. */
    double even = (p->sum - p->total / p->scale) / (double)p->n;
    double doubt = PG_FEW_ROUNDINGS * PG_EPSILON * (fabs(p->top) + fabs(p->least) + fabs(even));
    if (isfinite(even))
        sure.low = pg_max(height(p, even - doubt), sure.low);
    if (isfinite(even) && even + doubt < p->least) {
        double lowest = height(p, p->least);
        survivors all = sift(p, ball, lowest, lowest, NULL, NULL);
        return iterate(list, &count, all, p->total, sure.low, false);
    }

    if (p->n >= WORTH_THE_PEAKS)
        sure.low = level_of_peaks(p, sure.low, list, &count);
    pg_bracket span = sure;
    if (p->n >= WORTH_A_SAMPLE && count * PG_BLOCK > p->n / (2 * PG_CROWD))
        span = guess_bracket(p, ball, &sure, sample, list);
    for (int guesses = 1;; guesses++) {
        survivors known = sift(p, ball, span.low, span.high, list, &count);
        if (span.high < sure.high && known.excess > p->total) {
            /* Newton's step falls short, but seldom by half. */
            double step = (known.excess - p->total) / known.count;
            sure.low = span.high + step;
            span = sure;
            if (guesses < MOST_GUESSES && sure.low + step > sure.low)
                span.high = pg_min(sure.low + step, sure.high);
            continue;
        }
        bool guessed = span.low > sure.low;
        threshold found = iterate(list, &count, known, p->total, span.low, guessed);
        if (!(guessed && found.level == span.low && found.correction < 0))
            return found;
        sure.high = span.low;
        sure.low = pg_max(nextafter(span.low + found.correction, -INFINITY), sure.low);
        span = sure;
    }
}

PG_INLINE void write_result(const point *given, bool ball, threshold found, double *out) {
    const point p = *given;
    pg_vec unscale = v_splat(1 / p.scale);
    PG_EACH_BLOCK(p.n, {
        const double *center = ball ? pg_strand_at(p.center, first) : NULL;
        if (height(&p, p.peaks[first / PG_BLOCK]) <= found.cut) {
            PG_EACH(length, V_PUT(out + first, ball ? V_GET(center) : v_zero()););
            continue;
        }
        PG_EACH(length, {
            pg_vec entry = heights(&p, entries(&p, ball, first, i, lanes));
            pg_vec x = v_sub(v_sub(entry, v_splat(found.level)), v_splat(found.correction));
            x = v_keep(v_less(v_splat(found.cut), entry), v_max(x, v_zero()));
            x = v_mul(x, unscale);
            if (ball) {
                pg_vec middle = V_GET(center);
                x = v_select(v_less(V_GET(p.z + first), middle), v_sub(middle, x),
                             v_add(middle, x));
            }
            V_PUT(out + first, x);
        });
    });
}

PG_INLINE pg_reason project(point p, bool ball, double total, double *scratch, double *out) {
    p.peaks = scratch;
    if (!survey(&p, ball))
        return PG_BAD_POINT;
    if (ball ? p.sum <= total : pg_is_in_simplex(p.least, p.sum, total)) {
        memcpy(out, p.z, (size_t)p.n * sizeof *out);
        return PG_OK;
    }
    p.scale = total < 0x1p900 ? 1 : 0x1p-96;
    p.total = p.scale * total;
    /* Until the result is written, its memory holds the lists. */
    threshold found =
        total > 0 ? find_threshold(&p, ball, scratch + p.n / PG_BLOCK + 1, out) : (threshold){0};
    if (ball) /* rounding may leave the threshold below zero, which would lift the zeros */
        found.cut = pg_max(found.cut, height(&p, 0));
    write_result(&p, ball, found, out);
    return PG_OK;
}

pg_reason pg_simplex_project_long(int64_t n, double total, const double *z, double *scratch,
                                  double *out) {
    return project((point){.n = n, .z = z}, false, total, scratch, out);
}

pg_reason pg_l1_ball_project_long(int64_t n, double radius, pg_strand center, const double *z,
                                  double *scratch, double *out) {
    return project((point){.n = n, .z = z, .center = center}, true, radius, scratch, out);
}
