/* The likely bracket ends where the sample's excess is a few standard errors from zero.
 *
 * Once the true excess is known at one multiplier, the sample has only to estimate the change from
 * there. Outliers do not disturb that, and its error shrinks with the distance. */
#include "sets/sample.h"

/* A guess is trusted to this many standard errors, give or take the slack. A miss costs a pass. */
#define ERRORS 2.75
#define SLACK 0.75

enum {
    MOST_LESSONS = 2, /* a sample that has missed more often is blind to what matters */
    UNSEEN = 4,       /* entries that differ, so that a sample of like ones is not taken as exact */
    FEW = 16,         /* entries: too few to say how the excess changes */
    MOST_STEPS = 40   /* for each end; halving the breakpoints takes about ten */
};

typedef struct {
    double at, excess, slope, error;
} reading;

/* The search for one end, where the excess is `errors` standard errors. */
typedef struct {
    double errors;
    pg_bracket span;
    reading last; /* of those within the span */
} end_search;

/* Terms are multiplied by `unit` before they are squared. The error is left as their sum. */
PG_INLINE reading read_as(bool alike, pg_excerpt sample, const pg_knowledge known, double lambda,
                          double unit) {
    pg_vec sum = v_zero(), slope = sum, squares = sum;
    sample.alike = alike;
    PG_EACH(sample.n, {
        pg_entry_data data = pg_excerpt_at(&sample, i, lanes);
        pg_vec z = V_GET(sample.z), x = v_nearest(z, data, lambda);
        pg_vec is_free = v_equal(x, v_moved(z, data, lambda));
        slope = v_add(v_keep(is_free, v_mul(data.normal, data.normal)), slope);
        if (known.measured)
            x = v_sub(x, v_nearest(z, data, known.at));
        pg_vec term = v_mul(data.normal, x), scaled = v_mul(term, v_splat(unit));
        sum = v_add(term, sum);
        squares = v_add(v_mul(scaled, scaled), squares);
    });
    return (reading){lambda, v_sum(sum), v_sum(slope), v_sum(squares)};
}

/* The excess is the sum of the terms, plus `base`. */
static reading read_sample(const pg_excerpt *sample, const pg_knowledge *known, double base,
                           double lambda, double *work) {
    for (double unit = 1;;) {
        reading found = sample->alike ? read_as(true, *sample, *known, lambda, unit)
                                      : read_as(false, *sample, *known, lambda, unit);
        *work += (double)sample->n;
        if (unit == 1 && pg_is_extreme(found.error) &&
            (unit = pg_unit_scale(fabs(found.excess))) != 1)
            continue;
        double sum = unit * found.excess;
        found.error =
            sqrt(pg_max(found.error - sum * sum / (double)(sample->n + UNSEEN), 0)) / unit;
        found.excess += base;
        return found;
    }
}

double pg_middle_breakpoint(const pg_excerpt *part, pg_bracket span, double *work) {
    enum { DRAWS = 5 };
    double drawn[DRAWS];
    int count = 0;
    /* An odd step visits every vector, in an order that sorted entries do not share. */
    int64_t places = (int64_t)2 << pg_exponent((double)(part->n / PG_LANES + 1));
    int64_t step = (int64_t)(0.618 * (double)places) | 1, visits = 0;
    for (; visits < places && count < DRAWS; visits++) {
        int64_t i = PG_LANES * (visits * step & (places - 1)), lanes = part->n - i;
        if (lanes <= 0)
            continue;
        pg_entry_data data = pg_excerpt_at(part, i, lanes);
        pg_vec z = V_GET(part->z), held;
        pg_vec one = v_moved(z, data, span.low), other = v_moved(z, data, span.high);
        pg_vec least = v_min(one, other);
        int bent = v_bits(v_bends(least, v_max(one, other), data, &held));
        if (!bent)
            continue;
        pg_vec bound = v_select(v_less(least, data.lower), data.lower, data.upper);
        double breakpoints[PG_LANES];
        v_store(breakpoints, v_div(v_sub(z, bound), data.normal));
        double found = pg_clamp(breakpoints[pg_lowest_bit((uint64_t)bent)], span.low, span.high);
        int k = count++;
        for (; k > 0 && drawn[k - 1] > found; k--)
            drawn[k] = drawn[k - 1];
        drawn[k] = found;
    }
    *work += (double)pg_min_count(PG_LANES * visits, part->n);
    return count ? drawn[count / 2] : NAN;
}

