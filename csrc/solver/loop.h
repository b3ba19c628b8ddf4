/* The one loop, in which every method is a list of directions. */
#pragma once

#include "base/options.h"
#include "problem/problem.h"

typedef struct pg_loop pg_loop;

typedef struct {
    pg_reason reason;
    const pg_point *point; /* the answer, or the best point seen */
    bool evaluated;        /* its value and gradient are finite */
    int64_t nit;
    double residual;
} pg_outcome;

pg_loop *pg_loop_create(const pg_problem *problem, const pg_options *options, pg_arena *arena);
/* Solves one problem. The outcome lasts until the next call. */
pg_outcome pg_loop_run(pg_loop *loop, int64_t row);
