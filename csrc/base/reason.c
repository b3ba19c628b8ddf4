#include "base/reason.h"

static const struct {
    const char *name;
    pg_status status;
    const char *message;
} table[] = {
#define PG_REASON(name, status, message) {#name, PG_STATUS_##status, message},
#include "base/reasons.def"
#undef PG_REASON
};

const char *pg_reason_name(pg_reason reason) {
    return table[reason].name;
}

pg_status pg_reason_status(pg_reason reason) {
    return table[reason].status;
}

const char *pg_reason_message(pg_reason reason) {
    return table[reason].message;
}
