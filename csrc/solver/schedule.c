#include "solver/schedule.h"

#include "model/model.h"

/* Every other step only lowers f, so taking Algorithm A's this often keeps its guarantee that
 * cluster points are stationary. */
enum { GRADIENT_STEP_PERIOD = 40, LONGEST_REST = 64 };

/* Measuring the model costs about a gradient for each direction of the face. It is done whenever
 * the other steps have spent this many times as much, so that it adds a bounded share to their cost
 * and bounds how long they can crawl. A set without known walls costs projections too. */
enum { SPENT_PER_DIRECTION = 2, SPENT_ANYWAY = 14, WITHOUT_WALLS = 4 };

/* A face too large to be measured soon gets its units measured after this many gradients, and then
 * at this many times the count. */
enum { FIRST_UNITS = 24, UNITS_PERIOD = 4 };

/* The others' gain for their cost is a fading average, and is falling anyway. So the model goes on
 * while it reaches this share of it. */
#define MEMORY 0.9
#define RIVAL_SHARE 0.25

/* Conjugate gradients spend a whole solve on each face that they are given, and so does the model.
 * A step of theirs has failed if it is cut to less than this. */
#define POOR 0.1

bool pg_schedule_allows(const pg_schedule *schedule, pg_source source) {
    return source == PG_FROM_GRADIENT ||
           (schedule->steps >= schedule->rests_until[source] &&
            schedule->steps - schedule->last_gradient_step < GRADIENT_STEP_PERIOD);
}

void pg_schedule_note_failure(pg_schedule *schedule, pg_source source) {
    int64_t *rest = &schedule->rest[source];
    schedule->rests_until[source] = schedule->steps + 1 + *rest;
    *rest += *rest < LONGEST_REST ? *rest + 1 : 0;
}

static bool fell_short(const pg_schedule *schedule, pg_source source, const pg_step *step) {
    return step->kept < POOR &&
           (source == PG_FROM_MODEL || (step->on_wall && schedule->problem->quadratic));
}

static int64_t patience_for(int64_t dimension) {
    return SPENT_ANYWAY + SPENT_PER_DIRECTION * dimension;
}

/* Newton's own steps and the conjugate ones on a box select no face, so nothing else would measure
 * one that they crawl along. */
static bool crawls_unseen(const pg_schedule *schedule, pg_source source, const pg_step *step) {
    const pg_problem *problem = schedule->problem;
    int64_t spent = problem->njev - schedule->measured_at;
    if (source == PG_FROM_BOX_CONJUGATE)
        return (double)spent >= SPENT_PER_DIRECTION * pg_model_cost(problem, problem->n);
    return source >= PG_FROM_CURVATURE && source <= PG_FROM_ROUND && !step->move.resolved &&
           spent >= patience_for(problem->n);
}

bool pg_schedule_note_step(pg_schedule *schedule, pg_source source, const pg_step *step) {
    double cost = (double)(schedule->problem->njev - schedule->stepped_at);
    double gain = pg_gain(&step->move);
    if (fell_short(schedule, source, step))
        pg_schedule_note_failure(schedule, source);
    else
        schedule->rest[source] /= 2;
    schedule->steps++;
    schedule->stepped_at = schedule->problem->njev;
    if (source == PG_FROM_GRADIENT)
        schedule->last_gradient_step = schedule->steps;
    if (source != PG_FROM_MODEL) {
        double kept = schedule->others_ran ? MEMORY : 0;
        schedule->others_gain = gain + (kept > 0 ? kept * schedule->others_gain : 0);
        schedule->others_cost = cost + kept * schedule->others_cost;
    }
    schedule->others_ran = source != PG_FROM_MODEL;
    if (source != PG_FROM_MODEL)
        return crawls_unseen(schedule, source, step);
    return schedule->others_cost > 0 &&
           gain * schedule->others_cost > RIVAL_SHARE * schedule->others_gain * cost;
}

/* A quadratic's small model lasts for as long as its face does, and any model that costs less than
 * one projection saves more than that. */
static bool model_is_cheap(const pg_problem *problem, const pg_face *face) {
    return face->walls.known && (problem->quadratic ? face->dimension <= PG_SMALL_FACE
                                                    : pg_model_cost(problem, face->dimension) *
                                                              problem->objective->cost <
                                                          problem->set->cost);
}

pg_measurement pg_schedule_due(const pg_schedule *schedule, const pg_face *face, int64_t capacity) {
    const pg_problem *problem = schedule->problem;
    int64_t dimension = face->walls.known ? face->dimension : problem->n;
    int64_t patience = patience_for(dimension) * (face->walls.known ? 1 : WITHOUT_WALLS);
    /* On a quadratic's large face, conjugate gradients are Newton's method already, until rounding
     * has made them dearer than the model. */
    int64_t spent = problem->njev - schedule->measured_at;
    bool overdue = spent >= patience && (!(problem->quadratic && face->walls.known) ||
                                         (double)spent >= pg_model_cost(problem, dimension));
    bool due = model_is_cheap(problem, face)
                   ? schedule->steps >= schedule->rests_until[PG_FROM_MODEL]
                   : overdue;
    if (due && dimension <= capacity)
        return PG_MEASURE_MODEL;
    bool diagonal_is_known = problem->quadratic || problem->differenced;
    return !diagonal_is_known && patience > 2 * FIRST_UNITS + SPENT_ANYWAY &&
                   problem->njev >= schedule->units_due + FIRST_UNITS
               ? PG_MEASURE_UNITS
               : PG_MEASURE_NOTHING;
}

void pg_schedule_note_measurement(pg_schedule *schedule, pg_measurement made) {
    if (made == PG_MEASURE_MODEL)
        schedule->measured_at = schedule->problem->njev;
    else
        schedule->units_due = UNITS_PERIOD * schedule->problem->njev;
}
