/* A sample gives a likely bracket for the multiplier. One pass sums the entries that are linear
 * across it, and keeps the few that are not as a short section, for section_project.c. A second
 * writes the result and checks it.
 *
 * Each pass that misses leaves the true excess at one multiplier. The sample then has only to
 * estimate the change from there, which outliers do not disturb. */
#include "sets/section_long.h"

enum {
    ARRAYS = 4,        /* of a short section: z, the bounds and the normal */
    MOST_GUESSES = 12, /* nearly all points need one or two */
    CROWD = 8,         /* keeping more than one entry in this many costs more than another pass */
    MOST_SHIFTS = 3,
};

/* An open end of a bracket. It is finite, so that a zero in the normal cancels it. */
#define FAR PG_HUGE

/* Some of the entries, written out. */
typedef struct {
    pg_section section;
    double *z, *lower, *upper, *normal;
} excerpt;

/* A multiplier in parts that are taken from z in turn, each freeing digits for the next. */
typedef struct {
    double parts[MOST_SHIFTS];
} shifts;

typedef struct {
    double low, high;
} bracket;

/* The root is within `sure`. If `measured`, the excess at `at` is known. */
typedef struct {
    bracket sure;
    bool measured;
    double at, excess;
} knowledge;

void pg_long_section_create(pg_long_section *section, int64_t n, double *breakpoints,
                            pg_arena *arena) {
    section->n = n;
    section->breakpoints = breakpoints;
    if (n >= PG_LONG_SECTION)
        section->sample = pg_doubles(arena, ARRAYS * pg_sample_size(n));
}

static excerpt empty_excerpt(const pg_long_section *whole, double *memory, int64_t room) {
    excerpt part = {.z = memory,
                    .lower = memory + room,
                    .upper = memory + 2 * room,
                    .normal = memory + 3 * room};
    part.section = (pg_section){.lower = part.lower,
                                .upper = part.upper,
                                .normal = part.normal,
                                .breakpoints = whole->breakpoints};
    return part;
}

PG_INLINE void add_entry(excerpt *part, double z, double lower, double upper, double normal) {
    int64_t k = part->section.n++;
    part->z[k] = z;
    part->lower[k] = lower;
    part->upper[k] = upper;
    part->normal[k] = normal;
}

PG_INLINE void copy_entry(excerpt *part, const pg_long_section *whole, const double *z, int64_t i) {
    add_entry(part, z[i], *pg_strand_at(whole->lower, i), *pg_strand_at(whole->upper, i),
              whole->scale * *pg_strand_at(whole->normal, i));
}

static excerpt draw_sample(const pg_long_section *whole, const double *z) {
    int64_t count = pg_sample_size(whole->n), stride = whole->n / count;
    excerpt sample = empty_excerpt(whole, whole->sample, count);
    for (int64_t k = 0; k < count; k++)
        copy_entry(&sample, whole, z, pg_sample_index(k, stride));
    return sample;
}

/* Inside PG_EACH: z - lambda * normal, and its nearest point within the bounds. */
#define V_MOVED(part, lambda) v_fma(v_splat(-(lambda)), V_GET((part)->normal), V_GET((part)->z))
#define V_NEAREST(part, moved) v_clamp(moved, V_GET((part)->lower), V_GET((part)->upper))

/* All ones for an entry that is neither free throughout a bracket nor on one bound throughout. */
PG_INLINE pg_vec bends(pg_vec first, pg_vec last, pg_vec lower, pg_vec upper, pg_vec *stays_free) {
    pg_vec least = v_min(first, last), most = v_max(first, last);
    pg_vec crosses = v_either(v_less(least, lower), v_less(upper, most));
    *stays_free = v_equal(v_keep(crosses, v_splat(1)), v_zero());
    return v_both(crosses, v_less(v_max(least, lower), v_min(most, upper)));
}

static bool is_crowded(const excerpt *sample, bracket span) {
    int64_t count = 0;
    PG_EACH(sample->section.n, {
        pg_vec stays_free;
        count +=
            pg_lane_count(v_bits(bends(V_MOVED(sample, span.low), V_MOVED(sample, span.high),
                                       V_GET(sample->lower), V_GET(sample->upper), &stays_free)));
    });
    return CROWD * count > sample->section.n;
}

/* Where the sample's row equals `target`, or the end of `span` that comes nearest. */
static double sample_root(excerpt *sample, double target, bracket span, double start) {
    pg_section *section = &sample->section;
    section->offset = target;
    pg_row_state state = pg_section_evaluate(section, sample->z, start);
    double end = state.excess > 0 ? span.high : span.low;
    double there = pg_section_evaluate(section, sample->z, end).excess;
    if (state.excess > 0 ? there >= 0 : state.excess < 0 && there <= 0)
        return end;
    double root =
        pg_section_multiplier(section, sample->z, start, span.low > -FAR ? span.low : -INFINITY,
                              span.high < FAR ? span.high : INFINITY, true, &state);
    return pg_clamp(root, span.low, span.high);
}

