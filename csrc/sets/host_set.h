/* A set whose projection is a function of the host language. */
#pragma once

#include "sets/set.h"

/* These fields come first; a kind's own start at PG_HOST_END. */
enum { PG_HOST_VERDICT, PG_HOST_SIZE, PG_HOST_UNVERIFIED, PG_HOST_END };

#define PG_HOST_FIELDS                                                                             \
    [PG_HOST_VERDICT] = PG_REALS_FIELD("verdict", pg_one_entry, PG_PER_PROBLEM),                   \
    [PG_HOST_SIZE] = PG_REALS_FIELD("size", pg_one_entry, PG_PER_PROBLEM),                         \
    [PG_HOST_UNVERIFIED] = PG_FLAG_FIELD("unverified")

typedef struct {
    pg_set set;
    int64_t row;
} pg_hosted;

void pg_hosted_create(pg_set *set);
pg_reason pg_hosted_load(pg_set *set, int64_t row);
pg_reason pg_hosted_project(pg_set *set, const double *z, double *out);
