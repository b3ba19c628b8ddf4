/* Newton's step from the objective's own Hessian, to the minimum of its model over the whole set:
 * the projected Newton method of Levitin and Polyak (1966). This is for a small face of a section:
 * by a table or pivots where they apply, and otherwise by active sets. */
#include "directions/direction.h"
#include "directions/pivoted.h"
#include "face/tableaus.h"
#include "kernels/dense.h"
#include "quadratic/active_set.h"
#include "quadratic/tiny_face.h"
#include "sets/section.h"

/* A step is long if it shrinks the terms of the row by this factor. */
#define LONG_STEP 16

/* A point this far off the row, beside its terms, has not been put there by ordinary rounding. */
#define MISSED 1e-13

/* On a cone, whose length means nothing, a ray is followed for as far as squares stay in range. */
#define FAR_ON_CONE 1e100

/* A face is solved only if it has room to grow by this many variables. */
enum { ROOM_TO_GROW = PG_SMALL_FACE / 8 };

typedef struct {
    pg_newton_state state;
    const pg_problem *problem;
    const pg_section *section;
    pg_active_set qp;
    pg_tableaus *table;       /* NULL unless the Hessian is tiny and shared */
    pg_pivoted pivoted_model; /* empty unless it is constant */
    bool pivoted;             /* it solved the last model, and so holds its factors */
    void *large;              /* of pg_large_newton, as a deputy; or NULL */
    double tol;
    double *target, *direction;
    double *roots; /* of a quadratic's diagonal */
    bool has_roots;
} exact_newton;

/* What solving a model tells, besides its minimiser. */
typedef struct {
    bool exact;
    double multiplier; /* of the row */
    double softness;   /* how far an error of 1 in the gradient moves the minimiser */
    double slack;      /* of the row there, if it is an inequality */
} model_outcome;

static bool has_inequality(const pg_section *section) {
    return section->normal && !section->equality;
}

static void *create(const pg_resources *resources) {
    const pg_problem *problem = resources->problem;
    const pg_section *section = problem->set->section;
    pg_arena *arena = resources->arena;
    if (!problem->objective->has_hessian || !section)
        return NULL;
    exact_newton *self = pg_allocate_struct(arena, sizeof *self);
    if (!self)
        return NULL;
    self->problem = problem;
    self->section = section;
    self->tol = resources->options->tol;
    double **vectors[] = {&self->target, &self->direction, &self->roots};
    pg_vectors(arena, problem->n, vectors, PG_COUNT(vectors));
    self->qp = pg_active_set_for(problem);
    pg_active_set_create(&self->qp, problem->n, has_inequality(section), arena);
    if (problem->objective->shares_hessian && problem->n <= PG_TABLE_VARIABLES &&
        !section->varies && !has_inequality(section))
        self->table =
            pg_tableaus_create(problem->n, problem->objective->workspace->problems, arena);
    else if (pg_has_whole_hessian(problem->objective) && !problem->is_local &&
             (problem->quadratic || problem->objective->type->cone_quadratic))
        self->pivoted_model = pg_pivoted_create(problem, self->target, self->direction, arena);
    self->large = pg_large_newton_as_deputy(resources);
    return self;
}

static void pose_constraints(exact_newton *self, bool with_row) {
    pg_active_set *qp = &self->qp;
    int64_t n = self->problem->n;
    pg_copy(n, self->section->lower, qp->lower);
    pg_copy(n, self->section->upper, qp->upper);
    qp->has_row = with_row;
    if (with_row)
        pg_copy(n, self->section->normal, qp->normal);
    else
        pg_fill(n, 0, qp->normal);
}

static void pose_point(exact_newton *self, const pg_point *here) {
    const pg_section *section = self->section;
    pg_active_set *qp = &self->qp;
    int64_t n = self->problem->n;
    pg_copy(n, here->x, qp->x);
    pg_copy(n, here->g, qp->g);
    qp->far = pg_far(self->problem, here);
    qp->noise_scale = sqrt(2 * fabs(here->f));
    if (has_inequality(section)) { /* the row's slack is one more variable */
        qp->normal[n] = 1;
        qp->upper[n] = INFINITY;
        qp->x[n] = pg_max(section->offset - pg_dot(n, section->normal, here->x), 0);
        qp->g[n] = 0;
    }
}

