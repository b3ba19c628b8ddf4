/* Neighbouring problems of a batch that differ only in their starts and in the linear term of a
 * tiny quadratic.
 *
 * One such problem is a chain of short steps that each wait for the last. A group takes each step
 * for all its members in turn, with the same arithmetic to the bit as for a problem alone. So a
 * member for which anything is amiss just drops out, to be solved alone. */
#pragma once

#include "face/tableaus.h"
#include "problem/problem.h"

typedef struct pg_member pg_member;

typedef struct {
    _Alignas(pg_vec) double hessian[PG_TABLE_VARIABLES * PG_TABLE_VARIABLES]; /* in padded rows */
    double curved[PG_TABLE_VARIABLES]; /* that times a shared start */
    pg_tiny_model *models;             /* each member's, which is `live` until it drops out */
    pg_member *members;
    const pg_problem *problem;
    bool prepared;
    int64_t first;
    int count;
} pg_group;

/* For a problem of at most PG_TABLE_VARIABLES. NULL unless its batch is of that kind. */
pg_group *pg_group_create(const pg_problem *problem, pg_arena *arena);

/* Loads the problems from `first` on and evaluates their starts. Returns false, with no members,
 * where a problem must go alone: until one has started, at the last row, and after the deadline. */
bool pg_group_start(pg_group *group, int64_t first);

/* Moves each member to its target and evaluates it. It stays live if it has moved by more than
 * `tol` times its start's size, to where everything is finite and f is lower. */
void pg_group_advance(pg_group *group, double tol);

/* Makes a live member the current problem, as if it had come there alone. Returns its point. */
const pg_point *pg_group_resume(pg_group *group, int index);
