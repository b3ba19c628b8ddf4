#include "sets/section_outline.h"

/* Unless it is `weighted`, the row is taken as a plain sum. */
PG_INLINE pg_outline trace_as(bool weighted, const pg_long_section *given, int64_t n) {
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
    return (pg_outline){v_sum(least),
                        v_sum(most),
                        v_sum(least_terms),
                        v_sum(most_terms),
                        pg_max(v_largest(size), 0),
                        .valid = !v_bits(crossed),
                        .any_bound = v_largest(size) >= 0,
                        .flat_ray = v_largest(flat_width) == INFINITY};
}

pg_outline pg_trace_outline(const pg_long_section *given) {
    if (!given->lower.step && *given->lower.values == -INFINITY && !given->upper.step &&
        *given->upper.values == INFINITY)
        return (pg_outline){-INFINITY, INFINITY, INFINITY, INFINITY, .valid = true};
    if (given->normal.step)
        return trace_as(true, given, given->n);
    int64_t distinct = pg_is_alike(given) ? 1 : given->n;
    pg_outline sums = trace_as(false, given, distinct), shape = sums;
    double a = given->scale * *given->normal.values * (distinct == 1 ? (double)given->n : 1);
    shape.least = a * (a > 0 ? sums.least : sums.most);
    shape.most = a * (a > 0 ? sums.most : sums.least);
    shape.least_terms = fabs(a) * (a > 0 ? sums.least_terms : sums.most_terms);
    shape.most_terms = fabs(a) * (a > 0 ? sums.most_terms : sums.least_terms);
    return shape;
}

/* Between like bounds, the variables of each sign act as one, with the sum of their weights. */
typedef struct {
    double sums[2], faintest, largest;
} pools;

static pools pool_normal(int64_t n, const double *normal) {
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
    return (pools){{v_sum(positive), v_sum(negative)}, v_smallest(faintest), v_largest(largest)};
}

static void set_scale(pg_long_section *given, double largest) {
    given->scale = 2 * pg_unit_scale(largest);
}

pg_outline pg_scale_and_trace(pg_long_section *given, double *largest) {
    if (given->n > PG_BLOCK && given->normal.step && !given->lower.step && !given->upper.step) {
        pools pooled = pool_normal(given->n, given->normal.values);
        if (isfinite(pooled.sums[0] - pooled.sums[1])) {
            set_scale(given, *largest = pooled.largest);
            pg_long_section two = *given;
            two.n = 2;
            two.normal.values = pooled.sums;
            pg_outline shape = pg_trace_outline(&two);
            shape.flat_ray = given->scale * pooled.faintest == 0 &&
                             *given->upper.values - *given->lower.values == INFINITY;
            return shape;
        }
    }
    *largest = pg_checked_norm_max(given->normal.step ? given->n : 1, given->normal.values);
    set_scale(given, *largest);
    return pg_trace_outline(given);
}

bool pg_is_empty_section(const pg_long_section *given, const pg_outline *shape) {
    /* Ten caps of 0.1 must admit a total of 1. */
    double rounding = PG_EPSILON * (2 + 0.5 * (double)given->n);
    return shape->least - rounding * shape->least_terms > given->offset ||
           (given->equality && shape->most + rounding * shape->most_terms < given->offset);
}
