/* BLAS and LAPACK, which the host lends when they are first needed. They do not need the GIL. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "base/watch.h"

/* A factorisation of up to this order is as quick without them, and starts no threads. */
enum { PG_MOST_WITHOUT_LAPACK = 128 };

struct pg_routines {
#define PG_ROUTINE(library, name, parameters) void(*name) parameters;
#include "base/lapack.def"
#undef PG_ROUTINE
    /* Between the two, routines stay on their caller's thread, if the library can be told to. Its
     * own threads wait for each other by spinning, which is ruinous when every core is busy. */
    void (*begin_unthreaded)(void), (*end_unthreaded)(void);
};

/* Around calls on a matrix of so many entries. NULL if the host raised, which is then left on the
 * watch, and there is nothing to leave. */
const pg_routines *pg_enter_lapack(pg_watch *watch, int64_t entries);
void pg_leave_lapack(const pg_watch *watch, int64_t entries);

/* For the host: each routine as "library.name", ending with NULL, and the place for it. */
extern const char *const pg_routine_names[];
void pg_set_routine(pg_routines *routines, size_t index, void (*address)(void));
