#include "solver/loop.h"

#include "directions/direction.h"
#include "solver/schedule.h"
#include "stopping/stopping.h"

static const pg_direction *const directions[PG_SOURCES] = {
    [PG_FROM_MODEL] = &pg_measured_newton,    [PG_FROM_HESSIAN] = &pg_exact_newton,
    [PG_FROM_POLYTOPE] = &pg_polytope_newton, [PG_FROM_BOX_CONJUGATE] = &pg_conjugate_on_box,
    [PG_FROM_CONJUGATE] = &pg_conjugate,      [PG_FROM_QUASI_NEWTON] = &pg_quasi_newton,
    [PG_FROM_GRADIENT] = &pg_gradient,        [PG_FROM_CURVATURE] = &pg_local_newton,
    [PG_FROM_ROUND] = &pg_round_newton,       [PG_FROM_CONE] = &pg_cone_newton,
    [PG_FROM_FACTOR] = &pg_large_newton};

/* Of the spectral step, with no fall in f between them. */
enum { MOST_RESTARTS = 3 };

/* Proposals of iterative refinement, before the model is asked why they are still too long. */
enum { MOST_REFINEMENTS = 3 };

/* Steps or evaluations. With fewer left, none is spent on preparing the way for Newton's. */
enum { LEAST_TO_SPARE = 16 };

/* A method without a search wanders by design, for as long as its steps are this share of x. */
#define WANDERING 1e-10

struct pg_loop {
    const pg_problem *problem;
    const pg_options *options;
    pg_units *units;
    pg_model *model;
    pg_search *search;
    pg_stopping *stopping;
    void *memories[PG_SOURCES]; /* of the directions; NULL for one that does not apply */
    pg_schedule schedule;
    pg_point here, landing;
    bool leaps;
    pg_group *group;  /* NULL unless problems leap together */
    int64_t next_row; /* in that group */
    pg_face face;
    double *reach;
    int64_t nit;
    int restarts, refinements;
    pg_reason ending; /* PG_OK until stopping gives one */

    /* Of the current point. */
    const pg_estimate *estimate; /* while its step is still to be tried */
    bool examined;
    bool landed;     /* it is the minimum of the objective's own model */
    double residual; /* NaN until known */
};

static bool is_default(const pg_loop *loop) {
    return loop->options->method == PG_DEFAULT_METHOD;
}

static pg_source first_source(const pg_loop *loop) {
    return is_default(loop) ? PG_FROM_MODEL : PG_FROM_GRADIENT;
}

pg_loop *pg_loop_create(const pg_problem *problem, const pg_options *options, pg_arena *arena) {
    pg_loop *loop = pg_allocate_struct(arena, sizeof *loop);
    if (!loop)
        return NULL;
    loop->problem = problem;
    loop->options = options;
    pg_point_create(&loop->here, problem, arena);
    pg_face_create(&loop->face, problem->set, arena);
    loop->reach = pg_doubles(arena, problem->n);
    loop->units = pg_units_create(problem, arena);
    loop->model = pg_model_create(problem, loop->units, options->tol, arena);
    loop->search = pg_search_create(problem, options, &loop->here, arena);
    loop->stopping =
        pg_stopping_create(problem, options, &loop->here, loop->reach, loop->model, arena);
    pg_resources resources = {problem, options, loop->units, loop->model, arena};
    for (pg_source k = first_source(loop); k < PG_SOURCES; k++)
        loop->memories[k] = directions[k]->create(&resources);
    loop->leaps = pg_exact_newton_leaps(loop->memories[PG_FROM_HESSIAN]) && options->gtol < 0 &&
                  options->maxiter > 0;
    if (loop->leaps)
        pg_point_create(&loop->landing, problem, arena);
    if (loop->leaps && pg_exact_newton_leaps_in_groups(loop->memories[PG_FROM_HESSIAN]))
        loop->group = pg_group_create(problem, arena);
    return arena->failed ? NULL : loop;
}

static void arrive(pg_loop *loop) {
    const double *x = loop->here.x;
    PG_EACH(loop->problem->n, V_PUT(loop->reach, v_max(v_abs(V_GET(x)), V_GET(loop->reach))););
    loop->estimate = NULL;
    loop->examined = loop->landed = false;
    loop->residual = NAN;
}

static void begin(pg_loop *loop) {
    pg_prefetch_if_short(loop->problem->objective->upcoming);
    pg_units_reset(loop->units);
    pg_model_reset(loop->model);
    pg_search_reset(loop->search);
    pg_stopping_reset(loop->stopping);
    pg_face_forget(&loop->face);
    for (pg_source k = first_source(loop); k < PG_SOURCES; k++)
        if (loop->memories[k])
            directions[k]->reset(loop->memories[k]);
    loop->schedule = pg_schedule_start(loop->problem);
    loop->restarts = loop->refinements = 0;
    loop->ending = PG_OK;
    pg_fill(loop->problem->n, 0, loop->reach);
    arrive(loop);
}

