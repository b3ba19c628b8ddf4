/* An axis from differences of a true gradient, or from a quadratic's products. */
#include "model/axis.h"

/* A probe grows until the gradient's response is RESPONSE times its noise; by BLIND_GROWTH while
 * there is none. */
#define RESPONSE 1e7
#define BLIND_GROWTH 1e4

/* A change in f is more than its slopes allow at OVERSHOOT times them, beyond a rounding that
 * cancellation may have swollen by CANCELLATION. */
#define OVERSHOOT 10
#define CANCELLATION 1e6

/* f is no parabola over a probe if it misses one by BENT of its slopes. Only a change in f of
 * VISIBLE times its range can show that. */
#define BENT 0.01
#define VISIBLE 1e-6

/* With less room than this share of a probe, an axis goes unmeasured and counts as flat. */
#define LEAST_ROOM 1e-3

/* Between the curvatures that two lengths show. */
#define AGREEMENT 0.3
#define CLOSE_AGREEMENT 0.02

enum { MOST_RESIZINGS = 40, RUNGS = 4, RUNG_RATIO = 5 };

/* f changes far more than the slopes at the probe's ends allow, so it has jumped a feature. */
static bool overshoots(const pg_probe *probe, const pg_axis *axis, double change) {
    const pg_point *here = probe->here;
    int64_t n = probe->problem->n;
    double slopes = pg_dot_magnitude(n, here->g, axis->step) +
                    pg_dot_magnitude(n, axis->image, axis->step) + axis->girth;
    double rounding = PG_EPSILON * (fabs(here->f) + pg_dot_magnitude(n, here->g, here->x));
    return probe->face->walls.known && fabs(change) > OVERSHOOT * slopes + CANCELLATION * rounding;
}

/* A variable with a large offset, such as a time, can have features far finer than itself. */
static bool is_bent(const pg_probe *probe, const pg_axis *axis, double side, double change) {
    const pg_point *here = probe->here;
    int64_t n = probe->problem->n;
    double slope = side * pg_dot(n, here->g, axis->step);
    double bend = side * side * pg_dot(n, axis->image, axis->step);
    double range = fabs(here->f) + fabs(probe->problem->start_value - here->f);
    return probe->face->walls.known && !probe->face->curved &&
           fabs(change - slope - 0.5 * bend) >
               BENT * (fabs(slope) + fabs(bend) + axis->girth) + VISIBLE * range;
}

/* Probes the axis once, first finding a length at which the response can be trusted. axis->girth
 * holds the curvature that conjugation has removed. */
static pg_reason probe_axis(pg_axes *axes, pg_probe *probe, int64_t variable, pg_axis *axis,
                            bool *measured) {
    int64_t n = axes->n;
    int shortenings = 0;
    bool exact = pg_probe_is_exact(probe), straightened = false;
    *measured = false;
    for (int attempt = 0; attempt < MOST_RESIZINGS; attempt++) {
        double side = exact ? 1 : pg_choose_side(probe, axis->step), change;
        if (!(fabs(side) >= LEAST_ROOM))
            return PG_OK;
        PG_TRY(pg_probe_image(probe, axis->step, side, axis->image, &change));
        bool lost = !isfinite(change) || (!exact && overshoots(probe, axis, change));
        if (lost || (!exact && !straightened && is_bent(probe, axis, side, change))) {
            straightened |= !lost; /* once is enough, and near x^4 no number would be */
            if (shortenings++ == PG_MOST_SHORTENINGS) {
                *measured = isfinite(change);
                return PG_OK;
            }
            axes->shortened = true;
            probe->span[variable] =
                pg_min(probe->span[variable], PG_SHORTENING * fabs(axis->step[variable]));
            pg_axis_stretch(axes, axis, PG_SHORTENING);
            continue;
        }
        *measured = true;
        double response = axis->girth + fabs(pg_dot(n, axis->step, axis->image));
        double wanted = RESPONSE * pg_slope_noise(probe, axis->step);
        double factor = response > wanted / RESPONSE ? 3 * wanted / response : BLIND_GROWTH;
        if (exact || shortenings > 0 || response > wanted)
            return PG_OK;
        factor = pg_min(factor, pg_longest_stretch(probe, axis->step, PG_LONGEST_PROBE));
        factor = pg_min(factor, pg_max(pg_probe_room(probe, axis->step, 1),
                                       pg_probe_room(probe, axis->step, -1)));
        if (factor < 2)
            return PG_OK;
        pg_axis_stretch(axes, axis, factor);
        PG_EACH(n, V_PUT(probe->span, v_max(V_GET(probe->span), v_abs(V_GET(axis->step)))););
        axes->resolution[variable] = probe->span[variable];
    }
    return PG_OK;
}

