/* Line searches for steps within a face. They give up early, since a gradient step follows. */
#include "face/directions.h"

enum { MOST_TRIALS = 12, MOST_LENGTHENINGS = 12 };

/* trial.x = x + alpha * direction within the bounds, and on those it reaches to rounding. */
static void place_trial(pg_solver *s, double alpha) {
    const double *lower = s->set->lower, *upper = s->set->upper;
    if (!lower) {
        pg_add_scaled(s->n, s->here.x, alpha, s->direction, s->trial.x);
        return;
    }
    PG_EACH(s->n, {
        pg_vec step = v_mul(v_splat(alpha), V_GET(s->direction));
        pg_vec x = v_add(V_GET(s->here.x), step), low = V_GET(lower), high = V_GET(upper);
        pg_vec rounding = v_mul(v_splat(4 * PG_EPSILON), v_abs(step));
        x = v_select(v_less(v_sub(x, low), rounding), low, x);
        V_PUT(s->trial.x, v_select(v_less(v_sub(high, x), rounding), high, x));
    });
}

/* Shortens the step from `*alpha` until it passes, without skipping the first bound at `room`. */
static pg_reason backtrack(pg_solver *s, double slope, double room, double *alpha) {
    for (int trial = 0; trial < MOST_TRIALS; trial++) {
        bool accepted;
        place_trial(s, *alpha);
        PG_TRY(pg_try(s, *alpha * slope, &accepted));
        if (accepted)
            return PG_OK;
        double shorter = *alpha * pg_interpolate(&s->run.move);
        bool clipped = *alpha > room;
        if (!clipped && !(s->run.move.slope < 0))
            break;
        *alpha = clipped && (shorter < room || (trial >= 3 && room > 0)) ? room : shorter;
    }
    return PG_DECLINED;
}

/* Goes on while the slope has hardly eased, so that the step also shows positive curvature. */
static pg_reason lengthen(pg_solver *s, double slope, double room, double *alpha) {
    pg_move *move = &s->run.move;
    for (int trial = 0; trial < MOST_LENGTHENINGS && *alpha < room; trial++) {
        if (move->bend > -0.1 * move->slope)
            break;
        double longer = s->set->separable ? 4 * *alpha : pg_min(4 * *alpha, room);
        pg_move shorter = *move;
        bool accepted;
        pg_swap_points(&s->trial, &s->spare);
        place_trial(s, longer);
        pg_reason reason = pg_try(s, longer * slope, &accepted);
        if (reason != PG_OK || !accepted || pg_gain(move) <= pg_gain(&shorter)) {
            pg_swap_points(&s->trial, &s->spare);
            *move = shorter;
            /* A limit will stop the next evaluation just as well, after this step is kept. */
            bool limit = reason == PG_MAX_EVAL || reason == PG_MAX_TIME;
            return limit || pg_is_stall(reason) ? PG_OK : reason;
        }
        *alpha = longer;
    }
    return PG_OK;
}

static pg_reason finish_segment(pg_solver *s, double slope) {
    bool accepted;
    double alpha = 1;
    pg_copy(s->n, s->target, s->trial.x);
    PG_TRY(pg_try(s, slope, &accepted));
    if (!accepted) {
        if (!(s->run.move.slope < 0))
            return PG_DECLINED;
        alpha = pg_interpolate(&s->run.move);
        pg_subtract(s->n, s->target, s->here.x, s->direction);
        PG_TRY(backtrack(s, slope, 1, &alpha));
    }
    pg_accept(s, alpha);
    return PG_OK;
}

pg_reason pg_search_segment(pg_solver *s, double slope) {
    pg_begin_search(s);
    return finish_segment(s, slope);
}

/* Tries the projection of a step that leaves the set, which can reach many constraints at once.
 * PG_DECLINED leaves `direction` as it was. */
static pg_reason search_projected(pg_solver *s, double room) {
    pg_add_scaled(s->n, s->here.x, 1, s->direction, s->work);
    if (pg_norm_max(s->n, s->direction) > s->set->horizon * pg_max(s->run.reach, s->run.unit))
        return PG_DECLINED;
    PG_TRY(pg_project(s, s->work, s->target));
    s->run.interior = pg_distance_max(s->n, s->work, s->target) == 0;
    pg_subtract(s->n, s->target, s->here.x, s->work);
    if (pg_norm_max(s->n, s->work) < 1e-6 * pg_norm_max(s->n, s->direction))
        return PG_DECLINED;
    double slope = pg_dot(s->n, s->reduced, s->work);
    if (room == 0)
        return finish_segment(s, slope);

    bool accepted;
    pg_copy(s->n, s->target, s->trial.x);
    PG_TRY(pg_try(s, slope, &accepted));
    if (!accepted)
        return PG_DECLINED;
    pg_accept(s, 1);
    return PG_OK;
}

pg_reason pg_search_face(pg_solver *s, bool may_lengthen) {
    pg_set *set = s->set;
    if (set->separable) {
        /* Dropping what points out of the box only steepens the descent. */
        PG_EACH(s->n, {
            pg_vec x = V_GET(s->here.x), step = V_GET(s->direction);
            pg_vec open = v_select(v_less(step, v_zero()), v_less(V_GET(set->lower), x),
                                   v_less(x, V_GET(set->upper)));
            V_PUT(s->direction, v_keep(open, step));
        });
    }
    double slope = pg_dot(s->n, s->reduced, s->direction), alpha = 1;
    if (!(slope < 0 && slope > -INFINITY))
        return PG_DECLINED;
    double room = s->run.has_face ? pg_set_room(set, s->here.x, s->direction) : 0;
    pg_begin_search(s);
    if (room < 1 && !set->separable) {
        pg_reason reason = search_projected(s, room);
        if (reason != PG_DECLINED || room == 0)
            return reason;
        alpha = room;
    }
    PG_TRY(backtrack(s, slope, room, &alpha));
    if (may_lengthen && alpha == 1)
        PG_TRY(lengthen(s, slope, room, &alpha));
    /* Reported as a fraction of the longest step that was accepted or tried first. */
    pg_accept(s, pg_min(alpha, 1));
    return PG_OK;
}
