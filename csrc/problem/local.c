#include "problem/local.h"

#include "problem/gateway.h"

/* Conjugate gradients need about one product for each variable, and some more for each face. */
enum { PRODUCTS_PER_VARIABLE = 8, PRODUCTS_ANYWAY = 400 };

typedef struct {
    pg_objective objective;
    pg_gateway gateway, *outer;
    const pg_curvature *curvature;
    const double *gradient, *added;
    double *step, *image, *damped;
} local_quadratic;

static void apply_curvature(local_quadratic *self, const double *v, double *out) {
    pg_objective *source = self->outer->objective;
    if (self->curvature->matrix)
        pg_symmetric_product(source->n, self->curvature->matrix, v, out);
    else
        source->type->curvature_product(source, v, out);
}

static void product(pg_objective *objective, const double *v, double *out) {
    local_quadratic *self = (local_quadratic *)objective;
    apply_curvature(self, v, out);
    PG_EACH(self->added ? objective->n : 0,
            V_PUT(out, v_fma(V_GET(self->added), V_GET(v), V_GET(out))););
}

static pg_reason evaluate(pg_objective *objective, const double *x, double *value,
                          double *gradient) {
    local_quadratic *self = (local_quadratic *)objective;
    pg_subtract(objective->n, x, self->gateway.centre, self->step);
    product(objective, self->step, gradient);
    *value = pg_finish_quadratic(objective->n, self->step, self->gradient, gradient);
    return PG_OK;
}

static const double *hessian(pg_objective *objective, const double *x) {
    (void)x;
    local_quadratic *self = (local_quadratic *)objective;
    int64_t n = objective->n;
    if (!self->curvature->matrix || !self->added)
        return self->curvature->matrix;
    pg_copy(n * n, self->curvature->matrix, self->damped);
    for (int64_t i = 0; i < n; i++)
        self->damped[i * n + i] += self->added[i];
    return self->damped;
}

static void diagonal(pg_objective *objective, double *out) {
    const local_quadratic *self = (const local_quadratic *)objective;
    const pg_curvature *curvature = self->curvature;
    int64_t n = objective->n;
    for (int64_t i = 0; i < n; i++)
        out[i] = (curvature->matrix ? curvature->matrix[i * n + i] : curvature->diagonal[i]) +
                 (self->added ? self->added[i] : 0);
}

static const pg_objective_type type = {
    .evaluate = evaluate, .hessian = hessian, .product = product, .diagonal = diagonal};

const pg_problem *pg_local_create(const pg_problem *outer) {
    const pg_objective *source = outer->objective;
    pg_arena *arena = &source->workspace->arena;
    int64_t n = outer->n;
    local_quadratic *self = pg_allocate_struct(arena, sizeof *self);
    if (!self)
        return NULL;
    bool by_products = source->curves_by_products;
    pg_gateway *gateway = &self->gateway;
    self->outer = outer->gateway;
    self->objective = (pg_objective){&type,
                                     .workspace = source->workspace,
                                     .n = n,
                                     .most_rank = n,
                                     .has_hessian = true,
                                     .forms_hessian = !by_products,
                                     .cost = by_products ? source->cost : (double)(n * (n + 1))};
    *gateway = (pg_gateway){.objective = &self->objective,
                            .set = self->outer->set,
                            .watch = self->outer->watch,
                            .maxfev = PRODUCTS_PER_VARIABLE * n + PRODUCTS_ANYWAY};
    double **vectors[] = {&self->step, &self->image, &gateway->origin, &gateway->work};
    pg_vectors(arena, n, vectors, PG_COUNT(vectors));
    self->damped = by_products ? NULL : pg_doubles(arena, n * n);
    gateway->problem = (pg_problem){n,
                                    &self->objective,
                                    outer->set,
                                    outer->penalty,
                                    .quadratic = true,
                                    .is_local = true,
                                    .origin = gateway->origin,
                                    .gateway = gateway};
    return arena->failed ? NULL : &gateway->problem;
}

void pg_local_pose(const pg_problem *local, const double *x, const double *gradient,
                   const pg_curvature *curvature, const double *added) {
    pg_gateway *gateway = local->gateway;
    local_quadratic *self = (local_quadratic *)gateway->objective;
    self->curvature = curvature;
    self->gradient = gradient;
    self->added = added;
    gateway->centre = x;
    gateway->expired = self->outer->expired;
    gateway->late = false;
    gateway->problem.nfev = 0;
    gateway->problem.unit = self->outer->problem.unit;
    gateway->problem.start_norm = self->outer->problem.start_norm;
}

void pg_local_account(const pg_problem *local) {
    pg_gateway *gateway = local->gateway;
    ((local_quadratic *)gateway->objective)->outer->problem.nproj += local->nproj;
    gateway->problem.nproj = 0;
}

pg_reason pg_local_bend(const pg_problem *local, const double *step, double *bend) {
    local_quadratic *self = (local_quadratic *)local->gateway->objective;
    apply_curvature(self, step, self->image);
    *bend = pg_dot(local->n, step, self->image);
    return pg_work(local, self->objective.cost);
}
