/* Chooses the face to measure and how. */
#include "model/model_state.h"

/* Faces are measured whole up to WHOLE_FACE directions, and up to LARGEST_FACE once products have
 * proved slower or unsure, or when each costs a differenced gradient. A quadratic's axes last, and
 * so may be more. They take at most MOST_ENTRIES. */
enum { WHOLE_FACE = 64, LARGEST_FACE = 512, LARGEST_QUADRATIC_FACE = 1024 };
enum { MOST_ENTRIES = 1 << 22, MOST_PRODUCTS = 4000 };

/* Rounding makes conjugate gradients need more than one product for each direction. */
enum { PRODUCTS_PER_DIRECTION = 4 };

/* Passes over an axis and its image, to conjugate it to one other. */
enum { PASSES_PER_AXIS = 4 };

/* Of letting constraints go and measuring again. */
enum { MOST_ROUNDS = 4 };

/* Axes still hold this many probes away from where they were measured, if they foretold the change
 * in the gradient to this share. Near a minimum as flat as that of x^4 they do not. */
#define NEARBY 10
#define FORETOLD 1e-3

/* The diagonal from a few axes is known to about this factor. */
#define ROOT_ACCURACY 2

/* A penalty's stiffness beside the greatest curvature of f. */
#define STIFFEST 1e2

pg_model *pg_model_create(const pg_problem *problem, pg_units *units, double tol, pg_arena *arena) {
    pg_model *model = pg_allocate_struct(arena, sizeof *model);
    if (!model)
        return NULL;
    int64_t n = problem->n,
            capacity = pg_min_count(n, problem->quadratic ? LARGEST_QUADRATIC_FACE : LARGEST_FACE);
    capacity = capacity < MOST_ENTRIES / n ? capacity : MOST_ENTRIES / n;
    model->problem = problem;
    model->units = units;
    model->tol = tol;
    pg_face_create(&model->face, problem->set, arena);
    pg_face_create(&model->face_after, problem->set, arena);
    pg_probe_create(&model->probe, problem, arena);
    pg_axes_create(&model->axes, problem, capacity, arena);
    pg_axes_solver_create(&model->solver, &model->axes, arena);
    pg_krylov_create(&model->krylov, n, arena);
    pg_estimate *estimate = &model->estimate;
    double **vectors[] = {&estimate->step,   &estimate->uncertainty, &estimate->blur,
                          &estimate->root,   &estimate->resolution,  &estimate->image,
                          &estimate->escape, &model->loose,          &model->measured_at,
                          &model->target,    &model->slope_after,    &model->measured_slope};
    pg_vectors(arena, n, vectors, PG_COUNT(vectors));
    model->kept = pg_allocate(arena, problem->set->wall_count, sizeof(bool));
    model->gaps = pg_doubles(arena, problem->set->wall_count);
    return model;
}

void pg_model_reset(pg_model *model) {
    pg_face_forget(&model->face);
    pg_face_forget(&model->face_after);
    model->signature = 0;
    model->whole = model->products_failed = model->degenerate = false;
}

int64_t pg_model_capacity(const pg_model *model) {
    return model->axes.capacity;
}

double pg_model_cost(const pg_problem *problem, int64_t dimension) {
    double algebra = PASSES_PER_AXIS * (double)dimension * (double)problem->n;
    return (double)dimension * (1 + algebra / problem->objective->cost);
}

/* As many as would cost no more than the whole face. Other gradients may be dearer than they seem.
 */
static int64_t affordable_products(const pg_problem *problem, int64_t dimension) {
    return problem->quadratic ? (int64_t)pg_min(pg_model_cost(problem, dimension), MOST_PRODUCTS)
                              : dimension;
}

static void clear_estimate(pg_model *model) {
    pg_estimate *old = &model->estimate; /* its vectors stay */
    *old = (pg_estimate){old->step,  old->uncertainty,     old->blur, old->root, old->resolution,
                         old->image, .escape = old->escape};
    double *vectors[] = {old->step, old->uncertainty, old->blur,
                         old->root, old->resolution,  old->image};
    for (size_t k = 0; k < PG_COUNT(vectors); k++)
        pg_fill(model->problem->n, 0, vectors[k]);
}

static void select_face(pg_model *model, const pg_point *here) {
    pg_face_select(&model->face, model->problem->set, here->x, here->g,
                   pg_units_at(model->units, here));
    if (!model->face.walls.known) { /* the penalty stands in for the bounds too */
        pg_fill(model->problem->n, 1, model->face.free);
        model->face.dimension = model->problem->n;
    }
}

