/* lower <= x <= upper with a.x = b or a.x <= b. Halfspaces and planes have infinite bounds. */
#include "sets/section_long.h"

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

/* What one pass over the data shows. */
typedef struct {
    double least, most, least_terms, most_terms; /* of the row within the bounds */
    double size;
    bool valid;     /* of the bounds */
    bool any_bound; /* is finite */
    bool flat_ray;  /* a variable outside the row is unbounded */
} outline;

/* Unless it is `weighted`, the row is taken as a plain sum. */
PG_INLINE outline trace_as(bool weighted, const pg_long_section *given, int64_t n) {
    pg_vec zero = v_zero(), scale = v_splat(given->scale);
    pg_vec least = zero, most = zero, least_terms = zero, most_terms = zero;
    pg_vec size = v_splat(-1), flat_width = zero, crossed = zero;
    PG_EACH_BLOCK(n, {
        PG_EACH_OF_BLOCK({
            pg_vec low = V_GET(pg_strand_at(given->lower, first));
            pg_vec high = V_GET(pg_strand_at(given->upper, first));
            /* The width is NaN if both bounds are infinite on one side. */
            pg_vec width = v_sub(high, low);
            crossed = v_either(v_differ(v_abs(width), width), crossed);
            /* An infinite bound becomes NaN, which is passed over. */
            size = v_max(V_PADDED(v_fma(low, zero, v_abs(low)), -1), size);
            size = v_max(V_PADDED(v_fma(high, zero, v_abs(high)), -1), size);
            if (weighted) {
                pg_vec a = v_mul(V_GET(pg_strand_at(given->normal, first)), scale);
                pg_vec flat = v_equal(a, zero);
                pg_vec one = v_drop(flat, v_mul(a, low)), other = v_drop(flat, v_mul(a, high));
                low = v_min(one, other);
                high = v_max(one, other);
                flat_width = v_max(v_keep(flat, width), flat_width);
            }
            least = v_add(low, least);
            most = v_add(high, most);
            least_terms = v_add(v_abs(low), least_terms);
            most_terms = v_add(v_abs(high), most_terms);
        });
    });
    return (outline){v_sum(least),
                     v_sum(most),
                     v_sum(least_terms),
                     v_sum(most_terms),
                     pg_max(v_largest(size), 0),
                     .valid = !v_bits(crossed),
                     .any_bound = v_largest(size) >= 0,
                     .flat_ray = v_largest(flat_width) == INFINITY};
}

static outline trace_outline(const pg_long_section *given) {
    if (!given->lower.step && *given->lower.values == -INFINITY && !given->upper.step &&
        *given->upper.values == INFINITY)
        return (outline){-INFINITY, INFINITY, INFINITY, INFINITY, .valid = true};
    if (given->normal.step)
        return trace_as(true, given, given->n);
    int64_t distinct = pg_is_alike(given) ? 1 : given->n;
    outline sums = trace_as(false, given, distinct), shape = sums;
    double a = given->scale * *given->normal.values * (distinct == 1 ? (double)given->n : 1);
    shape.least = a * (a > 0 ? sums.least : sums.most);
    shape.most = a * (a > 0 ? sums.most : sums.least);
    shape.least_terms = fabs(a) * (a > 0 ? sums.least_terms : sums.most_terms);
    shape.most_terms = fabs(a) * (a > 0 ? sums.most_terms : sums.least_terms);
    return shape;
}

/* The largest magnitude, or infinity if there is a NaN. */
PG_INLINE double checked_norm_max(int64_t n, const double *x) {
    pg_vec largest = v_zero(), bad = v_zero();
    PG_EACH(n, {
        pg_vec entry = V_GET(x);
        largest = v_max(v_abs(entry), largest);
        bad = v_either(v_differ(entry, entry), bad);
    });
    return v_bits(bad) ? INFINITY : v_largest(largest);
}

/* Between like bounds, the variables of each sign act as one, with the sum of their weights. */
enum { POSITIVE, NEGATIVE, FAINTEST, POOLS };

/* Returns the normal's largest magnitude, or infinity if it has a NaN. */
static double pool_normal(int64_t n, const double *normal, double pooled[POOLS]) {
    pg_vec zero = v_zero(), positive = zero, negative = zero, largest = zero;
    pg_vec faintest = v_splat(INFINITY);
    PG_EACH_BLOCK(n, {
        pg_look_ahead(normal + first);
        PG_EACH_OF_BLOCK({
            pg_vec a = V_GET(normal + first);
            positive = v_add(v_max(zero, a), positive);
            negative = v_add(v_min(zero, a), negative);
            largest = v_max(v_abs(a), largest);
            faintest = v_min(V_PADDED(v_abs(a), INFINITY), faintest);
        });
    });
    pooled[POSITIVE] = v_sum(positive);
    pooled[NEGATIVE] = v_sum(negative);
    pooled[FAINTEST] = v_smallest(faintest);
    return isnan(pooled[POSITIVE]) ? INFINITY : v_largest(largest);
}

/* Sets the scale, from the normal's `*largest` magnitude. */
static outline survey(pg_long_section *given, double *largest) {
    double pooled[POOLS];
    bool pools =
        given->n > PG_BLOCK && given->normal.step && !given->lower.step && !given->upper.step;
    *largest = pools ? pool_normal(given->n, given->normal.values, pooled)
                     : checked_norm_max(given->normal.step ? given->n : 1, given->normal.values);
    given->scale = 2 * pg_unit_scale(*largest);
    if (!pools || !isfinite(pooled[POSITIVE] - pooled[NEGATIVE]))
        return trace_outline(given);
    pg_long_section few = *given;
    few.n = FAINTEST;
    few.normal.values = pooled;
    outline shape = trace_outline(&few);
    shape.flat_ray = given->scale * pooled[FAINTEST] == 0 &&
                     *given->upper.values - *given->lower.values == INFINITY;
    return shape;
}

static bool is_empty(const pg_long_section *given, const outline *shape) {
    /* Ten caps of 0.1 must admit a total of 1. */
    double rounding = PG_EPSILON * (2 + 0.5 * (double)given->n);
    return shape->least - rounding * shape->least_terms > given->offset ||
           (given->equality && shape->most + rounding * shape->most_terms < given->offset);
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
    outline shape = survey(given, &largest);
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
    return is_empty(given, &shape) ? PG_EMPTY_SECTION : PG_OK;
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
    outline shape = trace_outline(&rest);
    return is_empty(&rest, &shape) ? PG_BAD_POINT : PG_OK;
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
    if (checked_norm_max(set->n, z) >= LARGEST_ENTRY)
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
