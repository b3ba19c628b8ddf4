/* The face that is made by all the constraints that a point touches, whatever their multipliers. */
#include "face/factors.h"

static void hold_row(pg_face *face, int64_t row) {
    const pg_wall *wall = &face->walls.rows[row];
    face->held[row] = true;
    /* On an l1 ball, a variable keeps to its side of the kink. */
    for (int64_t i = 0; i < wall->length && wall->center; i++) {
        double *lower = &face->walls.own_lower[wall->start + i];
        double *upper = &face->walls.own_upper[wall->start + i];
        *lower = wall->normal[i] > 0 ? pg_max(*lower, wall->center[i]) : *lower;
        *upper = wall->normal[i] < 0 ? pg_min(*upper, wall->center[i]) : *upper;
    }
}

static void hold_variables_on_bounds(pg_face *face, const double *x) {
    PG_EACH(face->n, {
        pg_vec inside = v_both(v_less(V_GET(face->walls.lower), V_GET(x)),
                               v_less(V_GET(x), V_GET(face->walls.upper)));
        V_PUT(face->free, v_keep(inside, V_GET(face->free)));
    });
}

bool pg_face_hold_contacts(pg_face *face, const pg_set *set, const double *x, const double *g,
                           const double *unit) {
    pg_walls *walls = &face->walls;
    pg_face_set_units(face, unit);
    /* A kink holds its variable from either side. */
    walls->keeps_sides = walls->pins_corners = true;
    if (set->kinked)
        pg_fill(face->n, 1, walls->sides);
    pg_face_describe(face, set, x, g);
    walls->keeps_sides = walls->pins_corners = false;
    if (!walls->known)
        return false;
    for (int64_t row = 0; row < walls->count; row++) {
        face->multipliers[row] = 0;
        face->held[row] = pg_wall_touches(&walls->rows[row]);
    }
    pg_fill(face->n, 1, face->free);
    hold_variables_on_bounds(face, x);
    pg_face_complete(face);
    return true;
}

bool pg_face_hold_reached(pg_face *face, const double *x, const double *d) {
    const pg_walls *walls = &face->walls;
    pg_vec reached = v_zero();
    PG_EACH(face->n, {
        pg_vec step = V_GET(d), at = V_GET(x);
        pg_vec crosses = v_either(v_less(step, v_sub(V_GET(walls->lower), at)),
                                  v_less(v_sub(V_GET(walls->upper), at), step));
        reached = v_either(reached, v_both(crosses, v_differ(V_GET(face->free), v_zero())));
        V_PUT(face->free, v_select(crosses, v_zero(), V_GET(face->free)));
    });
    bool any = v_bits(reached);
    for (int64_t row = 0; row < walls->count; row++) {
        const pg_wall *wall = &walls->rows[row];
        if (face->held[row] || !(pg_dot(wall->length, wall->normal, d + wall->start) > wall->slack))
            continue;
        hold_row(face, row);
        any = true;
    }
    if (any) {
        hold_variables_on_bounds(face, x);
        pg_face_complete(face);
    }
    return any;
}
