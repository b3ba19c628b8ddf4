/* The steps are chosen from the size of f's response beside its noise, as in Gill, Murray, Saunders
 * and Wright (SIAM J. Sci. Stat. Comput. 4, 1983), so they follow each variable's own unit. The
 * extrapolation is Richardson's, with its error judged from neighbouring steps. */
#include "problem/line.h"

/* Responses, in multiples of f's noise. Below CLEAR a difference has under four digits. A second
 * difference above EXCESSIVE, or a first one above EXCESSIVE_RISE, comes from a step so long
 * that truncation may spoil the slope. The usual step never draws such a first difference. A
 * shortened step that draws less than FAINT was shortened too far. */
#define FAINT 100
#define CLEAR 1e4
#define AMPLE 1e7
#define EXCESSIVE 1e10
#define EXCESSIVE_RISE 1e12

/* A response up to this may be one stair of the rounding. */
#define LEVEL 10

/* A shorter step that changes the slope by less than this share shows that the longer was fine. */
#define AGREEMENT 1e-6

/* A slope that changes by this share over a one-sided step may turn nearer the wall, as that of
 * x log x does. Its share is 1 / log of the ratio of two lengths, and so is never smaller. */
#define TURNING 1e-2

/* Between levels. It is uneven because rounding makes f a staircase, on which steps in a simple
 * ratio agree too well. */
#define LEVEL_RATIO 2.3

/* No minimum need be placed more finely than this share of the step that showed its curvature. */
#define FINEST 1e-10

enum {
    MOST_ADAPTATIONS = 16,
    PATIENT_GROWTHS = 3,
    MOST_RETREATS = 8,
    MOST_LEVELS = 40,
    WINDOW = 4
};

/* Factors on a step: past the length that should just be CLEAR, with no response to go by, the
 * range of a cut, and back from where f is not finite. */
#define OVERREACH 3
#define BLIND_GROWTH 300
#define DEEPEST_CUT 1e-3
#define LEAST_CUT 0.03
#define RETREAT 0.01

/* How much a one-sided slope, and any second difference, magnify the noise in f. */
#define NOISE_GAIN 3

/* Extrapolation starts where the bend is within this factor of AMPLE, and from beyond it comes
 * back to as far below. It leaps over steps that show no bend. */
#define AMPLE_MARGIN 10
#define LEAP 30

/* A sample as far off the set as the walls allow must not fail the check of that by a rounding. */
#define STRAY_MARGIN 1.5

/* The wider of two windows has nearly all the truncation error that parts them. */
#define NARROWER_SHARE 0.25

/* The value of the lowest set bit. Changes in f are multiples of its rounding unit, which shows
 * when f was computed in float32 or by cancellation. */
static double grain(double change) {
    if (change == 0)
        return INFINITY;
    int exponent;
    uint64_t mantissa = (uint64_t)ldexp(frexp(fabs(change), &exponent), DBL_MANT_DIG);
    return ldexp(1, exponent - DBL_MANT_DIG + pg_lowest_bit(mantissa));
}

static double with_grain(double noise, double least_grain) {
    return least_grain < INFINITY ? pg_max(noise, PG_DEVIATION * least_grain) : noise;
}

typedef struct {
    pg_sample near, far;
    bool found, cramped;
} sample_pair;

/* Samples on both sides where there is room, and otherwise at `step` and `ratio` times it on one.
 * A side on which f is not finite is closed, as by a bound. */
static pg_reason sample_twice(pg_line *line, double step, double ratio, sample_pair *pair) {
    *pair = (sample_pair){0};
    for (int attempt = 0; attempt < MOST_RETREATS; attempt++) {
        bool central = step <= line->forward && step <= line->backward;
        double room = line->forward >= line->backward ? line->forward : -line->backward;
        double reach = central ? step : copysign(pg_min(step, fabs(room) / ratio), room);
        pair->cramped |= fabs(reach) < step;
        if (reach == 0)
            return PG_OK;
        pair->near.at = reach;
        pair->far.at = central ? -reach : ratio * reach;
        PG_TRY(line->sample(line->context, &pair->near));
        PG_TRY(line->sample(line->context, &pair->far));
        bool near = isfinite(pair->near.change), far = isfinite(pair->far.change);
        if (near && far) {
            pair->found = pair->near.at != 0 && pair->far.at != 0 && pair->near.at != pair->far.at;
            return PG_OK;
        }
        if (central && (near || far)) {
            *(near ? &line->backward : &line->forward) = 0;
        } else {
            step = RETREAT * fabs(reach);
            pair->cramped = true;
        }
    }
    return PG_OK;
}

static double response(const sample_pair *pair) {
    return pg_max(fabs(pair->near.rise), fabs(pair->far.rise));
}

