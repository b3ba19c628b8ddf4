#include "face/face.h"

#include "face/factors.h"
#include "linear/matrix_fields.h"

/* Factoring this many rows costs about as much as one quasi-Newton direction. */
enum { FEW_ROWS = 8 };

/* Rounds of crossing kinks. Where the multipliers are not unique they could go on for ever. */
enum { MOST_CROSSINGS = 3 };

/* A point this far from a row, beside the row's terms, is about to lose touch with it. */
#define DRIFT (16 * PG_EPSILON)

/* And one this far beyond it has not been put there by rounding. */
#define ADMITTED 1e-12

#define FOR_GROUPS(face)                                                                           \
    for (pg_group *group = (face)->factors->groups;                                                \
         group && group < (face)->factors->groups + (face)->factors->group_count; group++)

void pg_face_create(pg_face *face, const pg_set *set, pg_arena *arena) {
    *face = (pg_face){.n = set->n, .factors = pg_factors_create(set, arena)};
    pg_walls_create(&face->walls, set, arena);
    double **vectors[] = {&face->unit, &face->free, &face->pull, &face->reduced};
    int64_t padded = pg_padded(set->n);
    pg_vectors(arena, padded, vectors, PG_COUNT(vectors));
    for (size_t k = 0; k < PG_COUNT(vectors) && !arena->failed; k++)
        v_store(*vectors[k] + padded - PG_LANES, v_zero());
    if (set->wall_count == 0)
        return;
    face->held = pg_allocate(arena, set->wall_count, sizeof(bool));
    face->multipliers = pg_doubles(arena, set->wall_count);
}

void pg_face_forget(pg_face *face) {
    face->factors->current = false;
}

void pg_face_set_units(pg_face *face, const double *unit) {
    pg_vec scale = v_splat(unit ? pg_unit_scale(pg_norm_max(face->n, unit)) : 1);
    pg_vec changed = v_zero();
    bool compare = face->factors->current;
    PG_EACH(face->n, {
        pg_vec scaled = v_keep(v_first(lanes), unit ? v_mul(scale, V_GET(unit)) : scale);
        if (compare)
            changed = v_either(changed, v_differ(scaled, V_GET(face->unit)));
        V_PUT(face->unit, scaled);
    });
    face->factors->current &= !v_bits(changed);
}

void pg_face_complete(pg_face *face) {
    face->signature = face->walls.orthant;
    face->dimension = 0;
    face->curved = false;
    FOR_GROUPS(face) {
        face->signature = pg_mix(face->signature, pg_group_factor(face, group));
        face->dimension -= group->rank;
        if (group->rank == 0)
            continue;
        /* Once more, since the first push leaves the rounding of a large normal gradient. */
        pg_group_balance(face, group, face->pull + group->start);
        pg_group_apply_push(face, group, 1);
        for (int64_t k = 0; k < group->rank; k++)
            face->curved |= face->walls.rows[group->rows[k]].curvature > 0;
        double *pull = face->pull + group->start, *free = face->free + group->start;
        if (pg_sum(group->length, free) == (double)group->rank) /* the rows pin them all */
            PG_EACH(group->length,
                    V_PUT(pull, v_keep(v_equal(V_GET(free), v_zero()), V_GET(pull))););
    }
    pg_vec count = v_zero();
    PG_EACH(face->n, {
        pg_vec free = v_differ(V_GET(face->free), v_zero());
        V_PUT(face->reduced, v_keep(free, V_GET(face->pull)));
        count = v_add(count, V_GET(face->free));
        face->signature = pg_mix(face->signature, v_bits(free));
    });
    face->dimension += (int64_t)v_sum(count);
}

/* The search for the multipliers leaves the rounding of every push that it tried. */
static void refresh_pull(pg_face *face, const pg_group *group, const double *g) {
    double *pull = face->pull + group->start;
    pg_copy(group->length, g + group->start, pull);
    if (face->walls.tilt)
        pg_add_scaled(group->length, pull, 1, face->walls.tilt + group->start, pull);
    for (int64_t row = group->first; row < group->end; row++)
        if (face->multipliers[row] != 0)
            pg_add_scaled(group->length, pull, face->multipliers[row], face->walls.rows[row].normal,
                          pull);
}

void pg_face_describe(pg_face *face, const pg_set *set, const double *x, const double *g) {
    pg_walls_describe(&face->walls, set, x, g);
    if (!face->factors->current || !set->fixed_walls)
        pg_factors_arrange(face);
    PG_EACH(face->n, {
        pg_vec pull = face->walls.tilt ? v_add(V_GET(g), V_GET(face->walls.tilt)) : V_GET(g);
        pg_vec open =
            pg_open_lanes(V_GET(x), V_GET(face->walls.lower), V_GET(face->walls.upper), pull);
        V_PUT(face->pull, pull);
        V_PUT(face->free, v_keep(open, v_splat(1)));
    });
}

