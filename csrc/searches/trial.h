/* The searches' private state, and Armijo's test. */
#pragma once

#include "searches/search.h"

typedef struct {
    /* Picks beta and calls pg_aim_at. */
    pg_reason (*aim)(pg_search *search, int64_t k, double spectral);
    /* Leaves the next point in `trial`, and its alpha and beta beside it. */
    pg_reason (*step)(pg_search *search);
} pg_strategy;

extern const pg_strategy pg_calamai_more, pg_constant_step, pg_exogenous, pg_feasible_direction,
    pg_projection_arc;

struct pg_search {
    const pg_problem *problem;
    const pg_options *options;
    const pg_strategy *strategy;
    const pg_point *here;
    pg_point trial, spare, best;
    double *target, *direction; /* a feasible point, and target - x */
    pg_walls walls;             /* scratch */
    double root_n;
    pg_aim aim;
    pg_move move; /* to the trial */
    double alpha, beta;
    bool interior, on_wall;

    double lowest;     /* of the values accepted */
    double terms;      /* the size of what f is summed from, as short steps have shown it */
    double seen_noise; /* in f */

    /* Of the search in progress. */
    double
        lift; /* what following a round wall adds to the trial's slope, and f's own bend undoes */
    int non_finite_trials, contradictions;
    double contradiction_rate;
};

/* Sets target = P(x - beta g), with `direction` and `aim`. */
pg_reason pg_aim_at(pg_search *search, double beta);

/* g.(target - x) is at most this, by the paper's Lemma 1, and equal to it within a face. */
static inline double pg_aim_slope(const pg_search *search) {
    return -search->aim.squares / search->aim.beta;
}

/* Applies Armijo's test to trial.x and sets `move`; a stall if nothing shorter can pass. `slope` is
 * g.s as theory gives it, for when rounding hides the product, and `bend` is as in pg_course.
 * Either may be NaN. */
pg_reason pg_try(pg_search *search, double slope, double bend, bool *accepted);
pg_reason pg_try_target(pg_search *search, bool *accepted);
/* Evaluates `target` into `point` and describes the move, with no test. */
pg_reason pg_visit_target(pg_search *search, pg_point *point, pg_move *move);
/* The fraction of a rejected move at which f looks least, in (0, 1). */
double pg_interpolate(const pg_move *move);
void pg_keep_if_best(pg_search *search, const pg_point *point);
void pg_begin_trials(pg_search *search);
/* Hands the trial over as the step. */
void pg_accept(pg_search *search, pg_step *step);
