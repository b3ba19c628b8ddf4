/* The projection is clamp(z - lambda * normal) for the lambda that meets the row. The row's excess
 * is piecewise linear and decreasing in lambda, so Newton's method ends in a few steps; random
 * breakpoints inside the bracket bound the bad cases. */
#include "sets/blocks.h"
#include "sets/section.h"

/* Sums of more terms are made by blocks, or their rounding would hide the root. */
enum { PLAIN_SUM = 4 * PG_BLOCK };

PG_INLINE pg_vec add_terms(const pg_section *section, const double *z, double lambda, int64_t first,
                           int64_t length, pg_vec *slope, pg_vec *magnitude) {
    pg_vec total = v_zero();
    PG_EACH(length, {
        pg_vec normal = V_GET(section->normal + first);
        pg_vec moved = v_fma(v_splat(-lambda), normal, V_GET(z + first));
        pg_vec x = v_clamp(moved, V_GET(section->lower + first), V_GET(section->upper + first));
        pg_vec term = v_mul(normal, x);
        total = v_add(total, term);
        *magnitude = v_add(*magnitude, v_abs(term));
        *slope = v_fma(v_keep(v_equal(x, moved), normal), normal, *slope);
    });
    return total;
}

PG_INLINE pg_row_state row_state(const pg_section *section, pg_vec total, pg_vec slope,
                                 pg_vec magnitude) {
    return (pg_row_state){v_sum(total) - section->offset, v_sum(slope),
                          v_sum(magnitude) + fabs(section->offset)};
}

pg_row_state pg_section_evaluate(const pg_section *section, const double *z, double lambda) {
    pg_tally total = {v_zero(), v_zero()};
    pg_vec slope = v_zero(), magnitude = v_zero();
    PG_EACH_BLOCK(section->n, {
        pg_tally_add(&total, add_terms(section, z, lambda, first, length, &slope, &magnitude));
    });
    /* The tally turns an infinite sum into NaN. */
    if (!(v_sum(magnitude) < INFINITY)) {
        slope = v_zero();
        total.sum = add_terms(section, z, lambda, 0, section->n, &slope, &magnitude);
    }
    return row_state(section, total.sum, slope, magnitude);
}

PG_INLINE pg_row_state evaluate(const pg_section *section, const double *z, double lambda) {
    if (section->n > PLAIN_SUM)
        return pg_section_evaluate(section, z, lambda);
    pg_vec slope = v_zero(), magnitude = v_zero();
    pg_vec total = add_terms(section, z, lambda, 0, section->n, &slope, &magnitude);
    return row_state(section, total, slope, magnitude);
}

/* A lambda strictly inside the bracket where a variable meets a bound, or NaN. */
static double pick_breakpoint(const pg_section *section, const double *z, double low, double high,
                              int draw) {
    double *found = section->breakpoints;
    int64_t count = 0;
    PG_EACH(section->n, {
        pg_vec inverse = v_div(v_splat(1), V_GET(section->normal));
        pg_vec one = v_mul(v_sub(V_GET(z), V_GET(section->lower)), inverse);
        pg_vec other = v_mul(v_sub(V_GET(z), V_GET(section->upper)), inverse);
        count = pg_append(found, count, lanes, v_between(low, one, high), one);
        count = pg_append(found, count, lanes, v_between(low, other, high), other);
    });
    return count ? found[(int64_t)(pg_scatter(draw) * (double)count)] : NAN;
}

/* With no breakpoint left the excess is linear on the bracket, but its slope shows only inside. */
static double solve_last_piece(const pg_section *section, const double *z, double low, double high,
                               double excess) {
    double inside = high == INFINITY   ? low + fabs(low) + excess
                    : low == -INFINITY ? high - fabs(high) + excess
                                       : 0.5 * low + 0.5 * high;
    pg_row_state state = evaluate(section, z, inside);
    if (state.slope > 0)
        return pg_clamp(inside + state.excess / state.slope, low, high);
    /* Flat: the root is at an end, where rounding has turned a short slope into a jump. */
    return (state.excess > 0 ? high < INFINITY : low == -INFINITY) ? high : low;
}

PG_INLINE double find_multiplier(const pg_section *section, const double *z, double lambda,
                                 double low, double high, bool hasty, pg_row_state *state,
                                 double *work) {
    enum { PLAIN_NEWTON_STEPS = 8, MOST_STEPS = 1000 };
    double resolution = 0; /* lambda, after a Newton step: its rounding limits the excess */
    for (int step = 0; step < MOST_STEPS; step++) {
        double rounding = PG_EPSILON * (state->magnitude + resolution * state->slope);
        if (fabs(state->excess) <= 2 * rounding)
            break;
        *(state->excess > 0 ? &low : &high) = lambda;
        double newton = state->excess / state->slope;
        lambda += newton;
        /* A step of a few ulps only crosses a jump, and says nothing about the root. */
        resolution = hasty ? pg_min(fabs(lambda), 1e9 * fabs(newton)) : 0;
        if (!(lambda > low && lambda < high) || (step >= PLAIN_NEWTON_STEPS && step % 2)) {
            lambda = pick_breakpoint(section, z, low, high, step);
            resolution = 0;
        }
        bool last = isnan(lambda);
        if (last)
            lambda = solve_last_piece(section, z, low, high, state->excess);
        *state = evaluate(section, z, lambda);
        if (work)
            *work += (double)section->n;
        if (last)
            break;
    }
    return lambda;
}

double pg_section_multiplier(const pg_section *section, const double *z, double lambda, double low,
                             double high, bool hasty, pg_row_state *state, double *work) {
    return find_multiplier(section, z, lambda, low, high, hasty, state, work);
}

void pg_section_project(const pg_section *section, const double *z, int rounds, double *out) {
    pg_row_state state = evaluate(section, z, 0);
    if (!section->equality && state.excess <= 0)
        rounds = 0;
    /* Moving z along the normal keeps its projection, and frees digits for the next round. */
    for (int round = 0; round < rounds; round++) {
        double lambda = find_multiplier(section, z, 0, -INFINITY, INFINITY, round < PG_HASTY_ROUNDS,
                                        &state, NULL);
        pg_add_scaled(section->n, z, -lambda, section->normal, section->shifted);
        z = section->shifted;
        if (fabs(state.excess) <= 4 * PG_EPSILON * state.magnitude ||
            fabs(lambda) <= PG_EPSILON * state.magnitude)
            break;
    }
    pg_clamp_all(section->n, z, section->lower, section->upper, out);
}
