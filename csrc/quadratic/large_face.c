/* The diagonal, scaled to 1, is raised by FLAT before it is factored. Each step is then a proximal
 * one (Rockafellar, SIAM J. Control Optim. 14, 1976): Newton's where f is curved, and as far as the
 * bounds allow where it is level. So a singular face needs no case of its own. */
#include "quadratic/large_face.h"

#include "base/kind.h"
#include "kernels/dense.h"
#include "quadratic/active_set.h"

/* Well above the rounding of a semidefinite matrix's eigenvalues. */
#define FLAT 1e-12

/* Below this share of its terms, a gap to the row is rounding. */
#define LEAST_GAP (8 * PG_EPSILON)

/* A bound is left only for a slope this many times those that remain on the face. */
#define CLEAR_SLOPE 8

/* Variables that are freed together: more would mostly be fixed again. */
enum { FREED_ANYWAY = 8, FREE_PER_FREED = 16 };

/* Steps on a face that has stopped changing: the second removes what FLAT left. */
enum { STEPS_ON_A_FACE = 2 };

/* A step along a level face leaves the rows by far more than rounding, and may need these to
 * return.
 */
enum { MOST_RETURNS = 8 };

/* Ends the cycles of a degenerate vertex. */
enum { ROUNDS_ANYWAY = 32 };

/* Of inverse iteration, for the least curvature. */
enum { INVERSIONS = 2 };

/* A held row that keeps less than this of its length beside the earlier ones depends on them. Rows
 * that share a level direction keep only the root of FLAT. */
#define DEPENDENT 1e-9

pg_census pg_count_variables(const pg_polytope *polytope, const double *x) {
    pg_census counts = {0};
    for (int64_t i = 0; i < polytope->n; i++) {
        counts.inside += polytope->lower[i] < x[i] && x[i] < polytope->upper[i];
        counts.unbounded += polytope->lower[i] == -INFINITY && polytope->upper[i] == INFINITY;
    }
    return counts;
}

void pg_large_face_create(pg_large_face *qp, int64_t n, int64_t rows, pg_watch *watch,
                          pg_arena *arena) {
    /* An odd number of cache lines keeps the rows from competing for the same ones. */
    int64_t stride = ((n + 7) / 8 | 1) * 8;
    *qp = (pg_large_face){watch,
                          n,
                          .factor = {0, stride, pg_doubles(arena, pg_entries(n, stride))},
                          .free = pg_allocate(arena, n, sizeof *qp->free),
                          .held = pg_allocate(arena, rows, sizeof *qp->held),
                          .is_free = pg_allocate(arena, n, sizeof *qp->is_free),
                          .is_held = pg_allocate(arena, rows, sizeof *qp->is_held),
                          .solved_forward = pg_doubles(arena, (1 + rows) * stride),
                          .row_count = rows,
                          .independent = pg_allocate(arena, rows, sizeof *qp->independent),
                          .basis = pg_doubles(arena, rows * n),
                          .triangle = pg_doubles(arena, rows * rows)};
    double **per_variable[] = {&qp->x, &qp->unit, &qp->g, &qp->pull, &qp->step, &qp->scratch};
    double **per_row[] = {&qp->multipliers, &qp->gaps, &qp->weights, &qp->coordinates};
    pg_vectors(arena, n, per_variable, PG_COUNT(per_variable));
    pg_vectors(arena, rows, per_row, PG_COUNT(per_row));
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
    if (qp->factor.size == qp->n) /* at a restart with all of them free, and so in order */
        PG_EACH(end - first, V_PUT(out + first, v_mul(v_mul(v_splat(unit), V_GET(row + first)),
                                                      V_GET(qp->unit + first))););
    else
        for (int64_t k = first; k < end; k++)
            out[k] = unit * row[qp->free[k]] * qp->unit[qp->free[k]];
    out[place] += FLAT;
}

static const double *normal_of(const pg_large_problem *problem, int64_t row) {
    return problem->polytope->dense + row * problem->polytope->n;
}

