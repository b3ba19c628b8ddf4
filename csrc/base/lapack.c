#include "base/lapack.h"

const char *const pg_routine_names[] = {
#define PG_ROUTINE(library, name, parameters) #library "." #name,
#include "base/lapack.def"
#undef PG_ROUTINE
    NULL};

void pg_set_routine(pg_routines *routines, size_t index, void (*address)(void)) {
    size_t place = 0;
#define PG_ROUTINE(library, name, parameters)                                                      \
    if (index == place++)                                                                          \
        routines->name = (void(*) parameters)address;
#include "base/lapack.def"
#undef PG_ROUTINE
}

/* LAPACK's threads gain little on a small matrix, and a batch leaves them no idle core. */
static bool is_threaded(const pg_watch *watch, int64_t entries) {
    enum { ENTRIES_WORTH_THREADS = 500 * 1000 };
    return !watch->in_batch && entries > ENTRIES_WORTH_THREADS;
}

const pg_routines *pg_enter_lapack(pg_watch *watch, int64_t entries) {
    if (!watch->routines && !watch->raised && !(watch->routines = watch->lend(watch->context)))
        pg_watch_raise(watch);
    if (watch->routines && !is_threaded(watch, entries))
        watch->routines->begin_unthreaded();
    return watch->routines;
}

void pg_leave_lapack(const pg_watch *watch, int64_t entries) {
    if (!is_threaded(watch, entries))
        watch->routines->end_unthreaded();
}
