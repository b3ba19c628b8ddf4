#include "stopping/gtol.h"

void pg_gtol_create(pg_gtol *self, const pg_problem *problem, const pg_point *here, double gtol,
                    pg_arena *arena) {
    *self = (pg_gtol){problem, here, .gtol = gtol};
    if (gtol < 0 || problem->set->separable)
        return;
    double **vectors[] = {&self->outer, &self->foot};
    pg_vectors(arena, problem->n, vectors, PG_COUNT(vectors));
    pg_face_create(&self->face, problem->set, arena);
}

pg_reason pg_gtol_unit_step(pg_gtol *self, double *length) {
    const pg_set *set = self->problem->set;
    const pg_point *here = self->here;
    if (isnan(self->unit_step) && set->separable) {
        /* Clamping the step rather than the point keeps a large x from absorbing the gradient. */
        pg_vec largest = v_zero();
        PG_EACH(set->n, {
            pg_vec x = V_GET(here->x);
            pg_vec step =
                v_clamp(V_GET(here->g), v_sub(x, V_GET(set->upper)), v_sub(x, V_GET(set->lower)));
            largest = v_max(v_abs(step), largest);
        });
        self->unit_step = v_largest(largest);
    } else if (isnan(self->unit_step)) {
        pg_subtract(set->n, here->x, here->g, self->outer);
        PG_TRY(pg_prox(self->problem, self->outer, 1, self->foot));
        self->unit_step = pg_distance_max(set->n, here->x, self->foot);
    }
    *length = self->unit_step;
    return PG_OK;
}

pg_reason pg_gtol_test(pg_gtol *self) {
    const pg_set *set = self->problem->set;
    const pg_point *here = self->here;
    double gtol = self->gtol - here->noise, length;
    pg_reason reason = pg_gtol_unit_step(self, &length);
    if (reason != PG_OK) /* x - g may be too far out for this set, and later not be */
        return reason == PG_INEXACT_PROJECTION ? PG_OK : reason;
    if (length <= gtol && !set->separable && 0.5 * PG_EPSILON * here->x_norm + set->error > gtol) {
        /* So large an x absorbs the step, and only the face can tell. */
        pg_face_forget(&self->face);
        pg_face_select(&self->face, set, here->x, here->g, NULL);
        length = pg_norm_max(set->n, self->face.reduced);
    }
    return length <= gtol ? PG_CONVERGED_GTOL : PG_OK;
}

pg_reason pg_gtol_test_when_near(pg_gtol *self, const pg_aim *aim, double residual) {
    if (aim && aim->beta == 1 && !self->problem->set->separable)
        self->unit_step = aim->length;
    if (!self->problem->set->separable && residual * self->ratio > self->gtol)
        return PG_OK;
    pg_reason reason = pg_gtol_test(self);
    if (residual > 0 && !isnan(self->unit_step))
        self->ratio = self->unit_step / residual;
    return reason;
}