static void select_face(pg_loop *loop, const double *unit) {
    pg_face_select(&loop->face, loop->problem->set, loop->here.x, loop->here.g, unit);
}

/* The residual that is reported. Without known walls it comes from a gradient step, if one is at
 * hand or `may_project`. */
static pg_reason find_residual(pg_loop *loop, bool may_project) {
    const pg_problem *problem = loop->problem;
    if (loop->options->gtol >= 0 && (may_project || problem->set->separable))
        return pg_stopping_unit_step(loop->stopping, &loop->residual);
    if (!isnan(loop->residual))
        return PG_OK;
    select_face(loop, NULL);
    loop->residual = pg_norm_max(problem->n, loop->face.reduced);
    if (loop->face.walls.known || !may_project || loop->residual == 0)
        return PG_OK;
    double beta = PG_LOCAL * pg_length_scale(problem, &loop->here) / loop->here.g_norm;
    pg_add_scaled(problem->n, loop->here.x, -beta, loop->here.g, loop->face.pull);
    PG_TRY(pg_prox(problem, loop->face.pull, beta, loop->face.reduced));
    loop->residual = pg_distance_max(problem->n, loop->here.x, loop->face.reduced) / beta;
    return PG_OK;
}

/* Where the gradient's rounding is to blame for a step that is still too long, or could hide one, a
 * sharper gradient ends that, as in iterative refinement (Moler, J. ACM 14, 1967). */
static pg_reason sharpen(pg_loop *loop) {
    PG_TRY(pg_sharpen(loop->problem, &loop->here));
    loop->residual = NAN;
    pg_search_forget_lowest(loop->search);
    pg_stopping_note_jump(loop->stopping);
    return PG_OK;
}

static pg_reason heed(pg_loop *loop, pg_verdict verdict, bool stalled) {
    if (verdict.too_blunt) {
        PG_TRY(sharpen(loop));
        verdict = pg_stopping_examine(loop->stopping, stalled);
    }
    if (verdict.estimate) {
        loop->examined = true;
        pg_schedule_note_measurement(&loop->schedule, PG_MEASURE_MODEL);
        loop->estimate = is_default(loop) ? verdict.estimate : NULL;
    }
    return loop->ending = verdict.ending;
}

static pg_reason examine(pg_loop *loop, bool stalled) {
    loop->examined = true;
    return heed(loop, pg_stopping_examine(loop->stopping, stalled), stalled);
}

/* Selects the face, and measures the model or the units if either is due. */
static pg_reason survey_face(pg_loop *loop) {
    select_face(loop, pg_units_at(loop->units, &loop->here));
    pg_measurement due =
        loop->examined || loop->nit >= loop->options->maxiter
            ? PG_MEASURE_NOTHING
            : pg_schedule_due(&loop->schedule, &loop->face, pg_model_capacity(loop->model));
    if (due != PG_MEASURE_UNITS)
        return due == PG_MEASURE_MODEL ? examine(loop, false) : PG_OK;
    pg_schedule_note_measurement(&loop->schedule, due);
    PG_TRY(pg_model_measure_units(loop->model, &loop->here));
    select_face(loop, pg_units_at(loop->units, &loop->here));
    return PG_OK;
}

static pg_reason report(const pg_loop *loop, pg_source source, const pg_step *step,
                        double residual) {
    pg_iteration iteration = {.nit = loop->nit,
                              .x = loop->here.x,
                              .fun = pg_reported_value(loop->problem, &loop->here),
                              .residual = residual,
                              .alpha = step->alpha,
                              .beta = step->beta,
                              .kind = directions[source]->kind};
    return loop->options->observe(loop->options->context, &iteration);
}

/* Steps have long achieved nothing. The default method has the model's still to try. */
static pg_reason resolve_idleness(pg_loop *loop, const pg_step *step) {
    if (!pg_method_searches(loop->options) &&
        step->move.length > WANDERING * pg_length_scale(loop->problem, &loop->here))
        return PG_OK;
    PG_TRY(examine(loop, !is_default(loop)));
    return is_default(loop) ? PG_OK : PG_NO_PROGRESS;
}

