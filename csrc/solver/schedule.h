/* Which of the default method's directions is asked next, and when the model is worth measuring. */
#pragma once

#include "searches/search.h"

/* In order of preference. The paper's strategies have only the last. */
typedef enum {
    PG_FROM_MODEL,
    PG_FROM_CURVATURE,
    PG_FROM_HESSIAN,
    PG_FROM_POLYTOPE,
    PG_FROM_FACTOR,
    PG_FROM_ROUND,
    PG_FROM_CONE,
    PG_FROM_BOX_CONJUGATE,
    PG_FROM_CONJUGATE,
    PG_FROM_QUASI_NEWTON,
    PG_FROM_GRADIENT,
    PG_SOURCES
} pg_source;

static inline bool pg_solves_own_model(pg_source source) {
    return source >= PG_FROM_CURVATURE && source <= PG_FROM_CONE;
}

typedef enum { PG_MEASURE_NOTHING, PG_MEASURE_UNITS, PG_MEASURE_MODEL } pg_measurement;

typedef struct {
    const pg_problem *problem;
    int64_t steps, last_gradient_step;
    int64_t rests_until[PG_SOURCES], rest[PG_SOURCES];
    int64_t measured_at, stepped_at, units_due; /* counts of gradients */
    double others_gain, others_cost;            /* of the latest steps that were not the model's */
    bool others_ran;                            /* since the model's last step */
} pg_schedule;

static inline pg_schedule pg_schedule_start(const pg_problem *problem) {
    return (pg_schedule){.problem = problem};
}

bool pg_schedule_allows(const pg_schedule *schedule, pg_source source);
/* A direction that fails rests for a while, which doubles each time. */
void pg_schedule_note_failure(pg_schedule *schedule, pg_source source);
/* Returns whether to measure the model at once, as when its own step paid well enough. */
bool pg_schedule_note_step(pg_schedule *schedule, pg_source source, const pg_step *step);

/* What is due on this face, if the model can hold `capacity` directions. */
pg_measurement pg_schedule_due(const pg_schedule *schedule, const pg_face *face, int64_t capacity);
void pg_schedule_note_measurement(pg_schedule *schedule, pg_measurement made);
