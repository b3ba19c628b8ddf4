/* Asks the cache for the next problem's data while this one is being solved. There may be no such
 * problem, so these addresses are never read. */
#pragma once

#include "kernels/simd.h"

enum { PG_CACHE_LINE = 64 };

typedef struct {
    uintptr_t first, end;
} pg_span;

/* Takes up to this many bytes off the span's front. Forced inline, since GCC drops a call that has
 * no other effect. */
PG_INLINE void pg_prefetch_some(pg_span *span, uintptr_t bytes) {
    uintptr_t end = span->first + bytes < span->end ? span->first + bytes : span->end;
    for (; span->first < end; span->first += PG_CACHE_LINE)
        PG_PREFETCH((const void *)span->first);
}

/* Asking for much at once stalls for as long as reading it would. */
PG_INLINE void pg_prefetch_if_short(pg_span span) {
    enum { MOST_BYTES = 8192 };
    if (span.end - span.first <= MOST_BYTES)
        pg_prefetch_some(&span, MOST_BYTES);
}
