/* The walls of a polyhedron. The kinks of its l1 terms are among them. */
#include "sets/polyhedron.h"

/* Steps along many rows meet them this many times less closely than those along one. */
#define LOOSE_CONTACT 64

/* Beside x: the gradient step whose end shows which side of its kink each variable is drawn to. */
#define GLANCE 0.1

static bool is_on_kink(const pg_polytope *polytope, const double *x) {
    for (const pg_l1 *term = polytope->terms; term < polytope->terms + polytope->term_count; term++)
        for (int64_t i = 0; i < polytope->n; i++)
            if (x[i] == term->center[i] && polytope->lower[i] < x[i] && x[i] < polytope->upper[i])
                return true;
    return false;
}

/* The way that a variable leaves its kink depends on the rows' multipliers, so it is read from a
 * proximal step. Where x is stationary, any side will do. */
static bool choose_sides(const pg_polyhedral *self, const double *x, const double *g,
                         double *sides) {
    const pg_set *set = &self->set;
    const pg_polytope *polytope = &self->assembly.polytope;
    const pg_l1 *penalty = set->penalty;
    int64_t n = set->n;
    pg_scale(n, -1, g, sides);
    double steepness = pg_max(pg_norm_max(n, g), penalty ? pg_norm_max(n, penalty->weight) : 0);
    if (set->wall_count + (penalty != NULL) > 1 && steepness > 0 && is_on_kink(polytope, x)) {
        double size = pg_norm_max(n, x) > 0 ? pg_norm_max(n, x) : set->size > 0 ? set->size : 1;
        double beta = pg_min(GLANCE * size / steepness, PG_HUGE);
        pg_add_scaled(n, x, -beta, g, sides);
        if (pg_polyhedron_solve(self, sides, beta, self->foot) != PG_OK)
            return false;
        pg_subtract(n, self->foot, x, sides);
    }
    for (int64_t i = 0; i < n; i++)
        sides[i] = x[i] == set->lower[i] ? 1 : x[i] == set->upper[i] ? -1 : sides[i];
    return true;
}

/* Writes a term's slopes, and narrows the bounds to where they hold. */
static void enter_pieces(const pg_polyhedral *self, const pg_l1 *term, const double *x, int64_t at,
                         pg_walls *walls, double *slopes) {
    for (int64_t i = 0; i < self->set.n; i++) {
        slopes[i] = pg_l1_piece(term, i, x[i], walls->sides[at + i], &walls->own_lower[at + i],
                                &walls->own_upper[at + i]);
        walls->orthant = pg_mix(walls->orthant, slopes[i] > 0 && x[i] != term->center[i]);
    }
}

static void describe_l1_ball(const pg_polyhedral *self, const pg_l1 *ball, const double *x,
                             int64_t at, pg_walls *walls) {
    int64_t n = self->set.n;
    double *slopes = pg_walls_normal(walls, n), slack = ball->radius - pg_l1_value(n, ball, x);
    double terms = pg_dot_magnitude(n, ball->weight, x) + ball->radius;
    double contact = LOOSE_CONTACT * PG_FEW_ROUNDINGS * PG_EPSILON * terms;
    if (slack <= contact) {
        enter_pieces(self, ball, x, at, walls, slopes);
    } else { /* inside, a variable may cross its kink */
        for (int64_t i = 0; i < n; i++)
            slopes[i] = copysign(ball->weight[i], x[i] - ball->center[i]);
        walls->exact = false;
    }
    pg_wall *wall =
        pg_walls_add(walls, at, n, slopes, ball->radius + pg_dot(n, slopes, ball->center), x);
    wall->slack = slack;
    wall->contact = contact;
    wall->center = ball->center;
}

bool pg_polyhedron_describe(const pg_set *set, const double *x, const double *g, int64_t at,
                            pg_walls *walls) {
    const pg_polyhedral *self = (const pg_polyhedral *)set;
    const pg_polytope *polytope = &self->assembly.polytope;
    if (set->kinked && !walls->keeps_sides && !choose_sides(self, x, g, walls->sides + at))
        return false;
    for (int64_t row = 0; row < polytope->rows.rows; row++) {
        pg_wall *wall = pg_walls_add(walls, at, set->n, polytope->dense + row * set->n,
                                     polytope->offsets[row], x);
        wall->equality = polytope->equality[row];
        wall->contact *= LOOSE_CONTACT;
    }
    for (int64_t k = 0; k < polytope->ball_count; k++)
        describe_l1_ball(self, &polytope->terms[k], x, at, walls);
    if (set->penalty && walls->own_tilt) {
        enter_pieces(self, set->penalty, x, at, walls, walls->own_tilt + at);
        walls->tilt = walls->own_tilt;
    }
    return !self->round || self->round->type->describe(self->round, x, g, at, walls);
}
