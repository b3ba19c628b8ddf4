/* A set without known walls, as the penalty of an augmented Lagrangian (Rockafellar, Math.
 * Programming 5, 1973). With J the derivative of the projection at x - t g, the Hessian becomes
 * J H J + (I - J) / t, which is never stiffer than the true boundary. */
#include "model/probe_state.h"

/* The share of x by which the projection of a long gradient step may differ from x. It is a tenth
 * of a probe, so that the two points lie on the same walls. */
#define SAME_PLACE (0.1 * PG_PROBE)

/* Beside x. From further out, a curved boundary would shrink the probes too much. */
#define FARTHEST 0.1

enum { MOST_SHORTENINGS = 8 };

/* Beside x: how far a curved boundary looks flat. */
#define FLAT_STRETCH (10 * PG_PROBE)

/* The longest gradient step that projects to about x gives the softest penalty, and the most
 * accurate push. */
pg_reason pg_penalty_find_foot(pg_probe *probe) {
    pg_probe_state *state = probe->state;
    const pg_point *here = probe->here;
    int64_t n = probe->problem->n;
    double size =
        here->x_norm > 0 ? pg_ratio_max(n, here->x, probe->face->unit) : pg_probe_size(probe);
    state->softness = pg_clamp(FARTHEST * pg_probe_size(probe) / here->g_norm, PG_TINY, PG_HUGE);
    probe->forced_stiffness = 0;
    for (int attempt = 1;; attempt++) {
        pg_add_scaled(n, here->x, -state->softness, here->g, state->outer);
        PG_TRY(pg_prox(probe->problem, state->outer, state->softness, state->foot));
        pg_subtract(n, state->foot, here->x, state->scratch);
        double excess = pg_ratio_max(n, state->scratch, probe->face->unit) / (SAME_PLACE * size);
        if (excess <= 1 || attempt == MOST_SHORTENINGS ||
            pg_norm_max(n, state->scratch) <= PG_ERROR_MARGIN * probe->problem->set->error)
            break;
        state->softness /= 2 * excess;
        probe->forced_stiffness = 1 / state->softness;
    }
    double rounding = PG_EPSILON * pg_norm_max(n, state->outer) + probe->problem->set->error;
    /* The origin gives rounding no size to be judged by, and if the whole step returns to it
     * exactly there is none. */
    bool at_apex = here->x_norm == 0 && pg_norm_max(n, state->foot) == 0 &&
                   probe->forced_stiffness == 0 && probe->problem->set->error == 0;
    pg_fill(n, 0, probe->gradient);
    pg_fill(n, 0, probe->error);
    for (int64_t i = 0; i < n && !at_apex; i++) {
        double push = state->outer[i] - state->foot[i];
        bool clipped = state->foot[i] == here->x[i];
        probe->gradient[i] = here->g[i] + push / state->softness;
        probe->error[i] =
            push == 0
                ? 0
                : 0.5 * (clipped ? PG_EPSILON * fabs(state->outer[i]) : rounding) / state->softness;
    }
    if (pg_gradient_has_errors(probe->problem) || probe->problem->quadratic ||
        pg_distance_max(n, state->foot, here->x) == 0)
        return PG_OK;
    pg_copy(n, state->foot, state->centre.x);
    return pg_evaluate(probe->problem, &state->centre, INFINITY, PG_CAREFUL);
}

pg_reason pg_penalty_slide(pg_probe *probe, const double *step, double length, double *resisted) {
    pg_probe_state *state = probe->state;
    int64_t n = probe->problem->n;
    pg_add_scaled(n, state->outer, length, step, state->pushed);
    PG_TRY(pg_prox(probe->problem, state->pushed, state->softness, state->landed));
    PG_EACH(n, V_PUT(resisted, v_sub(v_sub(V_GET(state->pushed), V_GET(state->landed)),
                                     v_sub(V_GET(state->outer), V_GET(state->foot)))););
    return PG_OK;
}

/* Leaves in a change of the gradient only its part along the set. */
static pg_reason drop_normal_part(pg_probe *probe, double *image) {
    int64_t n = probe->problem->n;
    double length = PG_PROBE * pg_probe_size(probe) / pg_norm_max(n, image);
    if (!isfinite(length))
        return PG_OK;
    pg_probe_state *state = probe->state;
    double *resisted = state->pushed;
    PG_TRY(pg_penalty_slide(probe, image, length, resisted));
    /* An entry too small to change `outer` meets no resistance, even where the set clips it. */
    for (int64_t i = 0; i < n; i++) {
        bool clipped = state->landed[i] == state->foot[i] && state->outer[i] != state->foot[i];
        image[i] = clipped ? 0 : image[i] - resisted[i] / length;
    }
    return PG_OK;
}

pg_reason pg_penalty_add(pg_probe *probe, const double *step, double length, double *image) {
    pg_probe_state *state = probe->state;
    int64_t n = probe->problem->n;
    bool resisted = pg_norm_max(n, state->scratch) > 0;
    /* A step that met no resistance, from a foot that needed no push, is in the interior. */
    if (resisted || pg_distance_max(n, state->outer, state->foot) > 0)
        PG_TRY(drop_normal_part(probe, image));
    /* However long a probe the objective needs, the boundary is flat only over a short one. */
    double share = FLAT_STRETCH * pg_ratio_max(n, probe->here->x, probe->face->unit) /
                   pg_ratio_max(n, step, probe->face->unit) / fabs(length);
    share = resisted && share > 0 ? pg_min(share, 1) : 1;
    if (share < 1)
        PG_TRY(pg_penalty_slide(probe, step, share * length, state->scratch));
    pg_add_scaled(n, image, 1 / state->softness / share, state->scratch, image);
    return PG_OK;
}
