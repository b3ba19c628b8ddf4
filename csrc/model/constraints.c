/* What the model may take for granted: the `kept` rows, and all but the `loose` variables. */
#include "model/model_state.h"

/* Probed terms are less steady than those that the diagonal allows. */
#define STEADYING (PG_ROUNDING * PG_EPSILON / PG_LEAST_SLOPE)

static void let_row_go(pg_model *model, int64_t row) {
    const pg_wall *wall = &model->face.walls.rows[row];
    double *gradient = model->probe.gradient + wall->start;
    pg_add_scaled(wall->length, gradient, -model->face.multipliers[row], wall->normal, gradient);
    model->kept[row] = false;
}

/* Whether a bound that holds x pushes with more than this. */
static bool bound_pushes(const pg_model *model, int64_t i, double least) {
    const pg_walls *walls = &model->face.walls;
    const pg_probe *probe = &model->probe;
    double push = probe->here->x[i] == walls->lower[i] ? probe->gradient[i] : -probe->gradient[i];
    return walls->lower[i] == walls->upper[i] || !(push <= least);
}

/* Whether a row's multiplier, with this sign, pushes any variable with more than its `least`. */
static bool row_shows(const pg_model *model, int64_t row, double sign, const double *least) {
    const pg_wall *wall = &model->face.walls.rows[row];
    double multiplier = sign * model->face.multipliers[row];
    for (int64_t i = 0; i < wall->length; i++)
        if (multiplier * fabs(wall->normal[i]) > least[wall->start + i])
            return true;
    return false;
}

/* The walls that end a step change every multiplier, so none counts unless all are the true ones.
 */
static bool let_all_go(pg_model *model) {
    const pg_walls *walls = &model->face.walls;
    bool any = false;
    for (int64_t i = 0; i < model->face.n; i++) {
        bool held = model->loose[i] == 0 && walls->lower[i] < walls->upper[i];
        model->loose[i] += held;
        any |= held;
    }
    for (int64_t row = 0; row < walls->count; row++) {
        if (model->kept[row] && !walls->rows[row].equality) {
            let_row_go(model, row);
            any = true;
        }
    }
    return any;
}

/* The push, in units, that rounding might explain. One probe's terms can cancel by chance, so those
 * that the diagonal allows count, or until that is known, all the variables'. */
static double doubtful_push(const pg_model *model, const double *unit, bool measured) {
    int64_t n = model->face.n;
    double terms = measured ? 0 : STEADYING * pg_dot(n, model->probe.terms, unit) / (double)n;
    for (int64_t i = 0; i < n && measured; i++)
        terms += fabs(model->probe.here->x[i]) / unit[i];
    return pg_least_push(!model->problem->objective->sharp) * terms;
}

/* Returns how many constraints it lets go of. */
static int64_t loosen_below(pg_model *model, const double *least) {
    const pg_face *face = &model->face;
    int64_t count = 0;
    for (int64_t i = 0; i < face->n; i++) {
        bool weak = model->loose[i] == 0 && !bound_pushes(model, i, least[i]);
        model->loose[i] += weak;
        count += weak;
    }
    for (int64_t row = 0; row < face->walls.count; row++) {
        if (model->kept[row] && !face->walls.rows[row].equality &&
            !row_shows(model, row, 1, least)) {
            let_row_go(model, row);
            count++;
        }
    }
    return count;
}

void pg_loosen_weak_constraints(pg_model *model) {
    const pg_face *face = &model->face;
    double *least = model->slope_after;
    pg_copy(face->n, face->free, model->loose);
    for (int64_t row = 0; row < face->walls.count; row++)
        model->kept[row] = face->held[row];
    for (int64_t i = 0; i < face->n; i++)
        least[i] = PG_ROUNDING * pg_probe_noise(&model->probe, i);
    loosen_below(model, least);
    if (!face->settled)
        let_all_go(model);
}

bool pg_loosen_doubtful_constraints(pg_model *model) {
    const pg_face *face = &model->face;
    const double *unit = pg_units_at(model->units, model->probe.here);
    bool measured = unit && pg_units_are_measured(model->units);
    unit = measured ? unit : face->unit;
    double *least = model->slope_after, push = doubtful_push(model, unit, measured);
    int64_t count = 0, dimension = face->dimension;
    for (int64_t i = 0; i < face->n; i++) {
        least[i] = push / unit[i];
        bool loose = model->loose[i] != 0 || !bound_pushes(model, i, least[i]);
        count += loose;
        dimension += loose && face->free[i] == 0;
    }
    return (count <= PG_SMALL_FACE || pg_may_be_regular(model, dimension)) &&
           loosen_below(model, least) > 0;
}

