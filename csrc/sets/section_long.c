/* A sample gives a likely bracket for the multiplier. One pass sums the entries that are linear
 * across it, and keeps the few that are not as a short section, for section_project.c. A second
 * writes the result and checks it.
 *
 * Each pass that misses leaves the true excess at one multiplier. The sample then has only to
 * estimate the change from there, which outliers do not disturb. */
#include "sets/section_long.h"

enum {
    ARRAYS = 6,       /* of an excerpt: z, the bounds, the normal, and two for breakpoints */
    MOST_GUESSES = 8, /* nearly all points need one or two */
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

/* Each pass is compiled for all of these. */
typedef enum { ALL_ALIKE, UNBOUNDED, GENERAL } form;

typedef struct {
    pg_vec normal, lower, upper;
} entry_data;

/* The root is within `sure`. If `measured`, the excess at `at` is known. */
typedef struct {
    pg_bracket sure;
    bool measured;
    double at, excess;
} knowledge;

static excerpt empty_excerpt(double *memory, int64_t room) {
    excerpt part = {.z = memory,
                    .lower = memory + room,
                    .upper = memory + 2 * room,
                    .normal = memory + 3 * room};
    part.section = (pg_section){.lower = part.lower,
                                .upper = part.upper,
                                .normal = part.normal,
                                .breakpoints = memory + 4 * room};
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

static excerpt draw_sample(const pg_long_section *whole, const double *z, double *memory) {
    int64_t count = pg_sample_size(whole->n), stride = whole->n / count;
    excerpt sample = empty_excerpt(memory, count + 1);
    for (int64_t k = 0; k < count; k++)
        copy_entry(&sample, whole, z, pg_sample_index(k, stride));
    return sample;
}

/* Inside PG_EACH: z - lambda * normal, and its nearest point within the bounds. */
#define V_MOVED(part, lambda) v_fma(v_splat(-(lambda)), V_GET((part)->normal), V_GET((part)->z))
#define V_NEAREST(part, moved) v_clamp(moved, V_GET((part)->lower), V_GET((part)->upper))

/* The entries that, between these two values, are neither always free nor always on one bound.
 * `*held` becomes those that are not always free. */
PG_INLINE pg_vec bends(pg_vec least, pg_vec most, pg_vec lower, pg_vec upper, pg_vec *held) {
    *held = v_either(v_less(least, lower), v_less(upper, most));
    return v_both(*held, v_both(v_less(lower, most), v_less(least, upper)));
}

static bool is_crowded(const excerpt *sample, pg_bracket span) {
    int64_t count = 0;
    PG_EACH(sample->section.n, {
        pg_vec one = V_MOVED(sample, span.low), other = V_MOVED(sample, span.high), held;
        pg_vec bent = bends(v_min(one, other), v_max(one, other), V_GET(sample->lower),
                            V_GET(sample->upper), &held);
        count += pg_lane_count(v_bits(bent));
    });
    return PG_CROWD * count > sample->section.n;
}

/* The search in section_project.c knows an open end by its being infinite. */
static double seek_root(const excerpt *part, double start, pg_bracket span, pg_row_state *state) {
    return pg_section_multiplier(&part->section, part->z, start,
                                 span.low > -FAR / 2 ? span.low : -INFINITY,
                                 span.high < FAR / 2 ? span.high : INFINITY, state);
}

/* Where the sample's row equals `target`, or the end of `span` that comes nearest. */
static double sample_root(excerpt *sample, double target, pg_bracket span, double start) {
    pg_section *section = &sample->section;
    section->offset = target;
    pg_row_state state = pg_section_evaluate(section, sample->z, start);
    double end = state.excess > 0 ? span.high : span.low;
    double there = pg_section_evaluate(section, sample->z, end).excess;
    if (state.excess > 0 ? there >= 0 : state.excess < 0 && there <= 0)
        return end;
    return pg_clamp(seek_root(sample, start, span, &state), span.low, span.high);
}

/* The standard error of the sample's row at `lambda`, or of its change from a measured point. */
static double standard_error(const excerpt *sample, const knowledge *known, double lambda) {
    double *terms = sample->section.breakpoints;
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
static pg_bracket guess_bracket(const pg_long_section *whole, excerpt *sample,
                                const knowledge *known, double *guess) {
    double share = (double)sample->section.n / (double)whole->n, target = share * whole->offset;
    sample->section.offset = share * known->excess;
    if (known->measured)
        target = pg_section_evaluate(&sample->section, sample->z, known->at).excess;
    pg_bracket sure = known->sure;
    *guess = sample_root(sample, target, sure, known->at);
    double start = fabs(*guess) < FAR ? *guess : known->at;
    double margin = PG_SAMPLE_ERRORS * standard_error(sample, known, *guess);
    pg_bracket span = {sample_root(sample, target + margin, sure, start),
                       sample_root(sample, target - margin, sure, start)};
    /* Far out, the search has only a few ulps to tell the three apart. */
    span.low = pg_max(span.low - 4 * PG_EPSILON * fabs(span.low), sure.low);
    span.high = pg_min(span.high + 4 * PG_EPSILON * fabs(span.high), sure.high);
    return span.low < span.high ? span : sure;
}

static form form_of(const pg_long_section *whole) {
    return !whole->any_bound ? UNBOUNDED : pg_is_alike(whole) ? ALL_ALIKE : GENERAL;
}

/* Inside PG_EACH. `common` is that of the first entries. */
PG_INLINE entry_data data_at(const pg_long_section *whole, form kind, entry_data common,
                             int64_t first, int64_t i, int64_t lanes) {
    if (kind == ALL_ALIKE && lanes == PG_LANES)
        return common;
    return (entry_data){v_mul(V_GET(pg_strand_at(whole->normal, first)), v_splat(whole->scale)),
                        V_GET(pg_strand_at(whole->lower, first)),
                        V_GET(pg_strand_at(whole->upper, first))};
}

PG_INLINE bool sift_as(form kind, const pg_long_section whole, const double *z, double anchor,
                       pg_bracket span, excerpt *rest, double *magnitude) {
    entry_data common = data_at(&whole, GENERAL, (entry_data){0}, 0, 0, PG_LANES);
    pg_vec sizes = v_zero();
    pg_tally total = {v_zero(), v_zero()}, slope = total;
    PG_EACH_BLOCK(whole.n, {
        pg_vec sum = v_zero(), squares = v_zero(), size = v_zero();
        uint64_t kept = 0;
        PG_EACH(length, {
            entry_data data = data_at(&whole, kind, common, first, i, lanes);
            pg_vec x = v_fma(v_splat(-anchor), data.normal, V_GET(z + first));
            pg_vec free_normal = data.normal;
            if (kind != UNBOUNDED) {
                pg_vec one = v_mul(v_splat(span.low), data.normal), held;
                pg_vec other = v_mul(v_splat(span.high), data.normal);
                pg_vec bent = bends(v_sub(x, v_max(one, other)), v_sub(x, v_min(one, other)),
                                    data.lower, data.upper, &held);
                x = v_drop(bent, v_clamp(x, data.lower, data.upper));
                free_normal = v_drop(held, data.normal);
                kept |= (uint64_t)v_bits(bent) << i;
            }
            pg_vec term = v_mul(data.normal, x);
            sum = v_add(term, sum);
            size = v_add(v_abs(term), size);
            squares = v_fma(free_normal, free_normal, squares);
        });
        pg_tally_add(&total, sum);
        pg_tally_add(&slope, squares);
        sizes = v_add(size, sizes);
        for (; kept; kept &= kept - 1) {
            if (rest->section.n + 2 >= whole.n / ARRAYS)
                return false;
            copy_entry(rest, &whole, z, first + pg_lowest_bit(kept));
        }
    });
    pg_add_scaled(rest->section.n, rest->z, -anchor, rest->normal, rest->z);
    /* One unbounded variable stands for all those that stay free. */
    add_entry(rest, 0, -INFINITY, INFINITY, sqrt(v_sum(slope.sum)));
    rest->section.offset = whole.offset - v_sum(total.sum);
    *magnitude = v_sum(sizes) + fabs(whole.offset);
    return true;
}

/* Fills `rest` with a section that has the same excess across `span`, if n doubles can hold it. Its
 * multiplier and `span` are measured from `anchor`. `*magnitude` is that of the terms left out. */
static bool sift(const pg_long_section *whole, const double *z, double anchor, pg_bracket span,
                 excerpt *rest, double *magnitude) {
    form kind = form_of(whole);
    return kind == ALL_ALIKE   ? sift_as(ALL_ALIKE, *whole, z, anchor, span, rest, magnitude)
           : kind == UNBOUNDED ? sift_as(UNBOUNDED, *whole, z, anchor, span, rest, magnitude)
                               : sift_as(GENERAL, *whole, z, anchor, span, rest, magnitude);
}

PG_INLINE pg_row_state write_as(form kind, const pg_long_section whole, const double *z,
                                shifts lambda, double *out) {
    entry_data common = data_at(&whole, GENERAL, (entry_data){0}, 0, 0, PG_LANES);
    pg_vec magnitude = v_zero();
    pg_tally total = {v_zero(), v_zero()};
    PG_EACH_BLOCK(whole.n, {
        pg_vec sum = v_zero(), size = v_zero();
        PG_EACH(length, {
            entry_data data = data_at(&whole, kind, common, first, i, lanes);
            pg_vec x = V_GET(z + first);
            for (int k = 0; k < MOST_SHIFTS; k++)
                x = v_fma(v_splat(-lambda.parts[k]), data.normal, x);
            if (kind != UNBOUNDED)
                x = v_clamp(x, data.lower, data.upper);
            V_PUT(out + first, x);
            pg_vec term = v_mul(data.normal, x);
            sum = v_add(term, sum);
            size = v_add(v_abs(term), size);
        });
        pg_tally_add(&total, sum);
        magnitude = v_add(size, magnitude);
    });
    return (pg_row_state){.excess = v_sum(total.sum) - whole.offset,
                          .magnitude = v_sum(magnitude) + fabs(whole.offset)};
}

static pg_row_state write_result(const pg_long_section *whole, const double *z, shifts lambda,
                                 double *out) {
    form kind = form_of(whole);
    return kind == ALL_ALIKE   ? write_as(ALL_ALIKE, *whole, z, lambda, out)
           : kind == UNBOUNDED ? write_as(UNBOUNDED, *whole, z, lambda, out)
                               : write_as(GENERAL, *whole, z, lambda, out);
}

/* Whether the point with this multiplier and state is the projection. */
static bool is_met(const pg_long_section *whole, double lambda, pg_row_state state) {
    bool inside = !whole->equality && lambda == 0 && state.excess <= 0;
    return state.magnitude < INFINITY &&
           (inside || fabs(state.excess) <= 4 * PG_EPSILON * state.magnitude);
}

static void learn(knowledge *known, double lambda, double excess) {
    *(excess > 0 ? &known->sure.low : &known->sure.high) = known->at = lambda;
    known->excess = excess;
    known->measured = true;
}

/* Finds the root of `rest`, which lies in `span`, and writes the result over it. */
static bool finish(const pg_long_section *whole, const double *z, excerpt *rest, double anchor,
                   pg_bracket span, pg_row_state state, double *out) {
    shifts lambda = {{anchor, seek_root(rest, 0, span, &state)}};
    pg_add_scaled(rest->section.n, rest->z, -lambda.parts[1], rest->normal, rest->z);
    state = pg_section_evaluate(&rest->section, rest->z, 0);
    lambda.parts[2] = seek_root(rest, 0, (pg_bracket){-FAR, FAR}, &state);
    /* Sums from the anchor may have cancelled. Newton's step then makes up for what they lost. */
    for (int attempt = 0; attempt < 2; attempt++) {
        pg_row_state written = write_result(whole, z, lambda, out);
        if (is_met(whole, anchor + lambda.parts[1] + lambda.parts[2], written))
            return true;
        lambda.parts[2] += written.excess / state.slope;
    }
    return false;
}

/* Where to measure the excess, when too many entries bend within `span`. */
static double next_probe(const knowledge *known, pg_bracket span, double guess, int guesses) {
    enum { FREE_GUESSES = 2 }; /* a sample that has missed so often is blind to what matters */
    double anchor = pg_clamp(0, span.low, span.high);
    /* Points near the set crowd their breakpoints around zero. */
    if ((anchor == 0 && !known->measured) || fabs(guess) == FAR)
        return anchor;
    bool closed = span.low > -FAR && span.high < FAR;
    return closed && guesses >= FREE_GUESSES ? 0.5 * span.low + 0.5 * span.high : guess;
}

bool pg_long_section_project(const pg_long_section *whole, const double *z, double *out) {
    knowledge known = {.sure = {whole->equality ? -FAR : 0, FAR}};

    for (int guesses = 0; guesses < MOST_GUESSES; guesses++) {
        double guess = 0, magnitude = 0;
        pg_bracket span = known.sure;
        bool worth_sifting = true;
        if (whole->any_bound) {
            /* Until the result is written, its memory holds the excerpts. */
            excerpt sample = draw_sample(whole, z, out);
            span = guess_bracket(whole, &sample, &known, &guess);
            bool seems_inside = !whole->equality && !known.measured && guess == 0;
            worth_sifting = !seems_inside && !is_crowded(&sample, span);
        }
        /* No further out than the root, so that z loses no more digits than it must. */
        double anchor = pg_clamp(0, span.low, span.high);
        pg_bracket around = {span.low - anchor, span.high - anchor};
        excerpt rest = empty_excerpt(out, whole->n / ARRAYS);
        if (!worth_sifting || !sift(whole, z, anchor, around, &rest, &magnitude)) {
            double lambda = next_probe(&known, span, guess, guesses);
            pg_row_state state = write_result(whole, z, (shifts){{lambda}}, out);
            if (is_met(whole, lambda, state))
                return true;
            if (!isfinite(state.excess) || (known.measured && lambda == known.at))
                return false;
            learn(&known, lambda, state.excess);
            continue;
        }

        pg_row_state state = pg_section_evaluate(&rest.section, rest.z, 0), all = state;
        if (!isfinite(state.excess))
            return false;
        /* Halved, so that the check of the result, which rounds differently, agrees. */
        all.magnitude = 0.5 * (magnitude + state.magnitude - fabs(rest.section.offset));
        if (is_met(whole, anchor, all))
            return is_met(whole, anchor, write_result(whole, z, (shifts){{anchor}}, out));
        bool above = state.excess > 0;
        double end = above ? span.high : span.low;
        double there = pg_section_evaluate(&rest.section, rest.z, end - anchor).excess;
        if (!(above ? there > 0 && end < known.sure.high : there < 0 && end > known.sure.low))
            return finish(whole, z, &rest, anchor, around, state, out);
        learn(&known, end, there);
    }
    return false;
}
