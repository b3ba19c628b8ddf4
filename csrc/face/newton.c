/* Newton steps: poses the objective's quadratic model to the active-set method. */
#include "face/active_set.h"
#include "face/directions.h"
#include "face/face_table.h"
#include "kernels/dense.h"
#include "sets/section.h"

struct pg_newton {
    pg_active_set qp;
    pg_face_table *table; /* NULL unless the Hessian is tiny and shared */
    double *restricted;   /* the Hessian on a face that is not a section's */
    bool cold;            /* no model has been solved for this problem */
    int64_t factored_for; /* the iteration at whose point the factorisation still holds */
};

/* What solving a model tells, besides its minimiser. */
typedef struct {
    bool exact;
    double multiplier; /* of the row */
    double blur;       /* how far rounding in the gradient's normal part may have moved it */
} model_outcome;

pg_newton *pg_newton_create(const pg_solver *s, pg_arena *arena) {
    pg_newton *newton = pg_allocate_struct(arena, sizeof *newton);
    if (!newton)
        return NULL;
    const pg_section *section = s->set->section;
    pg_active_set_create(&newton->qp, s->objective,
                         section && section->normal && !section->equality, arena);
    if (s->objective->shares_hessian && s->n <= PG_TABLE_VARIABLES && section && !section->varies &&
        (section->equality || !section->normal))
        newton->table = pg_face_table_create(s->n, s->objective->workspace->problems, arena);
    if (!section)
        newton->restricted = pg_doubles(arena, s->n * s->n);
    return newton;
}

void pg_newton_reset(pg_newton *newton) {
    newton->cold = true;
    newton->factored_for = -1;
}

static void pose_at_current_point(const pg_solver *s, pg_active_set *qp) {
    pg_copy(s->n, s->here.x, qp->x);
    pg_copy(s->n, s->here.g, qp->g);
    qp->negligible = 1e-5 * pg_min(s->options->tol, 1e-8) * s->here.x_norm;
    qp->far = 1e3 * pg_max(pg_length_scale(s), s->run.unit);
    qp->noise_scale = sqrt(2 * fabs(s->here.f));
}

static void pose_constraints(const pg_solver *s, pg_active_set *qp, bool with_row) {
    const pg_section *section = s->set->section;
    int64_t n = s->n;
    pg_copy(n, section->lower, qp->lower);
    pg_copy(n, section->upper, qp->upper);
    qp->has_row = with_row;
    if (with_row)
        pg_copy(n, section->normal, qp->normal);
    else
        pg_fill(n, 0, qp->normal);
}

static void pose_slack(const pg_solver *s, pg_active_set *qp) {
    const pg_section *section = s->set->section;
    int64_t n = s->n;
    qp->normal[n] = 1;
    qp->upper[n] = INFINITY;
    qp->x[n] = pg_max(section->offset - pg_dot(n, section->normal, s->here.x), 0);
    qp->g[n] = 0;
}

/* Solutions on a simplex tend to be sparse, and variables are cheaper to free than to fix. */
static void move_to_best_vertex(const pg_solver *s, pg_active_set *qp) {
    int64_t n = s->n;
    double total = s->set->section->offset, *values = s->work;
    if (qp->hessian) {
        pg_symmetric_product(n, qp->hessian, qp->x, values);
        for (int64_t i = 0; i < n; i++) {
            qp->g[i] -= values[i];
            values[i] = qp->g[i] + 0.5 * total * qp->hessian[i * n + i];
        }
    } else {
        s->objective->type->product(s->objective, qp->x, values);
        pg_subtract(n, qp->g, values, qp->g);
        pg_copy(n, qp->g, values);
    }
    int64_t vertex = pg_index_of_least(n, values);
    pg_fill(n, 0, qp->x);
    qp->x[vertex] = total;
    pg_add_scaled(n, qp->g, total, pg_active_set_row(qp, vertex), qp->g);
}

static bool face_is_small(const pg_solver *s) {
    if (s->n <= PG_SMALL_FACE)
        return true;
    int64_t inside = 0;
    for (int64_t i = 0; i < s->n; i++)
        inside += s->here.x[i] > s->set->lower[i] && s->here.x[i] < s->set->upper[i];
    return inside <= PG_SMALL_FACE - PG_SMALL_FACE / 8;
}

static double blur(double multiplier, double softness) {
    return 0.1 * PG_EPSILON * fabs(multiplier) * softness;
}

