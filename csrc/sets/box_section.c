/* lower <= x <= upper with a.x = b or a.x <= b. Halfspaces and planes have infinite bounds. */
#include "sets/section_outline.h"

enum { LOWER, UPPER, NORMAL, OFFSET, IS_EQUALITY };

static const pg_kind kind = {
    .name = "box_section",
    .fields = {[LOWER] = PG_REALS_FIELD("lower", pg_n_entries, PG_PER_PROBLEM | PG_OR_ONE),
               [UPPER] = PG_REALS_FIELD("upper", pg_n_entries, PG_PER_PROBLEM | PG_OR_ONE),
               [NORMAL] = PG_REALS_FIELD("normal", pg_n_entries, PG_PER_PROBLEM | PG_OR_ONE),
               [OFFSET] = PG_REALS_FIELD("offset", pg_one_entry, PG_PER_PROBLEM),
               [IS_EQUALITY] = PG_FLAG_FIELD("is_equality")},
};

typedef struct {
    pg_set set;
    pg_long_section given;
    pg_section section; /* the same with every entry written out, if `spelt` */
    double *spare[NORMAL + 1], *normal, *own_lower, *own_upper;
    bool always_spelt, spelt, bounded;
} box_section;

static void create(pg_set *set) {
    box_section *self = (box_section *)set;
    pg_arena *arena = &set->workspace->arena;
    self->spare[LOWER] = pg_broadcast_spare(set->spec, LOWER, arena);
    self->spare[UPPER] = pg_broadcast_spare(set->spec, UPPER, arena);
    self->spare[NORMAL] = pg_doubles(arena, pg_min_count(set->n, PG_BLOCK));
    self->section.normal = self->normal = pg_doubles(arena, set->n);
    self->own_lower = pg_doubles(arena, set->n);
    self->own_upper = pg_doubles(arena, set->n);
    self->given.equality = self->section.equality = set->spec->integers[IS_EQUALITY];
    self->section.varies = set->spec->arrays[NORMAL].stride != 0;
    pg_section_create(&self->section, set, true);
    self->given.n = set->n;
    self->always_spelt = set->workspace->solving;
    set->cost *= 4;
}

static pg_strand read_strand(box_section *self, int index, int64_t row) {
    const double *values = pg_row(self->set.spec, index, row);
    if (self->set.spec->arrays[index].length == self->set.n)
        return (pg_strand){values, 1};
    pg_fill(pg_min_count(self->set.n, PG_BLOCK), *values, self->spare[index]);
    return (pg_strand){self->spare[index], 0};
}

/* Solvers read every entry, but a long point is mostly projected without. */
static void spell_out(box_section *self) {
    const pg_long_section *given = &self->given;
    self->spelt = true;
    if (given->n > PG_BLOCK && !given->lower.step)
        pg_fill(given->n, *given->lower.values, self->spare[LOWER]);
    if (given->n > PG_BLOCK && !given->upper.step)
        pg_fill(given->n, *given->upper.values, self->spare[UPPER]);
    if (given->normal.step)
        pg_scale(given->n, given->scale, given->normal.values, self->normal);
    else
        pg_fill(given->n, given->scale * *given->normal.values, self->normal);
}

static bool is_simplex(const pg_section *section) {
    bool simplex = section->equality && section->offset > 0;
    for (int64_t i = 0; simplex && i < section->n; i++)
        simplex = section->normal[i] == 1 && section->lower[i] == 0 &&
                  section->upper[i] >= section->offset;
    return simplex;
}

