/* Second-order finite differences that stay within the set's bounds.
 *
 * A variable's step is STEP times its size, where `span` (its size at the start) stands in when it
 * nears zero. `shrink` cuts the step where a check found truncation error. `floor` raises it where
 * f's rounding drowned the differences, and falls as f falls below `floor_value`. */
#include "solver/state.h"

#define STEP 6e-6 /* the cube root of epsilon balances rounding against truncation */

/* Of the checking step. Rounding makes f a staircase, on which half a step would agree too well. */
#define CHECK_RATIO 0.43

enum { MOST_REFINEMENTS = 8 };

typedef struct {
    double derivative, noise;
    double response; /* the larger change in f */
    double quantum;  /* the rounding in f */
    bool cramped;    /* the bounds allow no longer step */
} estimate;

void pg_differences_create(pg_solver *s, pg_arena *arena) {
    pg_differences *d = &s->differences;
    double **arrays[] = {&d->x, &d->g, &d->span, &d->shrink, &d->floor, &d->floor_value};
    for (size_t k = 0; k < sizeof arrays / sizeof *arrays; k++)
        *arrays[k] = pg_doubles(arena, s->n);
}

void pg_differences_reset(pg_solver *s) {
    pg_differences *d = &s->differences;
    for (int64_t i = 0; i < s->n; i++)
        d->span[i] = s->here.x[i] != 0 ? fabs(s->here.x[i]) : INFINITY;
    pg_fill(s->n, 1, d->shrink);
    pg_fill(s->n, 0, d->floor);
    pg_fill(s->n, 0, d->floor_value);
}

static pg_reason sample(pg_solver *s, int64_t i, double at, double *value) {
    double *x = s->differences.x, kept = x[i];
    x[i] = at;
    pg_reason reason = pg_call_objective(s, x, value, s->differences.g);
    x[i] = kept;
    return reason == PG_VALUE_ONLY ? PG_OK : reason;
}

/* The value of the lowest set bit. Changes in f are multiples of its rounding unit, which shows
 * when f was computed in float32 or by cancellation. */
static double lowest_bit(double change) {
    if (change == 0 || !isfinite(change))
        return INFINITY;
    int exponent;
    uint64_t mantissa = (uint64_t)ldexp(frexp(fabs(change), &exponent), DBL_MANT_DIG);
    return ldexp(1, exponent - DBL_MANT_DIG + pg_lowest_bit(mantissa));
}

/* The slope at x of the parabola through three samples: central where there is room. A side on
 * which f is not finite is treated as a bound. */
static pg_reason estimate_slope(pg_solver *s, const pg_point *point, int64_t i, double step,
                                estimate *out) {
    double x = point->x[i];
    double lower = s->set->lower ? s->set->lower[i] : -INFINITY;
    double upper = s->set->upper ? s->set->upper[i] : INFINITY;
    *out = (estimate){.derivative = NAN, .response = INFINITY};
    for (int attempt = 0; attempt < 8; attempt++) {
        bool central = x - step >= lower && x + step <= upper;
        double room = upper - x >= x - lower ? upper - x : lower - x;
        double reach = central ? step : copysign(pg_min(step, 0.5 * fabs(room)), room);
        double first = pg_clamp(x + reach, lower, upper);
        double second = pg_clamp(central ? x - reach : x + 2 * reach, lower, upper);
        if (first == x || second == x || first == second) {
            if (attempt == 0)
                *out = (estimate){.cramped = true}; /* a fixed variable */
            return PG_OK;
        }
        double first_value, second_value;
        PG_TRY(sample(s, i, first, &first_value));
        PG_TRY(sample(s, i, second, &second_value));
        if (isfinite(first_value) && isfinite(second_value)) {
            double a = first - x, b = second - x;
            double rise_a = first_value - point->f, rise_b = second_value - point->f;
            double grain = pg_min(lowest_bit(rise_a), lowest_bit(rise_b));
            double quantum =
                pg_max(PG_EPSILON * fabs(point->f), grain < INFINITY ? 0.5 * grain : 0);
            *out = (estimate){.quantum = quantum,
                              .derivative = rise_a / a * (b / (b - a)) - rise_b / b * (a / (b - a)),
                              .noise = (central ? 0.5 : 2) * quantum / fabs(a),
                              .response = pg_max(fabs(rise_a), fabs(rise_b)),
                              .cramped = attempt > 0 || fabs(reach) < step};
            return PG_OK;
        }
        if (central && isfinite(first_value))
            lower = x;
        else if (central && isfinite(second_value))
            upper = x;
        else
            step *= 0.01;
    }
    return PG_OK;
}

