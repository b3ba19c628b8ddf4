#include "base/kind.h"

#include "base/spec.h"

int64_t pg_any_length(const pg_spec *spec) {
    (void)spec;
    return PG_ANY_LENGTH;
}

int64_t pg_one_entry(const pg_spec *spec) {
    (void)spec;
    return 1;
}

int64_t pg_n_entries(const pg_spec *spec) {
    return spec->n;
}

int64_t pg_n_by_n_entries(const pg_spec *spec) {
    return pg_entries(spec->n, spec->n);
}
