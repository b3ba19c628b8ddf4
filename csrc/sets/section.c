/* The faces of a section. */
#include "sets/section.h"

void pg_section_create(pg_section *section, int64_t n, bool has_row, pg_workspace *workspace) {
    pg_arena *arena = &workspace->arena;
    section->n = n;
    if (workspace->solving)
        section->free = pg_doubles(arena, n);
    if (!has_row)
        return;
    section->shifted = pg_doubles(arena, n);
    section->breakpoints = pg_allocate(arena, n + 1, 2 * sizeof(double));
    if (workspace->solving) {
        section->cone_lower = pg_doubles(arena, n);
        section->cone_upper = pg_doubles(arena, n);
    }
}

void pg_section_create_orthant(pg_section *section, int64_t n, pg_workspace *workspace) {
    pg_section_create(section, n, true, workspace);
    double *data = pg_allocate(&workspace->arena, n, 3 * sizeof(double));
    if (!data)
        return;
    pg_fill(n, 0, data);
    pg_fill(n, INFINITY, data + n);
    pg_fill(n, 1, data + 2 * n);
    section->lower = data;
    section->upper = data + n;
    section->normal = data + 2 * n;
}

static bool row_is_tight(const pg_section *section, const double *x) {
    if (!section->normal || section->equality)
        return section->normal != NULL;
    double slack = section->offset - pg_dot(section->n, section->normal, x);
    return slack <= 64 * PG_EPSILON * pg_dot_magnitude(section->n, section->normal, x);
}

/* Writes minus the projection of -g onto the cone of feasible directions at x, and returns whether
 * the row pushes back. */
static bool steepest_with_row(const pg_section *section, const double *x, const double *g,
                              double *reduced) {
    pg_vec inward = v_zero();
    PG_EACH(section->n, {
        pg_vec at = V_GET(x), entry = v_sub(v_zero(), V_GET(g));
        pg_vec lower = v_keep(v_less(V_GET(section->lower), at), v_splat(-INFINITY));
        pg_vec upper = v_keep(v_less(at, V_GET(section->upper)), v_splat(INFINITY));
        V_PUT(section->cone_lower, lower);
        V_PUT(section->cone_upper, upper);
        V_PUT(reduced, entry);
        inward = v_fma(V_GET(section->normal), v_clamp(entry, lower, upper), inward);
    });
    pg_section cone = *section;
    cone.lower = section->cone_lower;
    cone.upper = section->cone_upper;
    cone.offset = 0;
    pg_section_project(&cone, reduced, 2, reduced);
    pg_scale(section->n, -1, reduced, reduced);
    return section->equality || v_sum(inward) > 0;
}

void pg_section_select(pg_section *section, const double *x, const double *g, bool release,
                       double *reduced, pg_face *face) {
    int64_t n = section->n;
    bool row_holds = row_is_tight(section, x);
    const double *pull = g;
    if (row_holds && release) {
        row_holds = steepest_with_row(section, x, g, reduced);
        pull = reduced;
    }

    pg_vec count = v_zero();
    uint64_t signature = row_holds;
    PG_EACH(n, {
        pg_vec at = V_GET(x), entry = V_GET(pull);
        pg_vec may_fall = v_less(V_GET(section->lower), at);
        pg_vec may_rise = v_less(at, V_GET(section->upper));
        pg_vec free = v_both(may_fall, may_rise);
        if (release)
            free = v_either(free, v_either(v_both(may_fall, v_less(v_zero(), entry)),
                                           v_both(may_rise, v_less(entry, v_zero()))));
        V_PUT(section->free, v_keep(free, v_splat(1)));
        V_PUT(reduced, v_keep(free, entry));
        count = v_add(count, v_keep(free, v_splat(1)));
        signature = pg_mix(signature, (uint64_t)v_bits(free));
    });
    *face = (pg_face){.dimension = (int64_t)v_sum(count), .signature = signature};

    section->row_weight = 0;
    if (!row_holds)
        return;
    pg_vec squares = v_zero(), tied = v_zero(), largest = v_zero();
    PG_EACH(n, {
        pg_vec normal = v_mul(V_GET(section->free), V_GET(section->normal));
        pg_vec in_row = v_differ(normal, v_zero());
        squares = v_fma(normal, normal, squares);
        tied = v_add(tied, v_keep(in_row, v_splat(1)));
        largest = v_max(v_keep(in_row, v_abs(V_GET(g))), largest);
    });
    if (v_sum(squares) < DBL_MIN)
        return;
    section->row_weight = 1 / v_sum(squares);
    face->dimension--;
    if (v_sum(tied) == 1) {
        /* The row pins its one free variable, exactly. */
        PG_EACH(n, {
            pg_vec outside_row = v_equal(V_GET(section->normal), v_zero());
            V_PUT(section->free, v_keep(outside_row, V_GET(section->free)));
            V_PUT(reduced, v_keep(outside_row, V_GET(reduced)));
        });
        return;
    }
    face->noise = 0.5 * PG_EPSILON * v_largest(largest);
    if (!release) {
        /* Twice, since the first pass leaves the rounding of a large normal component. */
        pg_section_restrict(section, reduced);
        pg_section_restrict(section, reduced);
    }
}

void pg_section_restrict(const pg_section *section, double *v) {
    pg_multiply(section->n, v, section->free, v);
    if (section->row_weight == 0)
        return;
    pg_vec along = v_splat(-pg_dot(section->n, section->normal, v) * section->row_weight);
    PG_EACH(section->n, {
        pg_vec normal = v_mul(V_GET(section->normal), V_GET(section->free));
        V_PUT(v, v_fma(along, normal, V_GET(v)));
    });
}

double pg_section_row_room(const pg_section *section, const double *x, const double *d) {
    if (!section->normal || section->equality || section->row_weight != 0)
        return INFINITY;
    double rate = pg_dot(section->n, section->normal, d);
    if (!(rate > 0))
        return INFINITY;
    return row_is_tight(section, x)
               ? 0
               : (section->offset - pg_dot(section->n, section->normal, x)) / rate;
}

bool pg_section_face(pg_set *set, const double *x, const double *g, bool release, double *reduced,
                     pg_face *face) {
    pg_section_select(set->section, x, g, release, reduced, face);
    return true;
}

void pg_section_tangent(pg_set *set, double *v) {
    pg_section_restrict(set->section, v);
}

double pg_section_room(pg_set *set, const double *x, const double *d) {
    return pg_section_row_room(set->section, x, d);
}