static double gap_to_row(const pg_large_face *qp, const pg_large_problem *problem, int64_t row) {
    const double *normal = normal_of(problem, row);
    double gap = problem->polytope->offsets[row] - pg_dot(qp->n, normal, qp->x);
    return fabs(gap) > LEAST_GAP * pg_dot_magnitude(qp->n, normal, qp->x) ? gap : 0;
}

pg_reason pg_large_face_restart(pg_large_face *qp, const pg_large_problem *problem,
                                bool same_hessian) {
    bool factored = same_hessian && qp->pristine;
    int64_t count = 0;
    pg_copy(qp->n, problem->x, qp->x);
    for (int64_t i = 0; i < qp->n; i++) {
        bool is_free =
            problem->polytope->lower[i] < qp->x[i] && qp->x[i] < problem->polytope->upper[i];
        factored = factored && is_free == qp->is_free[i];
        qp->free[count] = i;
        count += qp->is_free[i] = is_free;
    }
    for (int64_t row = 0; row < qp->row_count; row++) {
        qp->is_held[row] = problem->polytope->equality[row] || gap_to_row(qp, problem, row) <= 0;
        qp->multipliers[row] = 0;
    }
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

static double *solved_row(const pg_large_face *qp, int64_t place) {
    return qp->solved_forward + (1 + place) * qp->factor.stride;
}

static void hold_row(pg_large_face *qp, const pg_large_problem *problem, int64_t row) {
    solve_free_part(qp, normal_of(problem, row), solved_row(qp, qp->held_count));
    qp->held[qp->held_count++] = row;
    qp->is_held[row] = true;
}

static void factor_rows(pg_large_face *qp) {
    int64_t size = qp->factor.size;
    qp->rank = 0;
    for (int64_t place = 0; place < qp->held_count && qp->rank < size; place++) {
        double *vector = qp->basis + qp->rank * size;
        double *coordinates = qp->triangle + qp->rank * qp->row_count;
        pg_copy(size, solved_row(qp, place), vector);
        double whole = pg_norm(size, vector);
        double left = pg_orthogonalise(qp->rank, size, qp->basis, qp->weights, vector, coordinates);
        if (!(left > DEPENDENT * whole && left > DBL_MIN))
            continue;
        pg_scale(size, 1 / left, vector, vector);
        coordinates[qp->rank] = left;
        qp->independent[qp->rank++] = qp->held[place];
    }
}

/* Removes a forward solution's part along the rows', which leaves its `coordinates`. */
static void balance(const pg_large_face *qp, double *v) {
    pg_orthogonalise(qp->rank, qp->factor.size, qp->basis, qp->weights, v, qp->coordinates);
}

/* Leaves Newton's step on the face in `step`, and tells whether f is level along it. */
static bool find_step(pg_large_face *qp, bool closes_gaps) {
    int64_t size = qp->factor.size;
    double *along = qp->coordinates;
    factor_rows(qp);
    balance(qp, qp->solved_forward);
    for (int64_t k = qp->rank - 1; k >= 0; k--) {
        const double *coordinates = qp->triangle + k * qp->row_count;
        double change = -along[k] / coordinates[k];
        qp->multipliers[qp->independent[k]] += change;
        pg_add_scaled(k, along, change, coordinates, along);
    }
    pg_scale(size, -1, qp->solved_forward, qp->step);
    for (int64_t k = 0; k < qp->rank && closes_gaps; k++) {
        const double *coordinates = qp->triangle + k * qp->row_count;
        along[k] = (qp->gaps[qp->independent[k]] - pg_dot(k, coordinates, along)) / coordinates[k];
        pg_add_scaled(size, qp->step, along[k], qp->basis + k * size, qp->step);
    }
    double root = pg_norm(size, qp->step);
    pg_solve_backward(&qp->factor, qp->step);
    bool level = root < sqrt(2 * FLAT) * pg_norm(size, qp->step);
    for (int64_t k = 0; k < size; k++)
        qp->step[k] *= qp->unit[qp->free[k]];
    return level;
}

/* What ends a step: the place of a free variable, or a row; each -1 for none. */
typedef struct {
    double share;
    int64_t place, row;
} step_end;

static step_end find_end(const pg_large_face *qp, const pg_large_problem *problem) {
    const pg_polytope *polytope = problem->polytope;
    step_end end = {1, -1, -1};
    double *spread = qp->scratch;
    pg_fill(qp->n, 0, spread);
    for (int64_t k = 0; k < qp->factor.size; k++) {
        int64_t i = qp->free[k];
        double step = spread[i] = qp->step[k];
        double distance = fabs((step < 0 ? polytope->lower : polytope->upper)[i] - qp->x[i]);
        if (distance < end.share * fabs(step))
            end = (step_end){distance / fabs(step), k, -1};
    }
    for (int64_t row = 0; row < qp->row_count; row++) {
        double rate = qp->is_held[row] ? 0 : pg_dot(qp->n, normal_of(problem, row), spread);
        double slack = rate > 0 ? pg_max(gap_to_row(qp, problem, row), 0) : INFINITY;
        if (slack < end.share * rate)
            end = (step_end){slack / rate, -1, row};
    }
    return end;
}

static void fix(pg_large_face *qp, const pg_polytope *polytope, int64_t place) {
    int64_t i = qp->free[place];
    qp->x[i] = (qp->step[place] < 0 ? polytope->lower : polytope->upper)[i];
    qp->is_free[i] = qp->pristine = false;
    pg_factor_remove(&qp->factor, place, 1 + qp->held_count, qp->solved_forward, qp->scratch);
    memmove(qp->free + place, qp->free + place + 1,
            (size_t)(qp->factor.size - place) * sizeof *qp->free);
}

/* Returns whether there are any. */
static bool find_gaps(pg_large_face *qp, const pg_large_problem *problem) {
    bool any = false;
    for (int64_t place = 0; place < qp->held_count; place++)
        any |= (qp->gaps[qp->held[place]] = gap_to_row(qp, problem, qp->held[place])) != 0;
    return any;
}

/* Newton steps, each of which holds the constraint that ends it, until one is complete. */
static pg_reason walk(pg_large_face *qp, const pg_large_problem *problem, bool *changed) {
    const pg_polytope *polytope = problem->polytope;
    solve_free_part(qp, qp->pull, qp->solved_forward);
    qp->held_count = 0;
    for (int64_t row = 0; row < qp->row_count; row++)
        if (qp->is_held[row])
            hold_row(qp, problem, row);
    for (int returns = 0;;) {
        int64_t size = qp->factor.size;
        bool level = find_step(qp, returns > 0 && find_gaps(qp, problem));
        step_end end = find_end(qp, problem);
        if (!pg_all_finite(size, qp->step) ||
            (level && end.share * pg_norm_max(size, qp->step) > problem->far))
            return PG_DECLINED;
        for (int64_t k = 0; k < size; k++) {
            int64_t i = qp->free[k];
            qp->x[i] = pg_clamp(qp->x[i] + end.share * qp->step[k], polytope->lower[i],
                                polytope->upper[i]);
        }
        PG_TRY(pg_spend(qp->watch, (double)((size + 2 * qp->rank * qp->rank) * size)));
        pg_scale(size, 1 - end.share, qp->solved_forward, qp->solved_forward);
        if (end.place >= 0)
            fix(qp, polytope, end.place);
        else if (end.row >= 0)
            hold_row(qp, problem, end.row);
        else if (!find_gaps(qp, problem) || returns++ == MOST_RETURNS)
            return PG_OK;
        *changed |= end.place >= 0 || end.row >= 0;
    }
}

typedef struct {
    double left, rounding; /* in units: the largest slope on the face, and that of any slope */
} residuals;

static residuals find_pull(pg_large_face *qp, const pg_large_problem *problem) {
    int64_t n = qp->n;
    pg_row_combination(qp->row_count, n, n, problem->polytope->dense, qp->multipliers, qp->g,
                       qp->pull);
    double left = 0, terms = 0, largest = 0;
    for (int64_t i = 0; i < n; i++) {
        terms += fabs(qp->x[i]) / qp->unit[i];
        left = pg_max(left, qp->is_free[i] ? fabs(qp->pull[i]) * qp->unit[i] : 0);
        largest = pg_max(largest, qp->is_free[i] ? fabs(qp->g[i]) * qp->unit[i] : 0);
    }
    return (residuals){left, PG_LEAST_SLOPE * (terms + largest)};
}

/* Returns whether it let go of a row: the one that pulls hardest. */
static bool release_row(pg_large_face *qp, const pg_large_problem *problem, double least) {
    double *pushes = qp->weights;
    for (int64_t row = 0; row < qp->row_count; row++)
        pushes[row] =
            qp->is_held[row] && !problem->polytope->equality[row]
                ? qp->multipliers[row] * pg_product_norm(qp->n, normal_of(problem, row), qp->unit)
                : INFINITY;
    int64_t weakest = pg_index_of_least(qp->row_count, pushes);
    qp->firm = qp->row_count == 0 || pushes[weakest] > least;
    if (qp->row_count == 0 || !(pushes[weakest] < -least))
        return false;
    qp->is_held[weakest] = false;
    qp->multipliers[weakest] = 0;
    find_pull(qp, problem);
    return true;
}

/* Lets go of the constraints that pull hardest. */
static pg_reason release(pg_large_face *qp, const pg_large_problem *problem, double least,
                         bool *changed) {
    const double *lower = problem->polytope->lower, *upper = problem->polytope->upper;
    int64_t n = qp->n;
    double *pushes = qp->step;
    if ((*changed = release_row(qp, problem, least)))
        return PG_OK;
    for (int64_t i = 0; i < n; i++) {
        double push = qp->x[i] == lower[i] ? qp->pull[i] : -qp->pull[i];
        pushes[i] = !qp->is_free[i] && lower[i] < upper[i] ? push * qp->unit[i] : INFINITY;
        qp->firm &= pushes[i] > least;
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
    qp->softness_in_units = growth * growth;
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
    if (!qp->solved) /* the rows' factors may then be of another face */
        qp->softness = 0;
    else if (is_new)
        judge_curvature(qp);
    qp->solved &= !find_gaps(qp, problem);
    return PG_OK;
}

void pg_large_face_motion(pg_large_face *qp, const double *v, double *motion) {
    solve_free_part(qp, v, qp->step);
    balance(qp, qp->step);
    pg_solve_backward(&qp->factor, qp->step);
    pg_fill(qp->n, 0, motion);
    for (int64_t k = 0; k < qp->factor.size; k++)
        motion[qp->free[k]] = qp->step[k] * qp->unit[qp->free[k]];
}

bool pg_large_face_slide(pg_large_face *qp, const pg_polytope *polytope, double multiple,
                         const double *motion) {
    for (int64_t k = 0; k < qp->factor.size; k++)
        qp->step[k] = multiple * motion[qp->free[k]];
    if (find_end(qp, &(pg_large_problem){polytope, .far = INFINITY}).share < 1)
        return false;
    pg_add_scaled(qp->n, qp->x, multiple, motion, qp->x);
    pg_clamp_all(qp->n, qp->x, polytope->lower, polytope->upper, qp->x);
    return true;
}

void pg_large_face_spread(const pg_large_face *qp, const double *errors, double *out) {
    double largest = 0;
    for (int64_t i = 0; i < qp->n; i++)
        largest = pg_max(largest, qp->is_free[i] ? errors[i] * qp->unit[i] : 0);
    for (int64_t i = 0; i < qp->n; i++)
        out[i] = qp->is_free[i] ? largest * qp->softness_in_units * qp->unit[i] : 0;
}
