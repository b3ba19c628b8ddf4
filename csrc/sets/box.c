/* lower <= x <= upper. */
#include "sets/section.h"

enum { LOWER, UPPER };

static const pg_kind kind = {
    .name = "box",
    .fields = {[LOWER] = PG_REALS_FIELD("lower", pg_n_entries, PG_PER_PROBLEM | PG_OR_ONE),
               [UPPER] = PG_REALS_FIELD("upper", pg_n_entries, PG_PER_PROBLEM | PG_OR_ONE)},
};

typedef struct {
    pg_set set;
    pg_section section;
    double *spare_lower, *spare_upper;
    bool uniform; /* one pair of bounds, never spread over n entries */
} box;

static void create(pg_set *set) {
    box *self = (box *)set;
    const pg_spec *spec = set->spec;
    self->uniform = !set->workspace->solving && spec->arrays[LOWER].length == 1 &&
                    spec->arrays[UPPER].length == 1;
    if (self->uniform)
        return;
    self->spare_lower = pg_broadcast_spare(spec, LOWER, &set->workspace->arena);
    self->spare_upper = pg_broadcast_spare(spec, UPPER, &set->workspace->arena);
    pg_section_create(&self->section, set, false);
}

static pg_reason load(pg_set *set, int64_t row) {
    box *self = (box *)set;
    const pg_spec *spec = set->spec;
    pg_section *section = &self->section;
    if (!pg_is_new(spec, LOWER, set->loaded) && !pg_is_new(spec, UPPER, set->loaded))
        return PG_OK;
    if (self->uniform) {
        section->lower = pg_row(spec, LOWER, row);
        section->upper = pg_row(spec, UPPER, row);
        return pg_check_bounds(1, section->lower, section->upper, &set->size);
    }
    set->lower = section->lower = pg_broadcast_row(spec, LOWER, row, self->spare_lower);
    set->upper = section->upper = pg_broadcast_row(spec, UPPER, row, self->spare_upper);
    return pg_check_bounds(set->n, set->lower, set->upper, &set->size);
}

static pg_reason project(pg_set *set, const double *z, double *out) {
    box *self = (box *)set;
    const double *lower = self->section.lower, *upper = self->section.upper;
    bool uniform = self->uniform;
    pg_vec bad = v_zero(), all_lower = v_splat(lower[0]), all_upper = v_splat(upper[0]);
    PG_EACH(set->n, {
        pg_vec x = uniform ? v_clamp(V_GET(z), all_lower, all_upper)
                           : v_clamp(V_GET(z), V_GET(lower), V_GET(upper));
        V_PUT(out, x);
        bad = v_either(bad, v_differ(v_sub(x, x), v_zero()));
    });
    return v_bits(bad) ? PG_BAD_POINT : PG_OK;
}

static pg_reason extreme(pg_set *set, const double *g, double *out) {
    bool any_bound = false;
    for (int64_t i = 0; i < set->n; i++) {
        double lower = set->lower[i], upper = set->upper[i];
        out[i] = g[i] > 0 ? lower : g[i] < 0 ? upper : pg_clamp(0, lower, upper);
        any_bound |= lower > -INFINITY || upper < INFINITY;
    }
    return any_bound ? PG_OK : PG_DECLINED;
}

const pg_set_type pg_box = {.kind = &kind,
                            .size = sizeof(box),
                            .create = create,
                            .load = load,
                            .project = project,
                            .extreme = extreme,
                            .describe = pg_section_describe,
                            .linear = pg_section_linear};
