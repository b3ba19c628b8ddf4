#include "sets/section.h"

void pg_section_create(pg_section *section, pg_set *set, bool has_row) {
    pg_arena *arena = &set->workspace->arena;
    section->n = set->n;
    set->section = section;
    set->separable = !has_row;
    if (!has_row)
        return;
    set->wall_count = 1;
    set->wall_entries = set->n;
    section->shifted = pg_doubles(arena, set->n);
    section->breakpoints = pg_allocate(arena, set->n + 1, 2 * sizeof(double));
}

void pg_section_create_orthant(pg_section *section, pg_set *set) {
    int64_t n = set->n;
    pg_section_create(section, set, true);
    double *data = pg_allocate(&set->workspace->arena, n, 3 * sizeof(double));
    if (!data)
        return;
    pg_fill(n, 0, data);
    pg_fill(n, INFINITY, data + n);
    pg_fill(n, 1, data + 2 * n);
    section->lower = data;
    section->upper = data + n;
    section->normal = data + 2 * n;
}

bool pg_section_describe(const pg_set *set, const double *x, const double *g, int64_t at,
                         pg_walls *walls) {
    (void)g;
    const pg_section *section = set->section;
    if (section->normal)
        pg_walls_add(walls, at, set->n, section->normal, section->offset, x)->equality =
            section->equality;
    return true;
}

pg_linear_part pg_section_linear(const pg_set *set) {
    const pg_section *section = set->section;
    return (pg_linear_part){pg_dense_rows(section->normal != NULL, set->n, section->normal),
                            &section->offset, .equality = section->equality};
}