static bool solve_from_table(pg_solver *s, pg_newton *newton, model_outcome *outcome) {
    const double *hessian = s->objective->type->hessian(s->objective, s->here.x);
    pg_table_solution solution;
    if (!pg_face_table_solve(newton->table, hessian, s->set->section, s->here.x, s->here.g,
                             !newton->cold, s->target, &solution))
        return false;
    *outcome =
        (model_outcome){true, solution.multiplier, blur(solution.multiplier, solution.softness)};
    return true;
}

/* Writes the model's minimiser to `target`. */
static pg_reason solve_model(pg_solver *s, pg_newton *newton, model_outcome *outcome) {
    pg_active_set *qp = &newton->qp;
    const pg_section *section = s->set->section;
    bool warm = pg_is_quadratic(s) && newton->factored_for == s->run.nit;
    bool from_vertex = newton->cold && section->simplex;
    if (!warm && !from_vertex && !face_is_small(s))
        return PG_DECLINED;
    pose_at_current_point(s, qp);
    if (section->normal && !section->equality)
        pose_slack(s, qp);
    if (!warm) {
        qp->hessian = s->objective->type->hessian(s->objective, s->here.x);
        if (!qp->hessian && !pg_is_quadratic(s))
            return PG_DECLINED;
        pose_constraints(s, qp, section->normal != NULL);
        if (from_vertex)
            move_to_best_vertex(s, qp);
        pg_active_set_restart(qp);
    }
    PG_TRY(pg_active_set_solve(qp));
    pg_copy(s->n, qp->x, s->target);
    double multiplier = pg_active_set_multiplier(qp);
    *outcome = (model_outcome){qp->exact, multiplier,
                               multiplier == 0 ? 0 : blur(multiplier, pg_active_set_softness(qp))};
    return PG_OK;
}

/* The same for an objective that is exactly a quadratic on the cone over the simplex. */
static pg_reason solve_on_cone(pg_solver *s, pg_newton *newton, model_outcome *outcome) {
    pg_active_set *qp = &newton->qp;
    int64_t n = s->n;
    double total = s->set->section->offset;
    if (!newton->cold && newton->factored_for != s->run.nit && !face_is_small(s))
        return PG_DECLINED;
    qp->hessian = s->objective->type->cone_quadratic(s->objective, total, qp->g);
    qp->negligible = qp->noise_scale = 0;
    qp->far = 1e100;
    if (newton->cold) {
        pg_fill(n, 0, qp->x);
    } else {
        pg_symmetric_product(n, qp->hessian, s->here.x, s->work);
        double length = -pg_dot(n, qp->g, s->here.x) / pg_dot(n, s->work, s->here.x);
        if (!(length > 0 && length < INFINITY))
            return PG_DECLINED;
        pg_scale(n, length, s->here.x, qp->x);
        pg_add_scaled(n, qp->g, length, s->work, qp->g);
        qp->negligible = 1e-5 * pg_min(s->options->tol, 1e-8) * length * s->here.x_norm;
    }
    if (newton->factored_for != s->run.nit) {
        pose_constraints(s, qp, false);
        pg_fill(n, INFINITY, qp->upper);
        pg_active_set_restart(qp);
    }
    PG_TRY(pg_active_set_solve(qp));
    double factor = total / pg_sum(n, qp->x);
    if (!(factor > 0 && factor < INFINITY))
        return PG_DECLINED;
    pg_scale(n, factor, qp->x, s->target);
    pg_clamp_all(n, s->target, s->set->lower, s->set->upper, s->target);
    *outcome = (model_outcome){qp->exact, pg_dot(n, s->here.g, s->here.x) / total, 0};
    return PG_OK;
}

typedef struct {
    double length, slope, residual;
} step_summary;

static step_summary summarise(const pg_solver *s, double multiplier) {
    const pg_section *section = s->set->section;
    if (!section->equality)
        multiplier = pg_min(multiplier, 0); /* an inequality can only push inward */
    pg_vec length = v_zero(), slope = v_zero(), residual = v_zero();
    PG_EACH(s->n, {
        pg_vec x = V_GET(s->here.x), step = v_sub(V_GET(s->target), x), g = V_GET(s->here.g);
        if (section->normal)
            g = v_fma(v_splat(-multiplier), V_GET(section->normal), g);
        length = v_max(v_abs(step), length);
        slope = v_fma(g, step, slope);
        pg_vec open = v_select(v_less(g, v_zero()), v_less(x, V_GET(section->upper)),
                               v_less(V_GET(section->lower), x));
        residual = v_max(v_keep(open, v_abs(g)), residual);
    });
    return (step_summary){v_largest(length), v_sum(slope), v_largest(residual)};
}