static pg_reason take(pg_loop *loop, pg_source source, const pg_step *step) {
    const pg_options *options = loop->options;
    if (options->observe)
        PG_TRY(find_residual(loop, false));
    double residual = loop->residual;
    pg_swap_points(&loop->here, step->point);
    pg_lesson lesson = {step->point, &loop->here, step, .measured = source == PG_FROM_MODEL};
    for (pg_source k = first_source(loop); k < PG_SOURCES; k++) {
        lesson.own = k == source;
        if (loop->memories[k])
            directions[k]->learn(loop->memories[k], &lesson);
    }
    loop->nit++;
    loop->restarts = step->move.resolved ? 0 : loop->restarts;
    arrive(loop);
    loop->landed = pg_solves_own_model(source) && step->alpha == 1;
    bool model_is_due = pg_schedule_note_step(&loop->schedule, source, step);
    pg_reason progress = pg_stopping_note_step(loop->stopping, step);
    if (options->observe)
        PG_TRY(report(loop, source, step, residual));
    if (progress != PG_OK)
        return progress == PG_NO_PROGRESS ? resolve_idleness(loop, step) : progress;
    /* So short a step of the model's is likely to be the last, and another could spoil it. */
    bool last = source == PG_FROM_MODEL && options->gtol < 0 && step->alpha == 1 &&
                pg_model_is_near(loop->model, &loop->here);
    return last || (model_is_due && loop->nit < options->maxiter) ? examine(loop, false) : PG_OK;
}

static bool may_wait(const pg_loop *loop) {
    int64_t left =
        pg_min_count(loop->options->maxiter - loop->nit, pg_evaluations_left(loop->problem));
    return loop->restarts == 0 && left > LEAST_TO_SPARE;
}

/* Gets a direction's proposal, and what it tells of the way ahead. */
static pg_reason ask(pg_loop *loop, pg_source source, bool again, pg_proposal *proposal,
                     pg_outlook *outlook) {
    const pg_direction *direction = directions[source];
    *outlook = (pg_outlook){.residual = NAN};
    if (direction->needs_face) {
        PG_TRY(survey_face(loop));
        bool usable = loop->face.walls.known || pg_search_is_interior(loop->search);
        if (source != PG_FROM_MODEL && (loop->estimate || !usable))
            return PG_DECLINED;
        outlook->residual = pg_norm_max(loop->problem->n, loop->face.reduced);
        outlook->unit = loop->face.unit;
    }
    pg_site site = {&loop->here,
                    loop->nit,
                    loop->reach,
                    &loop->face,
                    loop->estimate,
                    .astray = loop->nit == 0 && !loop->problem->is_local,
                    .may_wait = may_wait(loop),
                    .again = again};
    loop->estimate = NULL;
    *proposal = (pg_proposal){.residual = NAN};
    PG_TRY(direction->propose(loop->memories[source], &site, proposal));
    if (source == PG_FROM_GRADIENT) {
        PG_TRY(pg_search_aim(loop->search, loop->nit, proposal->beta, &outlook->aim));
        outlook->residual = outlook->aim->length / outlook->aim->beta;
        proposal->residual = loop->problem->set->describes_walls ? NAN : outlook->residual;
    }
    outlook->step = proposal->course.direction;
    outlook->exact = proposal->exact;
    outlook->singular = proposal->singular;
    outlook->whole = pg_solves_own_model(source);
    outlook->unit = proposal->unit ? proposal->unit : outlook->unit;
    outlook->converging = proposal->converging;
    outlook->blur = proposal->blur;
    outlook->blurred = proposal->blurred;
    if (!isnan(proposal->residual))
        outlook->residual = loop->residual = proposal->residual;
    return PG_OK;
}

/* Searches along a direction's proposal, unless stopping objects. PG_DECLINED if the next direction
 * should be asked, or the first again because the model has just been measured. */
static pg_reason find_step(pg_loop *loop, pg_source source, bool again, pg_step *step) {
    pg_proposal proposal;
    pg_outlook outlook;
    PG_TRY(ask(loop, source, again, &proposal, &outlook));
    bool refines = loop->landed &&
                   (proposal.exact || loop->problem->objective->type->fits_exactly) &&
                   pg_solves_own_model(source) && loop->refinements < MOST_REFINEMENTS &&
                   loop->problem->objective->sharpens && loop->nit < loop->options->maxiter;
    outlook.converging |= refines;
    PG_TRY(heed(loop, pg_stopping_review(loop->stopping, &outlook), false));
    if (loop->nit >= loop->options->maxiter)
        return PG_MAX_ITER;
    loop->refinements += refines;
    if (refines && !loop->problem->objective->sharp) {
        PG_TRY(sharpen(loop));
        return find_step(loop, source, true, step);
    }
    if (loop->estimate)
        return PG_DECLINED;
    return source == PG_FROM_GRADIENT ? pg_search_gradient(loop->search, step)
                                      : pg_search_course(loop->search, &proposal.course, step);
}

/* Not even a gradient step can be taken. That may be a solution, or the fault of the spectral step,
 * and the model may still have a step to offer. PG_OK to try again. */
