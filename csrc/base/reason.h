/* Why a call returned: one code for every ending, with its public status and its message. */
#pragma once

/* The values of pgcore.Status. */
typedef enum {
    PG_STATUS_INTERNAL = -1,
    PG_STATUS_CONVERGED,
    PG_STATUS_MAX_ITER,
    PG_STATUS_MAX_EVAL,
    PG_STATUS_MAX_TIME,
    PG_STATUS_STOPPED,
    PG_STATUS_STALLED,
    PG_STATUS_DIVERGED,
    PG_STATUS_NOT_FINITE,
    PG_STATUS_OBJECTIVE_FAILED,
    PG_STATUS_INVALID_DATA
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

/* Return from the calling function unless `call` gives PG_OK. */
#define PG_TRY(call)                                                                               \
    do {                                                                                           \
        pg_reason pg_tried = (call);                                                               \
        if (pg_tried != PG_OK)                                                                     \
            return pg_tried;                                                                       \
    } while (0)
