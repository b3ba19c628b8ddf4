/* The implicit function theorem on the solution's face. The gradient g stays balanced along the
 * face as the data changes, so with u = -H^-1 dloss/dx there, the loss changes as u.g does at a
 * fixed x. The value needs no solve: it changes as f does at a fixed x. */
#include "derivative/derivative.h"

#include "derivative/reduced.h"
#include "linear/matrix_fields.h"

/* Squares of ratios of units must stay within range. */
#define SOFTEST 1e-200

struct pg_differentiator {
    pg_objective *objective;
    pg_set *set;
    pg_face face;
    pg_reduced reduced;
    double *g, *diagonal, *unit, *load, *step;
};

pg_differentiator *pg_differentiator_create(const pg_spec *objective, const pg_spec *set,
                                            pg_workspace *workspace) {
    pg_arena *arena = &workspace->arena;
    workspace->solving = workspace->needs_faces = true;
    pg_differentiator *self = pg_allocate_struct(arena, sizeof *self);
    if (!self)
        return NULL;
    self->objective = pg_objective_create(objective, workspace);
    self->set = pg_set_create(set, workspace);
    if (arena->failed)
        return NULL;
    pg_face_create(&self->face, self->set, arena);
    pg_reduced_create(&self->reduced, self->objective, &self->face, arena);
    double **vectors[] = {&self->g, &self->diagonal, &self->unit, &self->load, &self->step};
    pg_vectors(arena, objective->n, vectors, PG_COUNT(vectors));
    return arena->failed ? NULL : self;
}

bool pg_differentiator_covers_set(const pg_differentiator *self) {
    return self->set->describes_walls;
}

int64_t pg_gradient_length(const pg_differentiator *self, int field) {
    const pg_spec *spec = self->objective->spec;
    const pg_field *declared = &spec->kind->fields[field];
    if (!self->objective->type->pull_back || !(declared->traits & PG_DIFFERENTIABLE) ||
        (field < PG_MATRIX_END && !pg_has_gradient(spec, field)))
        return -1;
    return declared->traits & PG_OR_ONE ? declared->length(spec) : spec->arrays[field].length;
}

/* One over the root of the diagonal. A variable without curvature counts as the softest of the
 * others; where there are none, a step of g is as long as x. */
static void find_units(pg_differentiator *self, const double *x) {
    int64_t n = self->face.n;
    double firmest = pg_norm_max(n, self->diagonal), softest = firmest;
    for (int64_t i = 0; i < n; i++)
        if (self->diagonal[i] > SOFTEST * firmest)
            softest = pg_min(softest, self->diagonal[i]);
    if (firmest == 0)
        softest = pg_norm_max(n, self->g) / pg_norm_max(n, x);
    pg_vec least = v_splat(softest > 0 && softest < INFINITY ? softest : 1);
    PG_EACH(n, V_PUT(self->unit, v_div(v_splat(1), v_sqrt(v_max(V_GET(self->diagonal), least)))););
}

/* The face scales its units by a common factor. */
static double stiffness(const pg_differentiator *self) {
    double factor = self->face.unit[0] / self->unit[0];
    return factor * factor;
}

/* A solve may end short of a constraint that binds, by up to its tolerance. What is left of the
 * gradient then drives x into it. The nearest go first, since holding them changes that direction.
 */
static pg_reason hold_near_misses(pg_differentiator *self, const double *x) {
    pg_face *face = &self->face;
    for (;;) {
        PG_EACH(face->n, V_PUT(self->step, v_mul(v_mul(V_GET(self->unit), V_GET(face->reduced)),
                                                 v_sub(v_zero(), V_GET(self->unit)))););
        double room = face->dimension > 0 ? pg_face_room(face, x, self->step) : INFINITY;
        if (!(room < 1))
            return PG_OK;
        pg_scale(face->n, sqrt(pg_max(room, PG_EPSILON * PG_EPSILON)), self->step, self->step);
        if (!pg_face_hold_reached(face, x, self->step))
            return PG_OK;
        PG_TRY(pg_spend(&self->objective->workspace->watch, self->set->cost));
    }
}

static pg_reason find_face(pg_differentiator *self, const double *x) {
    find_units(self, x);
    if (!pg_face_hold_contacts(&self->face, self->set, x, self->g, self->unit))
        return PG_UNKNOWN_FACE;
    return hold_near_misses(self, x);
}

/* A variable without curvature, such as a slack, takes that of the others in its held rows. Returns
 * whether any did. */
