/* Conjugate gradients on a quadratic, within a face that stays fixed. */
#include "face/directions.h"

void pg_conjugate_create(pg_conjugate *cg, const pg_solver *s, pg_arena *arena) {
    cg->gradient = pg_doubles(arena, s->n);
    cg->search = pg_doubles(arena, s->n);
    cg->product = pg_doubles(arena, s->n);
    if (s->set->separable) {
        cg->scaling = pg_doubles(arena, s->n);
        cg->descent = pg_doubles(arena, s->n);
        cg->clipped = pg_allocate(arena, s->n, sizeof *cg->clipped);
    }
}

bool pg_conjugate_may_multiply(pg_solver *s, pg_reason *reason) {
    *reason = pg_spend(s->watch, s->objective->cost);
    if (*reason != PG_OK || s->run.nfev + 1 >= s->options->maxfev) {
        if (*reason == PG_MAX_TIME)
            *reason = PG_OK;
        return false;
    }
    s->run.nfev++;
    s->run.njev++;
    return true;
}

void pg_conjugate_note_curvature(pg_solver *s, double curvature) {
    pg_curvature *seen = &s->run.curvature;
    seen->least = seen->samples++ ? pg_min(seen->least, curvature) : curvature;
    seen->greatest = pg_max(seen->greatest, curvature);
    seen->local = true;
}

pg_reason pg_conjugate_direction(pg_solver *s, pg_conjugate *cg, bool roughly) {
    int64_t n = s->n, most_steps = 20 + 2 * s->run.measure.face.dimension;
    double *gradient = cg->gradient, *search = cg->search, *product = cg->product;
    /* Scaled to size one, so that the squares stay in range whatever the units of f. */
    double initial = pg_norm_max(n, s->reduced), scale = pg_unit_scale(initial);
    pg_scale(n, scale, s->reduced, gradient);
    pg_scale(n, -1, gradient, search);
    pg_fill(n, 0, s->direction);
    double squares = pg_dot(n, gradient, gradient), best_gain = 0;
    pg_reason reason = PG_OK;
    for (int64_t step = 0; step < most_steps && pg_conjugate_may_multiply(s, &reason); step++) {
        s->objective->type->product(s->objective, search, product);
        pg_restrict(s, product);
        double bend = pg_dot(n, search, product), curvature = bend / pg_dot(n, search, search);
        if (!(curvature > 1e-14 * s->run.curvature.greatest))
            break;
        pg_conjugate_note_curvature(s, curvature);
        double alpha = squares / bend, previous = squares;
        pg_add_scaled(n, s->direction, alpha / scale, search, s->direction);
        pg_add_scaled(n, gradient, alpha, product, gradient);
        double left = pg_norm_max(n, gradient) / scale;
        if (left <= pg_max(pg_gradient_goal(s), (roughly ? 1e-2 : 1e-13) * initial))
            break;
        /* Outside the set, more accuracy is wasted as soon as the gains tail off. */
        best_gain = pg_max(best_gain, alpha * squares);
        if (alpha * squares < 0.1 * best_gain && s->run.has_face &&
            pg_set_room(s->set, s->here.x, s->direction) < 1)
            break;
        squares = pg_dot(n, gradient, gradient);
        pg_scale(n, squares / previous, search, search);
        pg_subtract(n, search, gradient, search);
    }
    pg_restrict(s, s->direction);
    return reason;
}
