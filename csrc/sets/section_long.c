/* A sample gives a likely bracket for the multiplier. One pass sums the entries that are linear
 * across it, and keeps the few that are not as a short section, for section_project.c. A second
 * writes the result and checks it. A pass that misses leaves the true excess for the next guess. */
#include "sets/section_long.h"

#include "sets/sample.h"
#include "sets/sieve.h"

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

/* What a sift leaves out: the row's terms at the anchor, their sizes, and how fast they fall. */
typedef struct {
    double sum, magnitude, slope;
} linear_part;

/* Each pass is compiled for all of these. In the first, a sum is its own magnitude. */
typedef enum { ALIKE_UNSIGNED, ALIKE_SIGNED, LIKE_NORMAL, UNBOUNDED, GENERAL } form;

static form form_of(const pg_long_section *whole) {
    if (!whole->any_bound)
        return UNBOUNDED;
    if (pg_is_alike(whole))
        return *whole->lower.values >= 0 ? ALIKE_UNSIGNED : ALIKE_SIGNED;
    return whole->normal.step ? GENERAL : LIKE_NORMAL;
}

PG_INLINE bool is_alike(form kind) {
    return kind == ALIKE_UNSIGNED || kind == ALIKE_SIGNED;
}

/* The most entries that a reduction can have. */
static int64_t room_of(const point *p) {
    return p->whole.n / ARRAYS;
}

