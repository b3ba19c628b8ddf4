/* What the model may take for granted: the `kept` rows, and all but the `loose` variables. */
#include "model/model_state.h"

/* A Newton step this many times tol cannot pass, whatever the constraints do. */
#define FAR_BEYOND_TOL 1e4

static void let_row_go(pg_model *model, int64_t row) {
    const pg_wall *wall = &model->face.walls.rows[row];
    double *gradient = model->probe.gradient + wall->start;
    pg_add_scaled(wall->length, gradient, -model->face.multipliers[row], wall->normal, gradient);
    model->kept[row] = false;
}

/* A step that is far too long need not be checked. */
static bool step_may_pass(const pg_model *model, const pg_point *here) {
    const pg_estimate *estimate = &model->estimate;
    double size = 0, length = 0;
    for (int64_t i = 0; i < model->problem->n; i++) {
        double weight = estimate->root[i];
        size = pg_max(size, weight * (fabs(here->x[i]) * FAR_BEYOND_TOL * model->tol +
                                      estimate->blur[i] * PG_STALLED_ROUNDING));
        length = pg_max(length, weight * fabs(estimate->step[i]));
    }
    /* When x itself is the step, the solution is zero. */
    pg_add_scaled(model->problem->n, here->x, PG_STEPS_TO_ZERO, estimate->step, model->target);
    bool vanishing = pg_dot(model->problem->n, here->x, model->target) <= 0;
    return length <= size || vanishing;
}

void pg_loosen_weak_constraints(pg_model *model) {
    const pg_face *face = &model->face;
    const pg_probe *probe = &model->probe;
    for (int64_t i = 0; i < face->n; i++)
        model->loose[i] = face->free[i] != 0 ||
                          (face->walls.lower[i] < face->walls.upper[i] &&
                           fabs(probe->gradient[i]) <= PG_ROUNDING * pg_probe_noise(probe, i));
    for (int64_t row = 0; row < face->walls.count; row++) {
        const pg_wall *wall = &face->walls.rows[row];
        bool weak = face->held[row] && !wall->equality;
        for (int64_t i = 0; i < wall->length && weak; i++)
            weak = fabs(face->multipliers[row] * wall->normal[i]) <=
                   PG_ROUNDING * pg_probe_noise(probe, wall->start + i);
        model->kept[row] = face->held[row];
        if (weak)
            let_row_go(model, row);
    }
}

uint64_t pg_loose_signature(const pg_model *model) {
    uint64_t signature = 1;
    for (int64_t i = 0; i < model->problem->n; i++)
        signature = pg_mix(
            signature, model->loose[i] == 0 ? 0 : 1 + (model->face.walls.lower[i] == -INFINITY));
    for (int64_t row = 0; row < model->face.walls.count; row++)
        signature = pg_mix(signature, model->kept[row]);
    return signature;
}

bool pg_loosen_after_step(pg_model *model, const pg_point *here) {
    const pg_face *face = &model->face;
    pg_face *after = &model->face_after;
    int64_t n = face->n;
    bool unconstrained = face->dimension == n && !model->problem->set->kinked;
    if (!face->walls.known || unconstrained || pg_norm_max(n, model->estimate.step) == 0)
        return false;
    model->estimate.complete &= step_may_pass(model, here);
    if (!model->estimate.complete)
        return false;
    pg_add_scaled(n, here->x, 1, model->estimate.step, model->target);
    pg_clamp_all(n, model->target, face->walls.lower, face->walls.upper, model->target);
    pg_add_scaled(n, here->g, 1, model->estimate.image, model->slope_after);
    pg_face_select(after, model->problem->set, model->target, model->slope_after, face->unit);
    bool loosened = false;
    for (int64_t i = 0; i < n; i++) {
        if (after->free[i] == 0 || fabs(after->pull[i]) <= pg_probe_noise(&model->probe, i))
            continue;
        /* A kink ends the step as a bound does, but f may go on falling beyond it. */
        model->estimate.complete &= !(after->walls.lower[i] == face->walls.upper[i] ||
                                      after->walls.upper[i] == face->walls.lower[i]);
        if (model->loose[i] != 0)
            continue;
        model->loose[i] = 1;
        loosened = true;
    }
    for (int64_t row = 0; row < face->walls.count && after->walls.count == face->walls.count;
         row++) {
        if (model->kept[row] && !after->held[row] && pg_wall_touches(&after->walls.rows[row])) {
            let_row_go(model, row);
            loosened = true;
        }
    }
    return loosened;
}

void pg_add_distance_to_rows(pg_model *model, const pg_point *here) {
    const pg_face *face = &model->face;
    for (int64_t row = 0; row < face->walls.count; row++) {
        const pg_wall *wall = &face->walls.rows[row];
        int64_t at = wall->start;
        double terms = pg_dot_magnitude(wall->length, wall->normal, here->x + at);
        double gap = model->kept[row] ? fabs(wall->slack) : -wall->slack;
        if (!(gap > PG_STALLED_ROUNDING * PG_EPSILON * terms))
            continue;
        double norm = pg_product_norm(wall->length, wall->normal, face->unit + at);
        for (int64_t i = 0; i < wall->length; i++) {
            double unit = face->unit[at + i] * model->loose[at + i];
            model->estimate.uncertainty[at + i] +=
                gap / norm * (fabs(wall->normal[i]) * unit / norm) * unit;
        }
    }
}
