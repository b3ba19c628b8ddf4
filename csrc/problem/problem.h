/* The problem being solved: the one gateway to the objective and the set, and so the keeper of all
 * counts and limits. The other parts hold it as a constant. */
#pragma once

#include "objectives/objective.h"
#include "sets/set.h"

typedef struct {
    double *x, *g;
    double *error; /* of each entry of g, when the problem is `differenced` or `inexact` */
    double f;
    double x_norm, g_norm; /* largest entries; g_norm is NaN while g is unknown */
    double noise;          /* the largest error that bears on stationarity; 0 for a true gradient */
    double penalty;        /* f and g leave it out, so that they are smooth; g_norm has its slope */
} pg_point;

/* What is being minimised. */
static inline double pg_total(const pg_point *point) {
    return point->f + point->penalty;
}

/* An inexact set only estimates its own error, and two projections may err in opposite ways. */
#define PG_ERROR_MARGIN 4

typedef struct pg_gateway pg_gateway;

typedef struct {
    int64_t n;
    const pg_objective *objective;
    const pg_set *set;
    const pg_l1 *penalty; /* NULL for none */
    bool quadratic;
    bool is_local;    /* to a point of another problem; see local.h */
    bool differenced; /* the objective gives no gradient */
    bool inexact;     /* it gives one from differences of its own */
    int64_t nfev, njev, nproj;

    const double *origin; /* the projected start */
    double start_norm, start_value;
    double unit; /* a guess at the size of x, for when x is zero */

    pg_gateway *gateway;
} pg_problem;

/* NULL when memory runs out. `start` may have no data, for the projection of zero. */
const pg_problem *pg_problem_create(const pg_spec *objective, const pg_spec *set,
                                    const pg_array *start, int64_t maxfev, pg_workspace *workspace);
void pg_point_create(pg_point *point, const pg_problem *problem, pg_arena *arena);
void pg_point_copy(const pg_problem *problem, const pg_point *point, pg_point *out);

/* Whether its gradients come from differences, whoever takes them. */
static inline bool pg_gradient_has_errors(const pg_problem *problem) {
    return problem->differenced || problem->inexact;
}

/* The size of a point with this largest entry; at zero, the start's. */
static inline double pg_size_of(const pg_problem *problem, double norm) {
    return norm > 0 ? norm : problem->start_norm > 0 ? problem->start_norm : problem->unit;
}

/* The size of f at a point, and how far it has come. Terms that cancel in f tend to be as large. */
static inline double pg_value_range(const pg_problem *problem, const pg_point *point) {
    return fabs(point->f) + fabs(problem->start_value - pg_total(point));
}

static inline double pg_penalty_change(const pg_problem *problem, const double *from,
                                       const double *to) {
    return problem->penalty ? pg_l1_change(problem->n, problem->penalty, from, to) : 0;
}

static inline void pg_swap_points(pg_point *a, pg_point *b) {
    pg_point kept = *a;
    *a = *b;
    *b = kept;
}

/* Differences take two samples for each variable, or one where its curvature is known well enough:
 * nowhere, where the slope is steep, or everywhere, just after a careful gradient close by. Only
 * an `inexact` objective can be more than careful. */
typedef enum { PG_CAREFUL, PG_QUICK_WHERE_STEEP, PG_QUICK, PG_METICULOUS } pg_haste;

/* Loads a problem and evaluates a feasible start. Without one, point->x is NaN. */
pg_reason pg_start(const pg_problem *problem, int64_t row, pg_haste haste, pg_point *point);
/* Takes back the counts of evaluations since then, for a solve that will make them again. */
void pg_rewind(const pg_problem *problem);
/* The ending to report, which blames the data where that explains a failure; or PG_RAISED. */
pg_reason pg_finish(const pg_problem *problem, pg_reason ending);

/* A value above `ceiling` may come back without a gradient rather than cost differences. If
 * anything is not finite, then neither is point->f. */
pg_reason pg_evaluate(const pg_problem *problem, pg_point *point, double ceiling, pg_haste haste);
/* For an objective that `sharpens`: does so from this point to the solve's end. */
pg_reason pg_sharpen(const pg_problem *problem, pg_point *point);
pg_reason pg_value(const pg_problem *problem, const double *x, double *value);
/* The total, with any constant that the objective leaves out of its evaluations. */
double pg_reported_value(const pg_problem *problem, const pg_point *point);

/* NULL when the objective has no matrix to give at x; see objective.h for these. */
const double *pg_hessian(const pg_problem *problem, const double *x);
const double *pg_cone_quadratic(const pg_problem *problem, double total, double *linear);
/* Each counts as a value and a gradient. */
pg_reason pg_hessian_product(const pg_problem *problem, const double *v, double *out);
pg_reason pg_factored_product(const pg_problem *problem, const double *v, double *out);
void pg_add_hessian_column(const pg_problem *problem, int64_t index, double factor, double *out);
/* One that is yet to be created, and takes its products from here. */
pg_active_set pg_active_set_for(const pg_problem *problem);
/* Writes a quadratic's diagonal, or what the last differences showed of it, with 0 where they
 * showed nothing. Returns false if neither is to be had. */
bool pg_hessian_diagonal(const pg_problem *problem, double *out);
/* For an objective that `has_curvature`; see objective.h for both. */
pg_reason pg_curvature_at(const pg_problem *problem, const double *x, bool close,
                          pg_curvature *out);
double pg_strain(const pg_problem *problem, const double *step);
/* For a stationary point, which is `level` in some direction or not: PG_DEGENERATE, or PG_OK. */
pg_reason pg_check_degeneration(const pg_problem *problem, const pg_point *point, bool level);
/* Whether x is a global minimiser because nothing but rounding is left of f. */
bool pg_fits_exactly(const pg_problem *problem, const double *x);
/* The evaluations that the limits still allow. */
int64_t pg_evaluations_left(const pg_problem *problem);

pg_reason pg_project(const pg_problem *problem, const double *z, double *out);
/* The same with beta times the penalty added to half the squared distance. */
pg_reason pg_prox(const pg_problem *problem, const double *z, double beta, double *out);
/* A projection that also keeps these bounds, if the set has kinks and can do that. */
pg_reason pg_project_within(const pg_problem *problem, pg_bounds within, const double *z,
                            double *out);
/* The set's `extreme`, or PG_DECLINED. */
pg_reason pg_extreme(const pg_problem *problem, const double *g, double *out);

/* Accounts for work done outside the objective and the set. PG_OK, PG_MAX_TIME or PG_RAISED. */
pg_reason pg_work(const pg_problem *problem, double multiply_adds);

/* The rounding expected in f, at a point whose gradient is known. */
double pg_value_rounding(const pg_problem *problem, const pg_point *point);
/* For a `differenced` problem: the step that last suited each variable. */
const double *pg_difference_steps(const pg_problem *problem);
/* Tells the differences that f, at about this value, was found to be noisier than expected. */
void pg_note_value_noise(const pg_problem *problem, double value, double noise);
