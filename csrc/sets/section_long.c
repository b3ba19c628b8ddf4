/* A sample gives a likely bracket for the multiplier. One pass sums the entries that are linear
 * across it, and keeps the few that are not as a short section, for section_project.c. A second
 * writes the result and checks it. A pass that misses leaves the true excess for the next guess. */
#include "sets/section_long.h"

#include "sets/sample.h"

enum {
    ARRAYS = 6,        /* of an excerpt: z, the bounds, the normal, and two for breakpoints */
    MOST_GUESSES = 12, /* nearly all points need one or two */
    USUAL_SHIFTS = 3,  /* the bracket's end, the root, and its rounding */
};

/* The point, less the normal times each of `shifts` in turn. Each frees digits for the next. */
typedef struct {
    pg_long_section whole;
    const double *z;
    double *out; /* until the result is written, its memory holds the excerpts */
    double *work;
    int shift_count;
    double shifts[MOST_GUESSES + PG_SECTION_ROUNDS + USUAL_SHIFTS];
} point;

/* A section that has the whole one's excess across `span`. */
typedef struct {
    pg_excerpt entries;
    double offset;
    pg_bracket span;
} reduction;

/* Each pass is compiled for all of these. */
typedef enum { ALL_ALIKE, UNBOUNDED, GENERAL } form;

static form form_of(const pg_long_section *whole) {
    return !whole->any_bound ? UNBOUNDED : pg_is_alike(whole) ? ALL_ALIKE : GENERAL;
}

static pg_excerpt empty_excerpt(double *memory, int64_t room) {
    return (pg_excerpt){0, memory, memory + room, memory + 2 * room, memory + 3 * room, false};
}

PG_INLINE void set_data(pg_excerpt *part, int64_t k, const pg_long_section *whole, int64_t i) {
    part->lower[k] = *pg_strand_at(whole->lower, i);
    part->upper[k] = *pg_strand_at(whole->upper, i);
    part->normal[k] = whole->scale * *pg_strand_at(whole->normal, i);
}

static void shift_excerpt(pg_excerpt part, double lambda) {
    PG_EACH(part.n, V_PUT(part.z, v_moved(V_GET(part.z), pg_excerpt_at(&part, i, lanes), lambda)););
}

static pg_excerpt draw_sample(const point *p) {
    int64_t count = pg_sample_size(p->whole.n), stride = p->whole.n / count;
    pg_excerpt sample = empty_excerpt(p->out, count + 1);
    sample.alike = pg_is_alike(&p->whole);
    for (; sample.n < count; sample.n++) {
        int64_t i = pg_sample_index(sample.n, stride);
        sample.z[sample.n] = p->z[i];
        if (!sample.alike || sample.n == 0)
            set_data(&sample, sample.n, &p->whole, i);
    }
    for (int k = 0; k < p->shift_count; k++)
        shift_excerpt(sample, p->shifts[k]);
    return sample;
}

/* Inside PG_EACH. `common` is that of the first entries. */
PG_INLINE pg_entry_data data_at(const pg_long_section *whole, form kind, pg_entry_data common,
                                int64_t first, int64_t i, int64_t lanes) {
    if (kind == ALL_ALIKE && lanes == PG_LANES)
        return common;
    return (pg_entry_data){v_mul(V_GET(pg_strand_at(whole->normal, first)), v_splat(whole->scale)),
                           V_GET(pg_strand_at(whole->lower, first)),
                           V_GET(pg_strand_at(whole->upper, first))};
}

/* A block of z after the first `count` shifts, which takes `buffer` if there are any. */
PG_INLINE const double *shifted_block(const point *p, int count, int64_t first, int64_t length,
                                      double *buffer) {
    const double *z = p->z + first, *normal = pg_strand_at(p->whole.normal, first);
    pg_vec scale = v_splat(p->whole.scale);
    for (int k = 0; k < count; k++, z = buffer) {
        pg_vec lambda = v_splat(-p->shifts[k]);
        PG_EACH(length, V_PUT(buffer, v_fma(lambda, v_mul(V_GET(normal), scale), V_GET(z))););
    }
    return z;
}

