/* The diagonal, scaled to 1, is raised by FLAT before it is factored. Each step is then a proximal
 * one (Rockafellar, SIAM J. Control Optim. 14, 1976): Newton's where f is curved, and as far as the
 * bounds allow where it is level. So a singular face needs no case of its own. */
#include "quadratic/large_face.h"

#include "base/kind.h"
#include "kernels/dense.h"

/* Well above the rounding of a semidefinite matrix's eigenvalues. */
#define FLAT 1e-12

/* Below these shares of their terms, a slope and a gap to the row are rounding. */
#define LEAST_SLOPE (4 * PG_EPSILON)
#define LEAST_GAP (8 * PG_EPSILON)

/* A bound is left only for a slope this many times those that remain on the face. */
#define CLEAR_SLOPE 8

/* Variables that are freed together: more would mostly be fixed again. */
enum { FREED_ANYWAY = 8, FREE_PER_FREED = 16 };

/* Steps on a face that has stopped changing: the second removes what FLAT left. */
enum { STEPS_ON_A_FACE = 2 };

/* A step along a level face leaves the row by far more than rounding, and may need these to return.
 */
enum { MOST_RETURNS = 8 };

/* Ends the cycles of a degenerate vertex. */
enum { ROUNDS_ANYWAY = 32 };

/* Of inverse iteration, for the least curvature. */
enum { INVERSIONS = 2 };

void pg_large_face_create(pg_large_face *qp, int64_t n, pg_watch *watch, pg_arena *arena) {
    /* An odd number of cache lines keeps the rows from competing for the same ones. */
    int64_t stride = ((n + 7) / 8 | 1) * 8;
    *qp = (pg_large_face){watch, n, .factor = {0, stride, pg_doubles(arena, pg_entries(n, stride))},
                          .free = pg_allocate(arena, n, sizeof *qp->free),
                          .is_free = pg_allocate(arena, n, sizeof *qp->is_free)};
    double **vectors[] = {&qp->x,     &qp->unit,   &qp->g,    &qp->pull,
                          &qp->slope, &qp->normal, &qp->step, &qp->scratch};
    pg_vectors(arena, n, vectors, PG_COUNT(vectors));
}

/* A variable without curvature counts as the softest of the others. */
static bool find_units(pg_large_face *qp, const double *hessian) {
    int64_t n = qp->n;
    double largest = 0;
    for (int64_t i = 0; i < n; i++) {
        double curvature = fabs(hessian[i * n + i]);
        qp->unit[i] = curvature > PG_TINY ? 1 / sqrt(curvature) : 0;
        largest = pg_max(largest, qp->unit[i]);
    }
    for (int64_t i = 0; i < n; i++)
        qp->unit[i] = qp->unit[i] > 0 ? qp->unit[i] : largest;
    return largest > 0;
}

/* Entries first..end-1 of the factored matrix's row for the free variable at `place`. */
static void gather(const pg_large_face *qp, const double *hessian, int64_t place, int64_t first,
                   int64_t end, double *out) {
    const double *row = hessian + qp->free[place] * qp->n;
    double unit = qp->unit[qp->free[place]];
    for (int64_t k = first; k < end; k++)
        out[k] = unit * row[qp->free[k]] * qp->unit[qp->free[k]];
    out[place] += FLAT;
}

static double gap_to_row(const pg_large_face *qp, const pg_large_problem *problem) {
    double gap = problem->offset - pg_dot(qp->n, problem->normal, qp->x);
    double rounding = LEAST_GAP * pg_dot_magnitude(qp->n, problem->normal, qp->x);
    return fabs(gap) > rounding ? gap : 0;
}

pg_reason pg_large_face_restart(pg_large_face *qp, const pg_large_problem *problem,
                                bool same_hessian) {
    bool factored = same_hessian && qp->pristine;
    int64_t count = 0;
    pg_copy(qp->n, problem->x, qp->x);
    for (int64_t i = 0; i < qp->n; i++) {
        bool is_free = problem->lower[i] < qp->x[i] && qp->x[i] < problem->upper[i];
        factored = factored && is_free == qp->is_free[i];
        qp->free[count] = i;
        count += qp->is_free[i] = is_free;
    }
    qp->holds_row = problem->normal && (problem->equality || gap_to_row(qp, problem) <= 0);
    qp->multiplier = 0;
    qp->solved = false;
    if (factored)
        return PG_OK;
    qp->pristine = false;
    if (!find_units(qp, problem->hessian))
        return PG_DECLINED;
    qp->factor.size = count;
    for (int64_t k = 0; k < count; k++)
        gather(qp, problem->hessian, k, k, count, pg_factor_row(&qp->factor, k));
    PG_TRY(pg_factor_upper(&qp->factor, qp->watch));
    qp->pristine = true;
    return PG_OK;
}