/* The standard error of the sample's row at `lambda`, or of its change from a measured point. */
static double standard_error(const excerpt *sample, const knowledge *known, double lambda,
                             double *terms) {
    int64_t count = sample->section.n;
    PG_EACH(count, {
        pg_vec x = V_NEAREST(sample, V_MOVED(sample, lambda));
        if (known->measured)
            x = v_sub(x, V_NEAREST(sample, V_MOVED(sample, known->at)));
        V_PUT(terms, v_mul(V_GET(sample->normal), x));
    });
    return pg_norm(count, terms);
}

/* A likely bracket, and the best `*guess` within it. */
static bracket guess_bracket(const pg_long_section *whole, excerpt *sample, const knowledge *known,
                             double *guess) {
    double share = (double)sample->section.n / (double)whole->n, target = share * whole->offset;
    sample->section.offset = share * known->excess;
    if (known->measured)
        target = pg_section_evaluate(&sample->section, sample->z, known->at).excess;
    bracket sure = known->sure;
    *guess = sample_root(sample, target, sure, known->at);
    double start = fabs(*guess) < FAR ? *guess : known->at;
    double margin = PG_SAMPLE_ERRORS * standard_error(sample, known, *guess, whole->breakpoints);
    bracket span = {sample_root(sample, target + margin, sure, start),
                    sample_root(sample, target - margin, sure, start)};
    /* Far out, the search has only a few ulps to tell the three apart. */
    span.low = pg_max(span.low - 4 * PG_EPSILON * fabs(span.low), sure.low);
    span.high = pg_min(span.high + 4 * PG_EPSILON * fabs(span.high), sure.high);
    return span.low < span.high ? span : sure;
}

/* Fills `rest`, of at most `room` entries, with a section that has the same excess across `span`.
 * Its z, and so its multiplier, is measured from `anchor`. */
static bool sift(const pg_long_section *given, const double *z, double anchor, bracket span,
                 int64_t room, excerpt *rest, double *magnitude) {
    const pg_long_section whole = *given; /* a copy, which stores cannot change */
    pg_vec scale = v_splat(whole.scale), slope = v_zero(), sizes = v_zero();
    pg_tally total = {v_zero(), v_zero()}, slopes = total;
    PG_EACH_BLOCK(whole.n, {
        pg_vec sum = slope = v_zero();
        uint64_t kept = 0;
        PG_EACH(length, {
            pg_vec normal = v_mul(V_GET(pg_strand_at(whole.normal, first)), scale);
            pg_vec lower = V_GET(pg_strand_at(whole.lower, first));
            pg_vec upper = V_GET(pg_strand_at(whole.upper, first));
            pg_vec moved = v_fma(v_splat(-anchor), normal, V_GET(z + first)), stays_free;
            pg_vec bent =
                bends(v_fma(v_splat(-span.low), normal, moved),
                      v_fma(v_splat(-span.high), normal, moved), lower, upper, &stays_free);
            pg_vec term = v_select(bent, v_zero(), v_mul(normal, v_clamp(moved, lower, upper)));
            sum = v_add(term, sum);
            sizes = v_add(v_abs(term), sizes);
            slope = v_fma(v_keep(stays_free, normal), normal, slope);
            kept |= (uint64_t)v_bits(bent) << i;
        });
        pg_tally_add(&total, sum);
        pg_tally_add(&slopes, slope);
        if (rest->section.n + PG_BLOCK >= room)
            return false;
        for (; kept; kept &= kept - 1)
            copy_entry(rest, &whole, z, first + pg_lowest_bit(kept));
    });
    pg_add_scaled(rest->section.n, rest->z, -anchor, rest->normal, rest->z);
    /* One unbounded variable stands for all those that stay free. */
    add_entry(rest, 0, -INFINITY, INFINITY, sqrt(v_sum(slopes.sum)));
    rest->section.offset = whole.offset - v_sum(total.sum);
    *magnitude = v_sum(sizes) + fabs(whole.offset);
    return true;
}

