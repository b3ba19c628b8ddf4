/* Conjugate gradients along the face, in its units. Where there is room the residuals are kept
 * orthogonal, which makes this a direct method: it ends within the face's dimension however bad the
 * conditioning (Parlett, The Symmetric Eigenvalue Problem, 1980, chapter 13).
 *
 * On a singular face the search direction turns into the part of the load that no step can balance.
 * That direction is then left out, and the solve begins again. */
#include "derivative/reduced.h"

/* Beside the load. */
#define BALANCED 1e-12

/* Beside the diagonal: a curvature that is no more than the rounding of the Hessian's entries. */
#define FLAT 1e-13

/* The basis may take this many entries, or as many as the objective has; and a few rows for flat
 * directions in any case. */
enum { ROOM = 1 << 22, LEAST_ROWS = 8 };

/* For each dimension, where rounding is left to delay the end. */
enum { MOST_STEPS = 20 };

void pg_reduced_create(pg_reduced *self, pg_objective *objective, const pg_face *face,
                       pg_arena *arena) {
    int64_t n = objective->n;
    double rows = pg_max(pg_max(ROOM, objective->cost) / (double)n, LEAST_ROWS);
    *self = (pg_reduced){objective, face, .capacity = (int64_t)pg_min(rows, (double)n)};
    self->basis = pg_doubles(arena, pg_entries(self->capacity, n));
    double **per_row[] = {&self->weights, &self->coordinates};
    double **per_variable[] = {&self->residual, &self->search, &self->step, &self->image};
    pg_vectors(arena, self->capacity, per_row, PG_COUNT(per_row));
    pg_vectors(arena, n, per_variable, PG_COUNT(per_variable));
}

/* Selects rather than multiplies, since a load on a held variable may be infinite. */
static void scale_free_part(const pg_face *face, const double *gradient, double *out) {
    PG_EACH(face->n, V_PUT(out, v_keep(v_differ(V_GET(face->free), v_zero()),
                                       v_mul(V_GET(gradient), V_GET(face->unit)))););
}

/* Leaves in `image` the Hessian times `search`, and returns the product of the two. */
static double multiply(pg_reduced *self) {
    const pg_face *face = self->face;
    pg_multiply(face->n, self->search, face->unit, self->step);
    pg_second_order_product(self->objective, self->step, self->image);
    pg_face_add_bend(face, self->step, self->image);
    scale_free_part(face, self->image, self->image);
    return pg_dot(face->n, self->search, self->image);
}

/* Removes what lies across the face or along the basis, and returns the length that is left. */
static double purify(pg_reduced *self, double *v) {
    pg_face_flatten(self->face, v);
    return pg_orthogonalise(self->kept, self->face->n, self->basis, self->weights, v,
                            self->coordinates);
}

static void keep(pg_reduced *self, const double *v, double length) {
    pg_scale(self->face->n, 1 / length, v, self->basis + self->kept++ * self->face->n);
}

/* Takes the load from `residual`. PG_DECLINED leaves a flat direction in `search`. */
static pg_reason iterate(pg_reduced *self, double enough, double *solution) {
    int64_t n = self->face->n, dimension = self->face->dimension;
    bool direct = dimension <= self->capacity;
    double length = purify(self, self->residual);
    pg_fill(n, 0, solution);
    pg_copy(n, self->residual, self->search);
    for (int64_t steps = 0; length > enough && self->kept < dimension; steps++) {
        if (steps == MOST_STEPS * dimension)
            return PG_UNSETTLED_DERIVATIVE;
        if (direct)
            keep(self, self->residual, length);
        double bend = multiply(self);
        if (!isfinite(bend))
            return PG_UNSETTLED_DERIVATIVE;
        if (fabs(bend) <= FLAT * self->stiffness * pg_dot(n, self->search, self->search))
            return PG_DECLINED;
        double share = length * length / bend, before = length;
        pg_add_scaled(n, solution, share, self->search, solution);
        if (self->kept == dimension)
            break;
        pg_add_scaled(n, self->residual, -share, self->image, self->residual);
        length = purify(self, self->residual);
        pg_add_scaled(n, self->residual, (length / before) * (length / before), self->search,
                      self->search);
        PG_TRY(pg_spend(&self->objective->workspace->watch,
                        self->objective->cost + 4 * (double)(self->kept * n)));
    }
    return PG_OK;
}

pg_reason pg_reduced_solve(pg_reduced *self, const double *load, double *step) {
    const pg_face *face = self->face;
    int64_t n = face->n;
    for (self->flats = 0;; self->flats++) {
        scale_free_part(face, load, self->residual);
        if (!pg_all_finite(n, self->residual)) {
            pg_fill(n, NAN, step);
            return PG_OK;
        }
        double scale = pg_unit_scale(pg_norm_max(n, self->residual));
        pg_scale(n, scale, self->residual, self->residual);
        pg_face_flatten(face, self->residual);
        self->kept = self->flats;
        pg_reason reason = iterate(self, BALANCED * pg_norm(n, self->residual), step);
        if (reason != PG_DECLINED) {
            PG_EACH(n, V_PUT(step, v_div(v_mul(V_GET(step), V_GET(face->unit)), v_splat(scale))););
            return reason;
        }
        if (self->flats == self->capacity)
            return PG_UNSETTLED_DERIVATIVE;
        self->kept = self->flats;
        keep(self, self->search, purify(self, self->search));
    }
}