bool pg_some_constraint_pulls(const pg_model *model) {
    const pg_face *face = &model->face;
    double *least = model->slope_after;
    bool pulls = false;
    for (int64_t i = 0; i < face->n && face->walls.count > 0; i++) {
        least[i] = PG_STALLED_ROUNDING * pg_probe_noise(&model->probe, i);
        pulls |= face->free[i] == 0 && !bound_pushes(model, i, -least[i]);
    }
    for (int64_t row = 0; row < face->walls.count; row++)
        pulls |=
            face->held[row] && !face->walls.rows[row].equality && row_shows(model, row, -1, least);
    return pulls;
}

uint64_t pg_loose_signature(const pg_model *model) {
    uint64_t signature = 1;
    for (int64_t i = 0; i < model->problem->n; i++) {
        uint64_t lower;
        memcpy(&lower, &model->face.walls.lower[i], sizeof lower);
        signature = pg_mix(signature, model->loose[i] == 0 ? 0 : 1 + (lower ^ lower >> 32));
    }
    for (int64_t row = 0; row < model->face.walls.count; row++)
        signature = pg_mix(signature, model->kept[row]);
    return signature;
}

/* The rounding of x itself can be all that presses on a bound, and the last step removes that. */
static bool loosen_bounds_left_weak(pg_model *model, const pg_point *here) {
    const pg_face *after = &model->face_after;
    bool any = false;
    if (!model->whole || !pg_probe_has_factor(&model->probe) ||
        pg_norm_max(after->n, model->estimate.step) > PG_PROBE * here->x_norm)
        return false;
    for (int64_t i = 0; i < after->n; i++) {
        bool weak = model->loose[i] == 0 && after->walls.lower[i] < after->walls.upper[i] &&
                    fabs(after->pull[i]) <= PG_ROUNDING * pg_probe_noise(&model->probe, i);
        model->loose[i] += weak;
        any |= weak;
    }
    return any;
}

bool pg_loosen_after_step(pg_model *model, const pg_point *here) {
    const pg_face *face = &model->face;
    pg_face *after = &model->face_after;
    int64_t n = face->n;
    bool unconstrained = face->dimension == n && !model->problem->set->kinked;
    if (!face->walls.known || unconstrained || !model->estimate.complete ||
        pg_norm_max(n, model->estimate.step) == 0)
        return false;
    pg_add_scaled(n, here->x, 1, model->estimate.step, model->target);
    pg_clamp_all(n, model->target, face->walls.lower, face->walls.upper, model->target);
    pg_add_scaled(n, here->g, 1, model->estimate.image, model->slope_after);
    pg_face_select(after, model->problem->set, model->target, model->slope_after, face->unit);
    bool loosened = model->whole && !after->settled && let_all_go(model);
    loosened |= loosen_bounds_left_weak(model, here);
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
    bool any = false;
    /* A step that rows have ended carries the rounding of their slacks, and so of all of x. */
    if (model->estimate.blocked && face->walls.count > 1) {
        double *blur = model->estimate.blur;
        pg_vec rounding = v_splat(PG_EPSILON * pg_ratio_max(face->n, here->x, face->unit));
        PG_EACH(face->n, V_PUT(blur, v_max(v_mul(rounding, V_GET(face->unit)), V_GET(blur))););
    }
    for (int64_t row = 0; row < face->walls.count; row++) {
        const pg_wall *wall = &face->walls.rows[row];
        int64_t at = wall->start;
        double terms = pg_dot_magnitude(wall->length, wall->normal, here->x + at);
        double gap = model->kept[row] ? fabs(wall->slack) : -wall->slack;
        model->gaps[row] = gap > PG_ROUNDING * PG_EPSILON * terms ? wall->slack : 0;
        any |= model->gaps[row] != 0;
        if (!(gap > PG_STALLED_ROUNDING * PG_EPSILON * terms))
            continue;
        double norm = pg_product_norm(wall->length, wall->normal, face->unit + at);
        for (int64_t i = 0; i < wall->length; i++) {
            double unit = face->unit[at + i] * model->loose[at + i];
            model->estimate.uncertainty[at + i] +=
                gap / norm * (fabs(wall->normal[i]) * unit / norm) * unit;
        }
    }
    if (any)
        pg_face_cover_gaps(face, model->gaps, model->estimate.uncertainty);
}
