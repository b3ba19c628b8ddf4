/* Newton's step from a convex quadratic's Hessian, to its minimum over the cone |y| <= t.
 *
 * On the boundary the Hessian gains a multiplier times diag(-1, I). The pivot of t then falls
 * through zero once as the multiplier grows, and the multiplier is too large if the solution is in
 * the cone before that, or outside it afterwards. The measured model confirms the result. */
#include "directions/direction.h"
#include "kernels/cholesky.h"
#include "kernels/dense.h"
#include "kernels/upper_factor.h"

/* Beside the largest entry of the diagonal: the multipliers that rounding leaves an effect. */
#define SMALLEST 1e-17
#define LARGEST 1e17

/* The bracket is bisected until its ends are within this factor. Then secants take turns. */
#define NARROW 1.1
enum { MOST_GUESSES = 100, SECANTS_PER_BISECTION = 3 };

typedef struct {
    pg_newton_state state;
    const pg_problem *problem;
    const double *hessian;
    double *linear, *factor;
    double *base, *rate; /* y = base - t rate */
    double *point, *target, *direction;
} cone_newton;

typedef struct {
    double multiplier, excess; /* the second is positive if the first is too large */
    double height;             /* t */
} guess;

static void *create(const pg_resources *resources) {
    const pg_problem *problem = resources->problem;
    bool applies =
        problem->set->is_cone && problem->quadratic && pg_has_whole_hessian(problem->objective);
    cone_newton *self = applies ? pg_allocate_struct(resources->arena, sizeof *self) : NULL;
    if (!self)
        return NULL;
    self->problem = problem;
    double **vectors[] = {&self->linear, &self->base,   &self->rate,
                          &self->point,  &self->target, &self->direction};
    pg_vectors(resources->arena, problem->n, vectors, PG_COUNT(vectors));
    self->factor = pg_doubles(resources->arena, problem->n * problem->n);
    return self;
}

static pg_reason try_multiplier(cone_newton *self, guess *at) {
    int64_t n = self->problem->n, m = n - 1;
    const double *coupling = self->hessian + 1;
    for (int64_t i = 0; i < m; i++) {
        pg_copy(m - i, self->hessian + (i + 1) * (n + 1), self->factor + i * (m + 1));
        self->factor[i * m + i] += at->multiplier;
    }
    at->excess = -INFINITY;
    PG_TRY(pg_work(self->problem, (double)(m * m) * (double)m / 6));
    if (!pg_cholesky(m, m, self->factor))
        return PG_OK;
    pg_scale(m, -1, self->linear + 1, self->base);
    pg_copy(m, coupling, self->rate);
    pg_upper_factor factor = {m, m, self->factor};
    pg_solve_forward(&factor, self->base);
    pg_solve_backward(&factor, self->base);
    pg_solve_forward(&factor, self->rate);
    pg_solve_backward(&factor, self->rate);
    double pivot = self->hessian[0] - at->multiplier - pg_dot(m, coupling, self->rate);
    double lift = -self->linear[0] - pg_dot(m, coupling, self->base);
    pg_scale(m, pivot, self->base, self->point);
    pg_add_scaled(m, self->point, -lift, self->rate, self->point);
    at->excess = lift - copysign(pg_norm(m, self->point), pivot);
    at->height = lift / pivot;
    return PG_OK;
}

/* Leaves the last guess at the least multiplier that is not too small, or else at the largest. */
static pg_reason search(cone_newton *self, double scale, guess *last) {
    guess low = {.multiplier = SMALLEST * scale}, high = {.multiplier = LARGEST * scale};
    PG_TRY(try_multiplier(self, &low));
    *last = low;
    if (low.excess >= 0)
        return PG_OK;
    guess before = low;
    for (int count = 0; count < MOST_GUESSES; count++) {
        double next = last->multiplier - last->excess * (last->multiplier - before.multiplier) /
                                             (last->excess - before.excess);
        bool narrow = high.multiplier < NARROW * low.multiplier;
        if (narrow && (fabs(next - last->multiplier) <= PG_EPSILON * last->multiplier ||
                       high.multiplier - low.multiplier <= PG_EPSILON * high.multiplier))
            break;
        if (!(narrow && low.multiplier < next && next < high.multiplier) ||
            count % (SECANTS_PER_BISECTION + 1) == 0)
            next = pg_midway(low.multiplier, high.multiplier);
        before = *last;
        last->multiplier = next;
        PG_TRY(try_multiplier(self, last));
        *(last->excess > 0 ? &high : &low) = *last;
    }
    return last->excess > -INFINITY ? PG_OK : PG_DECLINED;
}

/* Where the pivot vanishes, only the boundary itself tells the height. */
static double height_on_boundary(const cone_newton *self, double by_pivot) {
    int64_t m = self->problem->n - 1;
    double flatness = 1 - pg_dot(m, self->rate, self->rate), size = pg_norm(m, self->base);
    double along = pg_dot(m, self->base, self->rate) / size, root = sqrt(along * along + flatness);
    return !(flatness > 0 && size > 0) ? by_pivot
           : along > 0                 ? size / (root + along)
                                       : size * (root - along) / flatness;
}

static pg_reason propose(void *context, const pg_site *site, pg_proposal *proposal) {
    cone_newton *self = context;
    const pg_problem *problem = self->problem;
    const pg_point *here = site->here;
    int64_t n = problem->n;
    bool cold = self->state.cold;
    self->state.cold = false;
    if (!cold || n == 1 || !(self->hessian = pg_hessian(problem, here->x)))
        return PG_DECLINED;
    double scale = 0;
    for (int64_t i = 0; i < n; i++)
        scale = pg_max(self->hessian[i * n + i], scale);
    if (!(scale > PG_TINY / SMALLEST && scale < PG_HUGE / LARGEST))
        return PG_DECLINED;
    pg_symmetric_product(n, self->hessian, here->x, self->linear);
    pg_subtract(n, here->g, self->linear, self->linear);
    pg_fill(n, 0, self->point);
    if (pg_norm(n - 1, self->linear + 1) > self->linear[0]) { /* else the apex is the solution */
        guess found;
        PG_TRY(search(self, scale, &found));
        bool inside = found.multiplier == SMALLEST * scale;
        self->point[0] = inside ? found.height : height_on_boundary(self, found.height);
        pg_add_scaled(n - 1, self->base, -self->point[0], self->rate, self->point + 1);
    }
    if (!pg_all_finite(n, self->point))
        return PG_DECLINED;
    PG_TRY(pg_project(problem, self->point, self->target));
    pg_subtract(n, self->target, here->x, self->direction);
    proposal->course = (pg_course){self->direction, self->target, .slope = NAN, .bend = NAN};
    return PG_OK;
}

const pg_direction pg_cone_newton = {PG_STEP_NEWTON,  false,   create,
                                     pg_newton_reset, propose, pg_newton_learn};
