/* Deadlines and interrupts for code that runs without the GIL. */
#pragma once

#include "base/reason.h"

/* Reading the clock costs as much as a small iteration, so it is read once per this much work,
 * counted in multiply-adds. Code of unknown cost spends this much on every call. */
#define PG_WORK_PER_CHECK 1e5

typedef struct pg_routines pg_routines;

typedef struct {
    double deadline;           /* on pg_now's clock; INFINITY for none */
    double work, earlier_work; /* since the clock was last read, and before that */
    double next_poll;
    int raised; /* sticky, so that code which cannot pass it on may just stop early */
    pg_reason (*poll)(void *context);                     /* PG_RAISED abandons the call */
    const pg_routines *(*lend)(void *context), *routines; /* see lapack.h */
    bool in_batch;
    void *context;
} pg_watch;

/* Monotonic seconds. */
double pg_now(void);
pg_reason pg_watch_check(pg_watch *watch);

/* The host has raised, in a call that cannot say so. */
static inline void pg_watch_raise(pg_watch *watch) {
    watch->raised = 1;
    watch->work += PG_WORK_PER_CHECK;
}

/* PG_OK, PG_MAX_TIME or PG_RAISED. */
static inline pg_reason pg_spend(pg_watch *watch, double work) {
    watch->work += work;
    return watch->work < PG_WORK_PER_CHECK ? PG_OK : pg_watch_check(watch);
}