static bool find_move_if_near(const pg_model *model, const pg_point *here, double *move) {
    pg_subtract(model->problem->n, here->x, model->measured_at, move);
    return NEARBY * pg_probe_fit(&model->probe, move) >= 1;
}

bool pg_model_is_near(const pg_model *model, const pg_point *here) {
    return find_move_if_near(model, here, model->target);
}

static bool axes_hold_at(const pg_model *model, const pg_point *here) {
    int64_t n = model->problem->n;
    double *move = model->target, *change = model->slope_after;
    /* The rounding that was measured is in proportion to x. */
    bool hold = model->signature != 0 && find_move_if_near(model, here, move) &&
                2 * pg_norm_max(n, move) <= here->x_norm;
    if (!hold || model->problem->quadratic)
        return hold;
    /* A variable at zero had no size for its probes to go by. */
    for (int64_t i = 0; i < n; i++)
        hold &= model->measured_at[i] != 0 || here->x[i] == 0;
    pg_subtract(n, here->g, model->measured_slope, change);
    const pg_axis *end = model->axes.axes + model->axes.count;
    for (const pg_axis *axis = model->axes.axes; axis < end && hold; axis++)
        hold = fabs(pg_dot(n, axis->step, change) - pg_dot(n, axis->image, move)) <=
               FORETOLD * pg_dot_magnitude(n, axis->image, move) +
                   PG_ROUNDING * pg_slope_noise(&model->probe, axis->step);
    return hold;
}

static bool axes_can_serve_again(const pg_model *model) {
    const pg_axes *axes = &model->axes;
    bool lasting = axes->complete && !axes->shortened && model->face.walls.known;
    for (const pg_axis *axis = axes->axes; axis < axes->axes + axes->count; axis++)
        lasting &=
            model->problem->quadratic || (!axis->flat && axis->two_sided && axis->curvature > 0);
    return lasting && !model->face.curved;
}

/* The penalty of a set without known walls is part of the axes, and says nothing about units. */
static pg_reason describe_objective_alone(pg_model *model, const pg_point *here) {
    const pg_problem *problem = model->problem;
    if (!problem->quadratic && !problem->differenced)
        PG_TRY(pg_krylov_measure_units(&model->krylov, &model->probe, model->units));
    const double *unit = pg_units_at(model->units, here);
    for (int64_t i = 0; i < problem->n; i++)
        model->estimate.root[i] = model->estimate.root[i] == 0 ? 0 : unit ? 1 / unit[i] : 1;
    return PG_OK;
}

static pg_reason measure_whole(pg_model *model, const pg_point *here, bool nearby,
                               double allowance) {
    model->whole = true;
    pg_loosen_weak_constraints(model);
    bool doubts = !model->degenerate && !pg_gradient_has_errors(model->problem) &&
                  pg_loosen_doubtful_constraints(model);
    for (int round = 1;; round++) {
        uint64_t signature = pg_loose_signature(model);
        if (signature != model->signature || !(nearby || model->problem->quadratic) ||
            model->face.curved) {
            model->signature = 0;
            PG_TRY(pg_axes_measure(&model->axes, &model->probe, model->loose, model->kept,
                                   model->tol));
            model->signature = axes_can_serve_again(model) ? signature : 0;
            pg_copy(model->problem->n, here->x, model->measured_at);
            pg_copy(model->problem->n, here->g, model->measured_slope);
        } else if (model->problem->differenced) {
            PG_TRY(pg_axes_refresh(&model->axes, &model->probe, model->tol));
        }
        clear_estimate(model);
        pg_axes_solve(&model->solver, &model->axes, &model->probe, model->kept, allowance,
                      &model->estimate);
        if (!pg_loosen_after_step(model, here))
            break;
        if (round == MOST_ROUNDS) {
            model->estimate.complete = false;
            break;
        }
    }
    /* Then no one point is the answer, and there is no need to tell those pushes from none. */
    if (doubts && model->estimate.singular) {
        model->degenerate = true;
        PG_TRY(pg_probe_begin(&model->probe, here, &model->face, false));
        return measure_whole(model, here, false, allowance);
    }
    /* The edges and the face each judge which rows are independent, and rounding may part them. */
    model->estimate.complete &= model->axes.count >= model->face.dimension;
    if (pg_gradient_has_errors(model->problem) && !model->face.curved)
        PG_TRY(pg_seek_hidden_saddle(&model->axes, &model->probe, &model->estimate));
    if (!model->face.walls.known)
        return describe_objective_alone(model, here);
    if (!model->problem->quadratic)
        pg_units_adopt(model->units, model->estimate.root, ROOT_ACCURACY);
    return PG_OK;
}