static bool borrow_curvature(pg_differentiator *self) {
    const pg_face *face = &self->face;
    bool any = false;
    if (self->diagonal[pg_index_of_least(face->n, self->diagonal)] > 0)
        return false;
    for (int64_t row = 0; row < face->walls.count; row++) {
        const pg_wall *wall = &face->walls.rows[row];
        const double *free = face->free + wall->start;
        double *diagonal = self->diagonal + wall->start, level = 0;
        for (int64_t i = 0; i < wall->length && face->held[row]; i++)
            if (free[i] != 0 && diagonal[i] > 0)
                level = pg_max(level, fabs(wall->normal[i]) / sqrt(diagonal[i]));
        for (int64_t i = 0; i < wall->length && level > 0; i++) {
            if (free[i] == 0 || diagonal[i] > 0)
                continue;
            diagonal[i] = pg_min((wall->normal[i] / level) * (wall->normal[i] / level), PG_HUGE);
            any |= diagonal[i] > 0;
        }
    }
    return any;
}

/* Leaves u in `step`. */
static pg_reason find_adjoint(pg_differentiator *self, int64_t row, const double *x,
                              const double *slopes) {
    if (!self->set->loaded || pg_spec_varies(self->set->spec)) {
        PG_TRY(pg_set_load(self->set, row));
        pg_face_forget(&self->face);
    }
    PG_EACH(self->face.n, V_PUT(self->diagonal, v_abs(V_GET(self->diagonal))););
    if (!pg_all_finite(self->face.n, self->diagonal))
        return PG_UNSETTLED_DERIVATIVE;
    PG_TRY(find_face(self, x));
    /* The face adds to what is known of the units, and they in turn to its accuracy. */
    if (self->face.curved)
        pg_face_add_bend_diagonal(&self->face, self->diagonal);
    if (borrow_curvature(self) || self->face.curved)
        PG_TRY(find_face(self, x));
    self->reduced.stiffness = stiffness(self);
    PG_TRY(pg_reduced_solve(&self->reduced, slopes, self->step));
    pg_scale(self->face.n, -1, self->step, self->step);
    return PG_OK;
}

/* NULL if it is all zero. */
static const double *slopes_at(const double *slopes, int64_t row, int64_t n) {
    pg_vec any = v_zero();
    PG_EACH(slopes ? n : 0, any = v_either(any, v_differ(V_GET(slopes + row * n), v_zero())););
    return v_bits(any) ? slopes + row * n : NULL;
}

static pg_reason differentiate(pg_differentiator *self, int64_t row, const pg_backward *backward,
                               double *const *gradients) {
    pg_objective *objective = self->objective;
    int64_t n = objective->n;
    const double *x = backward->x + row * n, *in_x = slopes_at(backward->in_x, row, n);
    const double *in_gradient = slopes_at(backward->in_gradient, row, n);
    double value, weight = backward->in_value ? backward->in_value[row] : 0;
    if (!in_x && !in_gradient && weight == 0)
        return PG_OK;
    PG_TRY((pg_reason)backward->reasons[row]);
    PG_TRY(pg_objective_load(objective, row));
    pg_prefetch_if_short(objective->upcoming);
    PG_TRY(objective->type->evaluate(objective, x, &value, self->g));
    pg_second_order_diagonal(objective, x, self->diagonal);
    if (in_gradient) { /* g changes with x as well as with the data */
        pg_second_order_product(objective, in_gradient, self->load);
        if (in_x)
            pg_add_scaled(n, self->load, 1, in_x, self->load);
        in_x = self->load;
    }
    if (in_x)
        PG_TRY(find_adjoint(self, row, x, in_x));
    else
        pg_fill(n, 0, self->step);
    if (in_gradient)
        pg_add_scaled(n, self->step, 1, in_gradient, self->step);
    objective->type->pull_back(objective, x, self->step, weight, gradients);
    return PG_OK;
}

pg_reason pg_differentiate_rows(pg_differentiator *self, int64_t first, int64_t end,
                                const pg_backward *backward) {
    for (int64_t row = first; row < end; row++) {
        double *gradients[PG_MOST_FIELDS] = {0};
        for (int field = 0; field < PG_MOST_FIELDS; field++) {
            const pg_gradient *gradient = &backward->gradients[field];
            if (!gradient->data)
                continue;
            gradients[field] = gradient->data + row / gradient->group * gradient->length;
            if (row % gradient->group == 0)
                pg_fill(gradient->length, 0, gradients[field]);
        }
        pg_reason reason = differentiate(self, row, backward, gradients);
        if (reason == PG_RAISED)
            return reason;
        backward->reasons[row] = reason;
        PG_TRY(pg_spend(&self->objective->workspace->watch, self->objective->cost));
    }
    return PG_OK;
}