static void select_on_sides(pg_face *face, const pg_set *set, const double *x, const double *g) {
    pg_face_describe(face, set, x, g);
    face->settled = true;
    FOR_GROUPS(face) {
        face->settled &= pg_group_find_multipliers(face, group, x, &set->workspace->watch);
        if (group->end > group->first + 1)
            refresh_pull(face, group, g);
    }
    pg_face_complete(face);
}

void pg_face_select(pg_face *face, const pg_set *set, const double *x, const double *g,
                    const double *unit) {
    pg_face_set_units(face, unit);
    select_on_sides(face, set, x, g);
    face->walls.keeps_sides = true;
    for (int k = 0; k < MOST_CROSSINGS && set->kinked && pg_face_cross_kinks(face, set, x, g); k++)
        select_on_sides(face, set, x, g);
    face->walls.keeps_sides = false;
}

bool pg_face_block(pg_face *face, const double *x, const double *d) {
    pg_vec crossing = v_zero();
    PG_EACH(face->n, {
        pg_vec at = V_GET(x), step = V_GET(d);
        pg_vec blocked =
            v_either(v_both(v_less(step, v_zero()), v_equal(at, V_GET(face->walls.lower))),
                     v_both(v_less(v_zero(), step), v_equal(at, V_GET(face->walls.upper))));
        V_PUT(face->free, v_select(blocked, v_zero(), V_GET(face->free)));
        crossing = v_either(crossing, blocked);
    });
    bool any = v_bits(crossing);
    for (int64_t row = 0; row < face->walls.count; row++) {
        const pg_wall *wall = &face->walls.rows[row];
        if (!face->held[row] && pg_wall_touches(wall) &&
            pg_dot(wall->length, wall->normal, d + wall->start) > 0)
            any = face->held[row] = true;
    }
    if (any)
        pg_face_complete(face);
    return any;
}

void pg_face_loosen(pg_face *face, const double *free, const bool *held) {
    pg_copy(face->n, free, face->free);
    for (int64_t row = 0; row < face->walls.count; row++)
        face->held[row] = held[row];
    pg_face_complete(face);
}

bool pg_face_rescale(pg_face *face, const double *unit) {
    FOR_GROUPS(face) {
        if (group->rank > FEW_ROWS)
            return false;
    }
    pg_face_set_units(face, unit);
    if (face->walls.count > 0) {
        pg_factors_arrange(face);
        pg_face_complete(face);
    }
    return true;
}

void pg_face_restrict_to_rows(const pg_face *face, double *step) {
    FOR_GROUPS(face) {
        if (group->rank == 0)
            continue;
        double *part = step + group->start;
        const double *unit = face->unit + group->start;
        PG_EACH(group->length, V_PUT(part, v_div(V_GET(part), V_GET(unit))););
        pg_group_flatten(face, group, part);
        pg_multiply(group->length, part, unit, part);
    }
}

/* Leaves a move onto one row to the variables that have not just reached a bound, if they can. */
static void spare_bounds(const pg_wall *wall, const double *lower, const double *upper,
                         const double *x, double *move) {
    double whole = pg_dot(wall->length, wall->normal, move), inside = 0;
    for (int64_t i = 0; i < wall->length; i++)
        inside += lower[i] < x[i] && x[i] < upper[i] ? wall->normal[i] * move[i] : 0;
    for (int64_t i = 0; i < wall->length && inside / whole > PG_ALONG; i++)
        move[i] *= lower[i] < x[i] && x[i] < upper[i] ? whole / inside : 0;
}

/* Leaves in the factors' `scaled` the least move that closes the gaps in their `weights`. */
static double *close_gaps(const pg_face *face, const pg_group *group) {
    double *along = face->factors->weights, *move = face->factors->scaled;
    for (int64_t k = 0; k < group->rank; k++) {
        const double *coordinates = group->triangle + k * group->capacity;
        along[k] = (along[k] - pg_dot(k, coordinates, along)) / coordinates[k];
    }
    pg_row_combination(group->rank, group->length, group->length, group->basis, along, NULL, move);
    pg_multiply(group->length, move, face->unit + group->start, move);
    return move;
}

void pg_face_cover_gaps(const pg_face *face, const double *gaps, double *distance) {
    FOR_GROUPS(face) {
        for (int64_t k = 0; k < group->rank; k++)
            face->factors->weights[k] = gaps[group->rows[k]];
        const double *move = close_gaps(face, group);
        double *part = distance + group->start;
        PG_EACH(group->length, V_PUT(part, v_max(v_abs(V_GET(move)), V_GET(part))););
    }
}

