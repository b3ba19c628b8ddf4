#include "sets/set.h"

extern const pg_set_type pg_affine, pg_ball, pg_box, pg_box_section, pg_compiled_set, pg_ellipsoid,
    pg_host_set, pg_intersection, pg_l1_ball, pg_linear_rows, pg_nuclear_ball, pg_polyhedron,
    pg_product, pg_psd_cone, pg_second_order_cone, pg_simplex;

static const pg_set_type *const types[] = {
    &pg_affine,       &pg_ball,    &pg_box,         &pg_box_section, &pg_compiled_set,
    &pg_host_set,     &pg_l1_ball, &pg_polyhedron,  &pg_product,     &pg_second_order_cone,
    &pg_intersection, &pg_simplex, &pg_linear_rows, &pg_ellipsoid,   &pg_psd_cone,
    &pg_nuclear_ball,
};

const pg_kind *pg_set_kind(size_t index) {
    return index < sizeof types / sizeof *types ? types[index]->kind : NULL;
}

const pg_set_type *pg_set_type_of(const pg_kind *kind) {
    for (size_t k = 0; k < PG_COUNT(types); k++)
        if (types[k]->kind == kind)
            return types[k];
    return NULL;
}

pg_set *pg_set_create(const pg_spec *spec, pg_workspace *workspace) {
    const pg_set_type *type = pg_set_type_of(spec->kind);
    pg_set *set = type ? pg_allocate_struct(&workspace->arena, type->size) : NULL;
    if (!set)
        return NULL;
    *set = (pg_set){.type = type,
                    .spec = spec,
                    .workspace = workspace,
                    .n = spec->n,
                    .describes_walls = type->describe != NULL,
                    .fixed_walls = true,
                    .horizon = 1e18,
                    .cost = 10.0 * (double)spec->n};
    if (type->create)
        type->create(set);
    return workspace->arena.failed ? NULL : set;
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

void pg_walls_create(pg_walls *walls, const pg_set *set, pg_arena *arena) {
    *walls = (pg_walls){0};
    double **bounds[] = {&walls->own_lower, &walls->own_upper};
    if (!set->section)
        pg_vectors(arena, set->n, bounds, PG_COUNT(bounds));
    if (set->kinked)
        walls->sides = pg_doubles(arena, set->n);
    if (set->penalty)
        walls->own_tilt = pg_doubles(arena, set->n);
    if (set->wall_count > 0)
        walls->rows = pg_allocate(arena, set->wall_count, sizeof(pg_wall));
    if (!set->fixed_walls)
        walls->normals = pg_doubles(arena, set->wall_entries);
}

static void use_implied_bounds(pg_walls *walls, const pg_set *set) {
    walls->lower = set->lower;
    walls->upper = set->upper;
    if (set->lower && !set->kinked && (set->fixed_walls || !walls->pins_corners))
        return;
    walls->lower = walls->own_lower;
    walls->upper = walls->own_upper;
    for (int64_t i = 0; i < set->n; i++) {
        walls->own_lower[i] = set->lower ? set->lower[i] : -INFINITY;
        walls->own_upper[i] = set->lower ? set->upper[i] : INFINITY;
    }
}

void pg_walls_describe(pg_walls *walls, const pg_set *set, const double *x, const double *g) {
    use_implied_bounds(walls, set);
    walls->count = walls->used = 0;
    walls->orthant = 0;
    walls->exact = true;
    walls->known = set->describes_walls && set->type->describe(set, x, g, 0, walls);
    if (walls->known)
        return;
    use_implied_bounds(walls, set);
    walls->count = 0;
    walls->tilt = NULL;
    walls->exact = false;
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
