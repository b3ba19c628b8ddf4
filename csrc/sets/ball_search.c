#include "sets/ball_search.h"

/* In roundings of the radius and of x: a point this near the sphere is on it. */
enum { RADIUS_ROUNDINGS = 4, POINT_ROUNDINGS = 16 };

/* The least change in the share, beside itself. Within a few of these only rounding is left. */
#define NUDGE 1e-13

/* Secants are exact within one face. After this many, every other guess bisects. */
enum { FREE_GUESSES = 10 };

typedef struct {
    double share, distance, rounding;
    double *x;
} answer;

void pg_ball_search_create(pg_ball_search *self, pg_arena *arena) {
    double **vectors[] = {&self->point, self->answers, self->answers + 1, self->answers + 2};
    pg_vectors(arena, self->ball->set.n, vectors, PG_COUNT(vectors));
}

static pg_reason try_share(const pg_ball_search *self, const double *z, double beta, answer *out) {
    const pg_centred *ball = self->ball;
    int64_t n = ball->set.n;
    double *point = self->point;
    pg_scale(n, 1 - out->share, ball->center, point);
    pg_add_scaled(n, point, out->share, z, point);
    PG_TRY(self->prox(self->context, point, out->share * beta, out->x));
    pg_subtract(n, out->x, ball->center, point);
    out->distance = pg_norm(n, point);
    pg_scale(n, 1 / pg_max(out->distance, PG_TINY), point, point);
    out->rounding =
        RADIUS_ROUNDINGS * PG_EPSILON * ball->radius +
        POINT_ROUNDINGS * PG_EPSILON * pg_min(pg_dot_magnitude(n, point, out->x), PG_HUGE);
    return pg_spend(&ball->set.workspace->watch, ball->set.cost);
}

/* Where the line from one answer through a farther one leaves the ball, in lengths of their gap. */
static double crossing(const pg_ball_search *self, const answer *near, const answer *far) {
    const pg_centred *ball = self->ball;
    int64_t n = ball->set.n;
    double *way = self->point, radius = ball->radius;
    pg_subtract(n, far->x, near->x, way);
    double gap = pg_norm(n, way);
    pg_vec sum = v_zero();
    PG_EACH(n, {
        pg_vec offset = v_div(v_sub(V_GET(near->x), V_GET(ball->center)), v_splat(radius));
        sum = v_fma(offset, v_div(V_GET(way), v_splat(gap)), sum);
    });
    double along = v_sum(sum), reach = near->distance / radius, room = (1 - reach) * (1 + reach);
    double root = sqrt(along * along + room);
    return (along > 0 ? room / (along + root) : root - along) * (radius / gap);
}

static double secant(const pg_ball_search *self, const answer *a, const answer *b) {
    return a->share > b->share ? secant(self, b, a)
                               : a->share + crossing(self, a, b) * (b->share - a->share);
}

/* x moves at most `speed` times as far as the share does. */
static pg_reason narrow(const pg_ball_search *self, const double *z, double beta, double speed,
                        answer inner, answer outer, double *out) {
    int64_t n = self->ball->set.n;
    answer spare = {.x = self->answers[2]};
    double radius = self->ball->radius, room = radius - inner.distance;
    double least = pg_max(room / speed, DBL_MIN);
    /* As if x moved at full speed, and at right angles to its offset. */
    double guess = sqrt(room) * sqrt(radius + inner.distance) / speed;
    for (int pass = 0;; pass++) {
        double low = pg_max(inner.share * (1 + NUDGE), least), high = outer.share * (1 - NUDGE);
        if (!(low < high))
            break;
        if (!(inner.share < guess && guess < outer.share))
            guess = secant(self, &inner, &outer);
        bool bisects = isnan(guess) || (pass >= FREE_GUESSES && pass % 2);
        answer next = {bisects ? pg_midway(low, high) : pg_clamp(guess, low, high), .x = spare.x};
        PG_TRY(try_share(self, z, beta, &next));
        if (fabs(next.distance - radius) <= next.rounding) {
            pg_copy(n, next.x, out);
            return PG_OK;
        }
        answer *side = next.distance < radius ? &inner : &outer;
        spare = *side;
        *side = next;
        guess = secant(self, &spare, &next);
    }
    double share = pg_clamp(pg_max(crossing(self, &inner, &outer), 0), 0, 1);
    pg_subtract(n, outer.x, inner.x, out);
    pg_add_scaled(n, inner.x, share, out, out);
    return PG_OK;
}

pg_reason pg_prox_in_ball(const pg_ball_search *self, const double *z, double beta, double slope,
                          double *out) {
    const pg_centred *ball = self->ball;
    int64_t n = ball->set.n;
    answer inner = {0, .x = self->answers[0]}, outer = {1, .x = self->answers[1]};
    if (!pg_all_finite(n, z))
        return PG_BAD_POINT;
    PG_TRY(try_share(self, z, beta, &outer));
    if (outer.distance <= ball->radius + outer.rounding) {
        pg_copy(n, outer.x, out);
        return PG_OK;
    }
    PG_TRY(try_share(self, z, beta, &inner));
    double room = ball->radius - inner.distance;
    if (room <= inner.rounding) {
        pg_copy(n, inner.x, out);
        return -room <= inner.rounding + PG_NEARLY_MET * ball->radius ? PG_OK : PG_DISJOINT_SETS;
    }
    pg_subtract(n, z, ball->center, out);
    return narrow(self, z, beta, pg_norm(n, out) + beta * slope, inner, outer, out);
}
