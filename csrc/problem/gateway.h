/* The problem's private state. */
#pragma once

#include "problem/problem.h"

typedef struct pg_differences pg_differences;

struct pg_gateway {
    pg_problem problem;
    pg_objective *objective;
    pg_set *set;
    const pg_array *start;
    pg_watch *watch;
    int64_t maxfev;
    bool late;    /* a product has seen the deadline pass */
    bool expired; /* the deadline has passed; this outlives a problem */
    double *origin, *work;
    double *shared_start, start_error; /* as projected; NULL unless all problems have the same */
    bool knows_start;
    const double *centre; /* for a local quadratic: its start, in a set that is already loaded */
    pg_differences *differences; /* NULL unless the objective is the user's */
};

/* Loads a problem's objective and set, and writes its feasible start. */
pg_reason pg_load(pg_gateway *gateway, int64_t row, double *x);
/* PG_VALUE_ONLY leaves the gradient unwritten. */
pg_reason pg_call_objective(pg_gateway *gateway, const double *x, double *value, double *gradient);
/* An objective's `count`, with the gateway as its keeper. */
pg_reason pg_count_own_sample(void *keeper);