static double miss(const end_search *end) {
    return end->last.excess - end->errors * end->last.error;
}

static void note(end_search *end, reading found) {
    if (found.at < end->span.low || found.at > end->span.high)
        return;
    end->last = found;
    if (fabs(miss(end)) <= SLACK * found.error)
        end->span = (pg_bracket){found.at, found.at};
    else
        *(miss(end) > 0 ? &end->span.low : &end->span.high) = found.at;
}

/* Newton's step while that is `gaining`, and otherwise one that halves the breakpoints. It is not
 * inside the span if the search is over. */
static double next_step(const pg_excerpt *sample, const end_search *end, pg_bracket sure,
                        bool gaining, double *work) {
    pg_bracket span = end->span;
    double newton = end->last.at + miss(end) / end->last.slope;
    if (newton == end->last.at)
        newton = pg_inside(newton, span);
    if (gaining && pg_is_inside(newton, span))
        return newton;
    /* Halving would only creep up on a sure end that is itself the answer. */
    double passed = miss(end) > 0 ? span.high : span.low;
    if (gaining && (passed == sure.low || passed == sure.high) && fabs(passed) < PG_FAR / 2)
        return pg_inside(passed, span);
    double middle = pg_middle_breakpoint(sample, span, work);
    return isnan(middle) ? newton : pg_inside(middle, span);
}

/* Moves out to `sure` each end beyond which few entries change, and counts those that bend. */
static pg_guess review(const pg_excerpt *given, pg_bracket span, pg_bracket sure, double *work) {
    const pg_excerpt sample = *given;
    *work += (double)sample.n;
    int64_t below = 0, above = 0, bent = 0;
    PG_EACH(sample.n, {
        pg_entry_data data = pg_excerpt_at(&sample, i, lanes);
        pg_vec z = V_GET(sample.z), held;
        bent += pg_lane_count(v_bits(v_bends_within(z, data, span, &held)));
        if (below < FEW)
            below += pg_lane_count(
                v_bits(v_differ(v_nearest(z, data, span.low), v_nearest(z, data, sure.low))));
        if (above < FEW)
            above += pg_lane_count(
                v_bits(v_differ(v_nearest(z, data, span.high), v_nearest(z, data, sure.high))));
    });
    return (pg_guess){{below < FEW ? sure.low : span.low, above < FEW ? sure.high : span.high},
                      .crowded = PG_CROWD * bent > sample.n};
}

pg_guess pg_guess_root(const pg_excerpt *sample, int64_t n, double offset,
                       const pg_knowledge *known, double *work) {
    double base = (double)sample->n / (double)n * (known->measured ? known->excess : -offset);
    pg_bracket sure = known->sure;
    if (known->lessons > MOST_LESSONS)
        return review(sample, sure, sure, work);
    reading start = read_sample(sample, known, base, known->at, work);
    end_search ends[2] = {{ERRORS, sure, start}, {-ERRORS, sure, start}};
    note(&ends[0], start);
    note(&ends[1], start);
    for (end_search *end = ends; end < ends + 2; end++) {
        double before[2] = {INFINITY, INFINITY}; /* the last two misses */
        for (int step = 0; step < MOST_STEPS && end->span.low < end->span.high; step++) {
            double lambda =
                next_step(sample, end, sure, fabs(miss(end)) < 0.25 * before[step % 2], work);
            if (!pg_is_inside(lambda, end->span))
                break;
            before[step % 2] = fabs(miss(end));
            reading found = read_sample(sample, known, base, lambda, work);
            note(&ends[0], found);
            note(&ends[1], found);
        }
    }
    pg_bracket span = {ends[0].span.low, ends[1].span.high};
    if (!(span.low < span.high))
        span = (pg_bracket){nextafter(span.high, sure.low), nextafter(span.low, sure.high)};
    pg_guess guess = review(sample, span, sure, work);
    guess.seems_over = start.excess > 0;
    return guess;
}
