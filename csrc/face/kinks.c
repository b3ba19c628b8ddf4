/* A set chooses the side of each kink without knowing the variables' units, and may miss the way
 * that one in small units is drawn. The multipliers show it. */
#include "face/factors.h"

/* The pull on a variable on this side of its kink, less that on the other. */
static double jump_at(const pg_face *face, const pg_set *set, const double *x, int64_t i) {
    const pg_walls *walls = &face->walls;
    double jump = walls->tilt && x[i] == set->penalty->center[i] ? 2 * walls->tilt[i] : 0;
    for (int64_t row = 0; row < walls->count; row++) {
        const pg_wall *wall = &walls->rows[row];
        int64_t own = i - wall->start;
        if (wall->center && own >= 0 && own < wall->length && x[i] == wall->center[own])
            jump += 2 * face->multipliers[row] * wall->normal[own];
    }
    return jump;
}

bool pg_face_cross_kinks(pg_face *face, const pg_set *set, const double *x, const double *g) {
    const pg_walls *walls = &face->walls;
    bool crossed = false;
    for (int64_t i = 0; i < face->n && walls->known; i++) {
        if (face->free[i] != 0 || (set->lower && (x[i] == set->lower[i] || x[i] == set->upper[i])))
            continue;
        double jump = jump_at(face, set, x, i), beyond = face->pull[i] - jump;
        double rounding = PG_FEW_ROUNDINGS * PG_EPSILON * (fabs(g[i]) + fabs(jump));
        if (jump != 0 && (jump > 0 ? beyond : -beyond) > rounding) {
            walls->sides[i] = -jump;
            crossed = true;
        }
    }
    return crossed;
}