/* Solutions on a simplex tend to be sparse, and variables are cheaper to free than to fix. */
static pg_reason move_to_best_vertex(exact_newton *self) {
    pg_active_set *qp = &self->qp;
    int64_t n = self->problem->n;
    double total = self->section->offset, *values = self->direction;
    if (qp->hessian) {
        pg_symmetric_product(n, qp->hessian, qp->x, values);
        for (int64_t i = 0; i < n; i++) {
            qp->g[i] -= values[i];
            values[i] = qp->g[i] + 0.5 * total * qp->hessian[i * n + i];
        }
    } else {
        PG_TRY(pg_hessian_product(self->problem, qp->x, values));
        pg_subtract(n, qp->g, values, qp->g);
        pg_copy(n, qp->g, values);
    }
    int64_t vertex = pg_index_of_least(n, values);
    pg_fill(n, 0, qp->x);
    qp->x[vertex] = total;
    pg_add_scaled(n, qp->g, total, pg_active_set_row(qp, vertex), qp->g);
    return PG_OK;
}

static bool face_is_small(const pg_section *section, const double *x) {
    if (section->n <= PG_SMALL_FACE)
        return true;
    int64_t inside = 0;
    for (int64_t i = 0; i < section->n; i++)
        inside += x[i] > section->lower[i] && x[i] < section->upper[i];
    return inside <= PG_SMALL_FACE - ROOM_TO_GROW;
}

static bool solve_from_table(exact_newton *self, const pg_point *here, model_outcome *outcome) {
    const pg_tiny_model *model =
        pg_tableaus_solve_one(self->table, pg_hessian(self->problem, here->x), self->section,
                              !self->state.cold, here->x, here->g);
    if (!model)
        return false;
    pg_copy(self->problem->n, model->target, self->target);
    *outcome = (model_outcome){true, model->multiplier, .softness = model->softness};
    return true;
}

static bool solve_from_pivots(exact_newton *self, const pg_site *site, bool refined,
                              model_outcome *outcome) {
    return pg_pivoted_solve(&self->pivoted_model, site, refined, &outcome->exact,
                            &outcome->multiplier, &outcome->softness);
}

/* A Hessian that changes leaves no factors worth keeping for the next step. */
static bool solve_on_tiny_face(exact_newton *self, const pg_point *here) {
    const pg_problem *problem = self->problem;
    const pg_section *section = self->section;
    return problem->is_local && !section->normal && problem->n <= PG_TINY_FACE &&
           pg_solve_tiny_face(problem->n, pg_hessian(problem, here->x), here->x, here->g,
                              section->lower, section->upper, self->target);
}

static bool starts_from_vertex(const exact_newton *self, const pg_site *site) {
    return site->astray && self->state.cold && self->section->simplex;
}

static pg_reason solve_on_section(exact_newton *self, const pg_site *site, bool factored,
                                  model_outcome *outcome) {
    const pg_point *here = site->here;
    pg_active_set *qp = &self->qp;
    bool warm = factored && self->problem->quadratic;
    bool from_vertex = starts_from_vertex(self, site);
    if (!warm && !from_vertex && !face_is_small(self->section, here->x))
        return PG_DECLINED;
    pose_point(self, here);
    if (!warm) {
        qp->hessian = pg_hessian(self->problem, here->x);
        if (!qp->hessian && !self->problem->quadratic)
            return PG_DECLINED;
        pose_constraints(self, self->section->normal != NULL);
        if (from_vertex)
            PG_TRY(move_to_best_vertex(self));
        pg_active_set_restart(qp);
    }
    PG_TRY(pg_active_set_solve(qp));
    pg_copy(self->problem->n, qp->x, self->target);
    double multiplier = pg_active_set_multiplier(qp);
    double slack = has_inequality(self->section) ? qp->x[self->problem->n] : 0;
    *outcome = (model_outcome){qp->regular, multiplier, pg_active_set_softness(qp), slack};
    self->state.reusable = qp->exact;
    return PG_OK;
}

/* The same for an objective that is exactly a quadratic on the cone over the simplex. */
static pg_reason solve_on_cone(exact_newton *self, const pg_point *here, bool factored,
                               model_outcome *outcome) {
    const pg_section *section = self->section;
    pg_active_set *qp = &self->qp;
    int64_t n = section->n;
    if (!self->state.cold && !factored && !face_is_small(section, here->x))
        return PG_DECLINED;
    qp->hessian = pg_cone_quadratic(self->problem, section->offset, qp->g);
    qp->noise_scale = 0;
    qp->far = FAR_ON_CONE;
    if (self->state.cold) {
        pg_fill(n, 0, qp->x);
    } else {
        double *image = self->direction;
        pg_symmetric_product(n, qp->hessian, here->x, image);
        double length = -pg_dot(n, qp->g, here->x) / pg_dot(n, image, here->x);
        if (!(length > 0 && length < INFINITY))
            return PG_DECLINED;
        pg_scale(n, length, here->x, qp->x);
        pg_add_scaled(n, qp->g, length, image, qp->g);
    }
    if (!factored) {
        pose_constraints(self, false);
        pg_fill(n, INFINITY, qp->upper);
        pg_active_set_restart(qp);
    }
    PG_TRY(pg_active_set_solve(qp));
    double factor = section->offset / pg_sum(n, qp->x);
    if (!(factor > 0 && factor < INFINITY))
        return PG_DECLINED;
    pg_scale(n, factor, qp->x, self->target);
    pg_clamp_all(n, self->target, section->lower, section->upper, self->target);
    *outcome =
        (model_outcome){qp->regular, pg_dot(n, here->g, here->x) / section->offset, .softness = 0};
    self->state.reusable = qp->exact;
    return PG_OK;
}

