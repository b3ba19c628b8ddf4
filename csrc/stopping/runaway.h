/* Problems without a minimiser. Far out along a tail or a falling valley the slope sinks into
 * rounding, and no local test can tell the point from a solution; the way to it can. */
#pragma once

#include "model/estimate.h"
#include "problem/problem.h"

/* x has run off once it is this many times the start and the set. */
#define PG_GROWN 1e3

/* With less growth, a level slope is as well hidden at the start, or a wall may have ended it. */
#define PG_SOMEWHAT_GROWN 10

typedef struct {
    const pg_problem *problem;
    const pg_point *here;
    pg_point *sample; /* scratch, like the two below */
    double *way, *work;
} pg_runaway;

static inline double pg_original_size(const pg_problem *problem) {
    return pg_max(problem->start_norm > 0 ? problem->start_norm : problem->unit,
                  problem->set->size);
}

static inline bool pg_has_grown(const pg_runaway *runaway, double factor) {
    return runaway->here->x_norm > factor * pg_original_size(runaway->problem);
}

/* Until then x may only be crossing the set. */
static inline bool pg_has_outgrown_set(const pg_runaway *runaway) {
    return runaway->here->x_norm > runaway->problem->set->size;
}

/* The most by which rounding can part two values of f. */
static inline double pg_runaway_noise(const pg_runaway *runaway) {
    return PG_FEW_ROUNDINGS * pg_value_rounding(runaway->problem, runaway->here);
}

/* Projects x plus this share of the way into the sample's x. */
pg_reason pg_runaway_visit(const pg_runaway *runaway, double share);

/* Whether x has grown past anything that the start or the set suggests. */
bool pg_is_out_of_range(const pg_problem *problem, const pg_point *here);

/* For a stall: PG_DIVERGED if f still does not rise further along the way that it fell. The
 * estimate, which may be NULL, tells which variables have settled. */
pg_reason pg_check_way_ahead(const pg_runaway *runaway, const pg_estimate *estimate);
/* PG_DIVERGED if Newton's step promises f nothing more, yet many steps further on f still falls. */
pg_reason pg_check_tail(const pg_runaway *runaway, const pg_estimate *estimate);
