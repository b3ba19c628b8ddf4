/* A sample gives a likely bracket for the multiplier. One pass sums the entries that are linear
 * across it, and keeps the few that are not as a short section, for section_project.c. A second
 * writes the result and checks it. A pass that misses leaves the true excess for the next guess. */
#include "sets/section_long.h"

#include "sets/section_passes.h"

/* A third of `out`. The sample, at most a quarter, lies here until breakpoints are listed. */
static double *spare_memory(const pg_long_point *p) {
    return p->out + 4 * pg_reduction_room(p);
}

static pg_excerpt empty_excerpt(double *memory, int64_t room) {
    return (pg_excerpt){0, memory, memory + room, memory + 2 * room, memory + 3 * room, false};
}

static pg_excerpt draw_sample(const pg_long_point *p) {
    int64_t count = pg_sample_size(p->whole.n), stride = p->whole.n / count;
    pg_excerpt sample = empty_excerpt(spare_memory(p), count + 1);
    sample.alike = pg_is_alike(&p->whole);
    for (; sample.n < count; sample.n++) {
        int64_t i = pg_sample_index(sample.n, stride);
        sample.z[sample.n] = p->z[i];
        if (!sample.alike || sample.n == 0)
            pg_set_entry_data(&sample, sample.n, &p->whole, i);
    }
    for (int k = 0; k < p->shift_count; k++)
        pg_shift_excerpt(sample, p->shifts[k]);
    return sample;
}

/* Whether the point with this further shift and state is the projection. */
static bool is_met(const pg_long_point *p, double lambda, pg_row_state state) {
    bool inside = !p->whole.equality && p->shift_count == 0 && lambda == 0 && state.excess <= 0;
    return state.magnitude < INFINITY &&
           (inside || fabs(state.excess) <= 4 * PG_EPSILON * state.magnitude);
}

static pg_section section_of(const pg_long_point *p, const pg_reduction *rest) {
    return (pg_section){.n = rest->entries.n,
                        .lower = rest->entries.lower,
                        .upper = rest->entries.upper,
                        .normal = rest->entries.normal,
                        .offset = rest->offset,
                        .breakpoints = spare_memory(p)};
}

static pg_row_state evaluate(const pg_long_point *p, const pg_reduction *rest, double lambda) {
    pg_section section = section_of(p, rest);
    *p->work += (double)section.n;
    return pg_section_evaluate(&section, rest->entries.z, lambda);
}

/* Moves the entries that are constant across the span into the offset, and counts those that bend.
 */
static int64_t prune(pg_reduction *rest) {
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

/* With few free entries, or with ties, the excess is a staircase, on which Newton's method is
 * blind. This halves the steps until few are left or that method works, and returns the multiplier
 * to which it has moved `state`. */
static double descend_stairs(const pg_long_point *p, pg_reduction *rest, pg_row_state *state) {
    enum {
        FEW_STEPS = 32,    /* are quicker to search than to prune */
        SMOOTH_SLOPE = 64, /* takes at least 16 free entries, so that no single one decides it */
        SMOOTH_GAIN = 8,   /* by which Newton's step cuts the excess, unless it is on a stair */
    };
    double lambda = 0;
    for (bool halving = rest->entries.n > FEW_STEPS; halving;) {
        *(state->excess > 0 ? &rest->span.low : &rest->span.high) = lambda;
        double excess = state->excess, newton = lambda + excess / state->slope;
        if (state->slope >= SMOOTH_SLOPE && pg_is_inside(newton, rest->span)) {
            *state = evaluate(p, rest, lambda = newton);
            if (SMOOTH_GAIN * fabs(state->excess) <= fabs(excess))
                break;
            *(state->excess > 0 ? &rest->span.low : &rest->span.high) = lambda;
        }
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
static bool finish(pg_long_point *p, pg_reduction *rest, pg_row_state state) {
    double lambda = descend_stairs(p, rest, &state);
    for (int round = 0; round < PG_SECTION_ROUNDS; round++) {
        if (round > 0) {
            p->shifts[p->shift_count++] = lambda;
            pg_shift_excerpt(rest->entries, lambda);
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
        pg_row_state written = pg_write_section(p, lambda);
        if (is_met(p, lambda, written))
            return true;
        lambda += written.excess / state.slope;
    }
    return false;
}

/* Measures from `lambda` henceforth. */
static void move_origin(pg_long_point *p, pg_knowledge *known, double lambda) {
    p->shifts[p->shift_count++] = lambda;
    known->sure = (pg_bracket){known->sure.low - lambda, known->sure.high - lambda};
    known->at -= lambda;
}

bool pg_long_section_project(const pg_long_section *whole, const double *z, double *out,
                             double *work) {
    pg_long_point p = {.whole = *whole, .z = z, .out = out, .work = work};
    pg_knowledge known = {.sure = {whole->equality ? -PG_FAR : 0, PG_FAR}};
    pg_excerpt sample = {0};

    for (int guesses = 0; guesses < PG_MOST_GUESSES; guesses++) {
        pg_guess guess = {known.sure, .seems_over = true};
        if (whole->any_bound) {
            if (sample.n == 0)
                sample = draw_sample(&p);
            guess = pg_guess_root(&sample, whole->n, whole->offset, &known, work);
        }
        pg_bracket span = guess.span;
        /* No further out than the root, so that z loses no more digits than it must. */
        double anchor = pg_clamp(0, span.low, span.high), magnitude = 0;
        pg_reduction rest = {empty_excerpt(out, pg_reduction_room(&p)),
                             .span = {span.low - anchor, span.high - anchor}};
        bool seems_inside = !whole->equality && !known.measured && !guess.seems_over;
        if (seems_inside || guess.crowded || !pg_sift_section(&p, anchor, &rest, &magnitude)) {
            /* Points near the set crowd their breakpoints around zero. */
            double lambda = 0;
            if (known.measured || anchor != 0) {
                double middle = pg_middle_breakpoint(&sample, span, work);
                if (isnan(middle)) /* ties on the span's end, which the sift rounded inwards */
                    middle = anchor;
                lambda = pg_inside(middle, known.sure);
                if (!pg_is_inside(lambda, known.sure)) { /* the digits have run out */
                    move_origin(&p, &known, middle);
                    pg_shift_excerpt(sample, middle);
                    continue;
                }
            }
            pg_row_state state = pg_write_section(&p, lambda);
            sample.n = 0; /* overwritten */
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
            return is_met(&p, anchor, pg_write_section(&p, anchor));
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