/* A long step leaves its own rounding in the row, which can be large beside where it ends. */
static bool is_long_step(const pg_section *section, const double *from, const double *to) {
    return section->normal && !section->simplex &&
           pg_dot_magnitude(section->n, section->normal, from) >
               LONG_STEP * pg_dot_magnitude(section->n, section->normal, to);
}

/* So do moves along directions that are all but level. */
static bool misses_row(const pg_section *section, const double *x) {
    if (!section->normal)
        return false;
    double excess = pg_dot(section->n, section->normal, x) - section->offset;
    return (section->equality ? fabs(excess) : excess) >
           MISSED * pg_dot_magnitude(section->n, section->normal, x);
}

static pg_reason restore_row(exact_newton *self, const pg_point *here) {
    if (!is_long_step(self->section, here->x, self->target) &&
        !misses_row(self->section, self->target))
        return PG_OK;
    pg_copy(self->problem->n, self->target, self->direction);
    self->state.reusable = false;
    return pg_project(self->problem, self->direction, self->target);
}

/* Times a variable's root, the least push that is surely not the rounding of its gradient. */
static double least_push(exact_newton *self, const pg_point *here) {
    const pg_problem *problem = self->problem;
    if (!self->has_roots) {
        bool known = problem->quadratic && !problem->is_local;
        if (known)
            pg_hessian_diagonal(problem, self->roots);
        PG_EACH(problem->n,
                V_PUT(self->roots, known ? v_sqrt(v_abs(V_GET(self->roots))) : v_zero()););
        self->has_roots = !known || problem->objective->shares_hessian;
    }
    return pg_least_push(pg_is_blunt(problem->objective)) *
           pg_dot_magnitude(problem->n, self->roots, here->x);
}

/* An inequality that x has reached must push some variable by more than that. */
static bool row_is_weak(const exact_newton *self, double multiplier, double slack, double least) {
    const pg_section *section = self->section;
    bool weak = has_inequality(section) && !(slack > 0);
    for (int64_t i = 0; i < section->n && weak; i++)
        weak = -multiplier * fabs(section->normal[i]) <= least * self->roots[i];
    return weak;
}

static void describe_step(exact_newton *self, const pg_point *here, model_outcome outcome,
                          pg_proposal *proposal) {
    const pg_section *section = self->section;
    /* An inequality can only push inward. */
    double multiplier = section->equality ? outcome.multiplier : pg_min(outcome.multiplier, 0);
    double least = least_push(self, here);
    pg_vec slope = v_zero(), residual = v_zero(), weak = v_zero();
    PG_EACH(section->n, {
        pg_vec x = V_GET(here->x), step = v_sub(V_GET(self->target), x), g = V_GET(here->g);
        pg_vec pull = section->normal ? v_fma(v_splat(-multiplier), V_GET(section->normal), g) : g;
        pg_vec may_fall = v_less(V_GET(section->lower), x),
               may_rise = v_less(x, V_GET(section->upper));
        V_PUT(self->direction, step);
        slope = v_fma(pull, step, slope);
        residual = v_max(v_keep(v_select(v_less(pull, v_zero()), may_rise, may_fall), v_abs(pull)),
                         residual);
        /* Positive where a bound holds the variable, and 1 where none is needed. */
        pg_vec margin = v_select(may_fall, v_sub(v_zero(), pull), pull);
        margin = v_fma(v_splat(-least), V_GET(self->roots), margin);
        margin = v_select(v_both(may_fall, may_rise), v_splat(1), margin);
        weak =
            v_either(weak, v_both(v_either(may_fall, may_rise), v_less(margin, v_splat(DBL_MIN))));
    });
    proposal->course =
        (pg_course){self->direction, self->target, .slope = v_sum(slope), .bend = NAN};
    proposal->residual = v_largest(residual);
    proposal->blur =
        PG_PUSH_ROUNDING * (fabs(multiplier) + pg_blunt_terms(self->problem)) * outcome.softness;
    proposal->exact = outcome.exact && !v_bits(weak) &&
                      !row_is_weak(self, multiplier, outcome.slack, least) &&
                      isfinite(v_sum(slope)) &&
                      (self->problem->quadratic || -v_sum(slope) <= PG_POLE_GAIN * fabs(here->f));
}