static pg_reason measure_by_products(pg_model *model, const pg_point *here, double allowance,
                                     int64_t budget) {
    pg_face *face = &model->face;
    pg_estimate *estimate = &model->estimate;
    int64_t n = face->n;
    model->whole = false;
    model->signature = 0;
    pg_copy(n, here->x, model->measured_at);
    PG_TRY(pg_probe_steady_terms(&model->probe, model->target, model->slope_after));
    if (!model->problem->quadratic && !model->problem->differenced) {
        PG_TRY(pg_krylov_measure_units(&model->krylov, &model->probe, model->units));
        pg_face_rescale(face, pg_units_at(model->units, here));
    }
    const double *unit = pg_units_at(model->units, here);
    unit = unit ? unit : face->unit;
    clear_estimate(model);
    bool unsound = pg_some_constraint_pulls(model);
    pg_copy(n, face->free, model->loose);
    for (int64_t row = 0; row < face->walls.count; row++)
        model->kept[row] = face->held[row];
    for (int round = 1;; round++) {
        PG_TRY(pg_krylov_solve(&model->krylov, &model->probe, unit, model->tol, allowance, budget,
                               estimate));
        if (!pg_loosen_after_step(model, here))
            break;
        estimate->complete = false;
        if (round == MOST_ROUNDS)
            break;
        pg_face_loosen(face, model->loose, model->kept);
    }
    estimate->complete &= !unsound;
    return PG_OK;
}

/* Near a solution x stays put under any gradient step that f's curvature allows. A penalty that had
 * to be far stiffer shows that x is not near, and makes every step that meets a wall look short. */
static bool is_too_stiff(const pg_model *model, const pg_point *here) {
    const double *unit = pg_units_at(model->units, here);
    if (!pg_units_are_measured(model->units))
        return false;
    double least = unit[pg_index_of_least(model->problem->n, unit)];
    return model->probe.forced_stiffness * least * least > STIFFEST;
}

pg_reason pg_model_measure(pg_model *model, const pg_point *here, bool stalled,
                           const pg_estimate **estimate) {
    const pg_problem *problem = model->problem;
    double allowance = stalled ? PG_STALLED_ROUNDING : PG_ROUNDING;
    bool nearby = axes_hold_at(model, here);
    select_face(model, here);
    PG_TRY(pg_probe_begin(&model->probe, here, &model->face, nearby));
    int64_t dimension = model->face.dimension;
    bool fits = dimension <= model->axes.capacity;
    bool small = dimension <= (problem->quadratic ? PG_SMALL_FACE : WHOLE_FACE);
    bool whole = fits && (small || problem->differenced || model->products_failed);
    if (!whole) {
        PG_TRY(measure_by_products(
            model, here, allowance,
            fits ? dimension : pg_min_count(PRODUCTS_PER_DIRECTION * dimension, MOST_PRODUCTS)));
        /* A quadratic's products are cheap, and may well succeed from the next point. */
        bool repays = !problem->quadratic || stalled ||
                      (double)problem->njev >= pg_model_cost(problem, dimension);
        whole = model->products_failed =
            fits && repays && (!model->estimate.complete || model->krylov.soft_along_x);
        if (whole) {
            select_face(model, here);
            PG_TRY(pg_probe_begin(&model->probe, here, &model->face, false));
        }
    }
    pg_reason reason = whole ? measure_whole(model, here, nearby, allowance) : PG_OK;
    if (reason == PG_DECLINED) { /* the weak constraints made the face too large */
        PG_TRY(pg_probe_begin(&model->probe, here, &model->face, false));
        reason = measure_by_products(model, here, allowance, MOST_PRODUCTS);
    }
    PG_TRY(reason);
    pg_add_distance_to_rows(model, here);
    model->estimate.complete &= model->face.walls.known || !is_too_stiff(model, here);
    *estimate = &model->estimate;
    return PG_OK;
}