static pg_row_state write_result(const pg_long_section *given, const double *z, shifts lambda,
                                 double *out) {
    const pg_long_section whole = *given;
    pg_vec scale = v_splat(whole.scale), magnitude = v_zero();
    pg_tally total = {v_zero(), v_zero()};
    PG_EACH_BLOCK(whole.n, {
        pg_vec sum = v_zero(), sizes = v_zero();
        PG_EACH(length, {
            pg_vec normal = v_mul(V_GET(pg_strand_at(whole.normal, first)), scale);
            pg_vec x = V_GET(z + first);
            for (int k = 0; k < MOST_SHIFTS; k++)
                x = v_fma(v_splat(-lambda.parts[k]), normal, x);
            x = v_clamp(x, V_GET(pg_strand_at(whole.lower, first)),
                        V_GET(pg_strand_at(whole.upper, first)));
            V_PUT(out + first, x);
            pg_vec term = v_mul(normal, x);
            sum = v_add(term, sum);
            sizes = v_add(v_abs(term), sizes);
        });
        pg_tally_add(&total, sum);
        magnitude = v_add(sizes, magnitude);
    });
    return (pg_row_state){v_sum(total.sum) - whole.offset, 0,
                          v_sum(magnitude) + fabs(whole.offset)};
}

static bool is_met(double excess, double magnitude) {
    return fabs(excess) <= 4 * PG_EPSILON * magnitude && magnitude < INFINITY;
}

static void learn(knowledge *known, double lambda, double excess) {
    *(excess > 0 ? &known->sure.low : &known->sure.high) = known->at = lambda;
    known->excess = excess;
    known->measured = true;
}

/* Finds the root of `rest`, which lies in `span`, and writes the result over it. */
static bool finish(const pg_long_section *whole, const double *z, excerpt *rest, double anchor,
                   bracket span, pg_row_state state, double *out) {
    const pg_section *section = &rest->section;
    shifts lambda = {{anchor}};
    double first = lambda.parts[1] =
        pg_section_multiplier(section, rest->z, 0, span.low > -FAR / 2 ? span.low : -INFINITY,
                              span.high < FAR / 2 ? span.high : INFINITY, true, &state);
    pg_add_scaled(section->n, rest->z, -first, rest->normal, rest->z);
    state = pg_section_evaluate(section, rest->z, 0);
    lambda.parts[2] = pg_section_multiplier(section, rest->z, 0, -INFINITY, INFINITY, true, &state);
    /* Sums from the anchor may have cancelled. Newton's step then makes up for what they lost. */
    for (int attempt = 0; attempt < 2; attempt++) {
        pg_row_state written = write_result(whole, z, lambda, out);
        if (is_met(written.excess, written.magnitude))
            return true;
        lambda.parts[2] += written.excess / state.slope;
    }
    return false;
}

bool pg_long_section_project(const pg_long_section *whole, const double *z, double *out) {
    knowledge known = {.sure = {whole->equality ? -FAR : 0, FAR}};
    excerpt sample = {0};
    if (whole->any_bound)
        sample = draw_sample(whole, z);
    for (int guesses = 0; guesses < MOST_GUESSES; guesses++) {
        double guess = 0, magnitude = 0;
        bracket span =
            whole->any_bound ? guess_bracket(whole, &sample, &known, &guess) : known.sure;
        /* No further out than the root, so that z loses no more digits than it must. */
        double anchor = pg_clamp(0, span.low, span.high);
        bracket around = {span.low - anchor, span.high - anchor};
        bool may_be_inside = !whole->equality && !known.measured && guess == 0 && whole->any_bound;
        /* Until the result is written, its memory holds the entries that are kept. */
        excerpt rest = empty_excerpt(whole, out, whole->n / ARRAYS);
        if (may_be_inside || (whole->any_bound && is_crowded(&sample, span)) ||
            !sift(whole, z, anchor, around, whole->n / ARRAYS, &rest, &magnitude)) {
            /* Points near the set crowd their breakpoints around zero. */
            double lambda = (anchor == 0 && !known.measured) || fabs(guess) == FAR ? anchor : guess;
            pg_row_state state = write_result(whole, z, (shifts){{lambda}}, out);
            if (!isfinite(state.excess))
                return false;
            if (is_met(state.excess, state.magnitude) ||
                (!whole->equality && lambda == 0 && state.excess <= 0))
                return true;
            if (known.measured && lambda == known.at)
                return false;
            learn(&known, lambda, state.excess);
            continue;
        }

        pg_row_state state = pg_section_evaluate(&rest.section, rest.z, 0);
        if (!isfinite(state.excess))
            return false;
        magnitude += state.magnitude - fabs(rest.section.offset);
        if (is_met(2 * state.excess, magnitude) ||
            (!whole->equality && anchor == 0 && state.excess <= 0)) {
            state = write_result(whole, z, (shifts){{anchor}}, out);
            return is_met(state.excess, state.magnitude) ||
                   (!whole->equality && anchor == 0 && state.excess <= 0);
        }
        double end = state.excess > 0 ? span.high : span.low;
        double there = pg_section_evaluate(&rest.section, rest.z, end - anchor).excess;
        bool missed = state.excess > 0 ? there > 0 : there < 0;
        if (!missed || end == (state.excess > 0 ? known.sure.high : known.sure.low))
            return finish(whole, z, &rest, anchor, around, state, out);
        learn(&known, end, there);
    }
    return false;
}
