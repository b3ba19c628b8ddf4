#include "face/factors.h"

#include "kernels/dense.h"

/* A row that keeps less than this of its length beside the earlier ones depends on them. */
#define DEPENDENT 1e-13

pg_face_factors *pg_factors_create(const pg_set *set, pg_arena *arena) {
    pg_face_factors *factors = pg_allocate_struct(arena, sizeof *factors);
    if (!factors || set->wall_count == 0)
        return factors;
    factors->groups = pg_allocate(arena, set->wall_count, sizeof(pg_group));
    factors->rows = pg_allocate(arena, set->wall_count, sizeof(int64_t));
    factors->basis = pg_doubles(arena, set->wall_entries);
    factors->triangle = pg_doubles(arena, set->wall_entries);
    double **per_row[] = {&factors->weights, &factors->change};
    double **per_variable[] = {&factors->push, &factors->scaled};
    pg_vectors(arena, set->wall_count, per_row, PG_COUNT(per_row));
    pg_vectors(arena, set->n, per_variable, PG_COUNT(per_variable));
    return factors;
}

void pg_factors_arrange(const pg_face *face) {
    pg_face_factors *factors = face->factors;
    int64_t used = 0;
    factors->group_count = 0;
    for (int64_t first = 0, end; first < face->walls.count; first = end) {
        end = pg_walls_group_end(&face->walls, first);
        const pg_wall *wall = &face->walls.rows[first];
        int64_t capacity = end - first < wall->length ? end - first : wall->length;
        factors->groups[factors->group_count++] = (pg_group){.first = first,
                                                             .end = end,
                                                             .start = wall->start,
                                                             .length = wall->length,
                                                             .capacity = capacity,
                                                             .rows = factors->rows + first,
                                                             .basis = factors->basis + used,
                                                             .triangle = factors->triangle + used};
        used += capacity * wall->length;
    }
    factors->current = true;
}

uint64_t pg_group_factor(const pg_face *face, pg_group *group) {
    int64_t length = group->length;
    const double *free = face->free + group->start, *unit = face->unit + group->start;
    uint64_t signature = 1;
    PG_EACH(length, signature = pg_mix(signature, v_bits(v_differ(V_GET(free), v_zero()))););
    for (int64_t row = group->first; row < group->end; row++)
        signature = pg_mix(signature, face->held[row]);
    if (signature == group->factored)
        return signature;

    group->rank = 0;
    for (int64_t row = group->first; row < group->end && group->rank < group->capacity; row++) {
        if (!face->held[row])
            continue;
        double *vector = group->basis + group->rank * length;
        const double *normal = face->walls.rows[row].normal;
        PG_EACH(length, V_PUT(vector, v_mul(v_mul(V_GET(normal), V_GET(free)), V_GET(unit))););
        double whole = pg_norm(length, vector);
        double left = pg_orthogonalise(group->rank, length, group->basis, face->factors->weights,
                                       vector, group->triangle + group->rank * group->capacity);
        if (!(left > DEPENDENT * whole && left > DBL_MIN))
            continue;
        pg_scale(length, 1 / left, vector, vector);
        group->triangle[group->rank * (group->capacity + 1)] = left;
        group->rows[group->rank++] = row;
    }
    return group->factored = signature;
}

void pg_group_flatten(const pg_face *face, const pg_group *group, double *v) {
    pg_orthogonalise(group->rank, group->length, group->basis, face->factors->weights, v,
                     face->factors->change);
}

void pg_group_balance(const pg_face *face, const pg_group *group, const double *gradient) {
    pg_face_factors *factors = face->factors;
    int64_t length = group->length;
    double *along = factors->weights;
    pg_multiply(length, gradient, face->unit + group->start, factors->scaled);
    pg_row_dots(group->rank, length, length, group->basis, factors->scaled, along);
    pg_fill(group->end - group->first, 0, factors->change + group->first);
    pg_fill(length, 0, factors->push);
    for (int64_t k = group->rank - 1; k >= 0; k--) {
        const double *coordinates = group->triangle + k * group->capacity;
        int64_t row = group->rows[k];
        double change = factors->change[row] = -along[k] / coordinates[k];
        pg_add_scaled(k, along, change, coordinates, along);
        pg_add_scaled(length, factors->push, change, face->walls.rows[row].normal, factors->push);
    }
}

void pg_group_apply_push(pg_face *face, const pg_group *group, double share) {
    double *pull = face->pull + group->start, *multipliers = face->multipliers + group->first;
    pg_add_scaled(group->length, pull, share, face->factors->push, pull);
    pg_add_scaled(group->end - group->first, multipliers, share,
                  face->factors->change + group->first, multipliers);
}