PG_INLINE bool sift_as(form kind, const point *p, double anchor, reduction *rest,
                       double *magnitude) {
    const pg_long_section whole = p->whole; /* copies, which stores to the excerpt cannot change */
    const pg_bracket span = rest->span;
    pg_excerpt kept = rest->entries;
    pg_entry_data common = data_at(&whole, GENERAL, (pg_entry_data){0}, 0, 0, PG_LANES);
    pg_vec one = v_mul(v_splat(span.low), common.normal);
    pg_vec other = v_mul(v_splat(span.high), common.normal);
    pg_vec least_move = v_min(one, other), most_move = v_max(one, other);
    pg_vec sizes = v_zero();
    pg_tally total = {v_zero(), v_zero()}, slope = total;
    double buffer[PG_BLOCK];
    PG_EACH_BLOCK(whole.n, {
        const double *z = shifted_block(p, p->shift_count, first, length, buffer);
        pg_vec sum = v_zero(), squares = v_zero(), size = v_zero();
        uint64_t places = 0;
        PG_EACH(length, {
            pg_entry_data data = data_at(&whole, kind, common, first, i, lanes);
            pg_vec x = v_moved(V_GET(z), data, anchor), held = v_zero(), bent = held;
            if (kind == ALL_ALIKE) {
                bent = V_PADDED(v_bends(v_sub(x, most_move), v_sub(x, least_move), data, &held), 0);
                kept.n = pg_append(kept.z, kept.n, lanes, bent, x);
            } else if (kind == GENERAL) {
                bent = v_bends_within(x, data, span, &held);
                places |= (uint64_t)v_bits(bent) << i;
            }
            if (kind != UNBOUNDED)
                x = v_drop(bent, v_clamp(x, data.lower, data.upper));
            pg_vec term = v_mul(data.normal, x);
            sum = v_add(term, sum);
            size = v_add(v_abs(term), size);
            squares = v_add(v_drop(held, v_mul(data.normal, data.normal)), squares);
        });
        pg_tally_add(&total, sum);
        pg_tally_add(&slope, squares);
        sizes = v_add(size, sizes);
        for (; places && kept.n + 2 < whole.n / ARRAYS; places &= places - 1, kept.n++) {
            kept.z[kept.n] = z[pg_lowest_bit(places)];
            set_data(&kept, kept.n, &whole, first + pg_lowest_bit(places));
        }
        if (kept.n + 2 >= whole.n / ARRAYS)
            return false;
    });
    if (kind == ALL_ALIKE) {
        pg_fill(kept.n, *whole.lower.values, kept.lower);
        pg_fill(kept.n, *whole.upper.values, kept.upper);
        pg_fill(kept.n, whole.scale * *whole.normal.values, kept.normal);
    } else {
        shift_excerpt(kept, anchor);
    }
    /* One unbounded variable stands for all those that stay free. */
    kept.z[kept.n] = 0;
    kept.lower[kept.n] = -INFINITY;
    kept.upper[kept.n] = INFINITY;
    kept.normal[kept.n++] = sqrt(v_sum(slope.sum));
    rest->entries = kept;
    rest->offset = whole.offset - v_sum(total.sum);
    *magnitude = v_sum(sizes) + fabs(whole.offset);
    return true;
}

/* Fills `rest` for its span, if n doubles can hold it. Its multiplier is measured from `anchor`.
 * `*magnitude` is that of the terms left out. */
static bool sift(const point *p, double anchor, reduction *rest, double *magnitude) {
    form kind = form_of(&p->whole);
    *p->work += (double)p->whole.n;
    return kind == ALL_ALIKE   ? sift_as(ALL_ALIKE, p, anchor, rest, magnitude)
           : kind == UNBOUNDED ? sift_as(UNBOUNDED, p, anchor, rest, magnitude)
                               : sift_as(GENERAL, p, anchor, rest, magnitude);
}

