/* Chooses each iteration's kind of step. */
#include "face/faces.h"

#include "face/directions.h"
#include "sets/section.h"

/* Every other step only lowers f, so taking Algorithm A's this often keeps its guarantee that
 * cluster points are stationary. */
enum { GRADIENT_STEP_PERIOD = 40, MANY_VARIABLES = 32 };

/* Iterates this much smaller than they once were suggest that the solution is zero. */
#define NEAR_ZERO 1e-6

/* A pause that doubles each time it is needed. */
typedef struct {
    int64_t until, length;
} rest;

static void take_rest(rest *pause, int64_t nit) {
    pause->until = nit + 1 + pause->length;
    pause->length += pause->length < 64 ? pause->length + 1 : 0;
}

struct pg_faces {
    pg_newton *newton; /* NULL without a Hessian */
    pg_conjugate conjugate;
    pg_quasi_newton memory;
    int since_gradient_step;
    rest newton_rest, model_rest, face_rest;
    uint64_t signature;
    double zero_ratio;
};

pg_faces *pg_faces_create(const pg_solver *s, pg_arena *arena) {
    pg_faces *faces = pg_allocate_struct(arena, sizeof *faces);
    if (!faces)
        return NULL;
    if (s->objective->has_hessian && (s->set->section || s->n <= PG_SMALL_FACE))
        faces->newton = pg_newton_create(s, arena);
    if (pg_is_quadratic(s))
        pg_conjugate_create(&faces->conjugate, s, arena);
    else
        pg_quasi_newton_create(&faces->memory, s->n, arena);
    return faces;
}

void pg_faces_reset(pg_faces *faces) {
    if (faces->newton)
        pg_newton_reset(faces->newton);
    pg_quasi_newton_reset(&faces->memory);
    faces->conjugate.scaled = false;
    faces->since_gradient_step = 0;
    faces->newton_rest = faces->model_rest = faces->face_rest = (rest){0};
    faces->signature = 0;
    faces->zero_ratio = NEAR_ZERO;
}

void pg_faces_demand_gradient_step(pg_faces *faces) {
    faces->since_gradient_step = GRADIENT_STEP_PERIOD;
}

void pg_faces_learn(pg_solver *s, bool along_gradient) {
    pg_faces *faces = s->faces;
    faces->since_gradient_step = along_gradient ? 0 : faces->since_gradient_step + 1;
    /* Constraints a hair away would be met one per step, where a projection meets them all. */
    if (!along_gradient && !s->set->separable && s->run.alpha < 1e-6)
        pg_faces_demand_gradient_step(faces);
    if (!pg_is_quadratic(s))
        pg_quasi_newton_learn(s, &faces->memory);
}

/* No relative test can pass on the way to zero, but zero itself is easily judged. */
static pg_reason step_to_zero(pg_solver *s) {
    pg_faces *faces = s->faces;
    faces->zero_ratio = NEAR_ZERO * s->here.x_norm / s->run.reach;
    pg_fill(s->n, 0, s->work);
    PG_TRY(pg_project(s, s->work, s->trial.x));
    if (pg_norm_max(s->n, s->trial.x) > 0) {
        faces->zero_ratio = 0;
        return PG_DECLINED;
    }
    bool accepted;
    pg_begin_search(s);
    PG_TRY(pg_try(s, NAN, &accepted));
    if (!accepted)
        return PG_DECLINED;
    pg_accept(s, 1);
    return PG_OK;
}

static bool newton_is_due(const pg_solver *s) {
    return s->faces->newton && s->run.nit >= s->faces->newton_rest.until;
}

/* Singular, indefinite and large faces cost a factorisation each time, so Newton backs off. */
static pg_reason rest_newton_if_declined(pg_solver *s, pg_reason reason) {
    if (reason == PG_DECLINED)
        take_rest(&s->faces->newton_rest, s->run.nit);
    return reason;
}

static pg_reason find_direction(pg_solver *s, bool released, bool face_changed) {
    pg_faces *faces = s->faces;
    if (!s->set->section && newton_is_due(s)) {
        pg_reason reason =
            rest_newton_if_declined(s, pg_newton_direction(s, faces->newton, released));
        if (reason != PG_DECLINED)
            return reason;
    }
    if (pg_is_quadratic(s))
        return pg_conjugate_direction(s, &faces->conjugate, face_changed);
    pg_reason reason = pg_quasi_newton_direction(s, &faces->memory);
    /* A gradient step cannot resolve a slope so small beside the part normal to the face. */
    double slope = pg_norm_max(s->n, s->reduced);
    if (reason != PG_DECLINED || s->set->separable || slope > 1e-10 * s->here.g_norm || slope == 0)
        return reason;
    pg_scale(s->n, -0.1 * PG_LOCAL * pg_length_scale(s) / slope, s->reduced, s->direction);
    return PG_OK;
}