/* A third of `out`. The sample, at most a quarter, lies here until breakpoints are listed. */
static double *spare_memory(const point *p) {
    return p->out + 4 * room_of(p);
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
    pg_excerpt sample = empty_excerpt(spare_memory(p), count + 1);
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
    if (is_alike(kind) && lanes == PG_LANES)
        return common;
    pg_vec normal = v_mul(V_GET(pg_strand_at(whole->normal, first)), v_splat(whole->scale));
    return (pg_entry_data){kind == LIKE_NORMAL && lanes == PG_LANES ? common.normal : normal,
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

/* The least and the most that a like entry loses within `span`. */
static pg_bracket moves_within(pg_bracket span, double normal) {
    double one = span.low * normal, other = span.high * normal;
    return (pg_bracket){pg_min(one, other), pg_max(one, other)};
}

/* The value that `move` takes to `bound`. If the bound's digits are lost, it errs towards doubt. */
static double before_move(double bound, double move) {
    double value = bound + move;
    return (move > 0 ? value - move < bound : value - move > bound)
               ? nextafter(value, copysign(INFINITY, move))
               : value;
}

PG_INLINE bool sift_alike(form kind, const point *p, double anchor, reduction *rest,
                          linear_part *part) {
    const int64_t n = p->whole.n, room = room_of(p);
    const double lower = *p->whole.lower.values, upper = *p->whole.upper.values;
    const double normal = p->whole.scale * *p->whole.normal.values;
    pg_bracket moves = moves_within(rest->span, normal);
    pg_vec pile[PG_PILE_ROOM];
    pg_sieve sieve = {
        .free = {pg_max(before_move(lower, moves.high), -DBL_MAX), before_move(upper, moves.low)},
        .doubt = {before_move(lower, moves.low), before_move(upper, moves.high)},
        .list = rest->entries.z,
        .pile = pile};
    if (sieve.doubt.high == sieve.free.high) /* no value may be both free and capped */
        sieve.doubt.high = nextafter(sieve.doubt.high, INFINITY);
    pg_vec sizes = v_zero();
    double buffer[PG_BLOCK];
    PG_EACH_BLOCK(n, {
        const double *z = shifted_block(p, p->shift_count, first, length, buffer);
        pg_look_ahead(p->z + first);
        PG_EACH_OF_BLOCK({
            pg_vec x = v_fma(v_splat(-anchor), v_splat(normal), V_GET(z));
            sizes = v_add(v_abs(pg_sieve_take(&sieve, PG_CAPPED, x, lanes)), sizes);
        });
        pg_sieve_end_block(&sieve, length);
        if (sieve.piled >= PG_PILE || first + length == n)
            pg_sieve_clear_pile(&sieve);
        if (sieve.listed >= room)
            return false;
    });
    rest->entries.n = sieve.listed;
    pg_fill(sieve.listed, lower, rest->entries.lower);
    pg_fill(sieve.listed, upper, rest->entries.upper);
    pg_fill(sieve.listed, normal, rest->entries.normal);
    double loose = pg_sieve_free_count(&sieve), capped = pg_sieve_capped_count(&sieve);
    double floored = (double)(n - sieve.listed) - loose - capped;
    double floors = floored > 0 ? floored * lower : 0, caps = capped > 0 ? capped * upper : 0;
    double sum = v_sum(sieve.sum.sum), size = kind == ALIKE_UNSIGNED ? sum : v_sum(sizes);
    *part =
        (linear_part){normal * (sum + floors + caps),
                      fabs(normal) * (size + fabs(floors) + fabs(caps)), normal * normal * loose};
    return true;
}

PG_INLINE bool sift_as(form kind, const point *p, double anchor, reduction *rest,
                       linear_part *part) {
    if (is_alike(kind))
        return sift_alike(kind, p, anchor, rest, part);
    const pg_long_section whole = p->whole; /* copies, which stores to the excerpt cannot change */
    const pg_bracket span = rest->span;
    const double normal = whole.scale * *whole.normal.values;
    const pg_bracket moves = moves_within(span, normal);
    pg_entry_data common = {.normal = v_splat(normal)};
    pg_vec sizes = v_zero(), held_ticks = v_zero();
    pg_tally total = {v_zero(), v_zero()}, slope = total;
    double buffer[PG_BLOCK];
    pg_excerpt kept = rest->entries;
    const int64_t room = room_of(p);
    PG_EACH_BLOCK(whole.n, {
        const double *z = shifted_block(p, p->shift_count, first, length, buffer);
        pg_vec sum = v_zero(), squares = v_zero();
        uint64_t places = 0;
        PG_EACH_OF_BLOCK({
            pg_entry_data data = data_at(&whole, kind, common, first, i, lanes);
            pg_vec x = v_moved(V_GET(z), data, anchor), held = v_zero();
            if (kind != UNBOUNDED) {
                pg_vec bent = kind == GENERAL ? v_bends_within(x, data, span, &held)
                                              : v_bends(v_sub(x, v_splat(moves.high)),
                                                        v_sub(x, v_splat(moves.low)), data, &held);
                places |= (uint64_t)v_bits(V_PADDED(bent, 0)) << i;
                x = v_drop(bent, v_clamp(x, data.lower, data.upper));
            }
            if (kind == LIKE_NORMAL) {
                held_ticks = v_tick(held_ticks, V_PADDED(held, 0));
            } else {
                x = v_mul(data.normal, x);
                squares = v_fma(v_drop(held, data.normal), data.normal, squares);
            }
            sum = v_add(x, sum);
            sizes = v_add(v_abs(x), sizes);
        });
        pg_tally_add(&total, sum);
        pg_tally_add(&slope, squares);
        for (; places; places &= places - 1, kept.n++) {
            if (kept.n + 1 == room)
                return false;
            kept.z[kept.n] = z[pg_lowest_bit(places)];
            set_data(&kept, kept.n, &whole, first + pg_lowest_bit(places));
        }
    });
    shift_excerpt(kept, anchor);
    rest->entries.n = kept.n;
    *part = kind == LIKE_NORMAL
                ? (linear_part){normal * v_sum(total.sum), fabs(normal) * v_sum(sizes),
                                normal * normal * (double)(whole.n - v_ticks(held_ticks))}
                : (linear_part){v_sum(total.sum), v_sum(sizes), v_sum(slope.sum)};
    return true;
}

/* Fills `rest` for its span, if n doubles can hold it. Its multiplier is measured from `anchor`.
 * `*magnitude` is that of the terms left out. */
PG_APART bool sift(const point *p, double anchor, reduction *rest, double *magnitude) {
    form kind = form_of(&p->whole);
    *p->work += (double)p->whole.n;
    linear_part part;
    if (!(kind == ALIKE_UNSIGNED ? sift_as(ALIKE_UNSIGNED, p, anchor, rest, &part)
          : kind == ALIKE_SIGNED ? sift_as(ALIKE_SIGNED, p, anchor, rest, &part)
          : kind == LIKE_NORMAL  ? sift_as(LIKE_NORMAL, p, anchor, rest, &part)
          : kind == UNBOUNDED    ? sift_as(UNBOUNDED, p, anchor, rest, &part)
                                 : sift_as(GENERAL, p, anchor, rest, &part)))
        return false;
    /* One unbounded variable stands for all those that stay free. */
    pg_excerpt *kept = &rest->entries;
    kept->z[kept->n] = 0;
    kept->lower[kept->n] = -INFINITY;
    kept->upper[kept->n] = INFINITY;
    kept->normal[kept->n++] = sqrt(part.slope);
    rest->offset = p->whole.offset - part.sum;
    *magnitude = part.magnitude + fabs(p->whole.offset);
    return true;
}

PG_INLINE pg_row_state write_as(form kind, const point *p) {
    const pg_long_section whole = p->whole;
    pg_entry_data common = data_at(&whole, GENERAL, (pg_entry_data){0}, 0, 0, PG_LANES);
    int early = p->shift_count > USUAL_SHIFTS ? p->shift_count - USUAL_SHIFTS : 0;
    double late[USUAL_SHIFTS], buffer[PG_BLOCK], *out = p->out;
    for (int k = 0; k < USUAL_SHIFTS; k++)
        late[k] = early + k < p->shift_count ? p->shifts[early + k] : 0;
    const bool factored = is_alike(kind) || kind == LIKE_NORMAL;
    const double factor = factored ? whole.scale * *whole.normal.values : 1;
    pg_vec magnitude = v_zero();
    pg_tally total = {v_zero(), v_zero()};
    PG_EACH_BLOCK(whole.n, {
        const double *z = shifted_block(p, early, first, length, buffer);
        if (is_alike(kind)) { /* with more arrays it only gets in the way */
            pg_look_ahead(p->z + first);
            pg_look_ahead(out + first);
        }
        pg_vec sum = v_zero(), size = v_zero();
        PG_EACH_OF_BLOCK({
            pg_entry_data data = data_at(&whole, kind, common, first, i, lanes);
            pg_vec x = V_GET(z);
            for (int k = 0; k < USUAL_SHIFTS; k++)
                x = v_moved(x, data, late[k]);
            if (kind != UNBOUNDED)
                x = v_clamp(x, data.lower, data.upper);
            V_PUT(out + first, x);
            pg_vec term = factored ? x : v_mul(data.normal, x);
            sum = v_add(term, sum);
            size = v_add(v_abs(term), size);
        });
        pg_tally_add(&total, sum);
        magnitude = v_add(size, magnitude);
    });
    double sum = v_sum(total.sum), size = kind == ALIKE_UNSIGNED ? sum : v_sum(magnitude);
    return (pg_row_state){.excess = factor * sum - whole.offset,
                          .magnitude = fabs(factor) * size + fabs(whole.offset)};
}

/* The nearest point within the bounds, after one more shift by `lambda` that is not kept. */
static pg_row_state write_result(point *p, double lambda) {
    form kind = form_of(&p->whole);
    *p->work += (double)p->whole.n;
    p->shifts[p->shift_count++] = lambda;
    pg_row_state state = kind == ALIKE_UNSIGNED ? write_as(ALIKE_UNSIGNED, p)
                         : kind == ALIKE_SIGNED ? write_as(ALIKE_SIGNED, p)
                         : kind == LIKE_NORMAL  ? write_as(LIKE_NORMAL, p)
                         : kind == UNBOUNDED    ? write_as(UNBOUNDED, p)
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
                        .breakpoints = spare_memory(p)};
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

/* With few free entries, or with ties, the excess is a staircase, on which Newton's method is
 * blind. This halves the steps until few are left or that method works, and returns the multiplier
 * to which it has moved `state`. */
static double descend_stairs(const point *p, reduction *rest, pg_row_state *state) {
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
    pg_excerpt sample = {0};

    for (int guesses = 0; guesses < MOST_GUESSES; guesses++) {
        pg_guess guess = {known.sure, .seems_over = true};
        if (whole->any_bound) {
            if (sample.n == 0)
                sample = draw_sample(&p);
            guess = pg_guess_root(&sample, whole->n, whole->offset, &known, work);
        }
        pg_bracket span = guess.span;
        /* No further out than the root, so that z loses no more digits than it must. */
        double anchor = pg_clamp(0, span.low, span.high), magnitude = 0;
        reduction rest = {empty_excerpt(out, room_of(&p)),
                          .span = {span.low - anchor, span.high - anchor}};
        bool seems_inside = !whole->equality && !known.measured && !guess.seems_over;
        if (seems_inside || guess.crowded || !sift(&p, anchor, &rest, &magnitude)) {
            /* Points near the set crowd their breakpoints around zero. */
            double lambda = 0;
            if (known.measured || anchor != 0) {
                double middle = pg_middle_breakpoint(&sample, span, work);
                if (isnan(middle)) /* ties on the span's end, which the sift rounded inwards */
                    middle = anchor;
                lambda = pg_inside(middle, known.sure);
                if (!pg_is_inside(lambda, known.sure)) { /* the digits have run out */
                    move_origin(&p, &known, middle);
                    shift_excerpt(sample, middle);
                    continue;
                }
            }
            pg_row_state state = write_result(&p, lambda);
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
