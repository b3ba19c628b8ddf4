/* Variables that act only together, as a and k do in a sin(kt) at zero, give differences no length
 * to go by. Their coupling then shows, but as no second derivative, and values must judge it. */
#include "model/axis.h"
#include "model/probe_state.h"

/* Lengths are tried from this many steps down, each this share of the last. */
#define LONGEST 1e12
#define RUNG 1e-2
enum { MOST_RUNGS = 24 };

/* In multiples of its rounding: a change in f that is real. */
#define CLEAR 1e3

/* The escape is the shortest length that changes f, if it falls. A longer may end on a plateau. */
static pg_reason descend_rungs(pg_probe *probe, const double *way, pg_estimate *estimate) {
    const pg_problem *problem = probe->problem;
    const pg_point *here = probe->here, *visited = pg_probe_visited(probe);
    double noise = CLEAR * pg_max(probe->value_noise, pg_value_rounding(problem, here));
    double length = pg_min(LONGEST, pg_probe_room(probe, way, 1)), fall = 0, shortest = 0;
    for (int rung = 0; rung < MOST_RUNGS && length > 0; rung++, length *= RUNG) {
        double value;
        PG_TRY(pg_probe_place(probe, way, length));
        PG_TRY(pg_value(problem, visited->x, &value));
        double change = value - here->f + pg_penalty_change(problem, here->x, visited->x);
        if (fabs(change) <= noise && fall < 0)
            break;
        fall = change < -noise && isfinite(change) ? change : 0;
        shortest = length;
    }
    if (fall < 0) {
        pg_scale(problem->n, shortest, way, estimate->escape);
        estimate->escape_slope = 0;
        estimate->escape_bend = 2 * fall;
    }
    return PG_OK;
}

pg_reason pg_seek_hidden_saddle(pg_axes *axes, pg_probe *probe, pg_estimate *estimate) {
    int64_t n = axes->n;
    for (const pg_axis *axis = axes->axes; axis < axes->axes + axes->count; axis++)
        for (const pg_axis *other = axes->axes; other < axis && axis->flat; other++) {
            if (!other->flat)
                continue;
            /* A fit's probes keep to its usual steps, which may be too short to show anything. */
            bool coupled =
                (probe->problem->inexact && axis->girth + other->girth == 0) ||
                fabs(pg_dot(n, other->step, axis->image)) > pg_clear_coupling(probe, other, axis) ||
                fabs(pg_dot(n, axis->step, other->image)) > pg_clear_coupling(probe, axis, other);
            for (int corner = 0; corner < 4 && coupled && !(estimate->escape_bend < 0); corner++) {
                pg_scale(n, corner & 1 ? -1 : 1, axis->step, axes->other);
                pg_add_scaled(n, axes->other, corner & 2 ? -1 : 1, other->step, axes->other);
                PG_TRY(descend_rungs(probe, axes->other, estimate));
            }
        }
    return PG_OK;
}