/* A complete Newton step is the distance to the solution, unless rounding or a pole fakes it. */
static pg_reason test_step(pg_solver *s, step_summary step, model_outcome outcome) {
    if (!outcome.exact || !(step.length <= pg_allowed_distance(s)) || !isfinite(step.slope))
        return PG_OK;
    if (!pg_is_quadratic(s) && -step.slope > 1e-4 * fabs(s->here.f))
        return PG_OK;
    return pg_test_newton(s, step.length + outcome.blur, step.residual);
}

pg_reason pg_newton_step(pg_solver *s, pg_newton *newton) {
    bool on_cone = s->objective->type->cone_quadratic && s->set->section->simplex;
    model_outcome outcome = {0};
    bool tabled = newton->table && solve_from_table(s, newton, &outcome);
    pg_reason reason =
        tabled ? PG_OK : (on_cone ? solve_on_cone : solve_model)(s, newton, &outcome);
    newton->cold = false;
    PG_TRY(reason);
    step_summary step = summarise(s, outcome.multiplier);
    if (s->run.measure.gradient == INFINITY)
        s->run.residual = step.residual;
    PG_TRY(test_step(s, step, outcome));
    if (s->run.nit >= s->options->maxiter)
        return PG_DECLINED;
    PG_TRY(pg_search_segment(s, step.slope));
    if (s->run.alpha == 1 && outcome.exact && !tabled)
        newton->factored_for = s->run.nit + 1;
    return PG_OK;
}

/* P H P has the face's curvature along the face, and none across it. */
static void restrict_hessian(pg_solver *s, const double *hessian, double *out) {
    int64_t n = s->n;
    pg_copy(n * n, hessian, out);
    for (int side = 0; side < 2; side++) {
        for (int64_t j = 0; j < n; j++)
            pg_restrict(s, out + j * n);
        for (int64_t j = 0; j < n; j++)
            for (int64_t k = 0; k < j; k++) {
                double kept = out[j * n + k];
                out[j * n + k] = side ? kept : out[k * n + j];
                out[k * n + j] = kept;
            }
    }
}

/* Adds stiffness * (I - P), which makes the matrix regular without changing the step. */
static void stiffen_across_face(pg_solver *s, double stiffness, double *matrix) {
    int64_t n = s->n;
    for (int64_t j = 0; j < n; j++) {
        pg_fill(n, 0, s->work);
        s->work[j] = stiffness;
        pg_restrict(s, s->work);
        s->work[j] -= stiffness;
        pg_subtract(n, matrix + j * n, s->work, matrix + j * n);
    }
}

pg_reason pg_newton_direction(pg_solver *s, pg_newton *newton, bool released) {
    pg_active_set *qp = &newton->qp;
    int64_t n = s->n;
    qp->hessian = s->objective->type->hessian(s->objective, s->here.x);
    if (!qp->hessian)
        return PG_DECLINED;
    if (s->run.measure.face.dimension < n) {
        restrict_hessian(s, qp->hessian, newton->restricted);
        stiffen_across_face(s, pg_norm_max(n * n, qp->hessian), newton->restricted);
        qp->hessian = newton->restricted;
    }
    pose_at_current_point(s, qp);
    pg_copy(n, s->reduced, qp->g);
    pg_fill(n, -INFINITY, qp->lower);
    pg_fill(n, INFINITY, qp->upper);
    /* From zero, so that a step below the rounding of x survives. */
    pg_fill(n, 0, qp->x);
    pg_active_set_restart(qp);
    qp->noise_scale += pg_dot_magnitude(n, s->here.x, qp->root);
    PG_TRY(pg_active_set_solve(qp));
    pg_copy(n, qp->x, s->direction);
    pg_restrict(s, s->direction);
    double slope = pg_dot(n, s->direction, s->reduced);
    if (released) {
        step_summary step = {pg_norm_max(n, s->direction), slope, s->run.measure.gradient};
        double normal = 2 * s->run.measure.face.noise / PG_EPSILON;
        PG_TRY(test_step(s, step,
                         (model_outcome){qp->exact, 0, blur(normal, pg_active_set_softness(qp))}));
    }
    return slope < 0 ? PG_OK : PG_DECLINED;
}
