/* An axis of a differenced problem. Its slope and curvature come from values along the axis itself,
 * where a flat one can be sampled over a long way; as in Brent's PRAXIS (Algorithms for
 * Minimization without Derivatives, 1973), the error then grows only with the root of the condition
 * number. */
#include "model/axis.h"

/* In multiples of its error. */
#define SIGNIFICANT 3

/* An axis is sampled again while conjugation still changes its curvature by this share. */
#define UNSETTLED 0.3
enum { MOST_PASSES = 3 };

/* Shares of the girth: a curvature that errors in conjugacy could explain, and what they may leave
 * after polishing. */
#define NEARLY_FLAT 1e-6
#define POLISHED (0.01 * PG_SINGULAR)

/* An image this many times as stiff as another reading has met a wall. */
#define STIFFER 1.2

/* A minimum is placed to this share of tol, since the errors along all axes add. */
#define PLACEMENT 0.1

/* How closely the minimum along a step must be placed, in lengths of that step. */
static double placement_goal(const pg_probe *probe, const double *step, double tol) {
    double steps = INFINITY;
    for (int64_t i = 0; i < probe->problem->n; i++)
        steps = step[i] != 0 ? pg_min(steps, fabs(probe->here->x[i] / step[i])) : steps;
    return PLACEMENT * tol * steps;
}

static pg_reason sample_axis(pg_probe *probe, pg_axis *axis, double tol, pg_derivatives *line) {
    PG_TRY(pg_probe_values(probe, axis->step, pg_longest_stretch(probe, axis->step, 0.5),
                           placement_goal(probe, axis->step, tol), line));
    bool sampled = isfinite(line->slope);
    axis->correction = sampled ? line->slope : 0;
    axis->slope_error = sampled ? line->slope_error : pg_slope_error(probe, axis->step);
    /* However uncertain the slope, ground that was seen to fall is not level. */
    double falling = probe->face->curved ? 0 : line->falling_slope;
    double known = pg_dot(probe->problem->n, probe->gradient, axis->step);
    if (falling != 0 && fabs(known + axis->correction) < SIGNIFICANT * axis->slope_error) {
        axis->correction = falling - known;
        axis->slope_error = fabs(falling) / SIGNIFICANT;
    }
    return PG_OK;
}

/* f rises at the end of a flat axis. In a curved valley of solutions the other axes undo that;
 * around a minimum like that of x^4 they cannot. */
static bool rise_remains(const pg_axes *axes, const pg_probe *probe, const pg_axis *axis,
                         double change) {
    const pg_point *visited = pg_probe_visited(probe);
    double rise = change - pg_dot(axes->n, probe->here->g, visited->x) +
                  pg_dot(axes->n, probe->here->g, probe->here->x);
    double undone = 0;
    for (const pg_axis *other = axes->axes; other < axes->axes + axes->count; other++) {
        double slope = pg_dot(axes->n, other->step, axis->image);
        undone += other->flat ? 0 : 0.5 * slope / fabs(other->curvature) * slope;
    }
    return undone < 0.5 * rise;
}

/* Stretches the axis, and `line` with it, to where a gradient's difference is clear, and takes
 * that. `*change` is f's, and not finite if no length would do. */
static pg_reason take_image(pg_axes *axes, pg_probe *probe, pg_axis *axis, pg_derivatives *line,
                            double *change) {
    double room = pg_max(pg_probe_room(probe, axis->step, 1), pg_probe_room(probe, axis->step, -1));
    double longest = pg_max(line->step, pg_longest_stretch(probe, axis->step, PG_LONGEST_PROBE));
    double factor = pg_min(pg_min(PG_IMAGE_LENGTH * line->step, 0.5 * room), longest);
    *change = NAN;
    for (int attempt = 0; attempt < PG_MOST_SHORTENINGS && factor > 0; attempt++) {
        pg_axis_stretch(axes, axis, factor);
        line->curvature *= factor * factor;
        line->curvature_error *= factor * factor;
        PG_TRY(pg_probe_image(probe, axis->step, pg_choose_side(probe, axis->step), axis->image,
                              change));
        if (isfinite(*change))
            break;
        axes->shortened = true;
        factor = PG_SHORTENING;
    }
    return PG_OK;
}

/* Along a curved valley, an image that is long or one-sided shows a coupling that is not there. So
 * a nearly flat axis is conjugated by a central one, no longer than the noise demands. */
static pg_reason polish(pg_axes *axes, pg_probe *probe, pg_axis *axis, bool *polished) {
    double factor = sqrt(pg_noise_leak(axes, probe, axis) / (POLISHED * axis->girth));
    double room = pg_min(pg_probe_room(probe, axis->step, 1), pg_probe_room(probe, axis->step, -1));
    if (!(factor <= room && factor <= pg_longest_stretch(probe, axis->step, PG_LONGEST_PROBE)))
        return PG_OK;
    probe->careful = true;
    pg_reason reason = pg_probe_both_sides(axes, probe, axis, factor, polished);
    probe->careful = false;
    if (*polished)
        pg_conjugate_behind(axes, axis);
    return reason;
}

