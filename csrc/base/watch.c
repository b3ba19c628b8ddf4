#ifdef _WIN32
#include <windows.h>
#else
#ifndef __APPLE__
#define _POSIX_C_SOURCE 200809L
#endif
#include <time.h>
#endif

#include <math.h>

#include "base/watch.h"

/* A poll takes the GIL, which a busy Python thread may take 5 ms to give up. */
#define SECONDS_PER_POLL 0.04

double pg_now(void) {
#ifdef _WIN32
    LARGE_INTEGER ticks, frequency;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&frequency);
    return (double)ticks.QuadPart / (double)frequency.QuadPart;
#else
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
#endif
}

/* Good to some milliseconds, which will do for polls, and several times as quick to read. */
static double roughly_now(void) {
#ifdef CLOCK_MONOTONIC_COARSE
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
#else
    return pg_now();
#endif
}

pg_reason pg_watch_check(pg_watch *watch) {
    double now = isfinite(watch->deadline) ? pg_now() : roughly_now();
    if (now >= watch->next_poll && !watch->raised) {
        int first = watch->next_poll == 0;
        watch->next_poll = now + SECONDS_PER_POLL;
        watch->raised = !first && watch->poll(watch->context) == PG_RAISED;
    }
    /* The work stays on the books, so that every later call fails too. */
    if (watch->raised)
        return PG_RAISED;
    if (now >= watch->deadline)
        return PG_MAX_TIME;
    watch->earlier_work += watch->work;
    watch->work = 0;
    return PG_OK;
}
