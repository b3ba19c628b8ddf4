/* Where solves write their results, and the same as a table for the binding. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Each array has a row for each problem. */
typedef struct {
#define PG_RESULT(name, type, per_variable) type *name;
#include "base/results.def"
#undef PG_RESULT
} pg_results;

enum {
#define PG_RESULT(name, type, per_variable) PG_RESULT_INDEX_##name,
#include "base/results.def"
#undef PG_RESULT
    PG_RESULT_COUNT
};

typedef struct {
    const char *name;
    bool is_integer, per_variable;
} pg_result_field;

extern const pg_result_field pg_result_fields[PG_RESULT_COUNT];

/* `arrays` is in the order of pg_result_fields. */
pg_results pg_results_in(void **arrays);