static pg_derivatives fit_parabola(const sample_pair *pair, double known_noise) {
    double a = pair->near.at, b = pair->far.at;
    double slope_a = pair->near.rise / a, slope_b = pair->far.rise / b;
    double noise =
        with_grain(known_noise, pg_min(grain(pair->near.change), grain(pair->far.change)));
    return (pg_derivatives){.slope = slope_a * (b / (b - a)) - slope_b * (a / (b - a)),
                            .slope_error = (a * b < 0 ? 1 : NOISE_GAIN) * noise / fabs(a),
                            .curvature = 2 * (slope_b - slope_a) / (b - a),
                            .curvature_error = NOISE_GAIN * noise / a / a,
                            .step = fabs(a),
                            .noise = noise};
}

pg_reason pg_line_parabola(const pg_line *given, double step, double shortest, double longest,
                           pg_derivatives *out) {
    pg_line line = *given;
    *out = (pg_derivatives){.slope = line.forward + line.backward > 0 ? NAN : 0, .step = step};
    bool shrunk = false, was_level = false, turning = false;
    for (int attempt = 0; attempt < MOST_ADAPTATIONS; attempt++) {
        sample_pair pair;
        PG_TRY(sample_twice(&line, step, 2, &pair));
        if (!pair.found)
            break;
        pg_derivatives fit = fit_parabola(&pair, line.noise);
        double seen = response(&pair), bend = fabs(fit.curvature) * fit.step * fit.step;
        /* Level ground that ends further away says nothing about the slope here. */
        bool level = seen <= LEVEL * fit.noise;
        if (was_level && !level && pg_min(pair.near.rise, pair.far.rise) == 0)
            break;
        /* Nor does a cliff that a longer step has run into. */
        double growth = fit.step / out->step, foreseen = CLEAR * fit.noise * growth * growth;
        if (attempt > 0 && !shrunk && seen > pg_max(EXCESSIVE_RISE * fit.noise, PG_SURE * foreseen))
            break;
        double steepest = fabs(out->slope) + fabs(out->curvature) * out->step;
        double allowed = AGREEMENT * steepest + (turning ? PG_SURE * fit.slope_error : 0);
        if (shrunk && (seen <= FAINT * fit.noise || fabs(fit.slope - out->slope) <= allowed))
            break;
        turning = pair.near.at * pair.far.at > 0 && bend > TURNING * seen &&
                  bend > FAINT * fit.noise && pair.near.rise > 0;
        *out = fit;
        was_level = level;
        if (seen <= CLEAR * fit.noise && !pair.cramped && !shrunk && step < longest) {
            double factor =
                seen > fit.noise ? OVERREACH * sqrt(CLEAR * fit.noise / seen) : BLIND_GROWTH;
            step = pg_min(step * factor, longest);
            if (attempt >= PATIENT_GROWTHS && level) /* halves the decades that are left */
                step = pg_max(step, sqrt(step) * sqrt(pg_min(longest, line.size)));
        } else if ((turning || bend > EXCESSIVE * fit.noise || seen > EXCESSIVE_RISE * fit.noise) &&
                   fit.step > 2 * shortest) {
            double factor = pg_clamp(sqrt(AMPLE * fit.noise / bend), DEEPEST_CUT, LEAST_CUT);
            step = pg_max(fit.step * factor, shortest);
            shrunk = true;
        } else {
            break;
        }
    }
    return PG_OK;
}

/* The cubic through the slopes of four chords, at zero. The errors are those of noise alone. */
static pg_derivatives extrapolate_window(const pg_sample *window, double noise) {
    pg_derivatives fit = {0};
    double slope_gain = 0, curvature_gain = 0, slope_common = 0, curvature_common = 0;
    for (int j = 0; j < WINDOW; j++) {
        double weight = 1 / window[j].at, tilt = 0;
        for (int k = 0; k < WINDOW; k++) {
            if (k == j)
                continue;
            weight *= window[k].at / (window[k].at - window[j].at);
            tilt -= 2 / window[k].at;
        }
        fit.slope += weight * window[j].rise;
        fit.curvature += weight * tilt * window[j].rise;
        slope_gain += weight * weight;
        curvature_gain += weight * tilt * weight * tilt;
        slope_common += weight; /* every rise shares the noise of f at the centre */
        curvature_common += weight * tilt;
    }
    fit.slope_error = 2 * noise * sqrt(slope_gain + slope_common * slope_common);
    fit.curvature_error = 2 * noise * sqrt(curvature_gain + curvature_common * curvature_common);
    return fit;
}

/* Keeps each derivative of `fit` whose error, with `share` of its disagreement with a neighbouring
 * window, is the least so far. */
