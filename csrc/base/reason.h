/* Why a call returned: one code for every ending, with its public status and its message. */
#pragma once

#include <stdbool.h>

typedef enum {
    PG_STATUS_INTERNAL = -1,
#define PG_STATUS(name) PG_STATUS_##name,
#include "base/statuses.def"
#undef PG_STATUS
} pg_status;

typedef enum {
#define PG_REASON(name, status, message) PG_##name,
#include "base/reasons.def"
#undef PG_REASON
    PG_REASON_COUNT
} pg_reason;

const char *pg_reason_name(pg_reason reason);
pg_status pg_reason_status(pg_reason reason);
const char *pg_reason_message(pg_reason reason);

static inline bool pg_is_stall(pg_reason reason) {
    return reason != PG_OK && pg_reason_status(reason) == PG_STATUS_STALLED;
}

/* Return from the calling function unless `call` gives PG_OK. */
#define PG_TRY(call)                                                                               \
    do {                                                                                           \
        pg_reason pg_tried = (call);                                                               \
        if (pg_tried != PG_OK)                                                                     \
            return pg_tried;                                                                       \
    } while (0)
