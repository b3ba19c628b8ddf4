/* lower <= x <= upper with a.x = b or a.x <= b. Halfspaces and planes have infinite bounds. */
#include "sets/section.h"

enum { LOWER, UPPER, NORMAL, OFFSET, IS_EQUALITY };

static const pg_kind kind = {
    .name = "box_section",
    .fields = {[LOWER] = PG_REALS_FIELD("lower", pg_n_entries, PG_PER_PROBLEM | PG_OR_ONE),
               [UPPER] = PG_REALS_FIELD("upper", pg_n_entries, PG_PER_PROBLEM | PG_OR_ONE),
               [NORMAL] = PG_REALS_FIELD("normal", pg_n_entries, PG_PER_PROBLEM | PG_OR_ONE),
               [OFFSET] = PG_REALS_FIELD("offset", pg_one_entry, PG_PER_PROBLEM),
               [IS_EQUALITY] = PG_FLAG_FIELD("is_equality")},
};

enum { ROUNDS = 48 }; /* enough to come down from the largest double to the smallest */

typedef struct {
    pg_set set;
    pg_section section;
    double *spare_lower, *spare_upper, *normal, *small_lower, *small_upper;
    bool bounded;
} box_section;

static void create(pg_set *set) {
    box_section *self = (box_section *)set;
    pg_arena *arena = &set->workspace->arena;
    self->spare_lower = pg_broadcast_spare(set->spec, LOWER, arena);
    self->spare_upper = pg_broadcast_spare(set->spec, UPPER, arena);
    self->section.normal = self->normal = pg_doubles(arena, set->n);
    self->small_lower = pg_doubles(arena, set->n);
    self->small_upper = pg_doubles(arena, set->n);
    self->section.equality = set->spec->integers[IS_EQUALITY];
    self->section.varies = set->spec->arrays[NORMAL].stride != 0;
    pg_section_create(&self->section, set, true);
    set->cost *= 4;
}

/* Finds whether the set is empty, bounded or a simplex. */
static pg_reason classify(box_section *self) {
    pg_section *section = &self->section;
    double least = 0, most = 0, least_terms = 0, most_terms = 0;
    bool flat_ray = false, simplex = section->equality && section->offset > 0;
    for (int64_t i = 0; i < section->n; i++) {
        double a = section->normal[i], lower = section->lower[i], upper = section->upper[i];
        simplex &= a == 1 && lower == 0 && upper >= section->offset;
        if (a == 0) {
            flat_ray |= upper - lower == INFINITY;
            continue;
        }
        double low = a * (a > 0 ? lower : upper), high = a * (a > 0 ? upper : lower);
        least += low;
        most += high;
        least_terms += fabs(low);
        most_terms += fabs(high);
    }
    section->simplex = simplex;
    self->bounded = !flat_ray && (least > -INFINITY || (section->equality && most < INFINITY));
    /* Ten caps of 0.1 must admit a total of 1. */
    double rounding = PG_EPSILON * (2 + 0.5 * (double)section->n);
    if (least - rounding * least_terms > section->offset ||
        (section->equality && most + rounding * most_terms < section->offset))
        return PG_EMPTY_SECTION;
    return PG_OK;
}

static pg_reason load(pg_set *set, int64_t row) {
    box_section *self = (box_section *)set;
    pg_section *section = &self->section;
    const pg_spec *spec = set->spec;
    bool changed = false;
    for (int index = LOWER; index <= OFFSET; index++)
        changed |= pg_is_new(spec, index, set->loaded);
    if (!changed)
        return PG_OK;

    set->lower = section->lower = pg_broadcast_row(spec, LOWER, row, self->spare_lower);
    set->upper = section->upper = pg_broadcast_row(spec, UPPER, row, self->spare_upper);
    PG_TRY(pg_check_bounds(set->n, set->lower, set->upper, &set->size));
    const double *normal = pg_broadcast_row(spec, NORMAL, row, self->normal);
    if (!pg_all_finite(set->n, normal))
        return PG_BAD_A_VECTOR;
    double largest = pg_norm_max(set->n, normal);
    if (largest == 0)
        return PG_ZERO_NORMAL;
    double scale = 2 * pg_unit_scale(largest);
    pg_scale(set->n, scale, normal, self->normal);
    section->offset = scale * *pg_row(spec, OFFSET, row);
    if (!isfinite(section->offset))
        return PG_BAD_B;
    set->size = pg_max(set->size, fabs(section->offset));
    return classify(self);
}

static pg_reason project(pg_set *set, const double *z, double *out) {
    box_section *self = (box_section *)set;
    int64_t n = set->n;
    if (!pg_all_finite(n, z))
        return PG_BAD_POINT;
    if (pg_norm_max(n, z) < 1e280) {
        pg_section_project(&self->section, z, ROUNDS, out);
        return PG_OK;
    }
    /* Sums of such entries overflow, so project a smaller copy of everything. */
    const double shrink = 0x1p-96;
    pg_section small = self->section;
    pg_scale(n, shrink, small.lower, self->small_lower);
    pg_scale(n, shrink, small.upper, self->small_upper);
    pg_scale(n, shrink, z, out);
    small.lower = self->small_lower;
    small.upper = self->small_upper;
    small.offset *= shrink;
    pg_section_project(&small, out, ROUNDS, out);
    pg_scale(n, 1 / shrink, out, out);
    pg_clamp_all(n, out, set->lower, set->upper, out);
    return pg_all_finite(n, out) ? PG_OK : PG_BAD_POINT;
}

/* From far enough along -g, the nearest point of a bounded set minimises g.x to rounding. */
static pg_reason extreme(pg_set *set, const double *g, double *out) {
    box_section *self = (box_section *)set;
    if (!self->bounded || set->size > 1e250)
        return PG_DECLINED;
    pg_scale(set->n, -pg_unit_scale(pg_norm_max(set->n, g)), g, out);
    pg_scale(set->n, 0x1p50 / pg_unit_scale(set->size), out, out);
    pg_section_project(&self->section, out, ROUNDS, out);
    return PG_OK;
}

const pg_set_type pg_box_section = {.kind = &kind,
                                    .size = sizeof(box_section),
                                    .create = create,
                                    .load = load,
                                    .project = project,
                                    .extreme = extreme,
                                    .describe = pg_section_describe,
                                    .linear = pg_section_linear};