static void solve_free_part(const pg_large_face *qp, const double *v, double *out) {
    for (int64_t k = 0; k < qp->factor.size; k++)
        out[k] = v[qp->free[k]] * qp->unit[qp->free[k]];
    pg_solve_forward(&qp->factor, out);
}

/* Removes a forward solution's part along the row's, and returns the multiple. */
static double balance(const pg_large_face *qp, double *v) {
    int64_t size = qp->factor.size;
    double squares = qp->holds_row ? pg_dot(size, qp->normal, qp->normal) : 0;
    if (!(squares > 0))
        return 0;
    double multiple = pg_dot(size, qp->normal, v) / squares;
    pg_add_scaled(size, v, -multiple, qp->normal, v);
    return multiple;
}

/* Leaves Newton's step on the face in `step`, and tells whether f is level along it. */
static bool find_step(pg_large_face *qp, double gap) {
    int64_t size = qp->factor.size;
    qp->multiplier += balance(qp, qp->slope);
    pg_scale(size, -1, qp->slope, qp->step);
    double squares = gap != 0 ? pg_dot(size, qp->normal, qp->normal) : 0;
    if (squares > 0)
        pg_add_scaled(size, qp->step, gap / squares, qp->normal, qp->step);
    double root = pg_norm(size, qp->step);
    pg_solve_backward(&qp->factor, qp->step);
    bool level = root < sqrt(2 * FLAT) * pg_norm(size, qp->step);
    for (int64_t k = 0; k < size; k++)
        qp->step[k] *= qp->unit[qp->free[k]];
    return level;
}

enum { UNBLOCKED = -1, BY_THE_ROW = -2 };

/* The share of the step that the constraints allow, and the place of the variable that ends it. */
static double find_room(const pg_large_face *qp, const pg_large_problem *problem,
                        int64_t *blocker) {
    double room = 1, rate = 0;
    *blocker = UNBLOCKED;
    for (int64_t k = 0; k < qp->factor.size; k++) {
        int64_t i = qp->free[k];
        double distance = fabs((qp->step[k] < 0 ? problem->lower : problem->upper)[i] - qp->x[i]);
        if (distance < room * fabs(qp->step[k])) {
            room = distance / fabs(qp->step[k]);
            *blocker = k;
        }
    }
    for (int64_t k = 0; k < qp->factor.size && problem->normal && !qp->holds_row; k++)
        rate += problem->normal[qp->free[k]] * qp->step[k];
    double slack = rate > 0 ? pg_max(gap_to_row(qp, problem), 0) : INFINITY;
    if (!(slack < room * rate))
        return room;
    *blocker = BY_THE_ROW;
    return slack / rate;
}

static void fix(pg_large_face *qp, const pg_large_problem *problem, int64_t place) {
    int64_t i = qp->free[place];
    qp->x[i] = (qp->step[place] < 0 ? problem->lower : problem->upper)[i];
    qp->is_free[i] = qp->pristine = false;
    pg_factor_remove(&qp->factor, place, qp->slope, qp->normal, qp->scratch);
    memmove(qp->free + place, qp->free + place + 1,
            (size_t)(qp->factor.size - place) * sizeof *qp->free);
}

/* Newton steps, each of which holds the constraint that ends it, until one is complete. */
static pg_reason walk(pg_large_face *qp, const pg_large_problem *problem, bool *changed) {
    solve_free_part(qp, qp->pull, qp->slope);
    if (problem->normal)
        solve_free_part(qp, problem->normal, qp->normal);
    else
        pg_fill(qp->factor.size, 0, qp->normal);
    double gap = qp->holds_row ? gap_to_row(qp, problem) : 0;
    for (int returns = 0;;) {
        int64_t size = qp->factor.size, blocker;
        bool level = find_step(qp, gap);
        double room = find_room(qp, problem, &blocker);
        if (!pg_all_finite(size, qp->step) ||
            (level && room * pg_norm_max(size, qp->step) > problem->far))
            return PG_DECLINED;
        for (int64_t k = 0; k < size; k++) {
            int64_t i = qp->free[k];
            qp->x[i] =
                pg_clamp(qp->x[i] + room * qp->step[k], problem->lower[i], problem->upper[i]);
        }
        PG_TRY(pg_spend(qp->watch, (double)(size * size)));
        pg_scale(size, 1 - room, qp->slope, qp->slope);
        gap = blocker == UNBLOCKED && qp->holds_row ? gap_to_row(qp, problem) : 0;
        if (blocker == UNBLOCKED && gap == 0)
            return PG_OK;
        if (blocker == UNBLOCKED && (size == 0 || returns++ == MOST_RETURNS))
            return PG_DECLINED;
        *changed |= blocker != UNBLOCKED;
        qp->holds_row |= blocker == BY_THE_ROW;
        if (blocker >= 0)
            fix(qp, problem, blocker);
    }
}