/* The quick ways, which may give up. */
static bool solve_outright(exact_newton *self, const pg_site *site, model_outcome *outcome) {
    if (!self->pivoted_model.edges)
        return self->table ? solve_from_table(self, site->here, outcome)
                           : solve_on_tiny_face(self, site->here);
    bool cold = self->state.cold, holds_face = self->pivoted && self->state.arrived;
    self->pivoted = (cold || holds_face) && solve_from_pivots(self, site, !cold, outcome);
    return self->pivoted;
}

static bool may_be_within_tol(const exact_newton *self, const pg_point *here) {
    return !(pg_distance_max(self->problem->n, here->x, self->target) > self->tol * here->x_norm);
}

static pg_reason propose(void *context, const pg_site *site, pg_proposal *proposal) {
    exact_newton *self = context;
    const pg_point *here = site->here;
    self->state.arrived |= site->again;
    bool factored = self->state.reusable && self->state.arrived;
    model_outcome outcome = {.exact = true};
    self->state.reusable = false;
    bool solved = solve_outright(self, site, &outcome);
    if (solved && self->pivoted_model.edges && self->state.cold && may_be_within_tol(self, here))
        solved = self->pivoted = solve_from_pivots(self, site, true, &outcome);
    if (self->large && self->state.cold)
        pg_large_newton.reset(self->large);
    if (self->large && !solved && !factored && !starts_from_vertex(self, site)) {
        pg_reason reason = pg_large_newton.propose(self->large, site, proposal);
        if (reason != PG_DECLINED) {
            self->state.cold = self->state.arrived = false;
            return reason;
        }
    }
    pg_reason reason = solved ? PG_OK
                       : pg_is_on_cone(self->problem)
                           ? solve_on_cone(self, here, factored, &outcome)
                           : solve_on_section(self, site, factored, &outcome);
    self->state.cold = self->state.arrived = false;
    PG_TRY(reason);
    PG_TRY(restore_row(self, here));
    describe_step(self, here, outcome, proposal);
    return PG_OK;
}

bool pg_exact_newton_leaps(const void *context) {
    const exact_newton *self = context;
    return self && (self->table || self->pivoted_model.pivots);
}

pg_reason pg_exact_newton_leap(void *context, const pg_point *start, pg_point *landing,
                               pg_proposal *proposal) {
    exact_newton *self = context;
    const pg_problem *problem = self->problem;
    model_outcome outcome;
    pg_newton_reset(self);
    if (!solve_outright(self, &(pg_site){start, .astray = true}, &outcome) ||
        may_be_within_tol(self, start) || is_long_step(self->section, start->x, self->target))
        return PG_DECLINED;
    pg_copy(problem->n, self->target, landing->x);
    PG_TRY(pg_evaluate(problem, landing, INFINITY, PG_CAREFUL));
    self->state = (pg_newton_state){.arrived = true};
    if (!(landing->f < start->f) || !solve_outright(self, &(pg_site){landing, .nit = 1}, &outcome))
        return PG_DECLINED;
    describe_step(self, landing, outcome, proposal);
    return PG_OK;
}

bool pg_exact_newton_leaps_in_groups(const void *context) {
    const exact_newton *self = context;
    return self && self->table;
}

void pg_exact_newton_leap_group(void *context, pg_group *group) {
    exact_newton *self = context;
    const double *hessian = pg_hessian(self->problem, self->problem->origin);
    pg_tiny_model *models = group->models;
    pg_tableaus_solve(self->table, hessian, self->section, false, group->count, models);
    for (int k = 0; k < group->count; k++)
        models[k].live &= !is_long_step(self->section, models[k].x, models[k].target);
    pg_group_advance(group, self->tol);
    pg_tableaus_solve(self->table, hessian, self->section, true, group->count, models);
}

void pg_exact_newton_leap_member(void *context, const pg_tiny_model *model, const pg_point *landing,
                                 pg_proposal *proposal) {
    exact_newton *self = context;
    pg_copy(self->problem->n, model->target, self->target);
    describe_step(self, landing,
                  (model_outcome){true, model->multiplier, .softness = model->softness}, proposal);
}

const pg_direction pg_exact_newton = {PG_STEP_NEWTON,  false,   create,
                                      pg_newton_reset, propose, pg_newton_learn};
