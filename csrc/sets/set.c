#include "sets/set.h"

extern const pg_set_type pg_affine, pg_ball, pg_box, pg_box_section, pg_compiled_set, pg_host_set,
    pg_intersection, pg_l1_ball, pg_polyhedron, pg_product, pg_second_order_cone, pg_simplex;

static const pg_set_type *const types[] = {
    &pg_affine,  &pg_ball,       &pg_box,     &pg_box_section,       &pg_compiled_set, &pg_host_set,
    &pg_l1_ball, &pg_polyhedron, &pg_product, &pg_second_order_cone, &pg_intersection, &pg_simplex,
};

const pg_kind *pg_set_kind(size_t index) {
    return index < sizeof types / sizeof *types ? types[index]->kind : NULL;
}

pg_set *pg_set_create(const pg_spec *spec, pg_workspace *workspace) {
    for (size_t k = 0; k < sizeof types / sizeof *types; k++) {
        if (types[k]->kind != spec->kind)
            continue;
        pg_set *set = pg_allocate_struct(&workspace->arena, types[k]->size);
        if (!set)
            return NULL;
        *set = (pg_set){.type = types[k],
                        .spec = spec,
                        .workspace = workspace,
                        .n = spec->n,
                        .horizon = 1e18,
                        .cost = 10.0 * (double)spec->n};
        if (set->type->create)
            set->type->create(set);
        return workspace->arena.failed ? NULL : set;
    }
    return NULL;
}

pg_reason pg_project_rows(pg_set *set, const double *points, double *out, int64_t first,
                          int64_t end, int64_t *row) {
    for (*row = first; *row < end; ++*row) {
        PG_TRY(pg_set_load(set, *row));
        const double *z = points + *row * set->n;
        double *nearest = out + *row * set->n;
        if (*row % PG_LANES == 0 && *row + PG_LANES <= end && set->type->project_group &&
            set->type->project_group(set, z, nearest))
            *row += PG_LANES - 1;
        else
            PG_TRY(set->type->project(set, z, nearest));
        PG_TRY(pg_spend(&set->workspace->watch, set->cost));
    }
    return PG_OK;
}

double pg_set_room(pg_set *set, const double *x, const double *d) {
    double room = set->type->room ? set->type->room(set, x, d) : INFINITY;
    if (!set->lower)
        return room;
    pg_vec least = v_splat(room);
    PG_EACH(set->n, {
        pg_vec step = V_GET(d);
        pg_vec bound = v_select(v_less(step, v_zero()), V_GET(set->lower), V_GET(set->upper));
        pg_vec ratio = v_abs(v_div(v_sub(bound, V_GET(x)), step));
        least = v_min(ratio, least); /* 0 / 0 drops out */
    });
    return v_smallest(least);
}

pg_reason pg_check_bounds(int64_t n, const double *lower, const double *upper, double *size) {
    double largest = 0;
    for (int64_t i = 0; i < n; i++) {
        if (!(lower[i] < INFINITY))
            return PG_BAD_LOWER;
        if (!(upper[i] > -INFINITY))
            return PG_BAD_UPPER;
        if (lower[i] > upper[i])
            return PG_CROSSED_BOUNDS;
        largest = pg_max(largest, lower[i] > -INFINITY ? fabs(lower[i]) : 0);
        largest = pg_max(largest, upper[i] < INFINITY ? fabs(upper[i]) : 0);
    }
    *size = largest;
    return PG_OK;
}