void pg_face_restore(const pg_face *face, double *point) {
    FOR_GROUPS(face) {
        double *part = point + group->start;
        bool off = false;
        for (int64_t k = 0; k < group->rank; k++) {
            const pg_wall *wall = &face->walls.rows[group->rows[k]];
            double gap = wall->offset - pg_dot(group->length, wall->normal, part);
            off |= fabs(gap) > DRIFT * pg_dot_magnitude(group->length, wall->normal, part);
            face->factors->weights[k] = gap;
        }
        if (!off)
            continue;
        double *move = close_gaps(face, group);
        const double *lower = face->walls.lower + group->start;
        const double *upper = face->walls.upper + group->start;
        if (group->rank == 1)
            spare_bounds(&face->walls.rows[group->rows[0]], lower, upper, part, move);
        pg_add_scaled(group->length, part, 1, move, part);
        pg_clamp_all(group->length, part, lower, upper, part);
    }
}

bool pg_face_admits(const pg_face *face, const double *point) {
    for (const pg_wall *wall = face->walls.rows; wall < face->walls.rows + face->walls.count;
         wall++) {
        const double *part = point + wall->start;
        double excess = pg_dot(wall->length, wall->normal, part) - wall->offset;
        if ((wall->equality ? fabs(excess) : excess) >
            wall->contact + ADMITTED * pg_dot_magnitude(wall->length, wall->normal, part))
            return false;
    }
    return true;
}

void pg_face_balance(const pg_face *face, double *gradient) {
    FOR_GROUPS(face) {
        if (group->rank == 0)
            continue;
        double *part = gradient + group->start;
        pg_group_balance(face, group, part);
        pg_add_scaled(group->length, part, 1, face->factors->push, part);
    }
}

void pg_face_flatten(const pg_face *face, double *scaled) {
    FOR_GROUPS(face) {
        if (group->rank > 0)
            pg_group_flatten(face, group, scaled + group->start);
    }
}

void pg_face_add_bend(const pg_face *face, const double *step, double *image) {
    for (int64_t row = 0; face->curved && row < face->walls.count; row++) {
        const pg_wall *wall = &face->walls.rows[row];
        double bend = wall->curvature * face->multipliers[row];
        if (!face->held[row] || !(bend > 0))
            continue;
        int64_t at = wall->start + wall->straight, length = wall->length - wall->straight;
        if (wall->shape) {
            pg_symmetric_apply(wall->shape, step + at, face->factors->push);
            pg_add_scaled(length, image + at, bend, face->factors->push, image + at);
            continue;
        }
        const double *radial = wall->normal + wall->straight;
        pg_add_scaled(length, image + at, bend, step + at, image + at);
        pg_add_scaled(length, image + at, -bend * pg_dot(length, radial, step + at), radial,
                      image + at);
    }
}

void pg_face_add_bend_diagonal(const pg_face *face, double *diagonal) {
    for (int64_t row = 0; row < face->walls.count; row++) {
        const pg_wall *wall = &face->walls.rows[row];
        double bend = wall->curvature * face->multipliers[row], *shape = face->factors->push;
        if (!face->held[row] || !(bend > 0))
            continue;
        if (wall->shape)
            pg_matrix_diagonal(wall->shape, shape);
        for (int64_t i = 0; i < wall->length; i++)
            diagonal[wall->start + i] += bend * (wall->shape ? shape[i] : 1);
    }
}

void pg_face_push_size(const pg_face *face, double *out) {
    PG_EACH(face->n, V_PUT(out, face->walls.tilt ? v_abs(V_GET(face->walls.tilt)) : v_zero()););
    /* A multiplier that should be zero is what is left of the others' rounding. */
    double least =
        PG_FEW_ROUNDINGS * PG_EPSILON * pg_norm_max(face->walls.count, face->multipliers);
    for (int64_t row = 0; row < face->walls.count; row++) {
        const pg_wall *wall = &face->walls.rows[row];
        pg_vec multiplier = v_splat(pg_max(fabs(face->multipliers[row]), least));
        double *part = out + wall->start;
        if (face->held[row] || face->multipliers[row] != 0)
            PG_EACH(wall->length,
                    V_PUT(part, v_fma(multiplier, v_abs(V_GET(wall->normal)), V_GET(part))););
    }
}

double pg_face_room(const pg_face *face, const double *x, const double *d) {
    double room = pg_bounds_room(face->n, face->walls.lower, face->walls.upper, x, d);
    for (int64_t row = 0; row < face->walls.count; row++) {
        const pg_wall *wall = &face->walls.rows[row];
        double rate = wall->equality ? 0 : pg_dot(wall->length, wall->normal, d + wall->start);
        if (rate > 0 &&
            !(face->held[row] &&
              rate <= PG_ALONG * pg_dot_magnitude(wall->length, wall->normal, d + wall->start)))
            room = pg_min(room, pg_wall_touches(wall) ? 0 : wall->slack / rate);
    }
    return room;
}
