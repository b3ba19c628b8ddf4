/* x >= 0 and sum(x) = total. */
#include "sets/simplex.h"

#include "sets/section.h"

enum { TOTAL };

static const pg_kind kind = {
    .name = "simplex",
    .fields = {[TOTAL] = PG_REALS_FIELD("total", pg_one_entry, PG_PER_PROBLEM)},
};

typedef struct {
    pg_set set;
    pg_section section;
    double *scratch;
} simplex;

static void create(pg_set *set) {
    simplex *self = (simplex *)set;
    self->scratch = pg_doubles(&set->workspace->arena, pg_simplex_scratch(set->n));
    if (!set->workspace->solving)
        return;
    pg_section_create_orthant(&self->section, set);
    self->section.equality = true;
    set->lower = self->section.lower;
    set->upper = self->section.upper;
}

static pg_reason load(pg_set *set, int64_t row) {
    simplex *self = (simplex *)set;
    double total = *pg_row(set->spec, TOTAL, row);
    set->size = self->section.offset = total;
    self->section.simplex = total > 0;
    return total >= 0 && total < INFINITY ? PG_OK : PG_BAD_TOTAL;
}

static pg_reason project(pg_set *set, const double *z, double *out) {
    return pg_simplex_project(set->n, set->size, z, ((simplex *)set)->scratch, out,
                              &set->workspace->watch.work);
}

static bool project_group(pg_set *set, const double *z, double *out) {
    return set->spec->arrays[TOTAL].stride == 0 &&
           pg_simplex_project_group(set->n, set->size, z, out);
}

static pg_reason extreme(pg_set *set, const double *g, double *out) {
    int64_t least = pg_index_of_least(set->n, g);
    pg_fill(set->n, 0, out);
    out[least] = set->size;
    return PG_OK;
}

const pg_set_type pg_simplex = {.kind = &kind,
                                .size = sizeof(simplex),
                                .create = create,
                                .load = load,
                                .project = project,
                                .project_group = project_group,
                                .extreme = extreme,
                                .describe = pg_section_describe,
                                .linear = pg_section_linear};