static double step_for(const pg_solver *s, const pg_point *point, int64_t i) {
    const pg_differences *d = &s->differences;
    double size = pg_max(fabs(point->x[i]), pg_min(d->span[i], point->x_norm));
    double step = STEP * d->shrink[i] * (size > 1e-290 ? size : s->run.unit);
    step = pg_max(step, 64 * PG_EPSILON * fabs(point->x[i]));
    return pg_max(step, d->floor[i] * pg_min(sqrt(fabs(point->f) / d->floor_value[i]), 1));
}

/* In a box, the error of an entry that firmly holds its variable at a bound does not matter. */
static double relevant_error(const pg_solver *s, const pg_point *point, int64_t i, double error) {
    const pg_set *set = s->set;
    double x = point->x[i], g = point->g[i];
    bool held = set->separable &&
                ((x == set->lower[i] && g > 2 * error) || (x == set->upper[i] && g < -2 * error));
    return held ? 0 : error;
}

pg_reason pg_differentiate(pg_solver *s, pg_point *point) {
    pg_differences *d = &s->differences;
    pg_copy(s->n, point->x, d->x);
    point->x_norm = pg_norm_max(s->n, point->x);
    double longest = 0.5 * pg_max(pg_max(point->x_norm, s->run.reach), s->run.unit);
    if (s->run.reach == 0 && s->set->size == 0)
        longest *= 1e16; /* nothing hints at the units of x yet */
    for (int64_t i = 0; i < s->n; i++) {
        double step = step_for(s, point, i);
        estimate slope;
        PG_TRY(estimate_slope(s, point, i, step, &slope));
        while (slope.response <= 1e3 * slope.quantum && !slope.cramped && 10 * step <= longest) {
            step *= slope.response == 0 && step <= 1e-6 * longest ? 100 : 10;
            d->floor[i] = step;
            d->floor_value[i] = fabs(point->f);
            PG_TRY(estimate_slope(s, point, i, step, &slope));
        }
        point->g[i] = slope.derivative;
        if (slope.response > 0) /* otherwise f ignores this variable, even over a long step */
            point->noise = pg_max(point->noise, relevant_error(s, point, i, slope.noise));
    }
    return PG_OK;
}

static pg_reason differentiate_again(pg_solver *s) {
    pg_run *run = &s->run;
    run->refinements++;
    pg_copy(s->n, s->here.x, s->probe.x);
    PG_TRY(pg_evaluate(s, &s->probe, INFINITY));
    if (!isfinite(s->probe.f))
        return PG_NOISY_DIFFERENCES;
    pg_swap_points(&s->here, &s->probe);
    pg_forget_measure(s);
    run->record_nit = run->nit;
    run->record_njev = run->njev;
    run->record_residual = run->probe_below = INFINITY;
    return PG_RETRY;
}

pg_reason pg_check_differences(pg_solver *s) {
    pg_differences *d = &s->differences;
    pg_point *here = &s->here;
    double worst = 0, harmless = 0.1 * pg_allowed_distance(s) * s->run.curvature.least;
    if (s->options->gtol >= 0)
        harmless = 0.1 * s->options->gtol;
    /* The terms of f can be far larger than f, and their rounding is not truncation. */
    double terms = fabs(here->f) + (double)s->n * here->x_norm *
                                       (here->g_norm + s->run.curvature.least * here->x_norm);
    bool refined = false;
    pg_copy(s->n, here->x, d->x);
    for (int64_t i = 0; i < s->n; i++) {
        double step = step_for(s, here, i);
        estimate shorter;
        PG_TRY(estimate_slope(s, here, i, CHECK_RATIO * step, &shorter));
        /* The truncation error goes with the square of the step. */
        double error = fabs(shorter.derivative - here->g[i]) / (1 - CHECK_RATIO * CHECK_RATIO);
        error = relevant_error(s, here, i, isnan(error) ? INFINITY : error);
        worst = pg_max(worst, error);
        double rounding = 30 * pg_max(shorter.noise, 2 * PG_EPSILON * terms / step);
        if (error > pg_max(harmless, rounding) && s->run.refinements < MOST_REFINEMENTS) {
            d->shrink[i] *= 0.1;
            d->floor[i] = 0;
            refined = true;
        }
    }
    if (!refined) {
        here->noise = pg_max(here->noise, worst);
        return PG_OK;
    }
    return differentiate_again(s);
}

pg_reason pg_widen_differences(pg_solver *s) {
    pg_differences *d = &s->differences;
    double widest = 1e-2 * pg_length_scale(s);
    bool widened = false;
    for (int64_t i = 0; i < s->n && s->run.refinements < MOST_REFINEMENTS && s->here.f != 0; i++) {
        double step = 10 * step_for(s, &s->here, i);
        if (d->shrink[i] == 1 && step <= widest) {
            d->floor[i] = step;
            d->floor_value[i] = fabs(s->here.f);
            widened = true;
        }
    }
    return widened ? differentiate_again(s) : PG_NOISY_DIFFERENCES;
}