static void keep_best(pg_derivatives fit, const pg_derivatives *neighbour, double share,
                      pg_derivatives *best) {
    fit.slope_error += share * fabs(fit.slope - neighbour->slope);
    fit.curvature_error += share * fabs(fit.curvature - neighbour->curvature);
    if (fit.slope_error < best->slope_error) {
        best->slope = fit.slope;
        best->slope_error = fit.slope_error;
    }
    if (fit.curvature_error < best->curvature_error) {
        best->curvature = fit.curvature;
        best->curvature_error = fit.curvature_error;
    }
}

static double total(const pg_sample *sample) {
    return sample->change + sample->charge;
}

/* One pair bounds the derivatives too, if all its bend may be truncation. On a plateau or a faint
 * tail the windows reach beyond the ground that x is on, and tell less. */
static void keep_pair(const sample_pair *pair, pg_derivatives parabola, pg_derivatives *best) {
    pg_derivatives chord = {.slope = pair->near.rise / pair->near.at};
    keep_best(parabola, &chord, 1, best);
    const pg_sample *lower = total(&pair->near) < total(&pair->far) ? &pair->near : &pair->far;
    if (best->falling_slope == 0 && total(lower) < -FAINT * parabola.noise)
        best->falling_slope = total(lower) / lower->at;
}

pg_reason pg_line_extrapolate(const pg_line *given, double shortest, double longest, double goal,
                              pg_derivatives *out) {
    pg_line line = *given;
    *out = (pg_derivatives){NAN, INFINITY, 0, INFINITY, .noise = line.noise};
    pg_sample window[WINDOW];
    pg_derivatives fit = {0}, previous = {0};
    double step = pg_min(1, pg_max(line.forward, line.backward) / pow(LEVEL_RATIO, WINDOW - 1));
    double least_grain = INFINITY;
    for (int level = 0, samples = 0;
         level < MOST_LEVELS && (step <= longest || samples < WINDOW + 2); level++) {
        sample_pair pair;
        PG_TRY(sample_twice(&line, step, sqrt(LEVEL_RATIO), &pair));
        if (!pair.found || (pair.cramped && samples > 0))
            break;
        step = fabs(pair.near.at);
        least_grain = pg_min(least_grain, pg_min(grain(pair.near.change), grain(pair.far.change)));
        out->noise = with_grain(line.noise, least_grain);
        pg_derivatives parabola = fit_parabola(&pair, out->noise);
        double bend = fabs(parabola.curvature) * step * step;
        if (level == 0 && bend > AMPLE_MARGIN * AMPLE * out->noise && step > 2 * shortest) {
            step = pg_max(step * sqrt(AMPLE / AMPLE_MARGIN * out->noise / bend), shortest);
            continue;
        }
        keep_pair(&pair, parabola, out);
        if (!out->clear) {
            bool cliff = bend > EXCESSIVE * out->noise && out->step > 0;
            out->step = cliff ? out->step : step;
            out->clear = bend > CLEAR * out->noise;
        }
        out->rises |= out->clear && total(&pair.near) > 0 && total(&pair.far) > 0;
        double widest = pg_min(longest, pg_max(line.forward, line.backward));
        if (samples == 0 && bend <= LEVEL * out->noise &&
            LEAP * step * pow(LEVEL_RATIO, WINDOW - 1) <= widest) {
            step *= LEAP;
            continue;
        }
        memmove(window, window + 2, 2 * sizeof *window);
        window[WINDOW - 2] = pair.near;
        window[WINDOW - 1] = pair.far;
        samples += 2;
        step *= LEVEL_RATIO;
        if (samples < WINDOW)
            continue;
        previous = fit;
        fit = extrapolate_window(window, out->noise);
        if (samples == WINDOW)
            continue;
        keep_best(previous, &fit, NARROWER_SHARE, out);
        keep_best(fit, &previous, 1, out);
        bool truncated = fabs(fit.slope - previous.slope) > PG_SURE * out->slope_error &&
                         fabs(fit.slope - previous.slope) > PG_SURE * previous.slope_error;
        bool curved = fabs(out->curvature) > PG_SURE * out->curvature_error;
        double wanted = pg_max(goal, FINEST * out->step) * fabs(out->curvature);
        if (out->clear && (truncated || (curved && out->slope_error <= wanted)))
            break;
    }
    return PG_OK;
}

pg_reason pg_is_near_set(const pg_problem *problem, const double *x, const double *point,
                         double *scratch, bool *near) {
    double stray = STRAY_MARGIN * PG_STRAY * pg_size_of(problem, pg_norm_max(problem->n, x));
    *near = pg_distance_max(problem->n, x, point) <= stray;
    if (*near)
        return PG_OK;
    pg_reason reason = pg_project(problem, point, scratch);
    *near = reason == PG_OK && pg_distance_max(problem->n, point, scratch) <= stray;
    return reason == PG_INEXACT_PROJECTION || reason == PG_DIVERGED ? PG_OK : reason;
}