PG_INLINE pg_row_state write_as(form kind, const point *p) {
    const pg_long_section whole = p->whole;
    pg_entry_data common = data_at(&whole, GENERAL, (pg_entry_data){0}, 0, 0, PG_LANES);
    int early = p->shift_count > USUAL_SHIFTS ? p->shift_count - USUAL_SHIFTS : 0;
    double late[USUAL_SHIFTS], buffer[PG_BLOCK], *out = p->out;
    for (int k = 0; k < USUAL_SHIFTS; k++)
        late[k] = early + k < p->shift_count ? p->shifts[early + k] : 0;
    pg_vec magnitude = v_zero();
    pg_tally total = {v_zero(), v_zero()};
    PG_EACH_BLOCK(whole.n, {
        const double *z = shifted_block(p, early, first, length, buffer);
        pg_vec sum = v_zero(), size = v_zero();
        PG_EACH(length, {
            pg_entry_data data = data_at(&whole, kind, common, first, i, lanes);
            pg_vec x = V_GET(z);
            for (int k = 0; k < USUAL_SHIFTS; k++)
                x = v_moved(x, data, late[k]);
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

/* The nearest point within the bounds, after one more shift by `lambda` that is not kept. */
static pg_row_state write_result(point *p, double lambda) {
    form kind = form_of(&p->whole);
    *p->work += (double)p->whole.n;
    p->shifts[p->shift_count++] = lambda;
    pg_row_state state = kind == ALL_ALIKE   ? write_as(ALL_ALIKE, p)
                         : kind == UNBOUNDED ? write_as(UNBOUNDED, p)
                                             : write_as(GENERAL, p);
    p->shift_count--;
    return state;
}

/* Whether the point with this further shift and state is the projection. */
static bool is_met(const point *p, double lambda, pg_row_state state) {
    bool inside = !p->whole.equality && p->shift_count == 0 && lambda == 0 && state.excess <= 0;
    return state.magnitude < INFINITY &&
           (inside || fabs(state.excess) <= 4 * PG_EPSILON * state.magnitude);
}

static pg_section section_of(const point *p, const reduction *rest) {
    return (pg_section){.n = rest->entries.n,
                        .lower = rest->entries.lower,
                        .upper = rest->entries.upper,
                        .normal = rest->entries.normal,
                        .offset = rest->offset,
                        .breakpoints = p->out + 4 * (p->whole.n / ARRAYS)};
}

static pg_row_state evaluate(const point *p, const reduction *rest, double lambda) {
    pg_section section = section_of(p, rest);
    *p->work += (double)section.n;
    return pg_section_evaluate(&section, rest->entries.z, lambda);
}

/* Moves the entries that are constant across the span into the offset, and counts those that bend.
 */
static int64_t prune(reduction *rest) {
    const pg_excerpt part = rest->entries;
    const pg_bracket span = rest->span;
    pg_tally total = {v_zero(), v_zero()};
    int64_t count = 0, bent = 0;
    PG_EACH_BLOCK(part.n, {
        pg_vec sum = v_zero();
        PG_EACH(length, {
            pg_entry_data data = pg_excerpt_at(&part, first + i, lanes);
            pg_vec z = V_GET(part.z + first), x = v_nearest(z, data, span.low), held;
            pg_vec stays = v_differ(x, v_nearest(z, data, span.high));
            sum = v_add(v_drop(stays, v_mul(data.normal, x)), sum);
            bent += pg_lane_count(v_bits(v_bends_within(z, data, span, &held)));
            pg_append(part.lower, count, lanes, stays, data.lower);
            pg_append(part.upper, count, lanes, stays, data.upper);
            pg_append(part.normal, count, lanes, stays, data.normal);
            count = pg_append(part.z, count, lanes, stays, z);
        });
        pg_tally_add(&total, sum);
    });
    rest->entries.n = count;
    rest->offset -= v_sum(total.sum);
    return bent;
}

/* With few free entries the excess is a staircase, on which Newton's method is blind. This halves
 * the steps until few are left, and returns the multiplier to which it has moved `state`. */
static double descend_stairs(const point *p, reduction *rest, pg_row_state *state) {
    enum {
        FEW_STEPS = 32,    /* are quicker to search than to prune */
        SMOOTH_SLOPE = 64, /* takes at least 16 free entries, so that no single one decides it */
    };
    double lambda = 0;
    for (bool halving = rest->entries.n > FEW_STEPS; halving && state->slope < SMOOTH_SLOPE;) {
        *(state->excess > 0 ? &rest->span.low : &rest->span.high) = lambda;
        *p->work += (double)rest->entries.n;
        int64_t steps = prune(rest);
        double middle = steps > FEW_STEPS && 2 * steps > rest->entries.n
                            ? pg_middle_breakpoint(&rest->entries, rest->span, p->work)
                            : NAN;
        halving = pg_is_inside(middle, rest->span);
        lambda = halving ? middle : lambda;
        *state = evaluate(p, rest, lambda);
    }
    return lambda;
}

/* Finds the root of `rest`, whose `state` is at zero, and writes the result over it. */
static bool finish(point *p, reduction *rest, pg_row_state state) {
    double lambda = descend_stairs(p, rest, &state);
    for (int round = 0; round < PG_SECTION_ROUNDS; round++) {
        if (round > 0) {
            p->shifts[p->shift_count++] = lambda;
            shift_excerpt(rest->entries, lambda);
            rest->span = (pg_bracket){rest->span.low - lambda, rest->span.high - lambda};
            state = evaluate(p, rest, lambda = 0);
        }
        pg_section section = section_of(p, rest);
        /* That search knows an open end by its being infinite. */
        lambda = pg_section_multiplier(&section, rest->entries.z, lambda,
                                       rest->span.low > -PG_FAR / 2 ? rest->span.low : -INFINITY,
                                       rest->span.high < PG_FAR / 2 ? rest->span.high : INFINITY,
                                       round < PG_HASTY_ROUNDS, &state, p->work);
        if (round > 0 && (fabs(state.excess) <= 4 * PG_EPSILON * state.magnitude ||
                          !(fabs(lambda) > PG_EPSILON * state.magnitude)))
            break;
    }
    /* Sums from the anchor may have cancelled. Newton's step then makes up for what they lost. */
    for (int attempt = 0; attempt < 2; attempt++) {
        pg_row_state written = write_result(p, lambda);
        if (is_met(p, lambda, written))
            return true;
        lambda += written.excess / state.slope;
    }
    return false;
}

/* Measures from `lambda` henceforth. */
static void move_origin(point *p, pg_knowledge *known, double lambda) {
    p->shifts[p->shift_count++] = lambda;
    known->sure = (pg_bracket){known->sure.low - lambda, known->sure.high - lambda};
    known->at -= lambda;
}

bool pg_long_section_project(const pg_long_section *whole, const double *z, double *out,
                             double *work) {
    point p = {.whole = *whole, .z = z, .out = out, .work = work};
    pg_knowledge known = {.sure = {whole->equality ? -PG_FAR : 0, PG_FAR}};

    for (int guesses = 0; guesses < MOST_GUESSES; guesses++) {
        pg_guess guess = {known.sure, .seems_over = true};
        pg_excerpt sample = {0};
        if (whole->any_bound) {
            sample = draw_sample(&p);
            guess = pg_guess_root(&sample, whole->n, whole->offset, &known, work);
        }
        pg_bracket span = guess.span;
        /* No further out than the root, so that z loses no more digits than it must. */
        double anchor = pg_clamp(0, span.low, span.high), magnitude = 0;
        reduction rest = {empty_excerpt(out, whole->n / ARRAYS),
                          .span = {span.low - anchor, span.high - anchor}};
        bool seems_inside = !whole->equality && !known.measured && !guess.seems_over;
        if (seems_inside || guess.crowded || !sift(&p, anchor, &rest, &magnitude)) {
            /* Points near the set crowd their breakpoints around zero. */
            double lambda = 0;
            if (known.measured || anchor != 0) {
                if (!guess.crowded) /* the sift has overwritten it */
                    sample = draw_sample(&p);
                double middle = pg_middle_breakpoint(&sample, span, work);
                if (isnan(middle)) /* ties on the span's end, which the sift rounded inwards */
                    middle = anchor;
                lambda = pg_inside(middle, known.sure);
                if (!pg_is_inside(lambda, known.sure)) { /* the digits have run out */
                    move_origin(&p, &known, middle);
                    continue;
                }
            }
            pg_row_state state = write_result(&p, lambda);
            if (is_met(&p, lambda, state))
                return true;
            if (isnan(state.excess))
                return false;
            pg_learn(&known, lambda, state.excess);
            continue;
        }

        pg_row_state state = evaluate(&p, &rest, 0), all = state;
        if (!isfinite(state.excess))
            return false;
        /* Halved, so that the check of the result, which rounds differently, agrees. */
        all.magnitude = 0.5 * (magnitude + state.magnitude - fabs(rest.offset));
        if (is_met(&p, anchor, all))
            return is_met(&p, anchor, write_result(&p, anchor));
        bool above = state.excess > 0;
        double end = above ? span.high : span.low;
        double there = evaluate(&p, &rest, end - anchor).excess;
        if (!(above ? there > 0 && end < known.sure.high : there < 0 && end > known.sure.low)) {
            p.shifts[p.shift_count++] = anchor;
            return finish(&p, &rest, state);
        }
        pg_learn(&known, end, there);
    }
    return false;
}
