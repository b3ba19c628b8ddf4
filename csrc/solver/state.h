/* The state of a solve, and the functions its parts offer each other. */
#pragma once

#include "solver/solver.h"

/* A step this short, relative to x, is taken to see a quadratic. */
#define PG_LOCAL 1e-3

typedef struct {
    double *x, *g;
    double f;
    double x_norm, g_norm; /* largest entries */
    double noise;          /* the error of a finite-difference gradient */
} pg_point;

/* From the current point to another; s is the change in x, and y that in the gradient. */
typedef struct {
    double length, squares; /* max |s_i| and s.s */
    double slope;           /* g.s, cleaned of rounding */
    double change;          /* in f; not finite if the trial was not */
    double bend;            /* s.y; 0 when lost in rounding, NaN when there is no gradient */
    double overlap;         /* the sum of |s_i x_i| */
    bool resolved;          /* `change` stands clear of the rounding in f */
} pg_move;

/* How far the current point is from stationary. INFINITY marks what has not been measured. */
typedef struct {
    double beta, step, step_error; /* |P(x - beta g) - x| and its uncertainty */
    double step_squares;
    double gradient;  /* |reduced gradient| */
    pg_face face;     /* meaningful when `gradient` is */
    double unit_step; /* |P(x - g) - x|, for gtol */
} pg_measure;

/* Of s.y / s.s, over the last long step and the short ones since. */
typedef struct {
    double least, greatest;
    int64_t samples;
    bool local; /* positive curvature was seen over a short step near the current point */
} pg_curvature;

/* Of the steps that carried x further out than it had ever been. */
typedef struct {
    double rate, peak_rate; /* of descent per unit length: the last, and the greatest */
    int64_t count;
    bool last_step;
} pg_escape;

typedef struct {
    double next;
    double short_steps[3];
    double threshold;
    int short_run;
} pg_spectral;

/* What must not outlive a problem. */
typedef struct {
    int64_t nit, nfev, njev, nproj;
    double alpha, beta, residual;
    double start_norm, start_value, unit, lowest;
    double seen_noise;    /* in f */
    double reach, travel; /* the largest x so far, and the length of the path */
    bool expired, evaluated, uses_differences;
    bool has_face; /* the set selected one at this point */
    bool interior; /* the last projection left its argument where it was */
    pg_measure measure;
    pg_move move, last_move;
    pg_curvature curvature;
    pg_escape escape;
    pg_spectral spectral;

    /* The line search in progress. */
    int non_finite_trials, contradictions;
    double contradiction_rate;
    int64_t edge_until; /* the iteration up to which a non-finite trial counts as recent */

    /* The stopping test's memory. */
    double first_pass; /* the residual when the test passed without a probe to back it */
    double probe_below, gtol_ratio, record_value, record_residual;
    int64_t record_nit, record_njev;
    int refinements, retries;
} pg_run;

typedef struct pg_rule pg_rule;
typedef struct pg_faces pg_faces;

typedef struct {
    double *x, *g;                               /* scratch */
    double *span, *shrink, *floor, *floor_value; /* for each variable; see differences.c */
} pg_differences;

struct pg_solver {
    int64_t n;
    pg_objective *objective;
    pg_set *set;
    const pg_array *start;
    const pg_options *options;
    pg_watch *watch;
    const pg_rule *rule;
    pg_faces *faces; /* NULL unless the method steps within faces */

    pg_point here, trial, spare, probe, best;
    double *target, *direction; /* of a search: a feasible point, and target - x */
    double *reduced, *work;
    double *origin; /* the projected start */
    pg_differences differences;
    pg_run run;
};

/* The length by which a step is judged long or short; it stays put when the solution is zero. */
static inline double pg_length_scale(const pg_solver *s) {
    double scale = pg_max(s->here.x_norm, 1e-2 * s->run.start_norm);
    return scale > 0 ? scale : s->run.unit;
}

static inline bool pg_is_quadratic(const pg_solver *s) {
    return s->objective->type->product != NULL;
}

/* The decrease in f, from the values or, below their rounding, from the derivatives. */
static inline double pg_gain(const pg_move *move) {
    return move->resolved ? -move->change : -(move->slope + 0.5 * move->bend);
}

static inline bool pg_is_stall(pg_reason reason) {
    return reason != PG_OK && pg_reason_status(reason) == PG_STATUS_STALLED;
}

static inline void pg_swap_points(pg_point *a, pg_point *b) {
    pg_point kept = *a;
    *a = *b;
    *b = kept;
}