/* Without known walls, a probe that runs into one makes the way to it look stiff, and so short. The
 * softer side is the one to believe. */
static pg_reason prefer_softer_side(pg_axes *axes, pg_probe *probe, pg_axis *axis,
                                    const pg_derivatives *line) {
    int64_t n = axes->n;
    double stiffness = pg_dot(n, axis->step, axis->image), change;
    if (probe->face->walls.known ||
        !(stiffness > STIFFER * fabs(line->curvature) + SIGNIFICANT * line->curvature_error))
        return PG_OK;
    PG_TRY(pg_probe_image(probe, axis->step, -pg_choose_side(probe, axis->step), axes->other,
                          &change));
    if (isfinite(change) && STIFFER * pg_dot(n, axis->step, axes->other) < stiffness)
        pg_copy(n, axes->other, axis->image);
    return PG_OK;
}

typedef struct {
    double value, error;
    bool smooth; /* the values and the image agree on it */
} curvature_reading;

/* Values show the objective's curvature best, but not that of a boundary without known walls. */
static curvature_reading read_curvature(pg_axes *axes, const pg_probe *probe, const pg_axis *axis,
                                        const pg_derivatives *line) {
    curvature_reading by_image = {pg_dot(axes->n, axis->step, axis->image),
                                  2 * pg_slope_error(probe, axis->step), true};
    if (!probe->face->walls.known || !(line->curvature_error < INFINITY))
        return by_image;
    pg_fill(axes->n, 0, axes->other);
    pg_face_add_bend(probe->face, axis->step, axes->other);
    double value = line->curvature + pg_dot(axes->n, axis->step, axes->other);
    double allowed = SIGNIFICANT * (by_image.error + line->curvature_error) + 0.5 * fabs(value) +
                     PG_DOUBTFUL * axis->girth;
    return (curvature_reading){value, line->curvature_error,
                               fabs(value - by_image.value) <= allowed};
}

pg_reason pg_measure_by_values(pg_axes *axes, pg_probe *probe, int64_t variable, pg_axis *axis,
                               double tol) {
    double removed = 0;
    bool polished = false;
    curvature_reading curvature = {0};
    for (int pass = 0; pass < MOST_PASSES; pass++) {
        pg_derivatives line;
        double change;
        PG_TRY(sample_axis(probe, axis, tol, &line));
        if (pass == 0 && fabs(line.curvature) < NEARLY_FLAT * axis->girth)
            PG_TRY(polish(axes, probe, axis, &polished));
        if (polished)
            PG_TRY(sample_axis(probe, axis, tol, &line));
        PG_TRY(take_image(axes, probe, axis, &line, &change));
        if (!isfinite(change)) {
            pg_fill(axes->n, 0, axis->image);
            axis->flat = true;
            return PG_OK;
        }
        axes->resolution[variable] = line.clear ? fabs(axis->step[variable]) / PG_IMAGE_LENGTH : 0;
        bool narrow = line.rises && rise_remains(axes, probe, axis, change);
        PG_TRY(prefer_softer_side(axes, probe, axis, &line));
        curvature = read_curvature(axes, probe, axis, &line);
        removed = polished ? 0 : pg_conjugate_behind(axes, axis);
        axis->curvature = curvature.value - removed;
        axis->leak = pg_axis_leak(axes, probe, axis);
        axis->flat = !(fabs(axis->curvature) > SIGNIFICANT * curvature.error + axis->leak);
        axis->narrow = axis->flat && narrow;
        if (!(fabs(removed) >
              UNSETTLED * fabs(axis->curvature) + curvature.error + (1 + SIGNIFICANT) * axis->leak))
            break;
        pg_axis_stretch(axes, axis, pg_probe_fit(probe, axis->step));
        if (!(fabs(pg_choose_side(probe, axis->step)) >= 1))
            break;
    }
    pg_record_edge(axes, variable, axis, removed);
    /* If f is far from quadratic over the step, its image makes nothing conjugate. */
    axes->complete &= curvature.smooth || axis->flat || probe->face->dimension <= 1;
    axis->flat |= !(fabs(axis->curvature) > PG_SINGULAR * axis->girth);
    return PG_OK;
}

pg_reason pg_axes_refresh(pg_axes *axes, pg_probe *probe, double tol) {
    for (pg_axis *axis = axes->axes; axis < axes->axes + axes->count; axis++) {
        pg_derivatives line;
        pg_axis_stretch(axes, axis, pg_probe_fit(probe, axis->step));
        PG_TRY(sample_axis(probe, axis, tol, &line));
    }
    return PG_OK;
}
