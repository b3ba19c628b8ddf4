#include "base/names.h"

#include <stddef.h>

const char *const pg_method_names[] = {
#define PG_METHOD(constant, name) name,
#include "base/methods.def"
#undef PG_METHOD
    NULL};

const char *const pg_status_names[] = {
#define PG_STATUS(name) #name,
#include "base/statuses.def"
#undef PG_STATUS
    NULL};

const char *const pg_step_kind_names[] = {
#define PG_STEP_KIND(constant, name) name,
#include "base/step_kinds.def"
#undef PG_STEP_KIND
    NULL};
