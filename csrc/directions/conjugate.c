/* Conjugate gradients on a quadratic (Hestenes and Stiefel, 1952), scaled by its diagonal, within a
 * face that stays fixed. */
#include "directions/direction.h"

/* The residual's reduction on a face that has just changed, and may again. */
#define ROUGH 1e-2

/* Gains have tailed off at this share of the best. The walls are then checked at every one of the
 * first few steps, and after that as seldom. */
#define TAILED_OFF 0.1
enum { FEW_STEPS = 8 };

/* Rounding makes a face take more steps than its dimension: twice as many, and these. */
enum { SPARE_STEPS = 20 };

typedef struct {
    const pg_problem *problem;
    const pg_options *options;
    pg_units *units;
    double *direction, *residual, *ascent, *search, *product;
    uint64_t signature; /* of the last face */
} conjugate;

static void *create(const pg_resources *resources) {
    const pg_problem *problem = resources->problem;
    if (!problem->quadratic || problem->set->separable)
        return NULL;
    conjugate *self = pg_allocate_struct(resources->arena, sizeof *self);
    if (!self)
        return NULL;
    *self = (conjugate){problem, resources->options, .units = resources->units};
    double **vectors[] = {&self->direction, &self->residual, &self->ascent, &self->search,
                          &self->product};
    pg_vectors(resources->arena, problem->n, vectors, PG_COUNT(vectors));
    return self;
}

static void reset(void *self) {
    ((conjugate *)self)->signature = 0;
}

/* The largest entry of the residual on the face, times the units if there are any. */
static double largest_residual(const conjugate *self, const pg_face *face, const double *unit) {
    pg_vec largest = v_zero();
    PG_EACH(face->n, {
        pg_vec entry = v_mul(V_GET(self->residual), V_GET(face->free));
        largest = v_max(v_abs(unit ? v_mul(entry, V_GET(unit)) : entry), largest);
    });
    return v_largest(largest);
}

static pg_reason solve(conjugate *self, const pg_site *site, double reduction) {
    const pg_problem *problem = self->problem;
    const pg_face *face = site->face;
    const double *diagonal_unit = pg_units_at(self->units, site->here);
    const double *unit = self->options->gtol >= 0 ? NULL : diagonal_unit;
    int64_t n = problem->n;
    pg_copy(n, face->pull, self->residual);
    pg_fill(n, 0, self->direction);
    pg_fill(n, 0, self->search);
    double goal = pg_max(reduction * largest_residual(self, face, unit),
                         PG_CONJUGATE_GTOL * self->options->gtol);
    if (unit)
        goal = pg_max(goal, PG_CONJUGATE_GOAL * self->options->tol *
                                pg_ratio_max(n, site->here->x, unit));
    /* Scaled to size one, so that the squares stay in range whatever the units of f. */
    double scale = pg_unit_scale(largest_residual(self, face, face->unit));
    double squares = 1, best_gain = 0;
    for (int64_t step = 0;
         step < SPARE_STEPS + 2 * face->dimension && pg_evaluations_left(problem) > 1 &&
         largest_residual(self, face, unit) > goal;
         step++) {
        double previous = squares;
        pg_scale(n, scale, self->residual, self->product);
        pg_face_balanced_ascent(face, self->product, self->ascent);
        squares = pg_dot(n, self->product, self->ascent);
        pg_scale(n, squares / previous, self->search, self->search);
        pg_subtract(n, self->search, self->ascent, self->search);
        PG_TRY(pg_hessian_product(problem, self->search, self->product));
        pg_face_add_bend(face, self->search, self->product);
        double bend = pg_dot(n, self->search, self->product);
        double size = diagonal_unit ? pg_ratio_max(n, self->search, diagonal_unit) : INFINITY;
        if (!(bend > PG_CONJUGATE_FLAT * size * size))
            return step > 0 ? PG_OK : PG_DECLINED;
        double alpha = squares / bend;
        pg_add_scaled(n, self->direction, alpha / scale, self->search, self->direction);
        pg_add_scaled(n, self->residual, alpha / scale, self->product, self->residual);
        pg_face_balance(face, self->residual);
        /* Outside the set, more accuracy is wasted as soon as the gains tail off. With a penalty
         * they may never do so, since its slope goes on where the quadratic is level. */
        best_gain = pg_max(best_gain, alpha * squares);
        if ((alpha * squares < TAILED_OFF * best_gain || face->walls.tilt) &&
            (step < FEW_STEPS || step % FEW_STEPS == 0) &&
            pg_face_room(face, site->here->x, self->direction) < 1)
            break;
    }
    return PG_OK;
}

static pg_reason propose(void *context, const pg_site *site, pg_proposal *proposal) {
    conjugate *self = context;
    pg_face *face = site->face;
    bool changed = face->signature != self->signature;
    self->signature = face->signature;
    PG_TRY(solve(self, site, changed ? ROUGH : PG_CONJUGATE_FLOOR));
    pg_face_restrict(face, self->direction);
    proposal->course = (pg_course){self->direction, NULL, face,
                                   pg_dot(face->n, face->reduced, self->direction), .bend = NAN};
    return PG_OK;
}

const pg_direction pg_conjugate = {PG_STEP_CONJUGATE, true, create, reset, propose,
                                   pg_learn_nothing};
