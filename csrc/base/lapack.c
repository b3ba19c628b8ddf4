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

const pg_routines *pg_lapack(pg_watch *watch) {
    if (!watch->routines && !watch->raised && !(watch->routines = watch->lend(watch->context)))
        pg_watch_raise(watch);
    return watch->routines;
}
