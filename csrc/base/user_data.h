/* The spec of a user's native function, and the `void *data` that it is called with. */
#pragma once

#include "base/spec.h"

/* Without data the function gets PG_BOUND_POINTER, which came with the function. PG_WANTS_LENGTH
 * asks for the address of a pg_user_data instead. */
enum { PG_USER_DATA, PG_ADDRESS, PG_BOUND_POINTER, PG_WANTS_LENGTH };

#define PG_NATIVE_FIELDS                                                                           \
    [PG_USER_DATA] = PG_REALS_FIELD("data", pg_any_length, PG_PER_PROBLEM | PG_OPTIONAL),          \
    [PG_ADDRESS] = PG_INTEGER_FIELD("address", 1),                                                 \
    [PG_BOUND_POINTER] = PG_INTEGER_FIELD("bound_pointer", 0),                                     \
    [PG_WANTS_LENGTH] = PG_FLAG_FIELD("wants_length")

typedef struct {
    int64_t length;
    const double *values;
    void *argument;
} pg_user_data;

_Static_assert(offsetof(pg_user_data, length) == 0 &&
                   offsetof(pg_user_data, values) == sizeof(int64_t),
               "the code that pg.jit generates reads these by position");

static inline void pg_user_data_load(pg_user_data *data, const pg_spec *spec, int64_t row) {
    data->length = spec->arrays[PG_USER_DATA].length;
    data->values = pg_row(spec, PG_USER_DATA, row);
    data->argument = spec->integers[PG_WANTS_LENGTH] ? (void *)data
                     : data->values ? (void *)data->values
                                    : (void *)(intptr_t)spec->integers[PG_BOUND_POINTER];
}