/* Where the face's own step runs into constraints, a set that can minimise the whole model finds
 * the right face at once. */
static pg_reason step_to_model_minimum(pg_solver *s) {
    pg_faces *faces = s->faces;
    pg_set *set = s->set;
    if (!set->type->solve_model || !s->objective->has_hessian ||
        s->run.nit < faces->model_rest.until)
        return PG_DECLINED;
    const double *hessian = s->objective->type->hessian(s->objective, s->here.x);
    pg_reason reason = PG_DECLINED;
    if (hessian) {
        s->run.nproj++;
        reason = set->type->solve_model(set, hessian, s->here.x, s->here.g, s->target);
    }
    if (reason == PG_OK) {
        pg_subtract(s->n, s->target, s->here.x, s->work);
        reason = pg_search_segment(s, pg_dot(s->n, s->reduced, s->work));
    }
    if (reason != PG_OK)
        take_rest(&faces->model_rest, s->run.nit);
    return reason;
}

static pg_reason step_within_face(pg_solver *s) {
    pg_faces *faces = s->faces;
    pg_set *set = s->set;
    pg_measure *measure = &s->run.measure;
    if (set->separable && pg_is_quadratic(s)) {
        PG_TRY(pg_conjugate_box_target(s, &faces->conjugate));
        return pg_search_segment(s, NAN);
    }

    bool face_changed = measure->face.signature != faces->signature;
    faces->signature = measure->face.signature;
    PG_TRY(find_direction(s, true, face_changed));
    double room =
        set->separable || !s->run.has_face ? INFINITY : pg_set_room(set, s->here.x, s->direction);
    if (room < 1) {
        pg_reason reason = step_to_model_minimum(s);
        if (reason != PG_DECLINED)
            return reason;
    }
    /* Steps from just inside a curved boundary keep hitting it, and get nowhere. And while a large
     * face is far from settled, gradient steps change it much faster. */
    if (room < 1 && (set->curved || (s->n > MANY_VARIABLES && room < 0.1)))
        take_rest(&faces->face_rest, s->run.nit);
    else if (!set->curved)
        faces->face_rest.length /= 2;
    if (room > 0)
        return pg_search_face(s, !pg_is_quadratic(s));

    /* The direction runs into a constraint that the gradient had let go. A short one is mended by
     * projecting it; failing that, hold every constraint that is active. */
    pg_reason reason = s->n > PG_SMALL_FACE ? pg_search_face(s, false) : PG_DECLINED;
    if (reason != PG_DECLINED)
        return reason;
    pg_face released = measure->face;
    set->type->face(set, s->here.x, s->here.g, false, s->reduced, &measure->face);
    reason = PG_DECLINED;
    if (pg_norm_max(s->n, s->reduced) > 0.1 * measure->gradient)
        reason = find_direction(s, false, true);
    measure->face = released;
    if (reason == PG_OK)
        reason = pg_search_face(s, false);
    measure->gradient = INFINITY; /* the selected face is no longer the one it describes */
    return reason;
}

static pg_reason choose_step(pg_solver *s) {
    pg_faces *faces = s->faces;
    pg_run *run = &s->run;
    if (faces->since_gradient_step >= GRADIENT_STEP_PERIOD || run->nit < faces->face_rest.until)
        return PG_DECLINED;
    if (s->set->section && newton_is_due(s)) {
        /* Newton's own test is enough, unless it keeps stepping at the rounding floor. */
        if (s->options->gtol >= 0 || s->options->observe || run->nit > 1) {
            pg_measure_face(s);
            if (s->options->gtol >= 0 || (run->nit > 1 && !run->last_move.resolved))
                PG_TRY(pg_test(s));
        }
        pg_reason reason = rest_newton_if_declined(s, pg_newton_step(s, faces->newton));
        if (reason != PG_DECLINED)
            return reason;
    }

    if (!pg_measure_face(s))
        return PG_DECLINED;
    PG_TRY(pg_test(s));
    if (run->nit >= s->options->maxiter || run->measure.gradient <= run->measure.face.noise)
        return PG_DECLINED;
    if (s->here.x_norm > 0 && s->here.x_norm < faces->zero_ratio * run->reach) {
        pg_reason reason = step_to_zero(s);
        if (reason != PG_DECLINED)
            return reason;
    }
    return step_within_face(s);
}

pg_reason pg_face_step(pg_solver *s) {
    pg_reason reason = choose_step(s);
    /* Only a gradient step can show that no progress is possible. */
    return pg_is_stall(reason) && reason != PG_NOISY_DIFFERENCES ? PG_DECLINED : reason;
}
