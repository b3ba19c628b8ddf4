/* Extra evaluations that look for a flat direction which the steps have not shown. */
#include "solver/state.h"

bool pg_variables_are_independent(pg_solver *s) {
    return s->set->separable ||
           (pg_measure_face(s) && s->run.has_face && s->run.measure.face.dimension == s->n);
}

static double probe_fraction(const pg_solver *s) {
    return pg_clamp(100 * s->options->tol, 1e-9, 0.5 * PG_LOCAL);
}

/* Where a variable lands when it moves `distance` downhill. */
static double downhill(const pg_solver *s, int64_t i, double distance) {
    double moved = s->here.x[i] - copysign(distance, s->here.g[i]);
    return s->set->lower ? pg_clamp(moved, s->set->lower[i], s->set->upper[i]) : moved;
}

/* A variable confined to a narrow range has a scale of its own. */
static double own_scale(const pg_solver *s, int64_t i, double scale) {
    return s->set->lower ? pg_min(s->set->upper[i] - s->set->lower[i], scale) : scale;
}

/* Marks in `open`, and counts, the variables with a slope and more room than this `fraction` of
 * their scale. */
static int64_t mark_open_variables(const pg_solver *s, double fraction, double scale,
                                   double *open) {
    int64_t count = 0;
    for (int64_t i = 0; i < s->n; i++) {
        bool has_room =
            fabs(downhill(s, i, INFINITY) - s->here.x[i]) > fraction * own_scale(s, i, scale);
        open[i] = has_room && s->here.g[i] != 0;
        count += open[i] != 0;
    }
    return count;
}

/* Variables in very different units hide from any test on norms. The first round moves each in
 * proportion to itself; the second, for those near zero, in proportion to the whole. Uneven moves
 * keep a structured Hessian from cancelling them. */
pg_reason pg_probe_variables(pg_solver *s, double scale, bool *explained) {
    *explained = true;
    double fraction = probe_fraction(s);
    double *open = s->work;
    int64_t count = mark_open_variables(s, fraction, scale, open);
    for (int round = 0; round < 2 && count > 0; round++) {
        for (int64_t i = 0; i < s->n; i++) {
            double size = round == 0 ? fabs(s->here.x[i]) : own_scale(s, i, scale);
            double distance = open[i] * fraction * size * (0.5 + 0.5 * pg_scatter(i));
            s->probe.x[i] = downhill(s, i, distance);
        }
        if (!s->set->separable) {
            pg_subtract(s->n, s->probe.x, s->here.x, s->probe.g);
            if (pg_set_room(s->set, s->here.x, s->probe.g) < 1)
                return PG_OK; /* the set's boundary is as near as the tolerance */
        }
        pg_move move;
        PG_TRY(pg_visit(s, &s->probe, NAN, &move));
        if (!isfinite(move.change))
            continue;
        if (move.length > 0)
            pg_note_curvature(s, &move);
        for (int64_t i = 0; i < s->n; i++) {
            double g = s->here.g[i];
            if (open[i] != 0 && fabs(g) <= fabs(s->probe.g[i] - g) + s->here.noise) {
                open[i] = 0;
                count--;
            }
        }
    }
    *explained = count == 0;
    return PG_OK;
}

bool pg_all_variables_are_held(pg_solver *s, double scale) {
    return s->set->separable && mark_open_variables(s, s->options->tol, scale, s->work) == 0;
}

/* Visits a point `distance` along d, or along -d if that has more room, and leaves the change in
 * the reduced gradient in probe.g. `*curvature` stays zero if there is none to be seen. */
static pg_reason probe_along(pg_solver *s, const double *d, double distance, double *curvature) {
    pg_set *set = s->set;
    double *step = s->probe.g;
    pg_scale(s->n, pg_unit_scale(pg_norm_max(s->n, d)), d, step);
    pg_scale(s->n, -distance, step, step);
    double room = pg_set_room(set, s->here.x, step);
    if (room < 1e-3) {
        pg_scale(s->n, -1, step, step);
        room = pg_set_room(set, s->here.x, step);
    }
    if (!(room >= 1e-3))
        return PG_OK;
    pg_add_scaled(s->n, s->here.x, pg_min(0.5 * room, 1), step, s->probe.x);
    pg_move move;
    PG_TRY(pg_visit(s, &s->probe, NAN, &move));
    if (!(move.bend > 0))
        return PG_OK;
    pg_note_curvature(s, &move);
    *curvature = move.bend / move.squares;
    pg_subtract(s->n, s->probe.g, s->here.g, s->probe.g);
    set->type->tangent(set, s->probe.g);
    return PG_OK;
}

/* One stiff direction can account for the curvature along the gradient, so the second probe takes
 * the part of the gradient that the first one's response leaves unexplained. */
pg_reason pg_probe_face(pg_solver *s, double scale) {
    const pg_measure *measure = &s->run.measure;
    double distance = probe_fraction(s) * scale, curvature = 0;
    if (!(measure->gradient > 0))
        return PG_OK;
    PG_TRY(probe_along(s, s->reduced, distance, &curvature));
    if (curvature == 0 || measure->face.dimension < 2)
        return PG_OK;
    double *response = s->probe.g, *rest = s->work;
    pg_scale(s->n, 1 / pg_norm(s->n, response), response, response);
    pg_add_scaled(s->n, s->reduced, -pg_dot(s->n, s->reduced, response), response, rest);
    s->set->type->tangent(s->set, rest);
    if (!(pg_norm_max(s->n, rest) > measure->face.noise + 1e-8 * measure->gradient))
        return PG_OK;
    return probe_along(s, rest, distance, &curvature);
}