static pg_reason load(pg_set *set, int64_t row) {
    box_section *self = (box_section *)set;
    pg_section *section = &self->section;
    pg_long_section *given = &self->given;
    const pg_spec *spec = set->spec;
    bool changed = false;
    for (int index = LOWER; index <= OFFSET; index++)
        changed |= pg_is_new(spec, index, set->loaded);
    if (!changed)
        return PG_OK;

    given->lower = read_strand(self, LOWER, row);
    given->upper = read_strand(self, UPPER, row);
    given->normal = read_strand(self, NORMAL, row);
    section->lower = given->lower.values;
    section->upper = given->upper.values;
    if (self->always_spelt) {
        set->lower = section->lower;
        set->upper = section->upper;
    }
    double largest;
    pg_outline shape = pg_scale_and_trace(given, &largest);
    section->offset = given->offset = given->scale * *pg_row(spec, OFFSET, row);
    self->spelt = false;
    if (self->always_spelt || !shape.valid)
        spell_out(self);
    if (!shape.valid)
        return pg_check_bounds(set->n, section->lower, section->upper, &set->size);
    if (largest == INFINITY)
        return PG_BAD_A_VECTOR;
    if (largest == 0)
        return PG_ZERO_NORMAL;
    if (!isfinite(given->offset))
        return PG_BAD_B;
    set->size = pg_max(shape.size, fabs(given->offset));
    given->any_bound = shape.any_bound;
    section->simplex = self->spelt && is_simplex(section);
    self->bounded =
        !shape.flat_ray && (shape.least > -INFINITY || (given->equality && shape.most < INFINITY));
    return pg_is_empty_section(given, &shape) ? PG_EMPTY_SECTION : PG_OK;
}

/* An infinite entry stays on its bound. If the others cannot then meet the row, the nearest point
 * depends on how fast each grew, and so there is none. */
static pg_reason pin_infinite_entries(box_section *self, const double *z, double *out) {
    for (int64_t i = 0; i < self->set.n; i++) {
        double lower = self->section.lower[i], upper = self->section.upper[i];
        bool pinned = !isfinite(z[i]);
        out[i] = pinned ? pg_clamp(z[i], lower, upper) : z[i];
        if (!isfinite(out[i]))
            return PG_BAD_POINT;
        self->own_lower[i] = pinned ? out[i] : lower;
        self->own_upper[i] = pinned ? out[i] : upper;
    }
    pg_long_section rest = self->given;
    rest.lower = (pg_strand){self->own_lower, 1};
    rest.upper = (pg_strand){self->own_upper, 1};
    pg_outline shape = pg_trace_outline(&rest);
    return pg_is_empty_section(&rest, &shape) ? PG_BAD_POINT : PG_OK;
}

/* Sums of entries beyond this overflow. */
#define LARGEST_ENTRY 1e280

static pg_reason project_far(box_section *self, const double *z, double *out) {
    int64_t n = self->set.n;
    pg_section section = self->section;
    if (!pg_all_finite(n, z)) {
        PG_TRY(pin_infinite_entries(self, z, out));
        z = out;
        section.lower = self->own_lower;
        section.upper = self->own_upper;
    }
    /* If need be, project a smaller copy of everything. */
    double shrink = pg_norm_max(n, z) < LARGEST_ENTRY ? 1 : 0x1p-96;
    pg_scale(n, shrink, section.lower, self->own_lower);
    pg_scale(n, shrink, section.upper, self->own_upper);
    pg_scale(n, shrink, z, out);
    section.lower = self->own_lower;
    section.upper = self->own_upper;
    section.offset *= shrink;
    pg_section_project(&section, out, PG_SECTION_ROUNDS, out);
    pg_scale(n, 1 / shrink, out, out);
    pg_clamp_all(n, out, self->section.lower, self->section.upper, out);
    return pg_all_finite(n, out) ? PG_OK : PG_BAD_POINT;
}

static pg_reason project(pg_set *set, const double *z, double *out) {
    box_section *self = (box_section *)set;
    if (set->n >= PG_LONG_SECTION) {
        enum { GENERAL_PASSES = 100 }; /* about what the search below takes on such a point */
        double *work = &set->workspace->watch.work;
        if (pg_long_section_project(&self->given, z, out, work))
            return PG_OK;
        *work += GENERAL_PASSES * (double)set->n;
    }
    if (!self->spelt)
        spell_out(self);
    if (pg_checked_norm_max(set->n, z) >= LARGEST_ENTRY)
        return project_far(self, z, out);
    pg_section_project(&self->section, z, PG_SECTION_ROUNDS, out);
    return PG_OK;
}

/* From far enough along -g, the nearest point of a bounded set minimises g.x to rounding. */
static pg_reason extreme(pg_set *set, const double *g, double *out) {
    box_section *self = (box_section *)set;
    if (!self->bounded || set->size > 1e250)
        return PG_DECLINED;
    pg_scale(set->n, -pg_unit_scale(pg_norm_max(set->n, g)), g, out);
    pg_scale(set->n, 0x1p50 / pg_unit_scale(set->size), out, out);
    pg_section_project(&self->section, out, PG_SECTION_ROUNDS, out);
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