pg_reason pg_model_vouches(pg_model *model, bool seems_singular, bool *vouches) {
    const pg_problem *problem = model->problem;
    pg_face *face = &model->face;
    /* Least squares can tell a level direction from one that only its Hessian has lost. */
    bool may_be_level = !problem->objective->type->factored_product;
    *vouches = true;
    /* A local problem's solution is only a step. */
    if (model->whole || model->products_failed || problem->is_local || !face->walls.known ||
        face->dimension > model->axes.capacity || (may_be_level && seems_singular))
        return PG_OK;
    pg_loosen_weak_constraints(model);
    pg_loosen_doubtful_constraints(model);
    pg_face_loosen(face, model->loose, model->kept);
    if (!pg_may_be_regular(model, face->dimension))
        return PG_OK;
    const double *unit = pg_units_at(model->units, model->probe.here);
    pg_ground ground;
    pg_reason reason = pg_krylov_survey(&model->krylov, &model->probe, unit ? unit : face->unit,
                                        affordable_products(problem, face->dimension),
                                        model->target, &model->estimate, &ground);
    if (!pg_is_stall(reason) && reason != PG_DIVERGED) /* as from a probe that was not projected */
        PG_TRY(reason);
    *vouches = ground == PG_FIRM || (ground == PG_LEVEL && may_be_level);
    model->products_failed = !*vouches;
    return PG_OK;
}

/* The push of the set at the foot leaves r of the gradient there. On any convex set, the foot is
 * then within |r| of the solution, in the norms of the inverse Hessian and of the Hessian. */
pg_reason pg_model_bound(pg_model *model, const pg_point *here, double beta, const double *foot,
                         const pg_estimate **out) {
    const pg_problem *problem = model->problem;
    pg_estimate *estimate = &model->estimate;
    pg_axes *axes = &model->axes;
    int64_t n = problem->n;
    if (!problem->quadratic || problem->set->describes_walls || n > PG_SMALL_FACE)
        return PG_DECLINED;
    select_face(model, here);
    model->face.walls.known = true; /* as the whole space */
    model->signature = 0;
    PG_TRY(pg_probe_begin(&model->probe, here, &model->face, false));
    PG_TRY(pg_axes_measure(axes, &model->probe, model->face.free, model->kept, model->tol));
    clear_estimate(model);
    double *move = model->target, *spread = estimate->blur, norm = 0;
    double rounding = PG_EPSILON * (here->x_norm + beta * here->g_norm) + problem->set->error;
    pg_subtract(n, foot, here->x, move);
    for (const pg_axis *axis = axes->axes; axis < axes->axes + axes->count; axis++) {
        if (axis->flat || axis->curvature < 0)
            return PG_DECLINED;
        double slope = fabs(pg_dot(n, axis->image, move) - pg_dot(n, axis->step, move) / beta);
        slope += pg_norm(n, axis->step) * rounding / beta;
        norm = hypot(norm, slope / sqrt(axis->curvature));
        for (int64_t i = 0; i < n; i++)
            spread[i] = hypot(spread[i], axis->step[i] / sqrt(axis->curvature));
    }
    for (int64_t i = 0; i < n; i++) {
        (here->x[i] == 0 ? estimate->uncertainty : estimate->step)[i] =
            fabs(move[i]) + spread[i] * norm;
        estimate->root[i] = axes->edge_root[i];
        spread[i] = 0;
    }
    estimate->complete = axes->complete;
    *out = estimate;
    return PG_OK;
}

pg_reason pg_model_measure_units(pg_model *model, const pg_point *here) {
    model->signature = 0;
    select_face(model, here);
    PG_TRY(pg_probe_begin(&model->probe, here, &model->face, false));
    return pg_krylov_measure_units(&model->krylov, &model->probe, model->units);
}

int64_t pg_model_axis_count(const pg_model *model) {
    return model->whole ? model->axes.count : 0;
}

bool pg_model_axis(const pg_model *model, int64_t index, const double **step,
                   const double **image) {
    const pg_axis *axis = &model->axes.axes[index];
    *step = axis->step;
    *image = axis->image;
    return !axis->flat && axis->curvature > 0;
}

/* Moves the part of `rest` along one direction to `part`. */
static void take_part(const pg_model *model, const double *direction, double *rest, double *part) {
    int64_t n = model->problem->n;
    double *dual = model->slope_after;
    pg_dual_in_units(n, direction, model->face.unit, dual);
    double steps = pg_dot(n, dual, rest);
    pg_add_scaled(n, part, steps, direction, part);
    pg_add_scaled(n, rest, -steps, direction, rest);
}

void pg_model_level_part(const pg_model *model, double *step) {
    double *rest = model->target;
    pg_copy(model->problem->n, step, rest);
    pg_fill(model->problem->n, 0, step);
    if (!model->whole && model->krylov.found_level)
        take_part(model, model->krylov.search, rest, step);
    for (int64_t k = 0; k < pg_model_axis_count(model); k++)
        if (model->axes.axes[k].flat)
            take_part(model, model->axes.axes[k].step, rest, step);
}

double pg_model_hidden_change(const pg_model *model, const double *step) {
    return PG_ROUNDING * pg_slope_noise(&model->probe, step);
}
