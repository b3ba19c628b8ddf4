/* The spec of a user's native function, and the `void *data` that it is called with. */
#pragma once

#include "base/spec.h"

/* The spec's one array is the data. Without it the function gets PG_BOUND_POINTER, which came with
 * the function. PG_WANTS_LENGTH asks for the address of a pg_user_data instead. */
enum { PG_ADDRESS, PG_BOUND_POINTER, PG_WANTS_LENGTH };

typedef struct {
    int64_t length;
    const double *values;
    void *argument;
} pg_user_data;

static inline void pg_user_data_load(pg_user_data *data, const pg_spec *spec, int64_t row) {
    data->length = spec->arrays[0].length;
    data->values = pg_row(spec, 0, row);
    data->argument = spec->integers[PG_WANTS_LENGTH] ? (void *)data
                     : data->values ? (void *)data->values
                                    : (void *)(intptr_t)spec->integers[PG_BOUND_POINTER];
}