static pg_reason resolve_stall(pg_loop *loop, pg_reason stall) {
    if (stall == PG_NOT_A_PROJECTION)
        return stall;
    if (is_default(loop) && !loop->examined) {
        PG_TRY(examine(loop, false));
        if (loop->estimate)
            return PG_OK;
    }
    PG_TRY(examine(loop, true));
    loop->estimate = NULL;
    if (!pg_uses_spectral_step(loop->options) || stall == PG_WRONG_GRADIENT ||
        loop->restarts++ >= MOST_RESTARTS)
        return stall;
    pg_gradient.reset(loop->memories[PG_FROM_GRADIENT]);
    return PG_OK;
}

/* One pass down the directions. PG_OK to go on, after a step or with a new estimate to try. */
static pg_reason iterate(pg_loop *loop) {
    for (pg_source source = first_source(loop);; source++) {
        bool available = source == PG_FROM_MODEL ? loop->estimate != NULL
                                                 : loop->memories[source] &&
                                                       pg_schedule_allows(&loop->schedule, source);
        if (!available)
            continue;
        pg_step step;
        pg_reason reason = find_step(loop, source, false, &step);
        if (reason == PG_OK)
            return take(loop, source, &step);
        if (reason == PG_NOT_YET) {
            source = PG_FROM_GRADIENT - 1;
            continue;
        }
        if (loop->ending != PG_OK || (reason != PG_DECLINED && !pg_is_stall(reason)))
            return reason;
        if (loop->estimate)
            return PG_OK;
        if (source == PG_FROM_GRADIENT)
            return resolve_stall(loop, reason);
        pg_schedule_note_failure(&loop->schedule, source);
    }
}

static pg_reason judge_leap(pg_loop *loop, const pg_point *landing, const pg_proposal *next) {
    pg_outlook outlook = {next->course.direction, next->exact, .whole = true, .blur = next->blur};
    loop->residual = next->residual;
    return pg_stopping_judge(loop->stopping, landing, &outlook);
}

/* Most small problems end after one whole Newton step, which costs less than the searches and
 * memories that stand by for the others. So it is first tried without them. PG_OK if that settles
 * nothing, and the loop must begin from the same start. */
static pg_reason leap(pg_loop *loop) {
    const pg_problem *problem = loop->problem;
    pg_proposal next;
    pg_reason reason =
        pg_exact_newton_leap(loop->memories[PG_FROM_HESSIAN], &loop->here, &loop->landing, &next);
    if (reason == PG_OK)
        reason = judge_leap(loop, &loop->landing, &next);
    if (reason == PG_CONVERGED || reason == PG_RAISED)
        return reason;
    pg_rewind(problem);
    return PG_OK;
}

/* The same leap, made for this problem and the next few at once. PG_OK if it must go alone. */
static pg_reason leap_in_group(pg_loop *loop, int64_t row, const pg_point **landing) {
    pg_group *group = loop->group;
    void *newton = loop->memories[PG_FROM_HESSIAN];
    if (row != loop->next_row || row >= group->first + group->count) {
        if (!pg_group_start(group, row))
            return PG_OK;
        pg_exact_newton_leap_group(newton, group);
    }
    loop->next_row = row + 1;
    int index = (int)(row - group->first);
    if (!group->models[index].live)
        return PG_OK;
    pg_proposal next;
    *landing = pg_group_resume(group, index);
    pg_exact_newton_leap_member(newton, &group->models[index], *landing, &next);
    return judge_leap(loop, *landing, &next);
}

pg_outcome pg_loop_run(pg_loop *loop, int64_t row) {
    const pg_point *landing;
    pg_reason reason =
        loop->group && !loop->options->observe ? leap_in_group(loop, row, &landing) : PG_OK;
    if (reason != PG_OK)
        return (pg_outcome){reason, landing, true, 1, loop->residual};
    loop->nit = 0;
    bool rough = is_default(loop) && loop->problem->inexact;
    reason = pg_start(loop->problem, row, rough ? PG_QUICK_WHERE_STEEP : PG_CAREFUL, &loop->here);
    if (reason != PG_OK)
        return (pg_outcome){reason, &loop->here, false, 0, NAN};
    reason = pg_work(loop->problem, 0); /* a problem that is out of time finds no direction */
    if (reason == PG_OK && loop->leaps && !loop->options->observe && (reason = leap(loop)) != PG_OK)
        return (pg_outcome){reason, &loop->landing, true, 1, loop->residual};
    begin(loop);
    while (reason == PG_OK)
        reason = iterate(loop);
    if (pg_is_stall(reason))
        reason = pg_stopping_explain(loop->stopping, reason);
    if (reason != PG_RAISED && pg_reason_status(reason) != PG_STATUS_CONVERGED &&
        pg_search_restore_best(loop->search, &loop->here)) {
        arrive(loop);
        pg_stopping_note_jump(loop->stopping);
    }
    if (reason != PG_RAISED && find_residual(loop, true) == PG_RAISED)
        reason = PG_RAISED;
    return (pg_outcome){reason, &loop->here, true, loop->nit, loop->residual};
}