/* A small curvature is real if probes of two lengths agree on it: rounding shrinks with the length,
 * and the terms beyond the quadratic grow. Below the expected rounding they must agree closely. */
static pg_reason settle_small_curvature(pg_axes *axes, pg_probe *probe, pg_axis *axis) {
    double length = 1, previous = NAN;
    axis->flat = true;
    for (int rung = 0; rung < RUNGS && axis->flat; rung++, length *= RUNG_RATIO) {
        bool measured;
        PG_TRY(pg_probe_both_sides(axes, probe, axis, length, &measured));
        if (!measured)
            break;
        pg_conjugate_behind(axes, axis);
        double size = fabs(axis->curvature), discord = fabs(axis->curvature - previous);
        bool above_rounding = size * length > pg_slope_noise(probe, axis->step);
        axis->flat = !(discord < (above_rounding ? AGREEMENT : CLOSE_AGREEMENT) * size);
        if (size > 10 * fabs(previous) && above_rounding) {
            axis->curvature = previous;
            break;
        }
        previous = axis->curvature;
    }
    return PG_OK;
}

pg_reason pg_measure_by_gradients(pg_axes *axes, pg_probe *probe, int64_t variable, pg_axis *axis) {
    bool measured;
    PG_TRY(probe_axis(axes, probe, variable, axis, &measured));
    if (!measured) {
        pg_fill(axes->n, 0, axis->image);
        axis->flat = true;
        return PG_OK;
    }
    pg_record_edge(axes, variable, axis, pg_conjugate_behind(axes, axis));
    bool exact = pg_probe_is_exact(probe);
    if (!exact && axis->girth > 0 && axis->curvature <= PG_DOUBTFUL * axis->girth)
        PG_TRY(settle_small_curvature(axes, probe, axis));
    axis->flat |= !(fabs(axis->curvature) > PG_SINGULAR * axis->girth + DBL_MIN);
    return PG_OK;
}

/* Changing x in its last digits changes the slope along a delicate axis by its rounding alone. */
pg_reason pg_measure_scatter(pg_axes *axes, pg_probe *probe) {
    enum { SAMPLES = 3 };
    const double last_digits = 100 * PG_EPSILON;
    int64_t n = axes->n;
    pg_axis *end = axes->axes + axes->count;
    bool any = false;
    for (pg_axis *axis = axes->axes; axis < end; axis++)
        any |= pg_axis_is_delicate(axis);
    if (!any || probe->problem->quadratic || probe->problem->differenced)
        return PG_OK;
    for (int sample = 0; sample < SAMPLES; sample++) {
        bool finite;
        for (int64_t i = 0; i < n; i++)
            axes->play[i] = last_digits * probe->here->x[i] * pg_scattered_sign(i + sample * n);
        PG_TRY(pg_probe_objective(probe, axes->play, axes->other, &finite));
        double change = fabs(pg_probe_visited(probe)->f - probe->here->f);
        probe->value_noise = pg_max(change, sample ? probe->value_noise : 0);
        for (pg_axis *axis = axes->axes; axis < end && finite; axis++)
            axis->scatter =
                pg_max(fabs(pg_dot(n, axis->step, axes->other)), sample ? axis->scatter : 0);
    }
    return PG_OK;
}
