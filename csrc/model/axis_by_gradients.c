/* An axis from differences of a true gradient, or from a quadratic's products. */
#include "model/axis.h"

/* A probe grows until the gradient's response is RESPONSE times its noise: by OVERREACH
 * times what should just do, or by BLIND_GROWTH while there is none. */
#define OVERREACH 3
#define RESPONSE 1e7
#define BLIND_GROWTH 1e4
#define MOST_STRAIN 1e-4

/* A probe is shortened once if f misses a parabola over it by BENT of its slopes, which near the
 * minimum of x^4 no number of times would cure; and again while it misses by OVERSHOOT, having
 * jumped a feature. A miss below VISIBLE times the range of f is taken for rounding unseen. */
#define BENT 0.01
#define OVERSHOOT 1
#define VISIBLE 1e-6

/* With less room than this share of a probe, an axis goes unmeasured and counts as flat. */
#define LEAST_ROOM 1e-3

/* Between the curvatures that two lengths show. */
#define AGREEMENT 0.3
#define CLOSE_AGREEMENT 0.02

/* The last two rungs are long enough to show a curvature of ten times PG_SINGULAR. A boundary known
 * only by its projection would bend too much over those. */
enum { MOST_RESIZINGS = 40, RUNGS = 4, RUNG_RATIO = 20, RUNG_RATIO_WITHOUT_WALLS = 5 };

/* A variable with a large offset, such as a time, can have features far finer than itself. */
static pg_reason misses_parabola(pg_axes *axes, pg_probe *probe, const pg_axis *axis, double side,
                                 double change, double share, bool *misses) {
    const pg_point *here = probe->here;
    double slope = side * pg_dot(axes->n, here->g, axis->step);
    double bend = side * side * pg_dot(axes->n, axis->image, axis->step);
    double miss =
        fabs(change - slope - 0.5 * bend) - share * (fabs(slope) + fabs(bend) + axis->girth);
    *misses = probe->face->walls.known && !probe->face->curved &&
              miss > VISIBLE * pg_value_range(probe->problem, here);
    for (int sample = 0; sample < PG_ROUNDING_SAMPLES && *misses; sample++) {
        bool finite;
        PG_TRY(pg_probe_last_digits(probe, sample, axes->other, &finite));
        *misses = !(miss <= PG_SURE * probe->value_noise);
    }
    return PG_OK;
}

/* Probes the axis once, first finding a length at which the response can be trusted. axis->girth
 * holds the curvature that conjugation has removed. */
static pg_reason probe_axis(pg_axes *axes, pg_probe *probe, int64_t variable, pg_axis *axis,
                            bool *measured) {
    int64_t n = axes->n;
    int shortenings = 0;
    bool exact = pg_probe_is_exact(probe);
    double allowed = BENT;
    *measured = false;
    for (int attempt = 0; attempt < MOST_RESIZINGS; attempt++) {
        double side = exact ? 1 : pg_choose_side(probe, axis->step), change;
        if (!(fabs(side) >= LEAST_ROOM))
            return PG_OK;
        PG_TRY(pg_probe_image(probe, axis->step, side, axis->image, &change));
        bool too_long = !isfinite(change);
        if (!too_long && !exact)
            PG_TRY(misses_parabola(axes, probe, axis, side, change, allowed, &too_long));
        if (too_long) {
            allowed = isfinite(change) ? OVERSHOOT : allowed;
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
        double factor = response > wanted / RESPONSE ? OVERREACH * wanted / response : BLIND_GROWTH;
        if (exact || shortenings > 0 || response > wanted)
            return PG_OK;
        factor = pg_min(factor, pg_longest_stretch(probe, axis->step, PG_LONGEST_PROBE));
        if (probe->problem->inexact) /* its errors would ask for probes that jump its features */
            factor = pg_min(factor, MOST_STRAIN / pg_strain(probe->problem, axis->step));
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
    double ratio = probe->face->walls.known ? RUNG_RATIO : RUNG_RATIO_WITHOUT_WALLS;
    axis->flat = true;
    for (int rung = 0; rung < RUNGS && axis->flat; rung++, length *= ratio) {
        bool measured;
        PG_TRY(pg_probe_both_sides(axes, probe, axis, length, &measured));
        if (!measured)
            break;
        pg_conjugate_behind(axes, axis);
        double size = fabs(axis->curvature), discord = fabs(axis->curvature - previous);
        bool above_rounding = size * length > pg_slope_noise(probe, axis->step);
        axis->flat = !(discord < (above_rounding ? AGREEMENT : CLOSE_AGREEMENT) * size);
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
    PG_TRY(pg_sharpen_image(axes, probe, axis));
    pg_record_edge(axes, variable, axis, pg_conjugate_behind(axes, axis));
    if (pg_axis_is_delicate(axis) && pg_probe_has_factor(probe))
        return pg_measure_by_factor(axes, probe, axis);
    bool exact = pg_probe_is_exact(probe);
    double doubtful =
        pg_max(PG_DOUBTFUL * axis->girth, PG_SURE * pg_slope_noise(probe, axis->step));
    if (!exact && axis->girth > 0 && axis->curvature <= doubtful)
        PG_TRY(settle_small_curvature(axes, probe, axis));
    axis->flat |= !(fabs(axis->curvature) > PG_SINGULAR * axis->girth + DBL_MIN);
    return PG_OK;
}

/* Changing x in its last digits changes the slope along a delicate axis by its rounding alone. */
pg_reason pg_measure_scatter(pg_axes *axes, pg_probe *probe) {
    int64_t n = axes->n;
    pg_axis *end = axes->axes + axes->count;
    bool any = false;
    for (pg_axis *axis = axes->axes; axis < end; axis++)
        any |= pg_axis_is_delicate(axis);
    if (any && pg_probe_has_factor(probe))
        pg_bound_scatter_by_factor(axes, probe);
    if (!any || probe->problem->quadratic || probe->problem->differenced)
        return PG_OK;
    for (int sample = 0; sample < PG_ROUNDING_SAMPLES; sample++) {
        bool finite;
        PG_TRY(pg_probe_last_digits(probe, sample, axes->other, &finite));
        for (pg_axis *axis = axes->axes; axis < end && finite; axis++)
            axis->scatter =
                pg_max(fabs(pg_dot(n, axis->step, axes->other)), sample ? axis->scatter : 0);
    }
    return PG_OK;
}
