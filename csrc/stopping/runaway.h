/* Problems without a minimiser. Far out along a tail or a falling valley the slope sinks into
 * rounding, and no local test can tell the point from a solution; the way to it can. */
#pragma once

#include "model/model.h"

typedef struct {
    const pg_problem *problem;
    const pg_point *here;
    const pg_model *model;
    pg_point *sample; /* scratch, like the two below */
    double *way, *work;
} pg_runaway;

/* Whether x has grown past anything that the start or the set suggests. */
bool pg_is_out_of_range(const pg_problem *problem, const pg_point *here);

/* For a point that passed with level directions: PG_OK unless they are the end of a tail. */
pg_reason pg_check_level_ground(const pg_runaway *runaway, const pg_estimate *estimate);

/* For a stall: PG_DIVERGED if f still does not rise further along the way that it fell. The
 * estimate, which may be NULL, tells which variables have settled. */
pg_reason pg_check_way_ahead(const pg_runaway *runaway, const pg_estimate *estimate);
/* PG_DIVERGED if Newton's step promises f nothing more, yet many steps further on f still falls. */
pg_reason pg_check_tail(const pg_runaway *runaway, const pg_estimate *estimate);
