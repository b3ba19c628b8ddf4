/* The threshold of a long point, mostly in three passes.
 *
 * The first finds each block's peak, and sums the tail of large entries. If the threshold is in the
 * tail, the peaks give a level just below it; if not, a sample gives a likely bracket. The second
 * pass sums the entries above the bracket, and keeps the few within it for Michelot's iteration, as
 * in simplex_project.c. The third writes the result.
 *
 * Levels are measured from the largest entry, so they lie between -total and 0. */
#include "sets/sieve.h"
#include "sets/simplex.h"

enum {
    WORTH_THE_PEAKS = 4 * PG_BLOCK, /* entries; the level of fewer peaks is hardly a gain */
    WORTH_A_SAMPLE = 8192, /* entries; fewer are quicker to iterate on than to guess about */
};

/* Far more than the rounding in a plain sum of positive terms. */
#define TAIL_DOUBT 1e-6

typedef struct {
    int64_t n;
    const double *z;
    pg_strand center;         /* of an l1 ball, whose entries are the distances from it */
    double *peaks;            /* the largest entry of each block */
    double top, least;        /* of all entries */
    double sum, positive_sum; /* the second is infinite if it was not worth measuring */
    double tail, tail_excess; /* a value that few entries exceed, and by how much in all */
    double *work;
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

/* A value that about one entry in 30 exceeds: the least of the peaks of a few scattered groups. */
PG_INLINE double high_quantile(const point *p, bool ball) {
    enum { GROUPS = 4, VECTORS = 16 };
    int64_t stride = (p->n - PG_LANES) / (GROUPS * VECTORS);
    double least = INFINITY;
    for (int group = 0; group < GROUPS; group++) {
        pg_vec peak = v_splat(-INFINITY);
        for (int k = group; k < GROUPS * VECTORS; k += GROUPS)
            peak = v_max(entries(p, ball, pg_sample_index(k, stride), 0, PG_LANES), peak);
        least = pg_min(v_largest(peak), least);
    }
    return least;
}

/* The sum of the positive entries costs a tenth more, so it too is optional. */
PG_INLINE bool survey_as(point *p, bool ball, bool with_tail, bool with_positive) {
    pg_vec least = v_splat(INFINITY), tail = v_splat(p->tail), tail_excess = v_zero();
    pg_vec positive_sum = v_zero();
    pg_tally tally = {v_zero(), v_zero()};
    double top = -INFINITY;
    PG_EACH_BLOCK(p->n, {
        if (with_tail)
            pg_look_ahead(p->z + first);
        pg_vec peak = v_splat(-INFINITY), trough = v_splat(INFINITY), sum = v_zero(), over = sum;
        pg_vec positive = sum;
        PG_EACH_OF_BLOCK({
            pg_vec entry = entries(p, ball, first, i, lanes);
            peak = v_max(V_PADDED(entry, -INFINITY), peak);
            trough = v_min(V_PADDED(entry, INFINITY), trough);
            sum = v_add(entry, sum);
            if (with_tail)
                over = v_add(V_PADDED(v_max(v_sub(entry, tail), v_zero()), 0), over);
            if (with_positive)
                positive = v_add(v_max(entry, v_zero()), positive);
        });
        if (v_bits(v_differ(sum, sum))) /* which overflow next to -inf can cause too */
            for (int64_t k = first; k < first + length; k++)
                if (isnan(p->z[k]))
                    return false;
        top = pg_max(p->peaks[first / PG_BLOCK] = v_largest(peak), top);
        least = v_min(trough, least);
        pg_tally_add(&tally, sum);
        tail_excess = v_add(over, tail_excess);
        positive_sum = v_add(positive, positive_sum);
    });
    p->top = top;
    p->least = v_smallest(least);
    p->sum = v_sum(tally.sum);
    p->positive_sum = ball ? p->sum : with_positive ? v_sum(positive_sum) : INFINITY;
    p->tail_excess = v_sum(tail_excess);
    *p->work += (double)p->n;
    return isfinite(top);
}

/* False if an entry is NaN, or the largest is infinite. */
PG_INLINE bool survey(point *p, bool ball, double total) {
    enum { NEAR = 64 }; /* times the set's mean entry; a higher tail outweighs the total alone */
    p->tail = INFINITY;
    if (p->n < WORTH_A_SAMPLE)
        return survey_as(p, ball, false, false);
    p->tail = high_quantile(p, ball);
    return !ball && p->tail < NEAR * total / (double)p->n ? survey_as(p, ball, true, true)
                                                          : survey_as(p, ball, true, false);
}

/* Michelot's iteration from a level below the threshold. `list` is left with the `*count` of its
 * heights that survive. If the level was a `guess` and is too high, it stops at the first step. */
static threshold iterate(const point *p, double *list, int64_t *count, survivors sure, double level,
                         bool guess) {
    double cut = level, total = p->total;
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
        *p->work += (double)before;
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
static double level_of_peaks(const point *p, double low, double *list) {
    int64_t count = (p->n + PG_BLOCK - 1) / PG_BLOCK;
    PG_EACH(count, V_PUT(list, heights(p, V_GET(p->peaks))););
    threshold found = iterate(p, list, &count, (survivors){0}, low, false);
    /* Less its rounding, since a cut that is too high cannot be undone. */
    return pg_max((found.level + found.correction) * (1 + PG_FEW_ROUNDINGS * PG_EPSILON), low);
}

/* Sums the entries from `high` up. Unless `count` is NULL, it also lists the heights of the others
 * that are above `low`. */
PG_INLINE survivors sift(const point *given, bool ball, double low, double high, double *list,
                         int64_t *count) {
    const point p = *given; /* a copy, which stores to the list cannot change */
    pg_sieve sieve = {.free.low = high, .doubt.low = low, .list = list};
    const pg_sieving mode = count ? PG_UNCAPPED : PG_SUM_ONLY;
    PG_EACH_BLOCK(p.n, {
        double peak = height(&p, p.peaks[first / PG_BLOCK]);
        if (peak <= low && peak < high)
            continue;
        PG_EACH_OF_BLOCK(
            pg_sieve_take(&sieve, mode, heights(&p, entries(&p, ball, first, i, lanes)), lanes););
        pg_sieve_end_block(&sieve, length);
    });
    *p.work += (double)sieve.lanes_seen;
    if (count)
        *count = sieve.listed;
    return (survivors){high, pg_sieve_free_count(&sieve), v_sum(sieve.sum.sum)};
}

PG_INLINE void draw_sample(const point *p, bool ball, pg_excerpt sample) {
    int64_t stride = p->n / sample.n;
    for (int64_t k = 0; k < sample.n; k++) {
        int64_t i = pg_sample_index(k, stride);
        sample.z[k] = height(p, ball ? fabs(p->z[i] - *pg_strand_at(p->center, i)) : p->z[i]);
    }
}

PG_INLINE threshold find_threshold(const point *p, bool ball, double *drawn, double *list) {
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
        return iterate(p, list, &count, all, sure.low, false);
    }

    /* If the threshold is in the tail, few entries are in doubt. If not, the sample starts from the
     * tail's sum, of which it could itself say little. */
    double tail = pg_clamp(height(p, p->tail), sure.low, 0);
    double excess = p->scale * p->tail_excess - p->total;
    bool in_tail = excess > TAIL_DOUBT * p->total, sampled = p->n >= WORTH_A_SAMPLE && !in_tail;
    if (in_tail)
        sure.low = tail;
    if (p->n >= WORTH_THE_PEAKS && !sampled)
        sure.low = level_of_peaks(p, sure.low, list);
    double zero = 0, infinity = INFINITY, one = 1;
    pg_excerpt sample = {pg_sample_size(p->n), drawn, &zero, &infinity, &one, .alike = true};
    if (sampled)
        draw_sample(p, ball, sample);
    pg_knowledge known = {sure, .measured = true, .at = tail, .excess = excess};
    /* Near the set, entries crowd around zero, and the sum from there says more. */
    double excess_at_zero = p->scale * p->positive_sum - p->total;
    if (fabs(excess_at_zero) < fabs(excess)) {
        known.at = height(p, 0);
        known.excess = excess_at_zero;
    }
    for (;;) {
        pg_guess guess = {.span = known.sure};
        if (sampled)
            guess = pg_guess_root(&sample, p->n, p->total, &known, p->work);
        pg_bracket span = guess.span;
        if (guess.crowded) {
            double level = pg_middle_breakpoint(&sample, span, p->work);
            pg_learn(&known, level, sift(p, ball, level, level, NULL, NULL).excess - p->total);
            continue;
        }
        survivors above = sift(p, ball, span.low, span.high, list, &count);
        if (span.high < known.sure.high && above.excess > p->total) {
            pg_learn(&known, span.high, above.excess - p->total);
            continue;
        }
        bool guessed = span.low > known.sure.low;
        threshold found = iterate(p, list, &count, above, span.low, guessed);
        if (!(guessed && found.level == span.low && found.correction < 0))
            return found;
        pg_learn(&known, span.low, found.correction * ((double)count + above.count));
    }
}

PG_INLINE void write_result(const point *given, bool ball, threshold found, double *out) {
    const point p = *given;
    pg_vec unscale = v_splat(1 / p.scale);
    /* What an entry on the cut would be left with. */
    double remnant = pg_max(found.cut - found.level - found.correction, 0);
    pg_vec zero = v_mul(unscale, v_zero()); /* a plain one would become a slow memset per block */
    PG_EACH_BLOCK(p.n, {
        const double *center = ball ? pg_strand_at(p.center, first) : NULL;
        if (height(&p, p.peaks[first / PG_BLOCK]) <= found.cut) {
            PG_EACH(length, V_PUT(out + first, ball ? V_GET(center) : zero););
            continue;
        }
        PG_EACH_OF_BLOCK({
            pg_vec entry = heights(&p, entries(&p, ball, first, i, lanes));
            pg_vec x = v_sub(v_sub(entry, v_splat(found.level)), v_splat(found.correction));
            x = v_keep(v_less(v_splat(remnant), x), x);
            if (ball) {
                pg_vec middle = V_GET(center), under = v_less(V_GET(p.z + first), middle);
                x = v_fma(x, v_select(under, v_sub(zero, unscale), unscale), middle);
            }
            V_PUT(out + first, ball ? x : v_mul(x, unscale));
        });
    });
}

PG_INLINE pg_reason project(point p, bool ball, double total, double *scratch, double *out) {
    p.peaks = scratch;
    if (!survey(&p, ball, total))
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
    *p.work += (double)p.n;
    return PG_OK;
}

pg_reason pg_simplex_project_long(int64_t n, double total, const double *z, double *scratch,
                                  double *out, double *work) {
    return project((point){.n = n, .z = z, .work = work}, false, total, scratch, out);
}

pg_reason pg_l1_ball_project_long(int64_t n, double radius, pg_strand center, const double *z,
                                  double *scratch, double *out, double *work) {
    return project((point){.n = n, .z = z, .center = center, .work = work}, true, radius, scratch,
                   out);
}
