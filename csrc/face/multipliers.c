/* The multipliers minimise the squared pull that the bounds cannot absorb, which is convex and
 * piecewise quadratic in them. Newton's method finds them, with the rows' signs kept as in Lawson
 * and Hanson's non-negative least squares (Solving Least Squares Problems, 1974, chapter 23). */
#include "face/factors.h"

/* A face that has not settled by then still serves for a step; the model then takes none of it
 * for granted. */
enum { MOST_ROUNDS = 60, MOST_HALVINGS = 20 };

/* Armijo's share of the promised fall. Without it two faces can take turns for ever. */
#define SUFFICIENT 0.1

/* Frees what is open under `weight` times the pull, and returns whether that changed anything. */
static bool update_free(pg_face *face, const pg_group *group, const double *x, double weight) {
    int64_t at = group->start;
    pg_vec changed = v_zero();
    PG_EACH(group->length, {
        pg_vec open = pg_open_lanes(V_GET(x + at), V_GET(face->walls.lower + at),
                                    V_GET(face->walls.upper + at),
                                    v_mul(v_splat(weight), V_GET(face->pull + at)));
        pg_vec free = v_keep(open, v_splat(1));
        changed = v_either(changed, v_differ(free, V_GET(face->free + at)));
        V_PUT(face->free + at, free);
    });
    return v_bits(changed);
}

/* What the bounds cannot absorb of pull + share * push. */
static double unabsorbed(const pg_face *face, const pg_group *group, const double *x,
                         double share) {
    int64_t at = group->start;
    double *left = face->factors->scaled;
    PG_EACH(group->length, {
        pg_vec pull = v_fma(v_splat(share), V_GET(face->factors->push), V_GET(face->pull + at));
        pg_vec open = pg_open_lanes(V_GET(x + at), V_GET(face->walls.lower + at),
                                    V_GET(face->walls.upper + at), pull);
        V_PUT(left, v_keep(open, v_mul(pull, V_GET(face->unit + at))));
    });
    return pg_norm(group->length, left);
}

/* Halves a share of the change until it lowers what is unabsorbed by enough; NaN if none does. */
static double shorten(const pg_face *face, const pg_group *group, const double *x, double share) {
    double *absorbed = face->factors->scaled;
    pg_multiply(group->length, face->factors->push, face->free + group->start, absorbed);
    double promised = pg_product_norm(group->length, absorbed, face->unit + group->start);
    double before = unabsorbed(face, group, x, 0) * (1 + PG_FEW_ROUNDINGS * PG_EPSILON);
    double part = promised < before ? promised / before : 1;
    for (int halvings = 0; halvings < MOST_HALVINGS; halvings++, share *= 0.5)
        if (unabsorbed(face, group, x, share) <= before * (1 - SUFFICIENT * share * part * part))
            return share;
    return NAN;
}

/* The share of the change at which an inequality would start to pull rather than push. */
static double share_until_pulling(const pg_face *face, int64_t row) {
    double change = face->factors->change[row];
    return face->walls.rows[row].equality || !(change < 0) ? INFINITY
                                                           : face->multipliers[row] / -change;
}

/* Holds the loose row that steepest descent crosses fastest, and returns whether there is one. */
static bool hold_crossed_row(pg_face *face, const pg_group *group) {
    int64_t at = group->start, worst = -1;
    double *ascent = face->factors->scaled, fastest = 0;
    PG_EACH(group->length, {
        pg_vec unit = V_GET(face->unit + at);
        V_PUT(ascent,
              v_mul(v_mul(V_GET(face->pull + at), unit), v_mul(V_GET(face->free + at), unit)));
    });
    for (int64_t row = group->first; row < group->end; row++) {
        const pg_wall *wall = &face->walls.rows[row];
        if (face->held[row] || !pg_wall_touches(wall))
            continue;
        double rate = -pg_dot(group->length, wall->normal, ascent) /
                      pg_dot_magnitude(group->length, wall->normal, ascent);
        if (rate > pg_max(fastest, PG_FEW_ROUNDINGS * PG_EPSILON)) {
            fastest = rate;
            worst = row;
        }
    }
    if (worst >= 0)
        face->held[worst] = true;
    return worst >= 0;
}

bool pg_group_find_multipliers(pg_face *face, pg_group *group, const double *x, pg_watch *watch) {
    bool any = false;
    for (int64_t row = group->first; row < group->end; row++) {
        face->multipliers[row] = 0;
        any |= face->held[row] = pg_wall_touches(&face->walls.rows[row]);
    }
    if (!any)
        return true;
    /* Near a solution, the variables between their bounds give the multipliers at once. */
    update_free(face, group, x, 0);
    for (int round = 0; round < MOST_ROUNDS; round++) {
        pg_group_factor(face, group);
        pg_group_balance(face, group, face->pull + group->start);
        double share = 1;
        for (int64_t row = group->first; row < group->end; row++)
            share = pg_min(share, share_until_pulling(face, row));
        if (round > 0 && share > 0)
            share = shorten(face, group, x, share);
        bool settled = !(share < 1);
        if (!isnan(share)) {
            for (int64_t row = group->first; row < group->end; row++)
                face->held[row] &= share_until_pulling(face, row) > share;
            pg_group_apply_push(face, group, share);
            settled &= !update_free(face, group, x, 1);
        }
        double work = (double)(group->rank * group->rank) * (double)group->length;
        if (settled && !hold_crossed_row(face, group))
            return true;
        if (group->rank > 1 && pg_spend(watch, work) != PG_OK)
            break;
    }
    return false;
}