typedef struct {
    double left, rounding; /* in units: the largest slope on the face, and that of any slope */
} residuals;

static residuals find_pull(pg_large_face *qp, const pg_large_problem *problem) {
    int64_t n = qp->n;
    pg_copy(n, qp->g, qp->pull);
    if (qp->holds_row)
        pg_add_scaled(n, qp->g, -qp->multiplier, problem->normal, qp->pull);
    double left = 0, terms = 0, largest = 0;
    for (int64_t i = 0; i < n; i++) {
        terms += fabs(qp->x[i]) / qp->unit[i];
        left = pg_max(left, qp->is_free[i] ? fabs(qp->pull[i]) * qp->unit[i] : 0);
        largest = pg_max(largest, qp->is_free[i] ? fabs(qp->g[i]) * qp->unit[i] : 0);
    }
    return (residuals){left, LEAST_SLOPE * (terms + largest)};
}

/* Lets go of the constraints that pull hardest. */
static pg_reason release(pg_large_face *qp, const pg_large_problem *problem, double least,
                         bool *changed) {
    int64_t n = qp->n;
    double *pushes = qp->step;
    if (qp->holds_row && !problem->equality &&
        qp->multiplier * pg_product_norm(n, problem->normal, qp->unit) > least) {
        qp->holds_row = false;
        qp->multiplier = 0;
        pg_copy(n, qp->g, qp->pull);
        *changed = true;
        return PG_OK;
    }
    for (int64_t i = 0; i < n; i++) {
        bool may_leave = !qp->is_free[i] && problem->lower[i] < problem->upper[i];
        double push = qp->x[i] == problem->lower[i] ? qp->pull[i] : -qp->pull[i];
        pushes[i] = may_leave ? push * qp->unit[i] : 0;
    }
    for (int64_t count = FREED_ANYWAY + qp->factor.size / FREE_PER_FREED; count > 0; count--) {
        int64_t i = pg_index_of_least(n, pushes), place = qp->factor.size;
        if (!(pushes[i] < -least))
            break;
        pushes[i] = 0;
        qp->free[place] = i;
        qp->pristine = false;
        gather(qp, problem->hessian, place, 0, place + 1, qp->scratch);
        if (!pg_factor_append(&qp->factor, qp->scratch))
            return PG_DECLINED;
        qp->is_free[i] = *changed = true;
        PG_TRY(pg_spend(qp->watch, 0.5 * (double)(place * place)));
    }
    return PG_OK;
}

/* Finds the softest direction along the face by inverse iteration. */
static void judge_curvature(pg_large_face *qp) {
    int64_t size = qp->factor.size;
    double *v = qp->step, growth = 0;
    for (int64_t k = 0; k < size; k++)
        v[k] = pg_scattered_sign(qp->free[k]);
    for (int round = 0; round < INVERSIONS && pg_norm(size, v) > 0; round++) {
        pg_scale(size, 1 / pg_norm(size, v), v, v);
        pg_solve_forward(&qp->factor, v);
        balance(qp, v);
        double root = pg_norm(size, v);
        pg_solve_backward(&qp->factor, v);
        growth = root > 0 ? pg_norm(size, v) / root : 0;
    }
    qp->regular = 2 * FLAT * growth * growth < 1;
    double widest = 0;
    for (int64_t k = 0; k < size; k++)
        widest = pg_max(widest, qp->unit[qp->free[k]]);
    qp->softness = (growth * widest) * (growth * widest);
}

pg_reason pg_large_face_solve(pg_large_face *qp, const pg_large_problem *problem) {
    int64_t n = qp->n;
    bool is_new = !qp->solved;
    qp->solved = false;
    pg_copy(n, problem->g, qp->g);
    residuals now = find_pull(qp, problem);
    /* Along a level face, rounding alone would drive x on for ever. */
    bool at_rest = !is_new && !qp->regular && now.left <= now.rounding;
    int steps = is_new ? 0 : STEPS_ON_A_FACE - 1;
    for (int64_t round = 0; round < ROUNDS_ANYWAY + n && !qp->solved; round++) {
        bool changed = false;
        if (!at_rest) {
            PG_TRY(walk(qp, problem, &changed));
            pg_subtract(n, qp->x, problem->x, qp->step);
            pg_symmetric_product(n, problem->hessian, qp->step, qp->g);
            pg_add_scaled(n, problem->g, 1, qp->g, qp->g);
            now = find_pull(qp, problem);
        }
        steps = changed ? 1 : steps + 1;
        is_new |= changed;
        changed = at_rest = false;
        PG_TRY(release(qp, problem, now.rounding + CLEAR_SLOPE * now.left, &changed));
        is_new |= changed;
        steps = changed ? 0 : steps;
        qp->solved = steps >= STEPS_ON_A_FACE;
    }
    if (is_new)
        judge_curvature(qp);
    qp->regular &= qp->solved;
    return PG_OK;
}
