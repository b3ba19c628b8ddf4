#include "base/results.h"

#define IS_INTEGER(type) _Generic((type)0, int64_t: true, double: false)

const pg_result_field pg_result_fields[PG_RESULT_COUNT] = {
#define PG_RESULT(name, type, per_variable) {#name, IS_INTEGER(type), per_variable},
#include "base/results.def"
#undef PG_RESULT
};

pg_results pg_results_in(void **arrays) {
    return (pg_results){
#define PG_RESULT(name, type, per_variable) .name = arrays[PG_RESULT_INDEX_##name],
#include "base/results.def"
#undef PG_RESULT
    };
}