/* start.c: loads a problem and evaluates a feasible start. */
pg_reason pg_start(pg_solver *s, int64_t row);

/* loop.c: iterates until there is a reason to stop. */
pg_reason pg_iterate(pg_solver *s);

/* evaluate.c: the only callers of the objective and the projection, and the keepers of limits. */
pg_reason pg_call_objective(pg_solver *s, const double *x, double *value, double *gradient);
/* A value above `ceiling` may come back with g_norm NaN rather than cost finite differences. If
 * anything is not finite, then neither is point->f. */
pg_reason pg_evaluate(pg_solver *s, pg_point *point, double ceiling);
pg_reason pg_project(pg_solver *s, const double *z, double *out);
/* Sets target = P(x - beta g), direction and the measure's step. */
pg_reason pg_project_gradient(pg_solver *s, double beta);
/* Selects the face at x; sets `reduced` and the measure's gradient. False where there is none. */
bool pg_measure_face(pg_solver *s);

/* differences.c */
void pg_differences_create(pg_solver *s, pg_arena *arena);
void pg_differences_reset(pg_solver *s);
pg_reason pg_differentiate(pg_solver *s, pg_point *point);
/* Measures the error of the current gradient into here.noise. PG_RETRY if it could be improved. */
pg_reason pg_check_differences(pg_solver *s);

/* Lengthens the steps, against rounding. PG_RETRY, or PG_NOISY_DIFFERENCES when they cannot. */
pg_reason pg_widen_differences(pg_solver *s);

/* trial.c */
void pg_begin_search(pg_solver *s);
/* Evaluates `point` and describes the move to it. `model_slope` is g.s as theory gives it, for
 * when rounding hides the product; it may be NaN. */
pg_reason pg_visit(pg_solver *s, pg_point *point, double model_slope, pg_move *move);
/* Applies Armijo's test to trial.x and sets run.move. A stall if nothing shorter can pass. */
pg_reason pg_try(pg_solver *s, double model_slope, bool *accepted);
/* The fraction of a rejected move at which f looks least, in (0, 1). */
double pg_interpolate(const pg_move *move);
/* Makes the trial the current point, and leaves the old one in `trial`. */
void pg_accept(pg_solver *s, double alpha);
void pg_keep_if_best(pg_solver *s, const pg_point *point);
void pg_note_curvature(pg_solver *s, const pg_move *move);
void pg_forget_measure(pg_solver *s);

/* stopping.c */
/* PG_OK to go on, given what has been measured at the current point. */
pg_reason pg_test(pg_solver *s);
/* The same for a point whose Newton step has the given length and reduced gradient. */
pg_reason pg_test_newton(const pg_solver *s, double length, double residual);
/* Called after each step; PG_OK, PG_DIVERGED or PG_NO_PROGRESS. */
pg_reason pg_review_progress(pg_solver *s);
pg_reason pg_measure_unit_step(pg_solver *s);
pg_reason pg_test_gtol(pg_solver *s);
double pg_distance_bound(const pg_solver *s, double curvature);
double pg_allowed_distance(const pg_solver *s);
/* The reduced gradient at which the test would pass, for inner iterations to aim at. */
double pg_gradient_goal(const pg_solver *s);
bool pg_is_escaping(const pg_solver *s);

/* runaway.c */
/* Called before the trial is accepted. */
void pg_note_escape(pg_solver *s, const pg_move *move);
/* The mark of a tail like exp(-x): steps stay long while the gradient sinks out of sight. */
bool pg_gradient_has_faded(const pg_solver *s);
/* The last word on a point that has passed the test; overwrites `direction`. */
pg_reason pg_check_success_for_runaway(pg_solver *s);
/* PG_OK unless a runaway explains the stall. */
pg_reason pg_check_stall_for_runaway(pg_solver *s);

/* probes.c */
/* Whether each variable can move on its own: in a box, or in the interior of any set. */
bool pg_variables_are_independent(pg_solver *s);
/* Whether every variable with a slope is within the tolerance of the bound it is pushed to. */
bool pg_all_variables_are_held(pg_solver *s, double scale);
/* Notes the curvature along up to two directions of the selected face. */
pg_reason pg_probe_face(pg_solver *s, double scale);
/* Moves each variable a little, and sets `*explained` if every gradient entry changes by more than
 * its own size. */
pg_reason pg_probe_variables(pg_solver *s, double scale, bool *explained);

/* confirm.c */
/* The ending when no step makes progress: convergence, divergence, PG_RETRY or `stall`. */
pg_reason pg_confirm(pg_solver *s, pg_reason stall);
