/* A set whose projection is a function of the host language. */
#pragma once

#include "sets/set.h"

enum { PG_HOST_VERDICT, PG_HOST_SIZE, PG_HOST_ARRAYS };
enum { PG_HOST_UNVERIFIED, PG_HOST_INTEGERS };

typedef struct {
    pg_set set;
    int64_t row;
} pg_hosted;

void pg_hosted_create(pg_set *set);
pg_reason pg_hosted_load(pg_set *set, int64_t row);
pg_reason pg_hosted_project(pg_set *set, const double *z, double *out);
